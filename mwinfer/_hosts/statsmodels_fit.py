"""Read a statsmodels fit: OLS, WLS, GLM and the discrete models."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from statsmodels.base._penalized import PenalizedMixin
from statsmodels.discrete.discrete_model import DiscreteModel

from .._core.groups import Array
from .._core.repair import correlation
from .._design.whole_sample import longer_than
from .._errors import DesignError
from .._models.derivatives import differentiate
from .._models.equations import equations
from .._models.estimate import Estimate, check_frequency
from .._models.model import Model, glm_sandwich, score_and_curvature
from .._models.regression import NotConverged, glm
from .._warnings.finding import Finding
from .._warnings.fit import not_converged, separation
from .formulas import categorical_in, variables_in
from .statsmodels_rows import fitted_rows, formula_of, given_frames, regressors_in

_FAMILIES = {
    "OLS": "linear",
    "WLS": "linear",
    "Logit": "logit",
    "Probit": "probit",
    "Poisson": "poisson",
    "Gaussian Identity": "linear",
    "Binomial Logit": "logit",
    "Binomial Probit": "probit",
    "Poisson Log": "poisson",
}
_HESSIAN_TOLERANCE = 1e-3


def read_estimate(fit: Any, hessian: str, data: Any = None) -> Estimate:
    estimate, weights = _estimate(fit, hessian, data), _weights(fit.model)
    estimate = estimate.counting(weights)
    if estimate.partialled is not None:
        return estimate
    scores_at, rows = _scores_at(fit.model), np.flatnonzero(weights)
    # A root of the bread: steps along it are about one standard error long, whatever the units.
    values, vectors = np.linalg.eigh(correlation(estimate.bread))
    basis = np.sqrt(np.abs(np.diag(estimate.bread)))[:, None] * vectors * np.sqrt(np.abs(values))
    part = equations(
        lambda coef: scores_at(coef)[rows] @ basis,
        estimate.coef,
        estimate.scores @ basis,
        np.diag(np.sign(values)),
        basis,
        hessian=True,
    )
    return replace(estimate, parts=(part,))


def read_model(fit: Any, hessian: str, data: Any = None) -> Model:
    estimate, model = read_estimate(fit, hessian, data), fit.model
    family = _family(model)
    if family is None:
        raise DesignError("This needs a linear, logit, probit or Poisson model. For others, use `mw.average`.")
    weights, offset = _weights(model), _offset(model)
    rows = np.flatnonzero(weights)
    exog, frame = model.exog[rows], estimate.data
    if formula_of(model) is None:
        frame = frame.assign(**dict(zip(estimate.names, exog.T, strict=True)))
        estimate = replace(estimate, data=frame, regressors=tuple(np.array(estimate.names)[np.ptp(exog, axis=0) > 0]))

    def regressors(variable: str | None, values: object) -> Array:
        return exog if variable is None else regressors_in(model, frame.assign(**{variable: values}))

    return Model(
        estimate,
        family,
        np.asarray(model.endog, float)[rows],
        exog @ estimate.coef + offset[rows],
        weights[rows],
        regressors,
        categorical=categorical_in(formula_of(model) or ""),
        offset=offset[rows],
        hessian=hessian,
    )


def _family(model: Any) -> str | None:
    kind = type(model).__name__
    if kind == "GLM":
        kind = f"{type(model.family).__name__} {type(model.family.link).__name__}"
    return _FAMILIES.get(kind)


def _weights(model: Any) -> Array:
    kind = type(model).__name__
    weights = model.iweights * model.n_trials if kind == "GLM" else model.weights if kind == "WLS" else 1
    return np.ones(len(model.endog)) * weights


def _offset(model: Any) -> Array:
    # statsmodels has already taken the logarithm of the exposure.
    parts = (getattr(model, name, None) for name in ("offset", "exposure"))
    return sum((part for part in parts if part is not None), np.zeros(len(model.endog)))


def _estimate(fit: Any, hessian: str, data: Any) -> Estimate:
    model = getattr(fit, "model", None)
    supported = type(model).__name__ in ("OLS", "WLS", "GLM") or isinstance(model, DiscreteModel)
    if model is None or not supported or _is_penalised(fit) or hasattr(fit, "results_constrained"):
        raise DesignError(
            "From statsmodels, a design takes the result of fit() for OLS, WLS, GLM or a discrete model, "
            "without penalties or constraints. For others, use `mw.vcov_from_scores`."
        )
    if model.exog is None:
        raise DesignError("The fit's data were removed with remove_data(). Fit again.")
    if np.linalg.matrix_rank(model.exog / np.maximum(np.linalg.norm(model.exog, axis=0), 1e-300)) < model.exog.shape[1]:
        raise DesignError(
            "The regressors are collinear, so some coefficients are not identified. Drop the redundant ones."
        )
    coef, names = np.asarray(fit.params, float).ravel(order="F"), tuple(map(str, model.exog_names))
    if np.ndim(fit.params) == 2:
        names = tuple(f"{k + 1}:{name}" for k in range(np.shape(fit.params)[1]) for name in names)
    frame, family, partialled = fitted_rows(model, data), _family(model), None
    findings: list[Finding] = []
    if family is not None:
        outcome, index = np.asarray(model.endog, float), model.exog @ coef + _offset(model)
        derivatives = score_and_curvature(family, outcome, index, hessian)
        partialled = glm_sandwich(model.exog, *derivatives, _weights(model), ())
        scores, bread = partialled.scores, partialled.bread
        findings += [] if family == "linear" else separation.check(family, outcome, index, partialled, names)
    else:
        scores, bread = _scores_and_bread(model, coef, hessian)
        findings += _separated(fit)
    counted = np.any(getattr(model, "freq_weights", 1) != 1)
    left, _, right = (formula_of(model) or f"`{model.endog_names}`").partition("~")
    regressors = variables_in(right or " ".join(f"`{name}`" for name in names), frame.columns)
    return Estimate(
        names,
        coef,
        scores,
        bread,
        frame,
        n_slopes=len(coef),
        frequency=check_frequency("freq_weights", model.freq_weights, len(frame)) if counted else None,
        separable=family == "linear",
        ordinary=family == "linear",
        weights=_weights(model),
        partialled=partialled,
        outcomes=frozenset(variables_in(left, frame.columns)) - frozenset(regressors),
        regressors=regressors,
        warnings=tuple(map(str, findings or _unfinished(fit, scores, bread))),
        whole=longer_than(frame, given_frames(model, data)),
    )


def _is_penalised(fit: Any) -> bool:
    """After selection, fit_regularized(refit=True) returns an ordinary result, which is only flagged."""
    by_result = type(getattr(fit, "_results", fit)).__name__.startswith(("L1", "Regularized"))
    return by_result or getattr(fit, "regularized", False) or isinstance(fit.model, PenalizedMixin)


def _unfinished(fit: Any, scores: Array, bread: Array) -> Iterator[Finding]:
    """Whatever a result says of itself, its estimates must bring the scores to zero."""
    step, errors = scores.sum(axis=0) @ bread, np.linalg.norm(scores @ bread, axis=0)
    distance = np.max(np.abs(step) / np.maximum(errors, 1e-8 * np.abs(np.ravel(fit.params, "F")) + 1e-300))
    if distance > 0.01 and type(fit.model).__name__ in ("OLS", "WLS"):
        raise DesignError(
            "These are not the least-squares estimates, so the fit was penalised, constrained or changed; or the "
            "regressors are so nearly collinear that statsmodels dropped a direction, which centring them avoids."
        )
    yield from not_converged.check(getattr(fit, "converged", True), "maxiter", distance)


def _scores_at(model: Any) -> Callable[[Array], Array]:
    if type(model).__name__ == "GLM":
        return lambda coef: model.score_obs(coef, scale=1)
    return _in_reported_parameters(model).score_obs


def _scores_and_bread(model: Any, coef: Array, hessian: str) -> tuple[Array, Array]:
    """The model's own Hessian counts only if it is the derivative of its scores. That of ZeroInflatedPoisson is not."""
    scores_at, is_glm = _scores_at(model), type(model).__name__ == "GLM"
    scores = scores_at(coef)
    if not np.isfinite(scores).all():
        raise DesignError("The model's scores are not finite at its estimates, which may lie on a boundary.")
    options = {"scale": 1, "observed": hessian == "observed"} if is_glm else {}
    own = _in_reported_parameters(model).hessian(coef, **options)
    if is_glm and hessian == "expected":
        return scores, np.linalg.inv(-own)
    return scores, np.linalg.inv(-_checked(own, lambda point: scores_at(point).sum(axis=0), coef))


def _checked(hessian: Array, gradient: Callable[[Array], Array], coef: Array) -> Array:
    """An entry is replaced only by a derivative that two step lengths agree on. Near a boundary they may not."""
    scale = np.sqrt(np.maximum(np.abs(np.diag(hessian)), 1e-300))
    units, steps = np.outer(scale, scale), np.diag(np.minimum(1 / scale, 50 * np.abs(coef) + 50))
    with np.errstate(all="ignore"):
        long, short = (differentiate(gradient, coef, size * steps) / (size * np.diag(steps)) for size in (1, 0.2))
        wrong = (np.abs(long - short) < _HESSIAN_TOLERANCE / 10 * units) & (
            np.abs(short - hessian) > _HESSIAN_TOLERANCE * units
        )
    return np.where(wrong, short, np.where(wrong.T, short.T, hessian))


def _separated(fit: Any) -> Iterator[Finding]:
    """For the other links and count models. Whether the regressors separate the outcome does not depend on the link."""
    model, kinds = fit.model, type(getattr(fit.model, "family", fit.model)).__name__
    family = (
        "logit" if kinds == "Binomial" else "poisson" if "Poisson" in kinds or "NegativeBinomial" in kinds else None
    )
    if family is None or "Truncated" in kinds:
        return
    outcome, fitted = np.asarray(model.endog, float), np.asarray(fit.predict())
    if (np.minimum(fitted, 1 - fitted) if family == "logit" else fitted / outcome.mean()).min() < 1e-4:
        try:
            glm(family, model.exog, outcome, np.ones(len(outcome)), (), hessian="observed")
        except NotConverged:
            yield separation.finding()


def _in_reported_parameters(model: Any) -> Any:
    """Negative binomial models optimise the log of a parameter that they report as a level."""
    if not hasattr(model, "_transparams"):
        return model
    model = copy.copy(model)
    model._transparams = False
    return model
