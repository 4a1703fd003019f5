"""The sentences that state the design, and the estimator that follows from it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from .._core.terms import Plan
from .._core.variance import Variance
from .._design.design import assignment_dimensions
from .._engine.analysis import Analysis
from .._engine.rates import Rate, describe_unmixed
from .._errors import quoted
from . import kinds

_XY = "Xu and Yap"
_OURS = "This rule is mwinfer's own"


def reasons(analysis: Analysis, plan: Plan, computed: Variance) -> str:
    """The design and its estimator, without the small-sample step."""
    stated = _stated_design(analysis) if analysis.design.method == "design" else _named_method(analysis)
    rate = analysis.rate if computed.one_way else None
    alone = computed.one_way and len(analysis.names) == 1
    return " ".join(
        [
            *stated,
            *(f"'{fine}' lies within '{coarse}' and adds nothing." for fine, coarse in plan.dropped.items()),
            *(_rate(rate, len(analysis.names), analysis.design.population) if rate else ()),
            *(_estimator(analysis, plan) if analysis.design.method == "design" and not alone else ()),
            *kinds.sentences(analysis, plan, computed),
            *_shrinkage(analysis, plan, computed),
        ]
    )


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
    if isinstance(analysis.design.assignment, Mapping) and len(whole) > 1 and not plan.by_regressor:
        yield "Each estimate here depends on every regressor's assignment, so it takes all the dimensions."
    if plan.by_regressor:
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


def _rate(rate: Rate, count: int, population: float | None) -> Iterator[str]:
    stated = rate.stated
    yield (
        f"Each cluster of '{stated.clusters}' drew a rate of '{stated.regressor}', and its rows were then treated "
        "independently. So the differences between the clusters' effects are estimated, and not counted as noise "
        "(Abadie, Athey, Imbens and Wooldridge). This form of their variance, and its df, are mwinfer's own."
    )
    if stated.share < 1:
        yield f"It counts by the share of clusters sampled, {stated.share:.3g}; the one-way variance has the rest."
    if stated.of_units < 1:
        yield f"It allows for sampling {100 * stated.of_units:.3g}% of those clusters' units."
    elif stated.share and not population:
        yield "The estimate is for the rows in hand. If they are a sample of their clusters' units, state `population`."
    if rate.unmixed[0]:
        yield f"{describe_unmixed(rate)} Their effects are taken to vary as the others' do."
    if count > 1:
        yield "The rest applies to the other coefficients, and to any contrast or joint test that involves them."


def _named_method(analysis: Analysis) -> Iterator[str]:
    dimensions = _counted(analysis, analysis.design.dimensions)
    if analysis.design.method == "cgm" and analysis.roles.kinds:
        yield kinds.customary_form(analysis, dimensions)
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
