"""The sentences of the explanation that concern time, pairs, space and strata."""

from __future__ import annotations

from collections.abc import Iterator

from .._core.dimensions.space import Space
from .._core.dimensions.time import Time
from .._core.small_sample.leave_out import LeaveOutStep
from .._core.terms import Plan
from .._core.variance import Variance
from .._engine.analysis import Analysis
from .._errors import quoted


def customary_form(analysis: Analysis, dimensions: str) -> str:
    used = analysis.plan().used
    form = {
        "time": "that of Chiang, Hansen and Sasaki" if len(used) > 1 else "that of Driscoll and Kraay",
        "pair": "the dyadic one, which gives weight 1 to any two rows that share a member,",
        "space": "Conley's, which gives weight 1 to any two rows within the cutoff,",
    }[next(analysis.roles.kinds[d] for d in used if d in analysis.roles.kinds)]
    return f"The variance is {form} on {dimensions}, as requested. It tends to be too small unless the data are long."


def sentences(analysis: Analysis, plan: Plan, computed: Variance) -> Iterator[str]:
    calibrated = isinstance(computed.step, LeaveOutStep)
    for d in plan.used:
        kind = analysis.source.kind(d)
        if isinstance(kind, Time):
            yield (
                f"'{d}' has {len(kind.positions):,} periods, counted in steps of {kind.step.length(1)}. With "
                f"{kind.lags} lag{'s' * (kind.lags != 1)}, those up to {kind.step.length(kind.lags)} apart count as "
                "dependent, with a weight that falls linearly. Dependence that lasts longer is missed."
            )
        elif isinstance(kind, Space) and not plan.customary:
            yield (
                f"Places are taken as independent beyond {kind.km:g} km. Their weight falls smoothly to zero at "
                "three times that distance, so that the variance cannot be negative."
            )
        elif kind.name == "pair" and not plan.customary:
            yield f"Rows that share a member of '{d}' count as dependent, on whichever side the member stands."
        if calibrated and kind.name != "clusters":
            yield "That term's scale and degrees of freedom are mwinfer's own."
    if analysis.design.strata is not None and analysis.design.method == "design":
        yield from _strata(analysis)


def _strata(analysis: Analysis) -> Iterator[str]:
    strata, named = analysis.strata, f"{analysis.strata.count:,} strata of '{analysis.design.strata}'"
    if strata.blocked or not strata.sampled:
        yield f"{quoted(strata.blocked) or 'Treatment'} was randomised within the {named}."
    if strata.sampled:
        yield (
            f"{quoted(strata.sampled)} was sampled within the {named}, so each cluster is compared with the mean "
            "of its own stratum, at the cost of one degree of freedom for each stratum."
        )
    for d in strata.sampled:
        present, drawn = analysis.source.count((d,)), strata.drawn.get(d)
        if drawn is not None:
            yield (
                f"Of the {drawn.sum():,.0f} clusters of '{d}' that were drawn in those strata, {present:,.0f} have "
                "rows in the fit. The others count with sums of zero, as a subpopulation requires."
            )
        elif analysis.design.clusters_drawn is None:
            yield f"If the data are a subpopulation that lacks some clusters of '{d}', state `clusters_drawn`."
    if analysis.roles.shares_by_stratum:
        yield "Each stratum counts by its own sampling share."
