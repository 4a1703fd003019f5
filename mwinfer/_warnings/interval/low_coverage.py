"""A variance with only a small-sample factor, whose own bias and noise predict too little coverage."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._core.dimensions.decaying import Decaying
from ..._core.variance import describe_count
from ..._engine import predicted_coverage
from ..case import Case
from ..finding import Finding, also_affected
from .few_clusters import FEW_CLUSTERS, USE_THE_JACKKNIFE


def check(case: Case) -> Iterator[Finding]:
    """One for each dimension at most, and none for those that have too few clusters anyway."""
    source, used, names = case.source, case.plan.used, case.names
    few = [(d,) for d in used if source.count((d,)) < FEW_CLUSTERS]
    if few and len(few) == len(used):
        return
    found = predicted_coverage.predict(case.analysis, case.plan, case.variance, case.positions)
    if found is None:
        return
    low = found.low(case.positions)
    for dimensions in dict.fromkeys(found.blamed[k] for k in low if found.blamed[k] not in few):
        worst, *others = (k for k in low if found.blamed[k] == dimensions)
        units = describe_count(source, dimensions)
        cause = f"Either a few of the {units} dominate, or the model's other terms absorb much of their variation."
        if dimensions and isinstance(source.kind(dimensions[0]), Decaying):
            cause = f"Either the estimate rests on a few of the {units}, or the dependence reaches over much of them."
        # Conley's form has no jackknife.
        remedy = "Leave out `method`, or give a smaller radius." if len(dimensions) == 2 else USE_THE_JACKKNIFE
        subject, also = f"The interval for '{names[worst]}'", also_affected([names[k] for k in others])
        yield Finding(
            "low-coverage",
            f"{subject} {shortfall(found, worst)}{also} {cause}",
            f"{remedy} See `mw.diagnose` and `mw.check_coverage`.",
        )


def shortfall(found: predicted_coverage.Prediction, k: int) -> str:
    small, unit = 1 - np.sqrt(min(found.bias[k], 1)), "clusters" if found.blamed[k] else "observations"
    size = f"about {small:.0%} too small on average, and " if small >= 0.015 else ""
    return (
        f"may cover only {np.floor(100 * found.coverage[k]):.0f}% in place of 95%: the standard error is "
        f"{size}as noisy as if there were {found.df[k] + 1:,.0f} equal {unit}."
    )
