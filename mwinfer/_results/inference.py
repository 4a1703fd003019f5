"""From an analysis to the result: the variance, its explanation and its warnings."""

from __future__ import annotations

from .._core.array_source import ArraySource
from .._core.groups import Array
from .._design.design import Design
from .._engine.analysis import Analysis, analyse_estimate, array_source
from .._errors import emit
from .._explanations import small_sample
from .._explanations.design import reasons
from .._explanations.label import label
from .._models.estimate import Estimate
from .._progress import stage
from .._warnings import catalogue
from .._warnings.case import Case, Data
from .._warnings.in_memory import FrameData
from .result import Result


@stage("Variance")
def conclude(analysis: Analysis, coef: Array, data: Data | None) -> Result:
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
        label=label(analysis, plan, computed),
        explanation=" ".join([reasons(analysis, plan, computed), *small_sample.sentences(analysis, plan, computed)]),
        warnings=() if data is None else catalogue.messages(Case(analysis, data, variance=computed)),
        **({} if computed.contrasts is None else {"dfs": computed.dfs, "contrasts": computed.contrasts}),
    )
    result._n_parameters = computed.step.n_parameters
    return result


@stage("Variance")
def quiet_result(estimate: Estimate, design: Design) -> Result:
    source = array_source(estimate, design)
    return result_of(estimate, analyse_estimate(estimate, design, source), source)


def unchecked_result(estimate: Estimate, design: Design) -> Result:
    """For a by-product, such as a first stage, whose warnings nobody would see."""
    return conclude(analyse_estimate(estimate, design), estimate.coef, None)


@stage("Variance")
def result_of(estimate: Estimate, analysis: Analysis, source: ArraySource) -> Result:
    source.sum_cells_first(term.dimensions for term in analysis.plan().terms)
    result = conclude(analysis, estimate.coef, FrameData(estimate, analysis.design))
    explanation = " ".join([*estimate.notes, result.explain()])
    result._state.update(explanation=explanation, n_obs=estimate.observations or result.n_obs)
    return result


def infer(estimate: Estimate, design: Design, *, keep: bool = False) -> Result:
    """With `keep`, the result holds on to the influence rows, because no host's fit does."""
    result = quiet_result(estimate, design)
    result._estimate = estimate if keep else None
    emit(result.warnings)
    return result
