"""Read the design's columns from a data frame: cluster ids as codes, attributes as numbers or factors."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue

from .._core.groups import Array, Groups, intersect, with_values
from .._core.shrinkage import Attributes
from .._errors import DesignError
from .calendar.periods import AS_TIMES
from .frames import column_names, dimension_columns, get_column, id_columns
from .kinds import spelling
from .labels import comparable, looks_missing
from .units import Coded, Units, members, periods, places

FEW_LEVELS = 20


class Columns:
    """The design's columns in one frame. Each is coded once."""

    def __init__(
        self, data: pd.DataFrame, originals: Callable[[str], pd.Series] | None = None, frequency: Array | None = None
    ) -> None:
        """`originals` gives a column as the user knows it, where `data` holds only its codes."""
        self._data, self._originals, self._frequency, self.names = data, originals, frequency, column_names(data)
        self._coded = functools.cache(lambda name: _code(get_column(data, name)))
        self._units: dict[str, Units] = {}

    def units(self, dimension: str) -> Units:
        if dimension not in self._units:
            self._units[dimension] = self._read_units(dimension)
        return self._units[dimension]

    def plain(self, name: str) -> Groups:
        require_plain(name, self.names)
        return self.units(name).groups

    def numbers(self, name: str) -> Array:
        values = get_column(self._data, name)
        numbers = None if values.dtype.kind in "mM" else as_numbers(values)
        if numbers is None:
            raise DesignError(f"'{name}' must hold numbers, but has the type {values.dtype}.")
        if not np.isfinite(numbers).all():
            raise missing_error(name, int((~np.isfinite(numbers)).sum()))
        return numbers

    def _read_units(self, dimension: str) -> Units:
        special, names = spelling(dimension, self.names), dimension_columns(dimension, self.names)
        if special is None:
            groups = functools.reduce(intersect, (self._coded(name).groups for name in names))
            return Units(groups, functools.partial(self._labels, names, groups))
        if special.kind == "time":
            return periods(special, self._coded(names[0]), self._times(names[0]), self._frequency)
        if special.kind == "pair":
            return members(dimension, *map(self._coded, names))
        return places(special.columns, self.numbers(names[0]), self.numbers(names[1]), special.number or 0)

    def _times(self, name: str) -> pd.Index:
        labels, dtype = self._coded(name).labels, get_column(self._data, name).dtype
        if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
            return pd.CategoricalIndex(labels, dtype=dtype)
        return self._data.attrs.get(AS_TIMES, {}).get(name, pd.Index)(labels)

    def _labels(self, names: list[str], groups: Groups, codes: Array) -> pd.Index:
        if len(names) == 1 and self._originals is None:
            return self._coded(names[0]).labels[codes]
        rows = groups.value_of(np.arange(len(self._data)))[codes]
        parts = [coded.labels[coded.groups.codes[rows]] for coded in map(self.as_known, names)]
        joined = (", ".join(map(str, labels)) for labels in zip(*map(shown_labels, parts), strict=True))
        return parts[0] if len(parts) == 1 else pd.Index(list(joined))

    def attributes(self, names: Iterable[str]) -> Attributes:
        numeric, factors = {}, {}
        for name in names:
            numbers = as_numbers(get_column(self._data, name))
            if numbers is None:
                factors[name] = self._coded(name).groups
                if not self._is_categorical(name):
                    check_not_numbers_as_text(name, self._coded(name).labels)
            elif np.isfinite(numbers.sum()):
                numeric[name] = numbers
            else:
                raise missing_error(name, int((~np.isfinite(numbers)).sum()))
        return Attributes(numeric, factors)

    def factors(self, attributes: Iterable[str]) -> list[Factor]:
        names = [name for name in attributes if not _is_numeric(get_column(self._data, name))]
        return [Factor(name, self.as_known(name).labels, self._is_categorical(name)) for name in names]

    def as_known(self, name: str) -> Coded:
        return self._coded(name) if self._originals is None else _code(self._originals(name))

    def _is_categorical(self, name: str) -> bool:
        return isinstance(get_column(self._data, name).dtype, pd.CategoricalDtype)


@dataclass(frozen=True)
class Factor:
    """An attribute that enters as dummies."""

    name: str
    levels: pd.Index
    # By its type, rather than for being text.
    categorical: bool

    def describe(self) -> str:
        why = "it is text" if not self.categorical else "its type is categorical"
        sentence = f"'{self.name}' enters as a dummy for each of its {len(self.levels):,} levels, because {why}."
        if self.count_numbers() <= len(self.levels) / 2:
            return sentence
        return f"{sentence} One value label in a Stata file does that. If it is a quantity, convert it to numbers."

    def count_numbers(self) -> int:
        if self.levels.dtype.kind in "iuf":
            return len(self.levels)
        return int(pd.to_numeric(pd.Series(self.levels, dtype=object), errors="coerce").notna().sum())


def labelled_columns(dimensions: Iterable[str], available: list[Any]) -> list[str]:
    """Without coordinates, and without the two sides of a pair, whose labels are checked together."""
    specials = {d: spelling(d, available) for d in dimensions}
    return id_columns((d for d, special in specials.items() if not special or special.kind == "time"), available)


def missing_error(name: str, count: int) -> DesignError:
    return DesignError(
        f"'{name}' is missing or not finite on {count:,} of the rows in use. "
        "Fill it in, or drop those rows before fitting."
    )


def encode(values: pd.Series) -> Groups:
    return _code(values).groups


def _code(values: pd.Series) -> Coded:
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iub":
        groups, labels = with_values(values.to_numpy())
        return Coded(groups, pd.Index(labels))
    if isinstance(values.dtype, pd.CategoricalDtype):
        codes, levels = values.cat.codes.to_numpy(), values.cat.categories
    else:
        try:
            codes, levels = pd.factorize(values)
        except (TypeError, NotImplementedError):
            if count := sum(isinstance(value, StataMissingValue) for value in values):
                raise missing_error(str(values.name), count) from None
            raise DesignError(f"'{values.name}' holds lists or arrays, but it needs one label on each row.") from None
    if codes.min() < 0:
        raise missing_error(str(values.name), int((codes < 0).sum()))
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return Coded(Groups(codes, len(levels)), levels)
    groups, present = with_values(codes)
    return Coded(groups, levels[present])


def _sorted_codes(values: pd.Series) -> Groups:
    coded = _code(values)
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iub":
        return coded.groups
    return Groups(ranked(coded.labels)[coded.groups.codes], coded.groups.count)


def ranked(labels: pd.Index) -> Array:
    values = labels.to_numpy(object)
    try:
        order = np.argsort(values)
    except TypeError:
        order = np.argsort([repr(label) for label in values])
    return np.argsort(order)


def require_plain(dimension: str, available: list[Any]) -> None:
    if spelling(dimension, available):
        raise DesignError(f"'{dimension}' can be an assignment dimension only. Here a plain column is needed.")


def read_dimension(data: pd.DataFrame, dimension: str, *, ranked: bool = False) -> Groups:
    """With `ranked`, codes follow the sorted labels, so a seeded draw does not depend on the row order."""
    require_plain(dimension, column_names(data))
    parts = [
        (_sorted_codes if ranked else encode)(get_column(data, name))
        for name in dimension_columns(dimension, column_names(data))
    ]
    return functools.reduce(intersect, parts)


def shown_labels(labels: pd.Index) -> list[object]:
    """A whole number is shown as one."""
    return [int(label) if isinstance(label, float) and label.is_integer() else label for label in labels.tolist()]


def _is_numeric(values: pd.Series) -> bool:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return False
    kinds = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "date", "datetime")
    return (
        values.dtype.kind in "mM" or pd.api.types.is_numeric_dtype(values) or pd.api.types.infer_dtype(values) in kinds
    )


def as_numbers(values: pd.Series) -> Array | None:
    """None for text and categories."""
    if not _is_numeric(values):
        return None
    if pd.api.types.infer_dtype(values) in ("date", "datetime"):
        values = pd.to_datetime(values.astype(object), utc=True)
    if values.dtype.kind in "mM":
        values = (values - values.min()).dt.total_seconds()
    if isinstance(values.dtype, np.dtype) and values.dtype.kind != "O":
        return values.to_numpy(float)
    return values.to_numpy(float, na_value=np.nan)


def check_not_numbers_as_text(name: str, levels: Iterable[Any]) -> None:
    text = pd.Series([str(level).strip().lower() for level in levels], dtype=object)
    marks = np.array([looks_missing(key) for key in comparable(text)])
    numbers = pd.to_numeric(text[~marks].str.replace(",", ".", n=1), errors="coerce")
    mostly_numbers = numbers.notna().sum() > len(numbers) / 2
    if mostly_numbers and (marks.any() or len(text) > FEW_LEVELS or (numbers.dropna() % 1 != 0).any()):
        example = f", such as '{text[marks].iloc[0]}' for missing" if marks.any() else ""
        raise DesignError(
            f"The attribute '{name}' holds numbers stored as text ({len(text):,} distinct values{example}). "
            "Convert it to numbers, or to a categorical type if the values are labels."
        )


def agree(first: Array, second: Array) -> bool:
    """Whether two columns hold the same numbers. A few rows settle most comparisons."""
    return len(first) == len(second) and all(
        np.allclose(first[rows], second[rows], rtol=1e-12, atol=1e-12 * np.abs(second[:64]).max())
        for rows in (slice(64), slice(None))
    )
