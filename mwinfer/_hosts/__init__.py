"""Adapters: each turns a host's fit into an Estimate or a Model. A host is imported only if it is in use."""

from __future__ import annotations

import importlib
from typing import Any

import numpy as np

from .._core.groups import Array
from .._design.design import Design, require_design
from .._design.whole_sample import Frames
from .._errors import DesignError
from .._models.estimate import Estimate
from .._models.model import Model
from .._results.result import Result
from .pyfixest import rows, writing
from .pyfixest.versions import layout_of

_ADAPTERS = {"pyfixest": "pyfixest.adapter", "statsmodels": "statsmodels_fit", "linearmodels": "linearmodels_fit"}


def _host(fit: Any) -> str | None:
    packages = (base.__module__.partition(".")[0] for base in type(fit).__mro__)
    return next((package for package in packages if package in _ADAPTERS), None)


def _adapter(fit: Any) -> Any:
    host = _host(fit)
    if host is None:
        raise DesignError(
            f"`fit` must be a pyfixest, statsmodels or linearmodels fit, not a {type(fit).__name__}. "
            "For other estimators, use `mw.vcov_from_scores`."
        )
    return importlib.import_module(f"{__name__}.{_ADAPTERS[host]}")


def several_models(fit: Any) -> dict[str, Any] | None:
    if _host(fit) != "pyfixest" or not hasattr(fit, "all_fitted_models"):
        return None
    return {name: model for name, model in fit.all_fitted_models.items() if layout_of(model).has_coefficients}


def stored_result(fit: Any) -> Result | None:
    """The result that a lean pyfixest fit was made with, and can no longer recompute."""
    return writing.stored_result(fit) if _host(fit) == "pyfixest" else None


def needs_data(fit: Any) -> bool:
    return _host(fit) in ("statsmodels", "linearmodels")


def read_estimate(fit: Any, design: Design, data: Any = None) -> Estimate:
    hessian = require_design(design).hessian
    # The R and Stata bridges build these records themselves.
    if isinstance(fit, Estimate | Model):
        return fit.estimate if isinstance(fit, Model) else fit
    if not isinstance(fit, Result):
        estimate = _adapter(fit).read_estimate(fit, hessian, data)
        if _host(fit) == "pyfixest":
            rows.check_index_is_not_needed(fit, estimate.data, design)
        return estimate
    if fit._estimate is None:
        raise DesignError(
            "This result does not hold its influence rows, as a stored one does not. Pass the fit that it came from, "
            "or compute the result again."
        )
    if data is not None:
        raise DesignError("`data` cannot be matched to a result. Estimate again on data with all the columns.")
    return fit._estimate


def given_rows(fit: Any, estimate: Estimate) -> tuple[Array | None, int]:
    """The positions of the fit's rows in the data that it was given, if they are known; and that data's length."""
    if not isinstance(estimate.whole, Frames):
        return None, len(estimate.data)
    whole = max(estimate.whole.frames, key=len)
    if _host(fit) == "pyfixest":
        return rows.positions_in(fit, whole, estimate.data), len(whole)
    found = whole.index.get_indexer(estimate.data.index) if whole.index.is_unique else np.array([-1])
    return found if found.min() >= 0 else None, len(whole)


def read_model(fit: Any, design: Design, data: Any = None) -> Model:
    if isinstance(fit, Model):
        return fit
    if isinstance(fit, Result):
        raise DesignError("This needs the regression itself, so it takes the fit, and not a result.")
    return _adapter(fit).read_model(fit, require_design(design).hessian, data)
