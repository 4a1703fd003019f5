"""From an analysis to the result: the variance, its explanation and its warnings."""

from __future__ import annotations

from collections.abc import Collection

from .._core.array_source import ArraySource
from .._core.groups import Array
from .._design.design import Design
from .._errors import emit
from .._models.estimate import Estimate
from . import doubts, explain
from .analysis import Analysis, analyse_estimate, array_source
from .result import Result


def conclude(analysis: Analysis, coef: Array, about_data: Collection[str] = ()) -> Result:
    plan, source = analysis.plan(), analysis.source
    computed = analysis.variance(plan)
    result = Result._from_state(
        names=analysis.names,
        coef=coef,
        matrix=computed.matrix,
        raw=computed.raw,
        df=computed.df,
        n_obs=int(source.n_obs),
        clusters={d: int(source.count((d,))) for d in analysis.design.dimensions},
        design=analysis.design,
        label=explain.label(analysis, plan, computed),
        explanation=explain.paragraph(analysis, plan, computed),
        warnings=(*about_data, *doubts.about_variance(analysis, plan, computed)),
        **({} if computed.contrasts is None else {"dfs": computed.dfs, "contrasts": computed.contrasts}),
    )
    result._n_parameters = computed.step.n_parameters
    return result


def quiet_result(estimate: Estimate, design: Design) -> Result:
    source = array_source(estimate, design)
    return result_of(estimate, analyse_estimate(estimate, design, source), source)


def result_of(estimate: Estimate, analysis: Analysis, source: ArraySource) -> Result:
    source.sum_cells_first(term.dimensions for term in analysis.plan().terms)
    return conclude(analysis, estimate.coef, doubts.about_data(estimate, analysis, source.clusters))


def infer(estimate: Estimate, design: Design, *, keep: bool = False) -> Result:
    """With `keep`, the result holds on to the influence rows, because no host's fit does."""
    result = quiet_result(estimate, design)
    result._estimate = estimate if keep else None
    emit(result.warnings)
    return result
