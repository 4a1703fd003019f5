"""Open a Parquet path, a DuckDB relation or a Spark DataFrame as a narwhals frame with plain column names.

Columns are renamed by position, so none of the user's text ever enters a query.
"""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable, Mapping
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
from tqdm import tqdm

from .._core.groups import Array
from .._design.columns import dimension_columns, id_columns, missing_error, require_column
from .._errors import DesignError

Frame = nw.LazyFrame[Any]

# Beyond this DuckDB spills to disk. Pass a relation of your own to choose otherwise.
_MEMORY_LIMIT = "1GB"
_SECONDS_BEFORE_PROGRESS = 2


def is_table(data: Any) -> bool:
    return isinstance(data, str | os.PathLike) or type(data).__module__.lstrip("_").startswith(
        ("duckdb", "pyspark.sql")
    )


class Table:
    """A context manager, which closes the progress bar and anything that it opened."""

    def __init__(self, table: Any, progress: bool = True) -> None:
        self._spill: tempfile.TemporaryDirectory[str] | None = None
        self._connection: Any = None
        self.native = self._read_parquet(table) if isinstance(table, str | os.PathLike) else table
        self.names = list(self.native.columns)
        plain = [f"c{k}" for k in range(len(self.names))]
        if hasattr(self.native, "toDF"):
            renamed = self.native.toDF(*plain)
        else:
            renamed = self.native.project(", ".join(f"#{k + 1} AS {name}" for k, name in enumerate(plain)))
        self.frame: Frame = nw.from_native(renamed)
        self._schema = self.frame.collect_schema()
        self._bar = tqdm(
            desc="Scanning",
            bar_format="{desc}: query {n} [{elapsed}{postfix}]",
            disable=not progress,
            delay=_SECONDS_BEFORE_PROGRESS,
            leave=False,
        )

    def __enter__(self) -> Table:
        return self

    def __exit__(self, *exception: object) -> None:
        self._bar.close()
        if self._spill is not None:
            self._connection.close()
            self._spill.cleanup()

    def _read_parquet(self, path: str | os.PathLike[str]) -> Any:
        try:
            import duckdb
        except ImportError:
            raise DesignError("Reading Parquet needs DuckDB. In the mwinfer folder: pip install '.[duckdb]'") from None
        location = os.path.expanduser(path)
        if os.path.isdir(location):
            location = os.path.join(location, "**", "*.parquet")
        self._spill = tempfile.TemporaryDirectory(prefix="mwinfer")
        settings: Any = {
            "memory_limit": _MEMORY_LIMIT,
            "temp_directory": self._spill.name,
            "preserve_insertion_order": False,
        }
        self._connection = duckdb.connect(config=settings)
        self._connection.execute("SET enable_progress_bar = false")
        try:
            return self._connection.read_parquet(location, hive_partitioning=True)
        except duckdb.Error as error:
            self._connection.close()
            self._spill.cleanup()
            raise DesignError(f"'{path}' cannot be read as Parquet: {str(error).splitlines()[0]}") from None

    def plain(self, name: str) -> str:
        if name not in self.names and f"{name}_1" in self.names and name.lower() in map(str.lower, self.names):
            raise DesignError(
                f"DuckDB ignores case in column names, and has renamed the second '{name}' to '{name}_1'."
            )
        if self.names.count(require_column(name, self.names)) > 1:
            raise DesignError(f"The table has several columns named '{name}'. Rename all but one.")
        return f"c{self.names.index(name)}"

    def keys(self, dimension: str) -> list[str]:
        return list(dict.fromkeys(map(self.plain, dimension_columns(dimension, self.names))))

    def dtype(self, name: str) -> Any:
        return self._schema[self.plain(name)]

    def is_number(self, name: str) -> bool:
        return self.dtype(name).is_numeric() or self.dtype(name) == nw.Boolean

    def number(self, name: str) -> nw.Expr:
        if not self.is_number(name):
            raise DesignError(
                f"'{name}' has type {self.dtype(name)}, but `mw.scan` takes numeric regressors only. "
                "Absorb it as the fixed effect, or add its dummies to the table."
            )
        return nw.col(self.plain(name)).cast(nw.Float64)

    def missing(self, name: str) -> nw.Expr:
        """Null, or NaN, which query engines treat as a value."""
        column = nw.col(self.plain(name))
        return column.is_null() | column.is_nan() if self.dtype(name).is_float() else column.is_null()

    def missing_ids(self, dimensions: Iterable[str]) -> dict[str, nw.Expr]:
        return {name: self.missing(name) for name in id_columns(dimensions, self.names)}

    def check_present(self, frame: Frame, missing: Mapping[str, nw.Expr]) -> None:
        if not missing:
            return
        counts = self.totals(frame, [flag.cast(nw.Int64) for flag in missing.values()], "missing values")
        for name, count in zip(missing, counts, strict=True):
            if count:
                raise missing_error(name, int(count))

    def collect(self, frame: Frame, step: str) -> pd.DataFrame:
        self._bar.set_postfix_str(step, refresh=False)
        self._bar.update()
        return frame.collect(backend="pyarrow").to_pandas()

    def aggregate(self, frame: Frame, aggregates: Iterable[nw.Expr], step: str) -> Array:
        return self.collect(frame.select(**named("a", aggregates)), step).to_numpy(float, na_value=np.nan)[0]

    def totals(self, frame: Frame, values: Iterable[nw.Expr], step: str) -> Array:
        return self.aggregate(frame, (value.sum() for value in values), step)


def named(prefix: str, expressions: Iterable[nw.Expr]) -> dict[str, nw.Expr]:
    return {f"{prefix}{k}": expression for k, expression in enumerate(expressions)}


def columns(prefix: str, count: int) -> list[nw.Expr]:
    return [nw.col(f"{prefix}{k}") for k in range(count)]


def group_totals(frame: Frame, keys: Iterable[str], **values: nw.Expr) -> Frame:
    keys = list(dict.fromkeys(keys))
    return frame.select(*keys, **values).group_by(keys).agg(nw.col(*values).sum())


def constant(value: float) -> nw.Expr:
    # Through text, because DuckDB reads a plain literal as a decimal and rounds it.
    return nw.lit(repr(float(value))).cast(nw.Float64)


def combine(values: list[nw.Expr], weights: Array) -> nw.Expr:
    terms = [value * constant(weight) for value, weight in zip(values, weights, strict=True) if weight]
    return add(terms)


def add(terms: list[nw.Expr]) -> nw.Expr:
    """Pairwise, since engines limit the depth of an expression."""
    if len(terms) <= 1:
        return terms[0] if terms else constant(0)
    return add(terms[: len(terms) // 2]) + add(terms[len(terms) // 2 :])


def products(values: list[nw.Expr], weight: nw.Expr | None = None) -> list[nw.Expr]:
    """The upper triangle of the outer product, for `symmetric` to unpack."""
    left = values if weight is None else [value * weight for value in values]
    return [left[i] * values[j] for i, j in zip(*np.triu_indices(len(values)), strict=True)]


def symmetric(triangle: Array) -> Array:
    size = int(np.sqrt(2 * len(triangle)))
    matrix = np.zeros((size, size))
    matrix[np.triu_indices(size)] = triangle
    return matrix + np.triu(matrix, 1).T
