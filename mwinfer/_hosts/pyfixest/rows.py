"""The rows of data that a pyfixest fit used."""

from __future__ import annotations

import functools
import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..._core.groups import Array
from ..._design.design import Design
from ..._design.frames import as_frame, column_names, id_columns, with_index_as_columns
from ..._design.whole_sample import Whole, longer_than
from ..._errors import DesignError
from ..formulas import variables_in
from .versions import family_of, layout_of

_INDEX, _WHOLE = "_mwinfer_index", "_mwinfer_whole"


def remember_data(fit: Any, given: Any) -> None:
    """`given` has every row. pyfixest has discarded its index, so take that from the call that is making this fit."""
    call = inspect.currentframe()
    while call is not None and not call.f_globals.get("__name__", "").startswith("pyfixest.estimation.api."):
        call = call.f_back
    data = None if call is None else call.f_locals.get("data")
    if isinstance(data, pd.DataFrame):
        split, own = layout_of(fit).call().split, layout_of(fit).data
        index = (data if split is None else _in_sample(split, data[[split[0]]])).index
        if own is not None and len(index) == len(own):
            vars(fit)[_INDEX] = index
    if isinstance(given, pd.DataFrame):
        vars(fit)[_WHOLE] = given
        if isinstance(data, pd.DataFrame) and len(data) == len(given) and any(data.index.names):
            vars(fit)[_WHOLE] = given.set_axis(data.index)


def forget_needless_data(fit: Any) -> None:
    """The rows outside a fit are kept only where its own are."""
    own = layout_of(fit).data
    if own is None or len(vars(fit).get(_WHOLE, ())) == len(own):
        vars(fit).pop(_WHOLE, None)


def whole_sample(fit: Any, frame: pd.DataFrame, data: Any) -> Whole | None:
    return longer_than(frame, [vars(fit).get(_WHOLE), None if data is None else as_frame(data)])


def check_index_is_not_needed(fit: Any, frame: pd.DataFrame, design: Design) -> None:
    if layout_of(fit).call().copies_data:
        return
    try:
        id_columns([*design._labelled, *design.attributes], column_names(frame))
    except DesignError as error:
        raise DesignError(f"{error} With copy_data=False, pyfixest discards the levels of the index.") from None


def share_data_with_first_stage(fit: Any) -> None:
    stage, own = layout_of(fit).first_stage(), layout_of(fit).data
    if _WHOLE in vars(fit):
        vars(stage)[_WHOLE] = vars(fit)[_WHOLE]
    if _INDEX in vars(fit) and own is not None:
        vars(stage)[_INDEX] = vars(fit)[_INDEX][own.index]


def _own_rows(fit: Any, own: pd.DataFrame) -> pd.DataFrame:
    index = vars(fit).get(_INDEX)
    if index is None or not any(index.names):
        return own
    return with_index_as_columns(own.set_axis(index[own.index])).set_axis(own.index)


def row_labels(fit: Any, frame: pd.DataFrame) -> Callable[[], pd.Index | None]:
    """The labels of the fit's rows in the data that it was given."""
    index = vars(fit).get(_INDEX)
    return functools.partial(_labels_at, index, frame.index)


def positions_in(fit: Any, whole: pd.DataFrame, frame: pd.DataFrame) -> Array:
    """pyfixest numbers the rows of each sample from 0."""
    split, numbered = layout_of(fit).call().split, whole.reset_index(drop=True)
    return (numbered if split is None else _in_sample(split, numbered)).index.to_numpy()[frame.index]


def _labels_at(index: pd.Index | None, positions: pd.Index) -> pd.Index | None:
    return None if index is None else index[positions]


def _in_sample(split: tuple[str, object], frame: pd.DataFrame) -> pd.DataFrame:
    variable, value = split
    return frame[frame[variable].notna() if value is None else frame[variable] == value]


def with_rows(fit: Any, data: Any) -> tuple[Any, pd.DataFrame]:
    """A fit that has scores, and a frame that holds its rows in its order."""
    family_of(fit)
    layout = layout_of(fit)
    own = layout.data if layout.has_scores() else None
    if own is not None and (data is None or data is own):
        return fit, _own_rows(fit, own)
    if data is None:
        raise DesignError(
            "The fit kept no data (lean=True or store_data=False). Pass `data`, or give the design as vcov= "
            "when fitting."
        )
    frame = with_index_as_columns(as_frame(data))
    if own is not None:
        call = layout.call()
        text = f"{call.formula} + `{call.weights}` + `{call.split and call.split[0]}`"
        keys = list(dict.fromkeys([*variables_in(text, own.columns), *call.offset_variables(own.columns)]))
        for rows in (np.arange(len(own)), own.index.to_numpy()):
            # Rows that agree on every model variable have the same scores, whichever rows they were.
            complete = len(frame) in (len(own), len(own) + layout.counts().dropped)
            if keys and complete and rows.max() < len(frame) and set(keys) <= set(frame.columns):
                candidate = frame.iloc[rows].set_axis(own.index)
                if candidate[keys].equals(own[keys]):
                    return fit, candidate
    again = _refit(fit, frame)
    return again, layout_of(again).data


def _refit(fit: Any, frame: pd.DataFrame) -> Any:
    """The same model on `frame`. The same estimates show that these are the fit's rows, in any order."""
    import pyfixest as pf

    own, call = layout_of(fit), layout_of(fit).call()
    options = dict(call.options)
    if call.method.startswith("feglm"):
        estimator, options["family"] = pf.feglm, call.method.removeprefix("feglm-")
    else:
        estimator = pf.fepois if family_of(fit) == "poisson" else pf.feols
    if call.weights is not None:
        options.update(weights=call.weights, weights_type=call.weights_type)
    if call.offset is not None:
        options["offset"] = call.offset
    remedy = "Pass the data that the model was fitted on, with any further columns."
    try:
        with warnings.catch_warnings(action="ignore"):
            again = estimator(call.formula, frame if call.split is None else _in_sample(call.split, frame), **options)
    except Exception as error:
        raise DesignError(f"`data` cannot be matched to the fit's rows ({error}). {remedy}") from error
    found = layout_of(again)
    counts = found.counts().observations, own.counts().observations
    if counts[0] != counts[1]:
        raise DesignError(f"`data` gives {counts[0]:,.0f} observations, but the fit has {counts[1]:,.0f}. {remedy}")
    if found.names != own.names or np.any(np.abs(found.coef - own.coef) > 1e-4 * again.se().to_numpy()):
        raise DesignError(f"`data` gives other estimates than the fit has. {remedy}")
    # The table must show the user's own estimates, to the last digit.
    found.coef[:] = own.coef
    return again
