"""The estimators that are shown side by side, and whether each is valid under the stated design."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .._core.groups import Array
from .._core.terms import Plan, one_way_plan
from .._core.variance import Variance
from .._design.rates import rated_dimensions
from .._errors import DesignError, quoted
from . import predicted_coverage
from .analysis import Analysis
from .distributions import standard_errors
from .lost_estimates import lost_positions

# A variance this small a part of the truth makes a 95% interval cover 92%, however many clusters there are.
_CLEARLY_BIASED = 0.8


@dataclass(frozen=True)
class Candidate:
    name: str
    plan: Plan
    shrink: bool


def candidates(analysis: Analysis) -> Iterator[Candidate]:
    dimensions, rated = analysis.design.dimensions, rated_dimensions(analysis.design, analysis.columns)
    plans = {"ehw": analysis.plan("ehw"), **{f"one-way {rated.get(d, d)}": one_way_plan(d) for d in dimensions}}
    if len(dimensions) > 1 or analysis.roles.kinds:
        # Some combinations of time, pair and space have no customary form.
        with suppress(DesignError):
            plans["cgm"] = analysis.plan("cgm")
    if len(dimensions) > 1:
        plans["cgm2"] = analysis.plan("cgm2")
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
    return standard_errors(computed.matrix), computed.dfs, None


def objections(analysis: Analysis, candidate: Candidate, positions: list[int]) -> list[str]:
    """For each coefficient, why the estimator may be too small; empty if it cannot be. Sure only at `positions`."""
    reasons = [_in_large_samples(analysis, candidate, k) for k in range(len(analysis.names))]
    if all(reasons):
        return reasons
    try:
        computed = analysis.variance(candidate.plan, shrink=candidate.shrink)
    except DesignError:
        return reasons
    rate, computed = analysis.rate if computed.one_way else None, computed.one_way or computed
    found = predicted_coverage.predict(analysis, candidate.plan, computed, positions)
    lost = lost_positions(computed)
    for k, reason in enumerate(reasons):
        if rate and k == rate.stated.position:
            reasons[k] = "rows seem not to be treated independently" * bool(rate.pattern)
        elif not reason and k in lost:
            reasons[k] = "rests on one cluster"
        elif not reason and found is not None and found.bias[k] < _CLEARLY_BIASED:
            if candidate.name.startswith("cgm2") and _holds_a_sound_design(analysis, computed, k):
                continue
            reasons[k] = f"about {1 - np.sqrt(found.bias[k]):.0%} too small here; use the jackknife"
        elif not reason and found is not None and analysis.roles.kinds and found.low([k]):
            reasons[k] = f"may cover only {found.coverage[k]:.0%} here; use the jackknife"
    return reasons


def _holds_a_sound_design(analysis: Analysis, computed: Variance, k: int) -> bool:
    """CGM2 adds terms to the design's own. If those suffice, it is no fault that the others are too small."""
    plan = analysis.plan("design")
    try:
        own = analysis.variance(plan)
    except DesignError:
        return False
    found = predicted_coverage.predict(analysis, plan, own, [k])
    return computed.matrix[k, k] >= own.matrix[k, k] and (found is None or found.bias[k] >= _CLEARLY_BIASED)


def _in_large_samples(analysis: Analysis, candidate: Candidate, coefficient: int) -> str:
    if candidate.name == "design":
        return ""
    terms, used = analysis.plan("design").terms, candidate.plan.used
    needed = {d for t in terms if t.selection is None or coefficient in t.selection for d in t.dimensions}
    missed = sorted(d for d in needed if not any(analysis.source.nested(d, own) for own in used))
    if missed:
        return f"ignores {quoted(missed)}"
    if candidate.plan.customary and "space" in map(analysis.roles.kinds.get, used):
        return "can be too small, even negative"
    if any(term.weight < 0 for term in candidate.plan.terms):
        return "can be too small if effects vary"
    return ""
