"""The estimators that are shown side by side, and whether each is valid under the stated design."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._core.groups import Array
from .._core.terms import Plan, one_way_plan
from .._errors import DesignError, quoted
from .analysis import Analysis
from .result import standard_errors


@dataclass(frozen=True)
class Candidate:
    name: str
    plan: Plan
    shrink: bool


def candidates(analysis: Analysis) -> Iterator[Candidate]:
    dimensions = analysis.design.dimensions
    plans = {"ehw": analysis.plan("ehw"), **{f"one-way {d}": one_way_plan(d) for d in dimensions}}
    if len(dimensions) > 1:
        plans |= {method: analysis.plan(method) for method in ("cgm", "cgm2")}
    for name, plan in plans.items():
        yield Candidate(name, plan, shrink=False)
        if analysis.design.attributes:
            yield Candidate(f"{name} shrunk", plan, shrink=True)
    yield Candidate("design", analysis.plan("subsample" if analysis.design.method == "subsample" else "design"), True)


def errors_and_dfs(analysis: Analysis, candidate: Candidate) -> tuple[Array, Array, DesignError | None]:
    """Each coefficient's standard error and df; or NaN, and why the variance cannot be computed."""
    try:
        computed = analysis.variance(candidate.plan, shrink=candidate.shrink)
    except DesignError as error:
        missing = np.full(len(analysis.names), np.nan)
        return missing, missing, error
    return standard_errors(computed.matrix), np.full(len(analysis.names), computed.df), None


def objection(analysis: Analysis, candidate: Candidate, coefficient: int) -> str:
    """Why the estimator may be too small for this coefficient; empty if it cannot be."""
    if candidate.name == "design":
        return ""
    terms, used = analysis.plan("design").terms, candidate.plan.used
    needed = {d for t in terms if t.selection is None or coefficient in t.selection for d in t.dimensions}
    missed = sorted(d for d in needed if not any(analysis.source.nested(d, own) for own in used))
    if missed:
        return f"ignores {quoted(missed)}"
    if any(term.weight < 0 for term in candidate.plan.terms):
        return "can be too small if effects vary"
    return ""
