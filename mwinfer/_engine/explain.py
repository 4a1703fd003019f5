"""The label and the paragraph that say which variance was used, and why."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from .._core.leave_out.interface import CR2, JACKKNIFE
from .._core.small_sample.factor import Factor
from .._core.small_sample.leave_out import LeaveOutStep
from .._core.terms import Plan
from .._core.variance import Variance
from .._design.design import assignment_dimensions
from .._errors import quoted
from . import explain_kinds
from .analysis import Analysis
from .distributions import describe_dfs

TITLES = {"design": "Design", "ehw": "EHW", "cgm": "CGM", "cgm2": "CGM2", "subsample": "Subsample"}
_STEPS = {JACKKNIFE: "jackknife", CR2: "CR2"}
_XY = "Xu and Yap"
_OURS = "This rule is mwinfer's own"


def role(analysis: Analysis, dimension: str) -> str:
    parts = ["assigned"] if dimension in assignment_dimensions(analysis.design) else []
    if dimension in analysis.shares:
        share = analysis.shares[dimension]
        parts.append("sampled" if share is None else f"sampled {share:.3g}")
    return ", ".join(parts) or "no role"


def describe_dimensions(analysis: Analysis) -> str:
    parts = [
        f"{d} ({analysis.source.count((d,)):,.0f} {analysis.source.kind(d).unit}, {role(analysis, d)})"
        for d in analysis.design.dimensions
    ]
    return f"{analysis.source.n_obs:,.0f} observations; {', '.join(parts) or 'no clusters'}"


def label(analysis: Analysis, plan: Plan, computed: Variance) -> str:
    method, parts = analysis.design.method, []
    for d in analysis.design.dimensions:
        details = [f"{analysis.source.count((d,)):.0f}"]
        if method == "design":
            details.append(role(analysis, d))
        if d not in plan.used:
            details.append("nested" if d in plan.dropped else "unused")
        parts.append(f"{d} ({', '.join(details)})")
    notes = [
        "by regressor" if method == "design" and _by_regressor(plan) else "",
        "shrunk" if computed.ranks else "",
        "repaired" if computed.matrix is not computed.raw else "",
        f"{analysis.strata.count} strata of {analysis.design.strata}"
        if analysis.strata.count and method == "design"
        else "",
        _STEPS[computed.step.power] if isinstance(computed.step, LeaveOutStep) else "",
        f"df {describe_dfs(computed.dfs)}",
    ]
    return "; ".join(filter(None, [f"{TITLES[method]}: {', '.join(parts) or 'no clusters'}", *notes]))


def paragraph(analysis: Analysis, plan: Plan, computed: Variance) -> str:
    return " ".join([reasons(analysis, plan, computed), *_finish(analysis, plan, computed)])


def reasons(analysis: Analysis, plan: Plan, computed: Variance) -> str:
    """The design and its estimator, without the small-sample step."""
    stated = _stated_design(analysis) if analysis.design.method == "design" else _named_method(analysis)
    return " ".join(
        [
            *stated,
            *(f"'{fine}' lies within '{coarse}' and adds nothing." for fine, coarse in plan.dropped.items()),
            *(_estimator(analysis, plan) if analysis.design.method == "design" else ()),
            *explain_kinds.sentences(analysis, plan, computed),
            *_shrinkage(analysis, plan, computed),
        ]
    )


def _by_regressor(plan: Plan) -> bool:
    return any(term.selection is not None for term in plan.terms)


def _counted(analysis: Analysis, dimensions: tuple[str, ...]) -> str:
    return " and ".join(
        f"'{d}' ({analysis.source.count((d,)):,.0f} {analysis.source.kind(d).unit})" for d in dimensions
    )


def _stated_design(analysis: Analysis) -> Iterator[str]:
    design, assigned = analysis.design, assignment_dimensions(analysis.design)
    if design.assignment is None and design.sampling is None and assigned:
        yield (
            f"No roles are stated for {_counted(analysis, assigned)}, so treatment is taken to be correlated "
            "along each, which is valid under every design on these dimensions."
        )
    elif assigned:
        yield f"Treatment is assigned in clusters along {_counted(analysis, assigned)}."
    else:
        yield "Treatment is assigned independently across units."
    for d, share in analysis.shares.items():
        how = "an unknown share" if share is None else f"{100 * share:.3g}%"
        yield f"The data hold {how} of the population's clusters of {_counted(analysis, (d,))}."
    if design.sampling is None and design.assignment is not None:
        yield "No other dimension is sampled in clusters."
    idle = tuple(d for d in design.dimensions if d not in assigned and d not in analysis.shares)
    if idle:
        yield f"{_counted(analysis, idle)} plays no part in assignment or sampling, so it is not clustered on."


def _estimator(analysis: Analysis, plan: Plan) -> Iterator[str]:
    whole = [d for d in plan.used if d in analysis.roles.whole]
    sampled = [d for d in plan.used if d not in whole]
    if isinstance(analysis.design.assignment, Mapping) and len(whole) > 1 and not _by_regressor(plan):
        yield "Each estimate here depends on every regressor's assignment, so it takes all the dimensions."
    if _by_regressor(plan):
        yield (
            "Each listed regressor's variance is clustered on its own dimensions and those of any that it is "
            "interacted with, and any other coefficient's "
            f"on all of them ({_XY}, Section 5.1, shown for linear regression). This assumes that the "
            "regressors are assigned independently of each other. The joint matrix is mwinfer's own."
        )
    elif not plan.used:
        yield f"No clustering is needed, so the variance is heteroskedasticity-robust ({_XY}, Table 1, case 4)."
    elif analysis.roles.kinds.keys() & set(plan.used):
        if len(plan.used) > 1:
            yield (
                "The variance is the sum of one term for each, which is conservative for the same reason as CGM2. "
                "This combination is mwinfer's own."
            )
    elif not sampled and len(whole) == 1:
        yield f"The variance is therefore clustered on {quoted(whole)} alone ({_XY}, Table 1, cases 2 and 3)."
    elif not sampled:
        source = f"({_XY}, Table 2, case 2)" if len(whole) == 2 else f"(mwinfer's own extension of {_XY})"
        yield (
            f"The variance is the sum of the one-way variances on {quoted(whole, 10)}, known as CGM2 {source}. "
            "Unlike the usual CGM estimator, it cannot be too small in a large finite population."
        )
    elif not whole:
        source = f"({_XY}, Table {len(sampled)}, case 1)" if len(sampled) < 3 else f"(mwinfer's own extension of {_XY})"
        yield (
            f"Correlation within {quoted(sampled, 10)} comes from sampling alone, so it counts only in "
            f"proportion to the clusters that were not sampled {source}."
        )
    else:
        yield (
            f"The variance is clustered on {quoted(whole, 10)}, and adds the remaining correlation within "
            f"{quoted(sampled, 10)} in proportion to the clusters that were not sampled. {_OURS}, derived from "
            f"equation 19 of {_XY}."
        )


def _named_method(analysis: Analysis) -> Iterator[str]:
    dimensions = _counted(analysis, analysis.design.dimensions)
    if analysis.design.method == "cgm" and analysis.roles.kinds:
        yield explain_kinds.customary_form(analysis, dimensions)
        return
    yield {
        "ehw": "The variance is heteroskedasticity-robust (Eicker, Huber and White), as requested. It is "
        "valid only if neither assignment nor sampling is clustered.",
        "cgm": f"The variance is that of Cameron, Gelbach and Miller on {dimensions}, as requested. Under "
        f"multiway clustering it can be too small in a finite population ({_XY}, Proposition 2.1). It is valid "
        "if the expected scores, which reflect treatment effects, are positively correlated within clusters.",
        "cgm2": f"The variance is the sum of the one-way variances on {dimensions}, as requested (CGM2, of "
        f"Davezies, D'Haultfoeuille and Guyonvarch). It is conservative ({_XY}, Proposition 2.2).",
        "subsample": f"The estimates come from a random subsample of the cells of {dimensions}, which keeps "
        "them normal even if the clusters carry no dependence (Chiang, Li and Sasaki, Theorem 1). Clusters are "
        "taken as exchangeable draws from an infinite population. The variance counts each cell's own term "
        "once and keeps the positive part of the cluster terms; that form is mwinfer's own.",
    }[analysis.design.method]


def _shrinkage(analysis: Analysis, plan: Plan, computed: Variance) -> Iterator[str]:
    if not computed.ranks:
        return
    share, clustered = analysis.settings.observed_share, [d[0] for d in computed.ranks if d]
    yield (
        f"With {100 * share:.3g}% of the population's units observed, the part of the variance that "
        f"{quoted(analysis.design.attributes, 8)} can predict is removed ({_XY}, Section 3). This assumes "
        "that treatment does not affect these attributes."
    )
    if analysis.settings.shrinkage == "leverage":
        yield "The prediction is corrected for overfitting by its leverages, an adjustment that is mwinfer's own."
    one_way = len(plan.used) == len(clustered) == 1 and share >= 0.999 * (analysis.shares.get(clustered[0]) or 1)
    if clustered and share < 1 and not one_way:
        yield f"With sampling inside the clusters, the shrinkage also assumes large clusters ({_XY}, Remark 8)."
    if analysis.design.method == "cgm" and len(plan.used) > 1:
        yield "Shrinking CGM carries no guarantee of validity."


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
    if any(found.approximate for found in dimensions.values()):
        yield (
            "The fixed effects have too many levels for their leverage to count exactly, so it is approximated, "
            "and the result is rescaled to be unbiased under equal errors. This approximation is mwinfer's own."
        )
    elif any(found.probed for found in dimensions.values()):
        yield "With so many clusters and fixed effects, the calibration is approximated from seeded random draws."


def _finish(analysis: Analysis, plan: Plan, computed: Variance) -> Iterator[str]:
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
    if isinstance(step, LeaveOutStep):
        yield f"Tests use the t distribution with {describe_dfs(computed.dfs)} degrees of freedom."
        return
    condition = "many clusters, none of which dominates" if plan.used else "a large sample"
    yield f"Tests use the t distribution with {computed.df:,.15g} degrees of freedom, and assume {condition}."
