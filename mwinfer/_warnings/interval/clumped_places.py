"""Errors that neighbours share, in so few clumps of places that the variance is noisier than its df say.

The constants were chosen on the first half of the placebo map in docs/evidence.md.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._core.concentration import as_shares
from ..._core.dimensions.space import Space
from ..._core.groups import Array
from ..._core.profile import Profile, alike
from ..._core.small_sample.factor import Factor
from ..case import Case
from ..finding import Finding, also_affected, worst_first
from .persistent_series import LEAST_BETWEEN

# The neighbours' share of the variance, over the number of clumps. A factor allows for less than a calibration does.
_MOST_SHARED, _MOST_SHARED_WITH_A_FACTOR = 0.03, 0.015
# With more df than this the check could hardly fire, and its two passes over the places are spared.
_AMPLE_DF = 400


def check(case: Case) -> Iterator[Finding]:
    plain = isinstance(case.variance.step, Factor)
    for d in case.plan.used:
        kind, positions = case.source.kind(d), case.clustered_on((d,))
        if not isinstance(kind, Space) or not positions:
            continue
        dfs = case.source.concentration((d,), screen=False).df[0] if plain else case.variance.dfs
        profile = case.data.profile(d) if dfs[positions].min() < _AMPLE_DF else None
        if profile is None:
            continue
        shared, clumps = _shared_and_clumps(kind, profile)
        harm = shared / clumps * (profile.between > LEAST_BETWEEN)
        most = _MOST_SHARED_WITH_A_FACTOR if plain else _MOST_SHARED
        harmed = worst_first(positions, harm - most)
        if harmed:
            name, *others = (case.names[k] for k in harmed)
            yield Finding(
                "clumped-places",
                f"The interval for '{name}' may be too narrow.{also_affected(others)} Neighbours share their errors, "
                f"and the {len(kind.points):,} places of '{d}' amount to only about {clumps[harmed[0]]:.0f} "
                "independent clumps.",
                "Use `mw.score_test`. A wider radius does not help.",
                d,
                name,
                clumps[harmed[0]],
            )


def _shared_and_clumps(kind: Space, profile: Profile) -> tuple[Array, Array]:
    """The share of each variance that comes from pairs of neighbours; and its df, given where the errors are."""
    residuals = profile.residuals[:, None]
    moran, around, neighbours = alike(kind, profile.weights, np.hstack([residuals, profile.regressors]))
    parts = residuals**2 + np.maximum(residuals * around[:, :1], 0) * moran[1:]
    squares = kind.products(parts[:, :0], as_shares(parts))[1]
    return 1 - 1 / (1 + neighbours * moran[0] * moran[1:]), 1 / np.maximum(squares, 1e-300)
