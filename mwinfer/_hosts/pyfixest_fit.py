"""Read and write a pyfixest fit. No other module touches pyfixest's private attributes."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.groups import Array, Groups, from_integers
from .._core.leverage import Partialled
from .._core.small_sample.factor import Convention
from .._design.columns import as_frame
from .._engine.distributions import critical_value, standard_errors, two_sided_pvalue
from .._engine.result import JointTest, Result
from .._errors import DesignError
from .._models.estimate import Estimate, check_frequency
from .._models.model import Model, glm_sandwich, score_and_curvature
from .formulas import categorical_in, variables_in

_FAMILIES = {
    "Feols": "linear",
    "Feiv": "iv",
    "Fepois": "poisson",
    "Felogit": "logit",
    "Feprobit": "probit",
    "Fegaussian": "linear",
}
_LAYOUT = (
    "_beta_hat",
    "_hessian",
    "_vcov",
    "_G",
    "_ssc_dict",
    "_k_fe",
    "_weights_df",
    "_lean",
    "_model_spec",
)
_RESULT = "_mwinfer_result"
_AUTOMATIC_WALD = "_mwinfer_automatic_wald"


def read_estimate(fit: Any, hessian: str, data: Any = None) -> Estimate:
    return _estimate(*_with_rows(fit, data), hessian)


def read_model(fit: Any, hessian: str, data: Any = None) -> Model:
    fit, frame = _with_rows(fit, data)
    estimate, family = _estimate(fit, frame, hessian), _family(fit)
    spec = _reusable(fit._model_spec.second_stage.rhs)
    from pyfixest.estimation.formula.factor_interaction import factor_interaction
    from pyfixest.estimation.formula.utils import log

    context = {"log": log, "i": factor_interaction, **fit._context}

    def regressors(variable: str | None, values: object) -> Array:
        changed = frame if variable is None else frame.assign(**{variable: values})
        matrix = spec.get_model_matrix(changed, context=context, na_action="ignore")
        return matrix[list(estimate.names)].to_numpy(float)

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
    )


def _family(fit: Any) -> str:
    kind = type(fit).__name__
    if kind == "FixestMulti":
        raise DesignError("This takes one model at a time. Pick one with fit.fetch_model(i).")
    if kind not in _FAMILIES or getattr(fit, "_method", None) == "did2s":
        raise DesignError(
            f"pyfixest's {getattr(fit, '_method', kind)} fits ({kind}) have no scores that a design can use. "
            "Designs work with feols, fepois and feglm."
        )
    absent = [name for name in _LAYOUT if not hasattr(fit, name)]
    if absent:
        import pyfixest

        raise DesignError(
            f"mwinfer does not know the layout of this fit from pyfixest {pyfixest.__version__} (no {absent[0]}). "
            "Install the tested release: pip install 'pyfixest>=0.60,<0.61'"
        )
    if fit._X_is_empty:
        raise DesignError("The model has no coefficients, only fixed effects.")
    return _FAMILIES[kind]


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
    family, effects = _family(fit), _fixed_effects(fit)
    if not len(fit._scores) == len(fit._u_hat) == len(frame):
        raise DesignError("The fit's scores and rows differ in length: it was changed after fitting. Fit again.")
    sandwich = _sandwich(fit, family, hessian, effects)
    formula, ssc = fit.FixestFormula, fit._ssc_dict
    left = f"{formula.second_stage.partition('~')[0]} + {formula.endogenous or ''}"
    right = formula.first_stage.partition("~")[2] if family == "iv" else formula.exogenous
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
        doubts=tuple(_doubts(fit)),
    )


def _doubts(fit: Any) -> Iterator[str]:
    if not getattr(fit, "convergence", True):
        yield "The fit did not converge. Raise iwls_maxiter."
    if fit._method == "saturated":
        yield "This event study's aggregate() and its plot use the normal distribution, not the design's df."


def _reusable(spec: Any) -> Any:
    """pyfixest stores the levels of i(x, ref=...) without the reference, and then cannot use them again."""
    state = copy.deepcopy(spec.encoder_state)
    for _, encoder in state.values():
        for key, contrasts in encoder.items():
            if str(key).startswith("__contrasts_") and "categories" in contrasts:
                contrasts["levels"] = list(contrasts["categories"])
    return spec.update(encoder_state=state)


# Rows


def _with_rows(fit: Any, data: Any) -> tuple[Any, pd.DataFrame]:
    """A fit that has scores, and a frame that holds its rows in its order."""
    _family(fit)
    own = getattr(fit, "_data", None) if hasattr(fit, "_scores") else None
    if own is not None and (data is None or data is own):
        return fit, own
    if data is None:
        raise DesignError(
            "The fit kept no data (lean=True or store_data=False). Pass `data`, or give the design as vcov= "
            "when fitting."
        )
    frame = as_frame(data)
    if own is not None:
        text = f"{fit._fml} + `{fit._weights_name}` + `{fit._offset_name}` + `{fit._sample_split_var}`"
        keys = list(variables_in(text, own.columns))
        for rows in (np.arange(len(own)), own.index.to_numpy()):
            # Rows that agree on every model variable have the same scores, whichever rows they were.
            complete = len(frame) in (len(own), len(own) + len(fit._na_index))
            if keys and complete and rows.max() < len(frame) and set(keys) <= set(frame.columns):
                candidate = frame.iloc[rows].set_axis(own.index)
                if candidate[keys].equals(own[keys]):
                    return fit, candidate
    again = _refit(fit, frame)
    return again, again._data


def _refit(fit: Any, frame: pd.DataFrame) -> Any:
    """The same model on `frame`. The same estimates show that these are the fit's rows, in any order."""
    import pyfixest as pf

    family = _family(fit)
    options = {
        "ssc": fit._ssc_dict,
        "fixef_rm": "singleton" if fit._drop_singletons else "none",
        "collin_tol": fit._collin_tol,
        "drop_intercept": fit._drop_intercept,
        "demeaner": fit._demeaner,
        "context": fit._context,
    }
    if hasattr(fit, "separation_check"):
        options.update(separation_check=fit.separation_check, iwls_tol=fit.tol, iwls_maxiter=fit.maxiter)
    if fit._method.startswith("feglm"):
        estimator, options["family"] = pf.feglm, fit._method.removeprefix("feglm-")
    else:
        estimator = pf.fepois if family == "poisson" else pf.feols
        options.update(weights=fit._weights_name, weights_type=fit._weights_type)
    if fit._offset_name is not None:
        options["offset"] = fit._offset_name
    remedy = "Pass the data that the model was fitted on, with any further columns."
    try:
        if fit._sample_split_var is not None:
            split, value = frame[fit._sample_split_var], fit._sample_split_value
            frame = frame[split.notna() if type(value).__name__ == "_AllSampleSentinel" else split == value]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            again = estimator(fit.FixestFormula.formula, frame, **options)
    except Exception as error:
        raise DesignError(f"`data` cannot be matched to the fit's rows ({error}). {remedy}") from error
    if again._N != fit._N:
        raise DesignError(f"`data` gives {again._N:,.0f} observations, but the fit has {fit._N:,.0f}. {remedy}")
    if list(again._coefnames) != list(fit._coefnames) or np.any(
        np.abs(again._beta_hat - fit._beta_hat) > 1e-4 * again._se
    ):
        raise DesignError(f"`data` gives other estimates than the fit has. {remedy}")
    # The table must show the user's own estimates, to the last digit.
    again._beta_hat = fit._beta_hat
    return again


# Showing a result through the fit's own methods


def applied_result(fit: Any) -> Result | None:
    return vars(fit).get(_RESULT)


def stored_result(fit: Any) -> Result | None:
    return None if hasattr(fit, "_data") else applied_result(fit)


@contextmanager
def without_result(fit: Any) -> Iterator[None]:
    """Hand the fit back to pyfixest. If its own `vcov` then fails, the design stays in force."""
    saved = dict(vars(fit))
    result = vars(fit).pop(_RESULT, None)
    try:
        yield
    except BaseException:
        if result is not None:
            vars(fit).update(saved)
        raise


def first_stage(fit: Any) -> Any:
    return getattr(fit, "_model_1st_stage", None)


def has_coefficients(fit: Any) -> bool:
    return not getattr(fit, "_X_is_empty", False)


def first_stage_estimate(fit: Any, data: Any) -> Estimate:
    """Instruments are not coefficients of the second stage, so they take every dimension."""
    return replace(read_estimate(first_stage(fit), "observed", data), separable=False)


def apply_result(fit: Any, result: Result) -> None:
    being_fitted = not len(fit._vcov)
    vars(fit).update(
        {
            _RESULT: result,
            _AUTOMATIC_WALD: being_fitted and type(fit).__name__ == "Feols",
            "_vcov": np.asarray(result),
            "_df_t": result.df,
            "_vcov_type": result.label,
            "_vcov_type_detail": result.label,
            "_is_clustered": bool(result.clusters),
            "_clustervar": list(result.clusters),
            "_G": list(result.clusters.values()) or [int(result.df) + 1],
        }
    )
    set_inference(fit, result, 0.05)
    if hasattr(fit, "_f_statistic"):
        _set_overall_test(fit, result)


def set_inference(fit: Any, result: Result, alpha: float) -> None:
    fit._se = standard_errors(fit._vcov)
    fit._tstat = fit._beta_hat / fit._se
    fit._pvalue = two_sided_pvalue(fit._tstat, result._dfs)
    fit._conf_int = fit._beta_hat + np.outer([-1, 1], critical_value(alpha, result._dfs) * fit._se)


def wald_test(fit: Any, result: Result, R: Any, q: Any, distribution: str) -> pd.Series | None:
    if vars(fit).pop(_AUTOMATIC_WALD, False):
        _set_overall_test(fit, result)
        return None
    test = result._test(R, q, distribution)
    _set_test(fit, test, distribution)
    return result._reported(test, distribution)


def _set_overall_test(fit: Any, result: Result) -> None:
    """pyfixest runs this test unasked, so it must neither stop the fit nor hold it up."""
    test = JointTest(np.nan, len(fit._beta_hat), np.nan, result.df)
    with suppress(DesignError):
        test = result._test() if result._tests_are_quick else test
    _set_test(fit, test)


def _set_test(fit: Any, test: JointTest, distribution: str = "F") -> None:
    fit._dfn, fit._dfd, fit._wald_statistic, fit._f_statistic = test.n_restrictions, test.df, test.wald, test.f
    fit._p_value = test.pvalue(distribution)


def apply_to_first_stage(fit: Any, result: Result) -> None:
    apply_result(first_stage(fit), result)
    try:
        fit.IV_weakness_test(["f_stat", "effective_f"] if hasattr(fit, "_eff_F") else ["f_stat"])
    except DesignError:
        fit._f_stat_1st_stage = fit._p_value_1st_stage = np.nan


@contextmanager
def plain_inference(fit: Any) -> Iterator[None]:
    """pyfixest rebuilds the first stage's `vcov=` from these two attributes, which cannot spell a design."""
    saved = fit._is_clustered, fit._vcov_type_detail
    fit._is_clustered, fit._vcov_type_detail = False, "iid"
    try:
        yield
    finally:
        fit._is_clustered, fit._vcov_type_detail = saved
