"""Put a result into a pyfixest fit, or take it out again, together with everything that the fit derives from it."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pandas as pd

from ..._engine.distributions import critical_value, standard_errors, two_sided_pvalue
from ..._errors import DesignError
from ..._results.result import JointTest, Result
from . import event_studies
from .layout import first_stage

_RESULT = "_mwinfer_result"
_AUTOMATIC_WALD = "_mwinfer_automatic_wald"
# What only pyfixest's own variances have.
_THEIRS = ("_ssc", "_df_k", "_cluster_df", "_lag", "_time_id", "_panel_id")


def applied_result(fit: Any) -> Result | None:
    return vars(fit).get(_RESULT)


def stored_result(fit: Any) -> Result | None:
    return None if hasattr(fit, "_data") else applied_result(fit)


@contextmanager
def unchanged_on_failure(fits: Iterable[Any]) -> Iterator[None]:
    saved = [(part, dict(vars(part))) for fit in fits for part in (fit, first_stage(fit)) if part is not None]
    try:
        yield
    except BaseException:
        for part, state in saved:
            vars(part).clear()
            vars(part).update(state)
        raise


@contextmanager
def without_result(fit: Any) -> Iterator[None]:
    """Around pyfixest's own `vcov`. That method leaves the tests and the first stage as they were."""
    with unchanged_on_failure([fit]), warnings.catch_warnings():
        del vars(fit)[_RESULT]
        fit._G = []
        yield
        warnings.simplefilter("ignore")
        event_studies.refresh(fit, None)
        if hasattr(fit, "_f_statistic"):
            fit.wald_test()
        if first_stage(fit) is not None:
            _restore_first_stage(fit)


def _restore_first_stage(fit: Any) -> None:
    try:
        fit.first_stage()
    except (KeyError, ValueError, TypeError):
        # pyfixest cannot give the first stage this variance. It must not keep the design's under another's label.
        del fit._model_1st_stage
        _forget_weakness(fit)
    else:
        if hasattr(fit, "_eff_F"):
            # This would turn an "iid" fit's label into "hetero".
            label = fit._vcov_type_detail
            fit.eff_F()
            fit._vcov_type_detail = label


def _forget_weakness(fit: Any) -> None:
    vars(fit).update({name: np.nan for name in ("_f_stat_1st_stage", "_p_value_1st_stage")})
    vars(fit).update({"_eff_F": np.nan} if hasattr(fit, "_eff_F") else {})


def apply_result(fit: Any, result: Result) -> None:
    being_fitted = not len(fit._vcov)
    for name in _THEIRS:
        vars(fit).pop(name, None)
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
    _check_reported(fit, result)
    event_studies.refresh(fit, result)
    if hasattr(fit, "_f_statistic"):
        _set_overall_test(fit, result)


def _check_reported(fit: Any, result: Result) -> None:
    """Another pyfixest may keep its variance elsewhere, and would then show its own numbers under our label."""
    expected = standard_errors(np.asarray(result))
    pvalues = two_sided_pvalue(fit._beta_hat / expected, result._dfs)
    table = fit.tidy()
    shown = [standard_errors(np.asarray(fit._vcov)), table["Std. Error"].to_numpy(), table["Pr(>|t|)"].to_numpy()]
    if not np.allclose(shown, [expected, expected, pvalues], rtol=1e-9, atol=0, equal_nan=True):
        raise DesignError(
            "This version of pyfixest does not report the design's standard errors, so the fit was left as it was. "
            "Use `mw.vcov`, or install the tested release: pip install 'pyfixest>=0.60,<0.61'"
        )


def _check_same_estimates(fit: Any, result: Result) -> None:
    if not np.array_equal(fit._beta_hat, result._state["coef"]):
        raise DesignError("The fit's estimates were changed after the design was applied. Fit again.")


def set_inference(fit: Any, result: Result, alpha: float) -> None:
    _check_same_estimates(fit, result)
    errors = standard_errors(np.asarray(result))
    tstat, margins = fit._beta_hat / errors, np.outer([-1, 1], critical_value(alpha, result._dfs) * errors)
    vars(fit).update(
        _se=errors, _tstat=tstat, _pvalue=two_sided_pvalue(tstat, result._dfs), _conf_int=fit._beta_hat + margins
    )


def wald_test(fit: Any, result: Result, R: Any, q: Any, distribution: str) -> pd.Series | None:
    if vars(fit).pop(_AUTOMATIC_WALD, False):
        _set_overall_test(fit, result)
        return None
    distribution = event_studies.distribution_for(distribution)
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
        _forget_weakness(fit)


@contextmanager
def plain_inference(fit: Any) -> Iterator[None]:
    """pyfixest rebuilds the first stage's `vcov=` from these two attributes, which cannot spell a design."""
    saved = fit._is_clustered, fit._vcov_type_detail
    fit._is_clustered, fit._vcov_type_detail = False, "iid"
    try:
        yield
    finally:
        fit._is_clustered, fit._vcov_type_detail = saved
