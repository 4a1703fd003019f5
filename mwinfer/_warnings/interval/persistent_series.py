"""A regressor and an outcome that both drift over time, so that the fit takes part of the errors for an effect.

The constants were chosen on the first half of the placebo map in docs/evidence.md.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._core.dimensions.time import Time, default_lags
from ..._core.profile import alike, autocorrelation
from ..._design.frames import dimension_columns
from ..._design.roles import mentions
from ..case import Case
from ..finding import Finding, also_affected, worst_first

# The product of the two mean correlations between periods that lie within the lags.
_MOST_ALIKE = 0.08
# A regressor with a smaller share of its variation between periods is compared mostly within them.
LEAST_BETWEEN = 0.2
# Residuals that persist less than this show that the regressor does explain the drift.
LEAST_PERSISTENT = 0.1
_TREND = re.compile(r"(?i)\w*trend\w*|(t|time|year)_?(\d|sq)?")


def check(case: Case) -> Iterator[Finding]:
    for d in case.plan.used:
        kind, positions = case.source.kind(d), [k for k in case.clustered_on((d,)) if not _is_the_trend(case, k, d)]
        profile = case.data.profile(d) if isinstance(kind, Time) and positions else None
        if profile is None or autocorrelation(profile.residuals[:, None]) < LEAST_PERSISTENT:
            continue
        assert isinstance(kind, Time)
        # More lags than the default would dilute the sign, and do not mend the fault.
        near = replace(kind, lags=int(np.clip(kind.lags, 1, default_lags(len(kind.positions)))))
        regressor, outcome = (alike(near, profile.weights, own)[0] for own in (profile.regressors, profile.outcomes))
        both = regressor * outcome * (profile.between > LEAST_BETWEEN)
        harmed = worst_first(positions, both - _MOST_ALIKE)
        if harmed:
            name, *others = (case.names[k] for k in harmed)
            yield Finding(
                "persistent-series",
                f"The interval for '{name}' may be far too narrow.{also_affected(others)} That regressor and the "
                f"outcome both drift slowly over the {len(kind.positions):,} periods of '{d}', so the fit can take a "
                "drift in the errors for an effect.",
                "Regress changes on changes. Or add a trend, which is enough if this warning then stops. More lags do "
                "not help.",
                d,
                name,
                both[harmed[0]],
            )


def _is_the_trend(case: Case, k: int, dimension: str) -> bool:
    """Whether a term is made of the time alone. That is the remedy, and no treatment."""
    times = dimension_columns(dimension, case.data.columns)
    variables = [name for name in case.data.regressors if mentions(case.names[k], name)] or [case.names[k]]
    return all(name in times or _TREND.fullmatch(name) for name in variables)
