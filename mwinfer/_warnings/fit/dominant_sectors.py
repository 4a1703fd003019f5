"""A shift-share variable whose exposure lies on a few sectors, or on a few clusters of them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from ..._core.groups import Array, Groups
from ..._engine.analysis import Analysis
from ..finding import Finding

_FEWEST = 20


def check(analysis: Analysis, clusters: Mapping[str, Groups], exposures: Array) -> Iterator[Finding]:
    plain = [d for d in analysis.plan().used if d not in analysis.roles.kinds]
    totals = {f"clusters of '{d}'": clusters[d].sizes(exposures) for d in plain} or {"sectors": exposures}
    units, own = min(totals.items(), key=lambda item: 1 / np.sum(item[1] ** 2))
    count = own.sum() ** 2 / np.sum(own**2)
    if count < _FEWEST:
        yield Finding(
            "dominant-sectors",
            f"The exposure is as concentrated as in {count:.1f} equal {units}, and the largest has "
            f"{own.max() / own.sum():.0%} of it, so the interval may be too short.",
            "Use `mw.score_test` on this result.",
        )
