"""Read a pyfixest fit into our records."""

from __future__ import annotations

import copy
import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.groups import Array, Groups, from_integers
from ..._core.leverage import Partialled
from ..._core.small_sample.factor import Convention
from ..._errors import DesignError
from ..._models.estimate import Estimate, check_frequency
from ..._models.first_stage import FirstStage
from ..._models.model import Instruments, Model, glm_sandwich, score_and_curvature
from ..._warnings.finding import Finding
from ..._warnings.fit import not_converged, separation
from ..formulas import categorical_in, variables_in
from .layout import family_of, first_stage, formula_context
from .rows import row_labels, share_data_with_first_stage, whole_sample, with_rows


def read_estimate(fit: Any, hessian: str, data: Any = None) -> Estimate:
    scored, frame = with_rows(fit, data)
    return replace(_estimate(scored, frame, hessian), whole=whole_sample(fit, frame, data))


def first_stage_estimate(fit: Any, data: Any) -> Estimate:
    """Instruments are not coefficients of the second stage, so they take every dimension."""
    share_data_with_first_stage(fit)
    return replace(read_estimate(first_stage(fit), "observed", data), separable=False)


def read_model(fit: Any, hessian: str, data: Any = None) -> Model:
    given, (fit, frame) = fit, with_rows(fit, data)
    estimate, family = replace(_estimate(fit, frame, hessian), whole=whole_sample(given, frame, data)), family_of(fit)
    spec = _reusable(fit._model_spec.second_stage.rhs)
    context = formula_context(fit)

    def regressors(variable: str | None, values: object) -> Array:
        changed = frame if variable is None else frame.assign(**{variable: values})
        matrix = spec.get_model_matrix(changed, context=context, na_action="ignore")
        return matrix[list(estimate.names)].to_numpy(float)

    def instruments() -> Instruments:
        matrix = _reusable(fit._model_spec.first_stage.rhs).get_model_matrix(frame, context=context, na_action="ignore")
        excluded = matrix[[name for name in fit._coefnames_z if name not in fit._coefnames]]
        return Instruments(excluded, _endogenous(fit))

    return Model(
        estimate,
        family,
        _outcome(fit),
        np.ravel(fit._Y_hat_link),
        _user_weights(fit),
        regressors,
        categorical=categorical_in(fit.FixestFormula.second_stage),
        hidden=frozenset({*variables_in(fit._fixef or "", frame.columns), fit._offset_name} - {None}),
        collinear=frozenset(variables_in(" + ".join(getattr(fit, "_collin_vars", ())), frame.columns)),
        second_stage=variables_in(fit.FixestFormula.second_stage.partition("~")[2], frame.columns),
        offset=None if fit._offset_name is None else np.ravel(fit._offset),
        n_separated=fit.n_separation_na,
        hessian=hessian,
        instruments=instruments,
    )


def _user_weights(fit: Any) -> Array:
    weights = fit._weights_df
    return np.ones(len(fit._scores)) if weights is None else weights.to_numpy(float).ravel()


def _outcome(fit: Any) -> Array:
    if hasattr(fit, "_u_hat_response"):
        return np.ravel(fit._u_hat_response) + np.ravel(fit._Y_hat_response)
    return fit._Y_untransformed.to_numpy(float).ravel()


def _fixed_effects(fit: Any) -> tuple[Groups, ...]:
    if not fit._has_fixef:
        return ()
    # Counted here because feglm's own count includes levels that separation removed.
    return tuple(from_integers(codes) for codes in np.asarray(fit._fe).T)


def _sandwich(fit: Any, family: str, hessian: str, effects: tuple[Groups, ...]) -> Partialled:
    # `_X` and `_u_hat` carry the square root of `_weights`, which for a GLM are the IRLS weights.
    weights = np.ravel(fit._weights) if fit._has_weights or family not in ("linear", "iv") else None
    if family == "probit":
        derivatives = score_and_curvature(family, _outcome(fit), fit._Y_hat_link, hessian)
        return glm_sandwich(fit._X / np.sqrt(fit._weights), *derivatives, _user_weights(fit), effects)
    if family == "iv":
        first_stage = fit._tZZinv @ fit._tZX
        bread = first_stage @ np.linalg.inv(fit._tXZ @ first_stage)
    else:
        bread = np.linalg.inv(fit._hessian)
    residuals = fit._u_hat if weights is None else fit._u_hat / np.sqrt(weights)
    return Partialled(fit._scores, bread, residuals, weights, np.asarray(fit._Z if family == "iv" else fit._X, float))


def _estimate(fit: Any, frame: pd.DataFrame, hessian: str) -> Estimate:
    family, effects = family_of(fit), _fixed_effects(fit)
    if not len(fit._scores) == len(fit._u_hat) == len(fit._X) == len(frame):
        raise DesignError("The fit's scores and rows differ in length: it was changed after fitting. Fit again.")
    sandwich = _sandwich(fit, family, hessian, effects)
    formula, ssc = fit.FixestFormula, fit._ssc_dict
    left, _, right = formula.second_stage.partition("~")
    if family == "iv":
        endogenous, _, right = formula.first_stage.partition("~")
        left = f"{left} + {endogenous}"
    counted = fit._weights_type == "fweights" and fit._has_weights
    clusters = "none" if not ssc["G_adj"] else "min" if ssc["G_df"] == "min" else "each"
    return Estimate(
        tuple(map(str, fit._coefnames)),
        np.array(fit._beta_hat, float),
        sandwich.scores,
        sandwich.bread,
        frame,
        n_slopes=len(fit._coefnames),
        fixed_effects=effects,
        frequency=check_frequency("weights", _user_weights(fit), len(frame)) if counted else None,
        weights=_user_weights(fit) if fit._has_weights else None,
        partialled=sandwich,
        outcomes=frozenset(variables_in(left, frame.columns)) - frozenset(variables_in(right, frame.columns)),
        regressors=variables_in(right, frame.columns),
        convention=Convention(clusters, ssc["k_adj"], ssc["k_fixef"]),
        separable=family in ("linear", "iv"),
        warnings=tuple(map(str, _findings(fit, family, sandwich))),
        labels=row_labels(fit, frame),
        first_stage=functools.cache(functools.partial(_first_stage, fit)) if family == "iv" else None,
    )


def _endogenous(fit: Any) -> tuple[int, ...]:
    return tuple(k for k, name in enumerate(fit._coefnames) if name not in fit._coefnames_z)


def _first_stage(fit: Any) -> FirstStage:
    excluded = np.asarray(fit._Z, float)[:, [name not in fit._coefnames for name in fit._coefnames_z]]
    names, root = tuple(map(str, fit._coefnames)), np.sqrt(_user_weights(fit))
    return FirstStage.of(np.asarray(fit._X, float), excluded, _endogenous(fit), names, root)


def _findings(fit: Any, family: str, sandwich: Partialled) -> Iterator[Finding]:
    yield from not_converged.check(getattr(fit, "convergence", True), "iwls_maxiter")
    if family not in ("linear", "iv"):
        names, index = tuple(map(str, fit._coefnames)), np.ravel(fit._Y_hat_link)
        yield from separation.check(family, _outcome(fit), index, sandwich, names)


def _reusable(spec: Any) -> Any:
    """pyfixest stores the levels of i(x, ref=...) without the reference, and then cannot use them again."""
    state = copy.deepcopy(spec.encoder_state)
    for _, encoder in state.values():
        for key, contrasts in encoder.items():
            if str(key).startswith("__contrasts_") and "categories" in contrasts:
                contrasts["levels"] = list(contrasts["categories"])
    return spec.update(encoder_state=state)
