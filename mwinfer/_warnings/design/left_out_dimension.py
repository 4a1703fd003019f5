"""A regressor that is constant within a dimension which the design names, but does not assign."""

from __future__ import annotations

from collections.abc import Iterator

from ..._design.design import assignment_dimensions
from ..._engine.analysis import Analysis
from ..._errors import quoted
from ..case import Case
from ..finding import Finding


def check(case: Case) -> Iterator[Finding]:
    for d in left_out_dimensions(case.analysis) if case.design.method == "design" else ():
        constant = constant_regressors(case, d)
        if constant:
            yield finding(d, constant)


def finding(dimension: str, regressors: list[str]) -> Finding:
    return Finding(
        "left-out-dimension",
        f"{quoted(regressors)} is constant within '{dimension}', which is not an assignment dimension.",
        f"If it is a treatment, add '{dimension}' to `assignment`, or its standard error is too small.",
    )


def constant_regressors(case: Case, dimension: str) -> list[str]:
    named = (*case.design.attributes, *case.design.dimensions)
    return case.data.constant_within([name for name in case.data.regressors if name not in named], dimension)


def left_out_dimensions(analysis: Analysis) -> list[str]:
    """Those that no assignment dimension covers, and that group at least two rows."""
    source, whole = analysis.source, (*assignment_dimensions(analysis.design), *analysis.roles.whole)
    return [
        d
        for d in analysis.design.dimensions
        if d not in whole
        and d not in analysis.roles.kinds
        and source.count((d,)) < source.n_obs
        and not any(source.nested(d, a) for a in whole)
    ]
