"""The rows of data that a pyfixest fit used."""

from __future__ import annotations

import functools
import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..._design.design import Design
from ..._design.frames import as_frame, column_names, id_columns, with_index_as_columns
from ..._design.whole_sample import Whole, longer_than
from ..._errors import DesignError
from ..formulas import variables_in
from .layout import family_of, first_stage

_INDEX, _WHOLE = "_mwinfer_index", "_mwinfer_whole"


def remember_data(fit: Any, given: Any) -> None:
    """`given` has every row. pyfixest has discarded its index, so take that from the call that is making this fit."""
    call = inspect.currentframe()
    while call is not None and not call.f_globals.get("__name__", "").startswith("pyfixest.estimation.api."):
        call = call.f_back
    data = None if call is None else call.f_locals.get("data")
    if isinstance(data, pd.DataFrame):
        split = getattr(fit, "_sample_split_var", None)
        index = (data if split is None else _in_sample(fit, data[[split]])).index
        if len(index) == len(getattr(fit, "_data", ())):
            vars(fit)[_INDEX] = index
    if isinstance(given, pd.DataFrame):
        vars(fit)[_WHOLE] = given
        if isinstance(data, pd.DataFrame) and len(data) == len(given) and any(data.index.names):
            vars(fit)[_WHOLE] = given.set_axis(data.index)


def forget_needless_data(fit: Any) -> None:
    """The rows outside a fit are kept only where its own are."""
    kept = getattr(fit, "_store_data", False) and not getattr(fit, "_lean", False)
    if not kept or len(vars(fit).get(_WHOLE, ())) == len(getattr(fit, "_data", ())):
        vars(fit).pop(_WHOLE, None)


def whole_sample(fit: Any, frame: pd.DataFrame, data: Any) -> Whole | None:
    return longer_than(frame, [vars(fit).get(_WHOLE), None if data is None else as_frame(data)])


def check_index_is_not_needed(fit: Any, frame: pd.DataFrame, design: Design) -> None:
    if getattr(fit, "_copy_data", True):
        return
    try:
        id_columns([*design._labelled, *design.attributes], column_names(frame))
    except DesignError as error:
        raise DesignError(f"{error} With copy_data=False, pyfixest discards the levels of the index.") from None


def share_data_with_first_stage(fit: Any) -> None:
    if _WHOLE in vars(fit):
        vars(first_stage(fit))[_WHOLE] = vars(fit)[_WHOLE]
    if _INDEX in vars(fit) and hasattr(fit, "_data"):
        vars(first_stage(fit))[_INDEX] = vars(fit)[_INDEX][fit._data.index]


def _own_rows(fit: Any) -> pd.DataFrame:
    own, index = fit._data, vars(fit).get(_INDEX)
    if index is None or not any(index.names):
        return own
    return with_index_as_columns(own.set_axis(index[own.index])).set_axis(own.index)


def row_labels(fit: Any, frame: pd.DataFrame) -> Callable[[], pd.Index | None]:
    """The labels of the fit's rows in the data that it was given."""
    index = vars(fit).get(_INDEX)
    return functools.partial(_labels_at, index, frame.index)


def _labels_at(index: pd.Index | None, positions: pd.Index) -> pd.Index | None:
    return None if index is None else index[positions]


def _in_sample(fit: Any, frame: pd.DataFrame) -> pd.DataFrame:
    split, value = frame[fit._sample_split_var], fit._sample_split_value
    return frame[split.notna() if type(value).__name__ == "_AllSampleSentinel" else split == value]


def with_rows(fit: Any, data: Any) -> tuple[Any, pd.DataFrame]:
    """A fit that has scores, and a frame that holds its rows in its order."""
    family_of(fit)
    own = getattr(fit, "_data", None) if hasattr(fit, "_scores") else None
    if own is not None and (data is None or data is own):
        return fit, _own_rows(fit)
    if data is None:
        raise DesignError(
            "The fit kept no data (lean=True or store_data=False). Pass `data`, or give the design as vcov= "
            "when fitting."
        )
    frame = with_index_as_columns(as_frame(data))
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

    family = family_of(fit)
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
    if fit._weights_name is not None:
        options.update(weights=fit._weights_name, weights_type=fit._weights_type)
    if fit._offset_name is not None:
        options["offset"] = fit._offset_name
    remedy = "Pass the data that the model was fitted on, with any further columns."
    try:
        frame = frame if fit._sample_split_var is None else _in_sample(fit, frame)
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
