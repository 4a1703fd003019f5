"""A saturated event study keeps its own copy of the table for `iplot`, and aggregates with the normal distribution."""

from __future__ import annotations

import functools
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np

from ..._engine.distributions import critical_value, two_sided_pvalue
from ..._results.result import Result

_in_use: ContextVar[Result | None] = ContextVar("in use", default=None)


def refresh(fit: Any, result: Result | None) -> None:
    """After the fit's variance has changed, to this result's or to one of pyfixest's own."""
    cohorts = getattr(fit, "_res_cohort_eventtime_dict", None)
    if not cohorts:
        return
    table = fit.tidy().drop(columns="df", errors="ignore")

    def current(rows: Any) -> Any:
        return rows.assign(**{name: values[rows["Coefficient"]].to_numpy() for name, values in table.items()})

    fit._res_cohort_eventtime_dict = {name: {**own, "est": current(own["est"])} for name, own in cohorts.items()}
    for name in ("aggregate", "test_treatment_heterogeneity"):
        method = getattr(fit, name)
        theirs = method.args[0] if isinstance(method, functools.partial) else method
        setattr(fit, name, theirs if result is None else functools.partial(_on_behalf_of, theirs, result))


def distribution_for(asked: str) -> str:
    """The test of heterogeneity asks for chi-squared unbidden, which would discard the jackknife's df."""
    result = _in_use.get()
    return "F" if result is not None and result._calibrated else asked


def _on_behalf_of(theirs: Callable[..., Any], result: Result, *args: Any, **kwargs: Any) -> Any:
    token = _in_use.set(result)
    try:
        return theirs(*args, **kwargs)
    finally:
        _in_use.reset(token)


def combination(original: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Wraps the function that gives `aggregate` each of its rows, which is not told the fit."""
    row, result = original(*args, **kwargs), _in_use.get()
    weights = kwargs["R"] if "R" in kwargs else args[0]
    if result is None or not np.any(weights):
        return row
    estimate, (error, df) = row["Estimate"], result._contrast(np.asarray(weights, float))
    margin = critical_value(0.05, df) * error
    inference = {"Std. Error": error, "t value": estimate / error, "Pr(>|t|)": two_sided_pvalue(estimate / error, df)}
    return row | inference | {"2.5%": estimate - margin, "97.5%": estimate + margin}
