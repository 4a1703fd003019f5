"""Read the design's columns from a data frame: cluster ids as codes, attributes as numbers or factors."""

from __future__ import annotations

import functools
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._core.groups import Array, Groups, from_integers, intersect
from .._core.shrinkage import Attributes
from .._errors import DesignError, suggestion

_MISSING_MARKS = {"", ".", "..", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none", "missing"}
_FEW_LEVELS = 20


def as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping):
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
    parts = [dimension] if dimension in available else [part.strip() for part in dimension.split("^")]
    return [require_column(part, available) for part in parts]


def id_columns(dimensions: Iterable[str], available: Collection[Any]) -> list[str]:
    return list(dict.fromkeys(name for d in dimensions for name in dimension_columns(d, available)))


def get_column(data: pd.DataFrame, name: str) -> pd.Series:
    values = data[require_column(name, data.columns)]
    if values.ndim > 1:
        raise DesignError(f"The data have {values.shape[1]} columns named '{name}'. Rename all but one.")
    return values


def missing_error(name: str, count: int) -> DesignError:
    return DesignError(
        f"'{name}' is missing or not finite on {count:,} of the rows in use. "
        "Fill it in, or drop those rows before fitting."
    )


def encode(values: pd.Series) -> Groups:
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iub":
        return from_integers(values.to_numpy())
    if isinstance(values.dtype, pd.CategoricalDtype):
        codes, levels = values.cat.codes.to_numpy(), None
    else:
        codes, levels = pd.factorize(values)
    if codes.min() < 0:
        raise missing_error(str(values.name), int((codes < 0).sum()))
    return from_integers(codes) if levels is None else Groups(codes, len(levels))


def _sorted_codes(values: pd.Series) -> Groups:
    groups = encode(values)
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iub":
        return groups
    labels = values.iloc[groups.value_of(np.arange(len(values)))].to_numpy(object)
    try:
        order = np.argsort(labels)
    except TypeError:
        order = np.argsort([repr(label) for label in labels])
    return Groups(np.argsort(order)[groups.codes], groups.count)


def read_dimension(data: pd.DataFrame, dimension: str, *, ranked: bool = False) -> Groups:
    """With `ranked`, codes follow the sorted labels, so a seeded draw does not depend on the row order."""
    parts = [
        (_sorted_codes if ranked else encode)(get_column(data, name))
        for name in dimension_columns(dimension, data.columns)
    ]
    return functools.reduce(intersect, parts)


def cluster_labels(columns: Sequence[pd.Series]) -> list[object]:
    """Row by row. A whole number is shown as one, and an intersection as "a, b"."""
    parts = [[int(v) if isinstance(v, float) and v.is_integer() else v for v in column.tolist()] for column in columns]
    return parts[0] if len(parts) == 1 else [", ".join(map(str, labels)) for labels in zip(*parts, strict=True)]


def rounded_id_warnings(data: pd.DataFrame, dimensions: Iterable[str]) -> list[str]:
    messages = []
    for name in id_columns(dimensions, data.columns):
        values = data[name]
        if isinstance(values.dtype, np.dtype) and values.dtype.kind == "f":
            ids = values.to_numpy()
            if max(ids.max(), -ids.min()) > 2.0 ** (np.finfo(ids.dtype).nmant + 1):
                messages.append(
                    f"'{name}' holds ids too long for its floating-point type, so distinct clusters may have "
                    "been merged by rounding. Read it as text, or as integers without missing values."
                )
    return messages


def read_attributes(data: pd.DataFrame, names: Iterable[str]) -> Attributes:
    numeric, factors = {}, {}
    for name in names:
        values = get_column(data, name)
        numbers = as_numbers(values)
        if numbers is None:
            factors[name] = encode(values)
            if not isinstance(values.dtype, pd.CategoricalDtype):
                check_not_numbers_as_text(name, values.unique())
        elif np.isfinite(numbers.sum()):
            numeric[name] = numbers
        else:
            raise missing_error(name, int((~np.isfinite(numbers)).sum()))
    return Attributes(numeric, factors)


def as_numbers(values: pd.Series) -> Array | None:
    """None for text and categories."""
    kinds = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")
    if isinstance(values.dtype, pd.CategoricalDtype):
        return None
    kind = pd.api.types.infer_dtype(values)
    if kind in ("date", "datetime"):
        values = pd.to_datetime(values.astype(object))
    if values.dtype.kind in "mM":
        values = (values - values.min()).dt.total_seconds()
    elif not pd.api.types.is_numeric_dtype(values) and kind not in kinds:
        return None
    if isinstance(values.dtype, np.dtype) and values.dtype.kind != "O":
        return values.to_numpy(float)
    return values.to_numpy(float, na_value=np.nan)


def check_not_numbers_as_text(name: str, levels: Iterable[Any]) -> None:
    text = pd.Series([str(level).strip().lower() for level in levels], dtype=object)
    marks = text.isin(_MISSING_MARKS) | text.str.fullmatch(r"\.[a-z]")
    numbers = pd.to_numeric(text[~marks].str.replace(",", ".", n=1), errors="coerce")
    mostly_numbers = numbers.notna().sum() > len(numbers) / 2
    if mostly_numbers and (marks.any() or len(text) > _FEW_LEVELS or (numbers.dropna() % 1 != 0).any()):
        example = f", such as '{text[marks].iloc[0]}' for missing" if marks.any() else ""
        raise DesignError(
            f"The attribute '{name}' holds numbers stored as text ({len(text):,} distinct values{example}). "
            "Convert it to numbers, or to a categorical type if the values are labels."
        )
