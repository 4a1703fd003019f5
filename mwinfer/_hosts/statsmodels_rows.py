"""The rows of data that a statsmodels fit used."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import formulaic
import numpy as np
import pandas as pd

from .._core.groups import Array
from .._design.columns import agree, as_numbers
from .._design.frames import as_frame
from .._errors import DesignError


def formula_of(model: Any) -> str | None:
    formula = getattr(model, "formula", None)
    return None if formula is None else str(formula)


def regressors_in(model: Any, frame: pd.DataFrame) -> Array:
    if formula_of(model) is None:
        return frame[list(model.exog_names)].to_numpy(float)
    spec = model.data.model_spec
    if isinstance(spec, formulaic.ModelSpec):
        return np.asarray(spec.get_model_matrix(frame, na_action="ignore"), float)
    import patsy

    return np.asarray(patsy.build_design_matrices([spec], frame, NA_action=patsy.NAAction(NA_types=[]))[0])


def fitted_rows(model: Any, data: Any) -> pd.DataFrame:
    """The fit's rows. Even the model's own frame is checked, since it is the user's and may have changed."""
    if data is None and formula_of(model) is None:
        raise DesignError("A fit made from arrays holds no cluster columns. Pass `data`.")
    frame = as_frame(model.data.frame if data is None else data)
    for candidate in _candidates(model, frame):
        if _holds_the_fit(model, candidate):
            return candidate.copy(deep=False)
    raise DesignError(
        "The rows of `data` cannot be matched to the fit's. Pass the data with the outcome and the regressors "
        "as columns, in the order or with the index that they had when the model was fitted."
    )


def given_frames(model: Any, data: Any) -> list[pd.DataFrame]:
    own = getattr(model.data, "frame", None)
    return [as_frame(frame) for frame in (data, own if isinstance(own, pd.DataFrame) else None) if frame is not None]


def _candidates(model: Any, frame: pd.DataFrame) -> Iterator[pd.DataFrame]:
    labels, dropped = model.data.row_labels, getattr(model.data, "missing_row_idx", None)
    if len(frame) == len(model.endog):
        yield frame
    if labels is not None and frame.index.is_unique and labels.isin(frame.index).all():
        yield frame.loc[labels]
    if dropped is not None and len(frame) == len(model.endog) + len(dropped):
        yield frame.iloc[np.delete(np.arange(len(frame)), dropped)]


def _holds_the_fit(model: Any, frame: pd.DataFrame) -> bool:
    """Rows that agree on the outcome and the regressors have the same scores."""
    formula = formula_of(model)
    # Successes and failures, where the model itself keeps only their share.
    outcomes = np.reshape(model.data.endog if type(model).__name__ == "GLM" else model.endog, (len(model.endog), -1))
    fitted = np.column_stack([outcomes, model.exog])
    numbers = (as_numbers(frame.iloc[:, k]) for k in range(frame.shape[1]))
    available = [values for values in numbers if values is not None]
    if formula is not None:
        # The formula may call the user's own functions; the plain columns can still decide.
        with suppress(Exception):
            available += list(regressors_in(model, frame).T)
        with suppress(Exception):
            available += list(np.asarray(formulaic.model_matrix(f"0 + {formula.partition('~')[0]}", frame), float).T)
    if outcomes.shape[1] == 2:
        available += [1 - values for values in available]
    found = [
        k
        for k, column in enumerate(fitted.T)
        if np.ptp(column) == 0 or any(agree(values, column) for values in available)
    ]
    if len(found) == fitted.shape[1] or _distinct_rows(fitted[:, found]) == _distinct_rows(fitted):
        return True
    # Regressors built outside the data cannot be found there. The row labels must then vouch for them.
    contradicted = any(
        name in frame and k not in found
        for k, name in enumerate(model.exog_names[: model.exog.shape[1]], outcomes.shape[1])
    )
    labels = model.data.row_labels
    return formula is None and 0 in found and not contradicted and labels is not None and labels.equals(frame.index)


def _distinct_rows(matrix: Array) -> int:
    return len(pd.DataFrame(matrix).drop_duplicates()) if matrix.shape[1] else 1
