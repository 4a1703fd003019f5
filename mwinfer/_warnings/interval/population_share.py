"""A share of units observed that the sampling of clusters does not allow."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ..case import Case
from ..finding import Finding


def check(case: Case) -> Iterator[Finding]:
    observed = case.analysis.settings.observed_share
    of_clusters = math.prod(share or 1 for share in case.analysis.shares.values())
    if case.variance.ranks and observed > 1.5 * of_clusters:
        yield Finding(
            "population-share",
            f"`population` says that {observed:.0%} of the units are observed, but `sampling` implies about "
            f"{of_clusters:.0%} at most.",
            "Too large a share shrinks too far.",
        )
