"""A design that is jackknifed by default, on scores whose regressors are not known."""

from __future__ import annotations

from collections.abc import Iterator

from ..case import Case
from ..finding import Finding


def check(case: Case) -> Iterator[Finding]:
    if case.data.sees_only_sizes and not case.plan.customary:
        yield Finding(
            "bare-scores",
            "This design is jackknifed, but scores alone do not show each cluster's leverage, so only the clusters' "
            "sizes count.",
            "Give `mw.vcov_from_scores` the `regressors` and `residuals`.",
        )
