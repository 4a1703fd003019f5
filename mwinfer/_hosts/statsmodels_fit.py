"""Read a statsmodels fit: OLS, WLS, GLM and the discrete models."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from statsmodels.discrete.discrete_model import DiscreteModel

from .._core.groups import Array
from .._core.repair import correlation
from .._design.columns import as_frame, as_numbers
from .._errors import DesignError
from .._models.equations import equations
from .._models.estimate import Estimate, check_frequency
from .._models.model import Model, glm_sandwich, score_and_curvature
from .formulas import categorical_in, variables_in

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


def read_estimate(fit: Any, hessian: str, data: Any = None) -> Estimate:
    estimate, weights = _estimate(fit, hessian, data), _weights(fit.model)
    estimate = estimate.counting(weights)
    if estimate.partialled is not None:
        return estimate
    model, rows = _in_reported_parameters(fit.model), np.flatnonzero(weights)
    options = {"scale": 1} if type(model).__name__ == "GLM" else {}
    # A root of the bread: steps along it are about one standard error long, whatever the units.
    values, vectors = np.linalg.eigh(correlation(estimate.bread))
    basis = np.sqrt(np.abs(np.diag(estimate.bread)))[:, None] * vectors * np.sqrt(np.abs(values))
    part = equations(
        lambda coef: model.score_obs(coef, **options)[rows] @ basis,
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
    if _formula(model) is None:
        frame = frame.assign(**dict(zip(estimate.names, exog.T, strict=True)))
        estimate = replace(estimate, data=frame, regressors=tuple(np.array(estimate.names)[np.ptp(exog, axis=0) > 0]))

    def regressors(variable: str | None, values: object) -> Array:
        return exog if variable is None else _regressors(model, frame.assign(**{variable: values}))

    return Model(
        estimate,
        family,
        model.endog[rows],
        exog @ estimate.coef + offset[rows],
        weights[rows],
        regressors,
        categorical=categorical_in(_formula(model) or ""),
        offset=offset[rows],
        hessian=hessian,
    )


def _family(model: Any) -> str | None:
    kind = type(model).__name__
    if kind == "GLM":
        kind = f"{type(model.family).__name__} {type(model.family.link).__name__}"
    return _FAMILIES.get(kind)


def _formula(model: Any) -> str | None:
    formula = getattr(model, "formula", None)
    return None if formula is None else str(formula)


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
    penalised = type(getattr(fit, "_results", fit)).__name__.startswith(("L1", "Regularized"))
    if model is None or not supported or penalised or hasattr(fit, "results_constrained"):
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
    frame, family, partialled = _rows(model, data), _family(model), None
    if family is not None:
        derivatives = score_and_curvature(family, model.endog, model.exog @ coef + _offset(model), hessian)
        partialled = glm_sandwich(model.exog, *derivatives, _weights(model), ())
        scores, bread = partialled.scores, partialled.bread
    elif type(model).__name__ == "GLM":
        scores = model.score_obs(coef, scale=1)
        bread = np.linalg.inv(-model.hessian(coef, scale=1, observed=hessian == "observed"))
    else:
        model = _in_reported_parameters(model)
        scores, bread = model.score_obs(coef), np.linalg.inv(-model.hessian(coef))
    counted = np.any(getattr(model, "freq_weights", 1) != 1)
    left, _, right = (_formula(model) or f"`{model.endog_names}`").partition("~")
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
        weights=_weights(model),
        partialled=partialled,
        outcomes=frozenset(variables_in(left, frame.columns)) - frozenset(regressors),
        regressors=regressors,
        doubts=() if getattr(fit, "converged", True) else ("The fit did not converge. Raise maxiter.",),
    )


def _in_reported_parameters(model: Any) -> Any:
    """Negative binomial models optimise the log of a parameter that they report as a level."""
    if not hasattr(model, "_transparams"):
        return model
    model = copy.copy(model)
    model._transparams = False
    return model


def _regressors(model: Any, frame: pd.DataFrame) -> Array:
    if _formula(model) is None:
        return frame[list(model.exog_names)].to_numpy(float)
    spec = model.data.model_spec
    if isinstance(spec, formulaic.ModelSpec):
        return np.asarray(spec.get_model_matrix(frame, na_action="ignore"), float)
    import patsy

    return np.asarray(patsy.build_design_matrices([spec], frame, NA_action=patsy.NAAction(NA_types=[]))[0])


def _rows(model: Any, data: Any) -> pd.DataFrame:
    """The fit's rows. Even the model's own frame is checked, since it is the user's and may have changed."""
    if data is None and _formula(model) is None:
        raise DesignError("A fit made from arrays holds no cluster columns. Pass `data`.")
    frame = as_frame(model.data.frame if data is None else data)
    for candidate in _candidates(model, frame):
        if _holds_the_fit(model, candidate):
            return candidate.copy(deep=False)
    raise DesignError(
        "The rows of `data` cannot be matched to the fit's. Pass the data with the outcome and the regressors "
        "as columns, in the order or with the index that they had when the model was fitted."
    )


def _candidates(model: Any, frame: pd.DataFrame) -> Iterator[pd.DataFrame]:
    labels, dropped = model.data.row_labels, getattr(model.data, "missing_row_idx", None)
    if len(frame) == len(model.endog):
        yield frame
    if labels is not None and frame.index.is_unique and labels.isin(frame.index).all():
        yield frame.loc[labels]
    if dropped is not None and len(frame) == len(model.endog) + len(dropped):
        yield frame.iloc[np.delete(np.arange(len(frame)), dropped)]


def _holds_the_fit(model: Any, frame: pd.DataFrame) -> bool:
    """Rows that agree on the outcome and the regressors have the same scores."""
    formula = _formula(model)
    fitted = np.column_stack([model.endog, model.exog])
    numbers = (as_numbers(frame.iloc[:, k]) for k in range(frame.shape[1]))
    available = [values for values in numbers if values is not None]
    if formula is not None:
        try:
            available += list(_regressors(model, frame).T)
            available += list(np.asarray(formulaic.model_matrix(f"0 + {formula.partition('~')[0]}", frame), float).T)
        except Exception:  # The formula may call the user's own functions; the plain columns can still decide.
            pass
    found = [
        k
        for k, column in enumerate(fitted.T)
        if np.ptp(column) == 0 or any(_agree(values, column) for values in available)
    ]
    if len(found) == fitted.shape[1] or _distinct_rows(fitted[:, found]) == _distinct_rows(fitted):
        return True
    # Regressors built outside the data cannot be found there. The row labels must then vouch for them.
    contradicted = any(name in frame and k not in found for k, name in enumerate(model.exog_names, 1))
    labels = model.data.row_labels
    return formula is None and 0 in found and not contradicted and labels is not None and labels.equals(frame.index)


def _agree(first: Array, second: Array) -> bool:
    return len(first) == len(second) and all(
        np.allclose(first[rows], second[rows], rtol=1e-12, atol=1e-12 * np.abs(second[:64]).max())
        for rows in (slice(64), slice(None))
    )


def _distinct_rows(matrix: Array) -> int:
    return len(pd.DataFrame(matrix).drop_duplicates()) if matrix.shape[1] else 1
