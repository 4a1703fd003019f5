"""A coefficient that cannot be estimated without some cluster."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..._core.groups import Array, Groups
from ..._core.sums import group_sums
from ..._core.terms import Dimensions
from ..._engine.analysis import Analysis
from ..._engine.lost_estimates import lost_estimates
from ..._errors import quoted
from ..case import Case
from ..finding import Finding

_REMEDY = "If it is a treatment, use `mw.randomization_test`; if it is a cluster's dummy, absorb it as a fixed effect."
_IN_TWO_STAGES = (
    "Pool that event time with others. If that cluster is some periods' only control, drop those periods. If it is the "
    "only one treated, use `mw.randomization_test` on the regression with both fixed effects."
)


def check(case: Case) -> Iterator[Finding]:
    for dimensions, lost in lost_estimates(case.variance).items():
        yield finding(case.analysis, dimensions, lost, case.data.in_two_stages)


def among_terms(analysis: Analysis, clusters: Mapping[str, Groups], terms: Array) -> Iterator[Finding]:
    """For a step that leaves nothing out: the second stage's `terms` that are zero outside one cluster."""
    for d in analysis.plan().used:
        present, lost = group_sums(np.abs(terms), clusters[d]) > 0, defaultdict(list)
        for k in np.flatnonzero(present.sum(axis=0) == 1).tolist():
            lost[int(present[:, k].argmax())].append(k)
        if lost:
            yield finding(analysis, (d,), lost, two_stages=True)


def finding(
    analysis: Analysis, dimensions: Dimensions, lost: Mapping[int, Sequence[int]], two_stages: bool = False
) -> Finding:
    (first, estimates), *others = lost.items()
    rest = dict.fromkeys(analysis.names[k] for _, more in others for k in more if k not in estimates)
    also = f" The same holds for {quoted(rest)}, each without some other one." if rest else ""
    source, unit = analysis.source, "one observation"
    for d in dimensions:
        unit = f"{source.kind(d).unit[:-1]} '{source.label(d, first)}' of '{d}'"
    return Finding(
        "one-cluster",
        f"{quoted(analysis.names[k] for k in estimates)} cannot be estimated without {unit}.{also}",
        f"No variance is valid for such a coefficient. {_IN_TWO_STAGES if two_stages else _REMEDY}",
    )
