"""Put a result into a pyfixest fit, or take it out again, together with everything that the fit derives from it."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from ..._engine.distributions import critical_value, standard_errors, two_sided_pvalue
from ..._errors import DesignError
from ..._results.result import JointTest, Result
from . import event_studies
from .layout import INSTALL_TESTED, Table
from .versions import layout_of

_RESULT = "_mwinfer_result"
_AUTOMATIC_WALD = "_mwinfer_automatic_wald"


def applied_result(fit: Any) -> Result | None:
    return vars(fit).get(_RESULT)


def stored_result(fit: Any) -> Result | None:
    return applied_result(fit) if layout_of(fit).data is None else None


@contextmanager
def unchanged_on_failure(fits: Iterable[Any]) -> Iterator[None]:
    saved = [
        (part, dict(vars(part))) for fit in fits for part in (fit, layout_of(fit).first_stage()) if part is not None
    ]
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
    own = layout_of(fit)
    with unchanged_on_failure([fit]), warnings.catch_warnings():
        del vars(fit)[_RESULT]
        own.forget_variance()
        yield
        warnings.simplefilter("ignore")
        event_studies.refresh(fit, None)
        if own.has_test():
            fit.wald_test()
        if own.first_stage() is not None:
            try:
                own.fit_first_stage()
            except (KeyError, ValueError, TypeError):
                # pyfixest cannot give the first stage this variance. It must not keep the design's under its label.
                own.drop_first_stage()


def apply_result(fit: Any, result: Result) -> None:
    own = layout_of(fit)
    vars(fit).update({_RESULT: result, _AUTOMATIC_WALD: own.is_being_fitted() and type(fit).__name__ == "Feols"})
    own.set_variance(result)
    _check_reported(fit, result)
    event_studies.refresh(fit, result)
    if own.has_test():
        _set_overall_test(fit, result)


def _check_reported(fit: Any, result: Result) -> None:
    """Another pyfixest may keep its variance elsewhere, and would then show its own numbers under our label."""
    expected, own = standard_errors(np.asarray(result)), layout_of(fit)
    pvalues = two_sided_pvalue(own.coef / expected, result._dfs)
    table = fit.tidy()
    shown = [standard_errors(own.variance()), table["Std. Error"].to_numpy(), table["Pr(>|t|)"].to_numpy()]
    if not np.allclose(shown, [expected, expected, pvalues], rtol=1e-9, atol=0, equal_nan=True):
        raise DesignError(
            "This version of pyfixest does not report the design's standard errors, so the fit was left as it was. "
            f"Use `mw.vcov`, or install the tested release: {INSTALL_TESTED}"
        )


def set_inference(fit: Any, result: Result, alpha: float) -> None:
    own, errors = layout_of(fit), standard_errors(np.asarray(result))
    if not np.array_equal(own.coef, result._state["coef"]):
        raise DesignError("The fit's estimates were changed after the design was applied. Fit again.")
    tstat, margins = own.coef / errors, np.outer([-1, 1], critical_value(alpha, result._dfs) * errors)
    own.set_table(Table(errors, tstat, two_sided_pvalue(tstat, result._dfs), own.coef + margins, alpha))


def wald_test(fit: Any, result: Result, R: Any, q: Any, distribution: str) -> Any:
    if vars(fit).pop(_AUTOMATIC_WALD, False):
        return _set_overall_test(fit, result)
    distribution = event_studies.distribution_for(distribution)
    return layout_of(fit).set_test(result._test(R, q, distribution), distribution, result)


def _set_overall_test(fit: Any, result: Result) -> Any:
    """pyfixest runs this test unasked, so it must neither stop the fit nor hold it up."""
    test = JointTest(np.nan, len(result._dfs), np.nan, result.df)
    with suppress(DesignError):
        test = result._test() if result._tests_are_quick else test
    return layout_of(fit).set_test(test, "F", result)


def apply_to_first_stage(fit: Any, result: Result) -> None:
    own = layout_of(fit)
    apply_result(own.first_stage(), result)
    try:
        fit.IV_weakness_test(["f_stat", "effective_f"] if own.has_effective_f() else ["f_stat"])
    except DesignError:
        own.forget_weakness()
