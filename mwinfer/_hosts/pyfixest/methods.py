"""Wrap pyfixest's public methods so that they honour a Design, and leave every other `vcov=` alone."""

from __future__ import annotations

import sys
from contextlib import suppress
from types import ModuleType
from typing import Any

from ..._design.design import Design
from ..._engine.distributions import dfs_differ
from ..._errors import DesignError, check_choice, emit
from ..._results.inference import quiet_result, unchecked_result
from ..._results.result import Result
from ..wrapping import Method, handled, wrap
from . import adapter, event_studies, proof, reading, rows, writing
from .components import Pending, pending_design
from .versions import layout_of

_OURS = {"wildboottest": "wild_test", "ritest": "randomization_test"}


def extend_estimators(estimation: ModuleType) -> None:
    under_a_design = {
        "tidy": _tidy,
        "confint": _confint,
        "wald_test": _wald_test,
        "update": _update,
        **dict.fromkeys(["wildboottest", "ritest", "ccv", "decompose", "evalue", "pvalue_savi"], _refuse),
    }
    single = getattr(estimation, "Feols", None)
    for name, wrapper in under_a_design.items():
        wrap(single, name, _only_under_a_design(wrapper))
    wrap(single, "__init__", _init)
    wrap(single, "vcov", _vcov)
    wrap(single, "get_inference", _get_inference)
    wrap(single, "_clear_attributes", _clear_attributes)
    for name in ("first_stage", "_fit_first_stage"):
        wrap(getattr(estimation, "Feiv", None), name, _only_under_a_design(_first_stage))
    spec = getattr(sys.modules.get(f"{estimation.__name__}.internals.model_state"), "VcovSpec", None)
    wrap(spec, "from_user_input", _parse)
    wrap(getattr(estimation, "FixestMulti", None), "vcov", _multiple_vcov)


def extend_event_studies(module: ModuleType) -> None:
    wrap(module, "_compute_lincomb_stats", event_studies.combination)


def _only_under_a_design(wrapper: Method) -> Method:
    def method(original: Method, fit: Any, *args: Any, **kwargs: Any) -> Any:
        result = writing.applied_result(fit)
        return original(fit, *args, **kwargs) if result is None else wrapper(original, result, fit, *args, **kwargs)

    return method


def _init(original: Method, fit: Any, *args: Any, **kwargs: Any) -> None:
    original(fit, *args, **kwargs)
    # No change in pyfixest may break a call that has no design.
    with suppress(Exception):
        rows.remember_data(fit, kwargs.get("data", args[1] if len(args) > 1 else None))


def _clear_attributes(original: Method, fit: Any, *args: Any, **kwargs: Any) -> Any:
    returned = original(fit, *args, **kwargs)
    with suppress(Exception):
        rows.forget_needless_data(fit)
    return returned


def _parse(original: Method, *args: Any, **kwargs: Any) -> Any:
    design = args[0] if args else kwargs.get("vcov")
    if not isinstance(design, Design):
        return original(*args, **kwargs)
    if any(args[1:2]) or kwargs.get("vcov_kwargs"):
        raise DesignError("`vcov_kwargs` has no meaning with a design.")
    # Without this, a pyfixest that never called us back would show "iid" errors.
    proof.require("writing", "linear")
    iid = original("iid", *args[1:], **{name: value for name, value in kwargs.items() if name != "vcov"})
    return Pending.carrying(design, iid)


def _vcov(original: Method, fit: Any, *args: Any, **kwargs: Any) -> Any:
    vcov = args[0] if args else kwargs.get("vcov")
    if isinstance(vcov, Design):
        given = handled(original, ["vcov", "vcov_kwargs", "data"], fit, *args, **kwargs)
        _apply([fit], vcov, given.get("vcov_kwargs"), given.get("data"))
        return fit
    if writing.applied_result(fit) is None:
        return original(fit, *args, **kwargs)
    with writing.without_result(fit):
        return original(fit, *args, **kwargs)


def _multiple_vcov(original: Method, fits: Any, *args: Any, **kwargs: Any) -> Any:
    vcov = args[0] if args else kwargs.get("vcov")
    if not isinstance(vcov, Design):
        with writing.unchanged_on_failure(filter(writing.applied_result, fits.to_list())):
            return original(fits, *args, **kwargs)
    given = handled(original, ["vcov", "vcov_kwargs"], fits, *args, **kwargs)
    _apply([fit for fit in fits.to_list() if layout_of(fit).has_coefficients], vcov, given.get("vcov_kwargs"), None)
    return fits


def _apply(fits: list[Any], design: Design, vcov_kwargs: Any, data: Any) -> None:
    if vcov_kwargs:
        raise DesignError("`vcov_kwargs` has no meaning with a design.")
    with writing.unchanged_on_failure(fits):
        for fit in fits:
            adapter.require("writing", fit)
            estimate = reading.read_estimate(fit, design.hessian, data)
            rows.check_index_is_not_needed(fit, estimate.data, design)
            result = quiet_result(estimate, design)
            emit(result.warnings)
            writing.apply_result(fit, result)
            if layout_of(fit).first_stage() is not None:
                writing.apply_to_first_stage(fit, unchecked_result(reading.first_stage_estimate(fit, data), design))


def _first_stage(original: Method, result: Result, fit: Any, *args: Any, **kwargs: Any) -> None:
    handled(original, [], fit, *args, **kwargs)
    with writing.unchanged_on_failure([fit]):
        with layout_of(fit).plain_variance():
            original(fit)
        writing.apply_to_first_stage(fit, unchecked_result(reading.first_stage_estimate(fit, None), result.design))


def _get_inference(original: Method, fit: Any, *args: Any, **kwargs: Any) -> Any:
    if (design := pending_design(fit)) is not None:
        _apply([fit], design, None, None)
    if (result := writing.applied_result(fit)) is None:
        return original(fit, *args, **kwargs)
    return writing.set_inference(fit, result, **handled(original, ["alpha"], fit, *args, **kwargs))


def _tidy(original: Method, result: Result, fit: Any, *args: Any, **kwargs: Any) -> Any:
    table = original(fit, **handled(original, ["alpha"], fit, *args, **kwargs))
    return table.assign(df=result._dfs) if dfs_differ(result._dfs) else table


def _confint(original: Method, result: Result, fit: Any, *args: Any, **kwargs: Any) -> Any:
    selection = ["keep", "drop", "exact_match"]
    given = handled(original, [*selection, "alpha", "joint", "seed", "reps", "inference_type"], fit, *args, **kwargs)
    kind = check_choice("inference_type", given.get("inference_type", "regular"), ["regular", "simult"])
    fit.get_inference()
    kept, joint = (
        original(fit, **{name: given[name] for name in selection}).index,
        given.get("joint") or kind == "simult",
    )
    return result.confint(given["alpha"], kept, joint=joint, seed=given["seed"], reps=given["reps"]).rename_axis(None)


def _wald_test(original: Method, result: Result, fit: Any, *args: Any, **kwargs: Any) -> Any:
    return writing.wald_test(fit, result, **handled(original, ["R", "q", "distribution"], fit, *args, **kwargs))


def _update(original: Method, result: Result, fit: Any, *args: Any, **kwargs: Any) -> Any:
    given = handled(original, ["X_new", "y_new", "inplace"], fit, *args, **kwargs)
    if given.get("inplace"):
        raise DesignError(
            "update(inplace=True) would change the estimates and leave the design's variance behind, since the new "
            "rows have no clusters. Fit again on all the rows."
        )
    return original(fit, **given)


def _refuse(original: Method, result: Result, *args: Any, **kwargs: Any) -> Any:
    if original.__name__ == "ccv":
        raise DesignError(
            "ccv() does its own inference and cannot honour a design. For a treatment x that varies within the "
            'clusters of g, use `mw.vcov` with mw.Design(assignment={"x": "rate(g)"}). Or switch the fit first, for '
            'example with fit.vcov({"CRV1": "state"}).'
        )
    ours = f"Use `mw.{_OURS[original.__name__]}` with the design, or switch" if original.__name__ in _OURS else "Switch"
    raise DesignError(
        f"{original.__name__}() does its own inference and cannot honour a design. "
        f'{ours} the fit first, for example with fit.vcov({{"CRV1": "state"}}).'
    )
