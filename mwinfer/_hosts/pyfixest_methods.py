"""Wrap pyfixest's public methods so that they honour a Design, and leave every other `vcov=` alone."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from types import ModuleType
from typing import Any

from .._design.design import Design
from .._engine.distributions import dfs_differ
from .._engine.inference import quiet_result
from .._errors import DesignError, emit
from . import pyfixest_fit as host

Method = Callable[..., Any]


def extend_estimators(estimation: ModuleType) -> None:
    wrappers: dict[str, dict[str, Method]] = {
        "Feols": {
            "vcov": _vcov,
            "get_inference": _get_inference,
            "tidy": _tidy,
            "confint": _confint,
            "wald_test": _wald_test,
            **dict.fromkeys(["wildboottest", "ritest", "ccv", "decompose"], _refuse),
        },
        "Feiv": {"first_stage": _first_stage},
        "FixestMulti": {"vcov": _multiple_vcov},
    }
    for name, methods in wrappers.items():
        for method, wrapper in methods.items():
            _wrap(getattr(estimation, name, None), method, wrapper)


def extend_tables(extractors: ModuleType) -> None:
    _wrap(getattr(extractors, "PyFixestExtractor", None), "default_stat_keys", _table_rows)


def _wrap(owner: type | None, name: str, wrapper: Method) -> None:
    # An unknown pyfixest must still import. The adapter refuses it when a design is used.
    original = getattr(owner, name, None)
    if original is None:
        return

    @functools.wraps(original)
    def method(self: Any, *args: Any, **kwargs: Any) -> Any:
        return wrapper(original, self, *args, **kwargs)

    setattr(owner, name, method)


def _arguments(original: Method, *args: Any, **kwargs: Any) -> dict[str, Any]:
    bound = inspect.signature(original).bind(*args, **kwargs)
    bound.apply_defaults()
    return bound.arguments


def _vcov(original: Method, fit: Any, vcov: Any, *args: Any, **kwargs: Any) -> Any:
    if not isinstance(vcov, Design):
        with host.without_result(fit):
            return original(fit, vcov, *args, **kwargs)
    given = _arguments(original, fit, vcov, *args, **kwargs)
    _prepare(fit, vcov, given.get("vcov_kwargs"), given.get("data"))()
    return fit


def _multiple_vcov(original: Method, fits: Any, vcov: Any, vcov_kwargs: Any = None) -> Any:
    if not isinstance(vcov, Design):
        return original(fits, vcov, vcov_kwargs)
    models = filter(host.has_coefficients, fits.to_list())
    for apply in [_prepare(fit, vcov, vcov_kwargs, None) for fit in models]:
        apply()
    return fits


def _prepare(fit: Any, design: Design, vcov_kwargs: Any, data: Any) -> Callable[[], None]:
    """Do all that can fail, and return the step that changes the fit."""
    if vcov_kwargs:
        raise DesignError("`vcov_kwargs` has no meaning with a design.")
    result = quiet_result(host.read_estimate(fit, design.hessian, data), design)
    first = None if host.first_stage(fit) is None else quiet_result(host.first_stage_estimate(fit, data), design)
    emit(result.warnings)

    def apply() -> None:
        host.apply_result(fit, result)
        if first is not None:
            host.apply_to_first_stage(fit, first)

    return apply


def _first_stage(original: Method, fit: Any) -> None:
    result = host.applied_result(fit)
    if result is None:
        original(fit)
        return
    with host.plain_inference(fit):
        original(fit)
    host.apply_to_first_stage(fit, quiet_result(host.first_stage_estimate(fit, None), result.design))


def _get_inference(original: Method, fit: Any, alpha: float = 0.05) -> None:
    result = host.applied_result(fit)
    if result is None:
        original(fit, alpha)
    else:
        host.set_inference(fit, result, alpha)


def _tidy(original: Method, fit: Any, *args: Any, **kwargs: Any) -> Any:
    table, result = original(fit, *args, **kwargs), host.applied_result(fit)
    return table.assign(df=result._dfs) if result is not None and dfs_differ(result._dfs) else table


def _confint(original: Method, fit: Any, *args: Any, **kwargs: Any) -> Any:
    result = host.applied_result(fit)
    if result is None:
        return original(fit, *args, **kwargs)
    given = _arguments(original, fit, *args, **kwargs)
    kept = original(fit, **{name: given[name] for name in ("keep", "drop", "exact_match")}).index
    intervals = result.confint(given["alpha"], kept, joint=given["joint"], seed=given["seed"], reps=given["reps"])
    return intervals.rename_axis(None)


def _wald_test(original: Method, fit: Any, R: Any = None, q: Any = None, distribution: str = "F") -> Any:
    result = host.applied_result(fit)
    if result is None:
        return original(fit, R, q, distribution)
    return host.wald_test(fit, result, R, q, distribution)


def _refuse(original: Method, fit: Any, *args: Any, **kwargs: Any) -> Any:
    if host.applied_result(fit) is not None:
        raise DesignError(
            f"{original.__name__}() does its own resampling and cannot honour a design. "
            'Switch the fit first, for example with fit.vcov({"CRV1": "state"}).'
        )
    return original(fit, *args, **kwargs)


def _table_rows(original: Method, extractor: Any, fit: Any) -> Any:
    """etable leaves out the type of standard error unless asked."""
    rows = original(extractor, fit)
    return rows if host.applied_result(fit) is None else [*(rows or ["N", "r2"]), "se_type"]
