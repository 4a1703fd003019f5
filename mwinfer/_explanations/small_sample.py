"""The sentences on the small-sample step, the repair and the degrees of freedom."""

from __future__ import annotations

from collections.abc import Iterator

from .._core.leave_out.interface import JACKKNIFE
from .._core.leave_out.two_stages import LeftOutStages
from .._core.small_sample.factor import Factor
from .._core.small_sample.leave_out import LeaveOutStep
from .._core.terms import Plan
from .._core.variance import Variance
from .._engine.analysis import Analysis
from .._engine.distributions import describe_dfs


def sentences(analysis: Analysis, plan: Plan, computed: Variance) -> Iterator[str]:
    if computed.one_way and len(analysis.names) == 1:
        yield f"Tests use the t distribution with {describe_dfs(computed.dfs)} degrees of freedom."
        return
    step = computed.step
    if isinstance(step, LeaveOutStep):
        yield from _leave_out(analysis, step, plan, computed)
    elif isinstance(step, Factor):
        yield from _factor(step, plan)
    if computed.matrix is not computed.raw:
        how = (
            "in standardised units, a repair that is mwinfer's own"
            if analysis.design.repair == "scaled"
            else "in raw units"
        )
        yield f"The matrix was not positive semi-definite, so its negative eigenvalues were set to zero {how}."
    if computed.contrasts is not None:
        yield f"Tests use the t distribution with {describe_dfs(computed.dfs)} degrees of freedom."
        return
    condition = "many clusters, none of which dominates" if plan.used else "a large sample"
    yield f"Tests use the t distribution with {computed.df:,.15g} degrees of freedom, and assume {condition}."


def _factor(step: Factor, plan: Plan) -> Iterator[str]:
    convention, factors = step.convention, []
    if convention.parameters:
        factors.append(f"{'(N-1)' if plan.used else 'N'}/(N-K) with K = {step.n_parameters}")
    if plan.used and convention.clusters != "none":
        factors.append("G/(G-1) for " + ("the fewest clusters" if convention.clusters == "min" else "each term"))
    yield (
        f"The small-sample factor is {' times '.join(factors)}." if factors else "No small-sample factor is applied."
    )


def _leave_out(analysis: Analysis, step: LeaveOutStep, plan: Plan, computed: Variance) -> Iterator[str]:
    units = " or ".join(dict.fromkeys(analysis.source.kind(d).unit[:-1] for d in plan.used))
    unit, dimensions = units or "observation", step.dimensions()
    # Time, pair and space have their own calibration.
    plain = not plan.used or set(plan.used) > analysis.roles.kinds.keys() & set(plan.used)
    if step.power == JACKKNIFE:
        yield (
            f"The jackknife leaves out each {unit} in turn, and sums the squared changes in the estimates."
            + " Each coefficient gets its own scale and degrees of freedom (Hansen's calibration)." * plain
        )
    else:
        yield (
            f"CR2 inflates each {unit}'s residuals by what the fit has taken from them."
            + " Each coefficient gets its own degrees of freedom (Bell and McCaffrey)." * plain
        )
    if len(plan.terms) > 1 or computed.ranks:
        yield "How this combines with several terms, sampling or attributes is mwinfer's own."
    if any(isinstance(part, LeftOutStages) and part.approximate for own in dimensions.values() for part in own.parts):
        yield (
            f"Without some {unit}, a few treated rows cannot be imputed. That part of its change is left out, and the "
            "result is rescaled to be unbiased under equal errors."
        )
    elif any(found.approximate for found in dimensions.values()):
        yield (
            "The fixed effects have too many levels for their leverage to count exactly, so it is approximated, "
            "and the result is rescaled to be unbiased under equal errors. This approximation is mwinfer's own."
        )
    elif any(found.probed for found in dimensions.values()):
        yield "With so many clusters and fixed effects, the calibration is approximated from seeded random draws."
    elif any(found.bounded for found in dimensions.values()):
        yield "A dimension's degrees of freedom above 200 are a lower bound, which adds under 0.1% to an interval."
