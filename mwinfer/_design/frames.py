"""The user's data as a pandas frame, and its columns by name. A named level of the index counts as a column."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DesignError, suggestion
from .kinds import rated_clusters, spelling


def as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping):
        return _from_columns(data)
    if isinstance(data, pd.Series | pd.Index):
        return data.to_frame()
    if isinstance(data, np.ndarray):
        if data.dtype.names is None:
            raise DesignError("`data` is an array without column names. Pass a data frame, or {'firm': array}.")
        return pd.DataFrame(data)
    import narwhals as nw

    try:
        frame = nw.from_native(data, eager_only=True)
    except TypeError:
        raise DesignError(f"`data` must be a data frame, not a {type(data).__name__}.") from None
    converted = frame.to_pandas()
    for name, dtype in frame.schema.items():
        # pandas turns integers with gaps into floats, which would merge long ids.
        if dtype.is_integer() and converted[name].dtype.kind == "f" and converted[name].abs().max() > 2**53:
            converted[name] = pd.array(frame[name].to_list())
    return converted


def _from_columns(columns: Mapping[Any, Any]) -> pd.DataFrame:
    flat = {}
    for name, values in columns.items():
        if isinstance(values, list) and values and isinstance(values[0], list | np.ndarray):
            values = np.array(values, dtype=object)
        shape = getattr(values, "shape", ())
        if len(shape) > 1 and shape[1:] != (1,):
            raise DesignError(f"'{name}' in `data` has shape {shape}, but a column has one value for each row.")
        if len(shape) > 1:
            values = values.iloc[:, 0] if isinstance(values, pd.DataFrame) else np.asarray(values)[:, 0]
        flat[name] = values
    try:
        return pd.DataFrame(flat)
    except ValueError as error:
        raise DesignError(f"`data` cannot be made into a data frame: {error}.") from None


def column_names(data: pd.DataFrame) -> list[Any]:
    return [*data.columns, *_index_names(data)]


def with_index_as_columns(data: pd.DataFrame) -> pd.DataFrame:
    """For a step that will replace the index."""
    levels = {name: data.index.get_level_values(name) for name in _index_names(data)}
    return data.assign(**levels) if levels else data


def _index_names(data: pd.DataFrame) -> list[str]:
    names = list(data.index.names)
    return [name for name in names if isinstance(name, str) and name not in data.columns and names.count(name) == 1]


def widened(data: pd.DataFrame) -> pd.DataFrame:
    """A copy for the user's own functions. In single precision, their numerical derivatives would be noise."""
    narrow = {
        name: float if dtype.kind == "f" else np.int64
        for name, dtype in data.dtypes.items()
        if isinstance(dtype, np.dtype) and dtype.kind in "fiu" and dtype.itemsize < 8
    }
    return data.astype(narrow)


def require_column(name: str, available: Collection[Any]) -> str:
    if name not in available:
        raise DesignError(f"The data have no column '{name}'.{suggestion(name, available)}")
    return name


def dimension_columns(dimension: str, available: Collection[Any]) -> list[str]:
    """A column's own name wins over reading "a^b" as an intersection."""
    special, dimension = spelling(dimension, available), rated_clusters(dimension, available) or dimension
    parts = [dimension] if dimension in available else [part.strip() for part in dimension.split("^")]
    parts = list(special.columns) if special else parts
    return [require_column(part, available) for part in parts]


def id_columns(dimensions: Iterable[str], available: Collection[Any]) -> list[str]:
    return list(dict.fromkeys(name for d in dimensions for name in dimension_columns(d, available)))


def get_column(data: pd.DataFrame, name: str) -> pd.Series:
    if name not in data.columns:
        require_column(name, column_names(data))
        return data.index.get_level_values(name).to_series(index=data.index)
    values = data[name]
    if values.ndim > 1:
        raise DesignError(f"The data have {values.shape[1]} columns named '{name}'. Rename all but one.")
    return values
