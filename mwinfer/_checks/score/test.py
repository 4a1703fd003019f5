"""`score_test`: the design's variance of the scores under the null."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ... import _hosts
from ..._core.array_source import ArraySource
from ..._core.groups import Array
from ..._core.resampling.studentiser import Studentiser
from ..._core.score.curve import Curve
from ..._core.score.quadratic import Quadratic
from ..._core.score.statistic import chosen_variance, is_definite
from ..._core.small_sample.factor import Convention
from ..._design.design import Design
from ..._design.rates import without_rates
from ..._engine.analysis import Analysis, analyse_estimate, array_source
from ..._engine.distributions import standard_errors
from ..._errors import DesignError, InferenceWarning, check_finite, emit, quoted
from ..._explanations.design import reasons
from ..._explanations.label import label_without_df
from ..._models.first_stage import FirstStage
from ..._models.model import Model
from ..._models.restricted import Restricted
from ..._results.lincom import one_combination
from ..._results.result import Result
from ..._warnings import catalogue
from ..._warnings.in_memory import case_of
from .report import ScoreTest

# From the rows' scores to the variance of their sums, and its replacement.
Variances = Callable[[Array], Array]


def score_test(
    fit: Any, coefficient: str | None = None, design: Design | None = None, null: float = 0, *, data: Any = None
) -> ScoreTest:
    """Test one coefficient with the null imposed, and find the values that are not rejected.

    It takes OLS, Poisson, logit and probit, and IV with one endogenous regressor. After IV it is Anderson and Rubin's
    test, which stays valid if the instruments are weak. It draws nothing, and takes no small-sample step.
    A result of `shift_share`, or of `did2s` with one term, needs no `coefficient` or `design`.

    Parameters
    ----------
    coefficient
        A coefficient's name, or a sum such as ``"x1 - x2"``. After IV, the endogenous regressor.
    null
        Its value under the null hypothesis.
    """
    null = check_finite("null", null)
    if isinstance(fit, Result):
        return _of_a_result(fit, coefficient, design or fit.design, null, data)
    if coefficient is None or design is None:
        raise DesignError("After a fit, `mw.score_test` needs a `coefficient` and a `design`.")
    model = _hosts.read_model(fit, design, data)
    estimate, design = model.estimate, without_rates(design, model.estimate.columns.names)
    contrast, constant = one_combination(coefficient, estimate.names)
    value, source = float(estimate.coef @ contrast + constant), array_source(estimate, design)
    analysis = analyse_estimate(estimate, design, source)
    plan, variances = analysis.plan(), _variances(analysis, source, contrast != 0)
    plain = analysis.variance(plan, adjust=False)
    stage = _first_stage(model)
    statistic: Quadratic | Curve
    if model.linear:
        scores = _linear_scores(model, contrast) if stage is None else _instruments_scores(model, stage, contrast)
        statistic = Quadratic(scores.sum(axis=0), variances(scores), plan.clipped)
        _require_a_variance(statistic)
    else:
        unit = float(np.nan_to_num(standard_errors(contrast[None] @ plain.matrix @ contrast[:, None])).item()) or 1
        statistic = _curve(Restricted(model, contrast), variances, plan.clipped, unit, null - value)
    case = case_of(estimate, analysis, np.flatnonzero(contrast).tolist(), plain)
    warnings = catalogue.messages(case, catalogue.SCORE_TEST)
    emit(warnings)
    return ScoreTest._from_state(
        statistic,
        name=coefficient,
        estimate=value,
        null=null,
        label="Score test. " + label_without_df(analysis, plan, replace(plain, raw=plain.matrix)),
        explanation=" ".join([*_sentences(stage is not None, statistic.df), reasons(analysis, plan, plain)]),
        warnings=warnings,
    )


def _of_a_result(result: Result, coefficient: str | None, design: Design, null: float, data: Any) -> ScoreTest:
    if result._estimate is None or result._estimate.score_slopes is None:
        raise DesignError(
            "The score test takes a result only from `mw.shift_share`, or from `mw.did2s` with one term, and not "
            "once it has been stored. Otherwise it takes the fit, and not a result."
        )
    estimate = _hosts.read_estimate(result, design, data)
    assert estimate.score_slopes is not None
    if coefficient not in (None, *estimate.names):
        raise DesignError(f"This result has only the coefficient {quoted(estimate.names)}.")
    source = array_source(estimate, design)
    analysis = analyse_estimate(estimate, design, source)
    plan, scores = analysis.plan(), np.column_stack([estimate.scores @ estimate.bread, estimate.score_slopes])
    # The regression's own score is zero at the estimate, whatever the rows' influences sum to.
    statistic = Quadratic(np.array([0.0, 1]), _variances(analysis, source, np.ones(1, bool))(scores), plan.clipped)
    _require_a_variance(statistic)
    plain = analysis.variance(plan, adjust=False)
    warnings = catalogue.messages(case_of(estimate, analysis, [0], plain), catalogue.SCORE_TEST)
    # This test is the remedy for that one.
    warnings = tuple(text for text in warnings if InferenceWarning(text).name != "dominant-sectors")
    emit(warnings)
    sentences = [*estimate.notes[:1], "The null is imposed on the residuals.", *_sentences(False, 1)[1:]]
    return ScoreTest._from_state(
        statistic,
        name=estimate.names[0],
        estimate=float(estimate.coef[0]),
        null=null,
        label="Score test. " + label_without_df(analysis, plan, replace(plain, raw=plain.matrix)),
        explanation=" ".join([*sentences, reasons(analysis, plan, plain)]),
        warnings=warnings,
    )


def _variances(analysis: Analysis, source: ArraySource, involved: Array) -> Variances:
    plan, settings = analysis.plan(), replace(analysis.settings, small_sample=Convention.named("none"))
    whole = Studentiser(source, plan, settings, involved)
    if not plan.clipped:
        return whole.of_scores
    first = Studentiser(source, replace(plan, terms=plan.terms[:1]), settings, involved)
    return lambda scores: np.array([whole.of_scores(scores)[0], first.of_scores(scores)[0]])


def _linear_scores(model: Model, contrast: Array) -> Array:
    step = model.estimate.last_step
    if step is None or not model.estimate.shows_leverage:
        raise DesignError("The score test needs the regressors, which this fit does not give.")
    targets = step.regressors[:] @ (step.to_targets @ contrast)
    return np.array([targets * step.residuals, targets * targets / (targets @ targets)]).T


def _first_stage(model: Model) -> FirstStage | None:
    """None unless some regressor is endogenous."""
    if model.family != "iv":
        return None
    if model.estimate.first_stage is None:
        raise DesignError("After IV, the score test needs the instruments, which this fit does not give.")
    stage = model.estimate.first_stage()
    return stage if stage.names else None


def _instruments_scores(model: Model, stage: FirstStage, contrast: Array) -> Array:
    estimate = model.estimate
    assert estimate.last_step is not None
    if len(stage.names) > 1:
        raise DesignError(f"The score test takes one endogenous regressor, but this fit has {quoted(stage.names)}.")
    if [estimate.names[k] for k in np.flatnonzero(contrast)] != list(stage.names):
        raise DesignError(f"After IV, the score test takes only the endogenous {quoted(stage.names)}.")
    residuals, regressor = estimate.last_step.residuals[:, None], stage.net(stage.endogenous) / contrast.sum()
    return np.hstack([stage.instruments * residuals, stage.instruments * regressor])


def _require_a_variance(statistic: Quadratic) -> None:
    if not any(is_definite(statistic.variance(times * statistic.unit)) for times in (-1, 1)):
        raise DesignError(
            f"The variance of the {statistic.df} instruments' scores is singular, so they cannot be tested jointly. "
            "There may be more instruments than clusters. Use fewer."
            if statistic.df > 1
            else "The scores have no variance under this design, so there is nothing to test."
        )


def _curve(model: Restricted, variances: Variances, clipped: bool, unit: float, shift: float) -> Curve:
    def root(shift: float) -> float | None:
        scores = model.scores(shift)
        variance = 0 if scores is None else chosen_variance(variances(scores[:, None]), clipped).item()
        return float(scores.sum() / np.sqrt(variance)) if scores is not None and variance > 0 else None

    at_the_null = root(shift)
    if at_the_null is None:
        raise DesignError(
            "The model cannot be fitted with `null` imposed. That value may lie far beyond the data, or another "
            "regressor may predict the outcome perfectly."
        )
    return Curve(unit, {shift: at_the_null}, root)


def _sentences(iv: bool, df: int) -> list[str]:
    return [
        "The null is imposed on the model. A row's score is then its residual times "
        f"{'each instrument' if iv else 'the tested regressor'}, net of the other terms.",
        "The statistic compares the sum of the scores with its variance under the design, with no small-sample step, "
        f"and is referred to chi-squared with {df} degree{'s' * (df > 1)} of freedom.",
        *["This is Anderson and Rubin's test in its score form, which stays valid if instruments are weak."] * iv,
        *["It also rejects if the instruments disagree with each other, so the set can be empty."] * (df > 1),
        "The set holds the values that are not rejected. Its use with every design is mwinfer's own.",
    ]
