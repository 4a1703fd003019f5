"""A random number for each cell of two dimensions, the same in memory and in any query engine.

Cells are numbered by the sorted ranks of their labels, and hashed by a random polynomial modulo a prime.
That needs only integer arithmetic, and makes any six cells independent.
"""

from __future__ import annotations

import functools
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np
import pandas as pd

from . import _columns
from ._core.groups import Array, intersect
from ._errors import DesignError

# Products of two residues fit a signed 64-bit integer.
MODULUS = 2**31 - 1


class Cells(Protocol):
    counts: tuple[int, int]

    @property
    def total(self) -> int:
        """The number of non-empty cells."""

    def below(self, key: Sequence[int], bound: int) -> pd.DataFrame:
        """The "cell" and random "number" of each row whose number is below `bound`."""

    def take(self, positions: Array) -> Any:
        """The user's data at `positions` among the rows that `below` last returned."""


def cell_point(first_rank: Any, second_rank: Any, key: Sequence[int]) -> Any:
    return (first_rank * key[0] + second_rank) % MODULUS


def cell_number(point: Any, key: Sequence[int]) -> Any:
    return functools.reduce(lambda number, term: (point * number + term) % MODULUS, key[2:], key[1])


def is_table(data: Any) -> bool:
    return isinstance(data, str | os.PathLike) or type(data).__module__.lstrip("_").startswith(
        ("duckdb", "pyspark.sql")
    )


@contextmanager
def open_cells(data: Any, dimensions: Sequence[str]) -> Iterator[Cells]:
    if not is_table(data):
        yield FrameCells(data, dimensions)
        return
    from ._scan.cells import TableCells
    from ._scan.table import Table

    with Table(data) as table:
        yield TableCells(table, dimensions)


class FrameCells:
    def __init__(self, data: Any, dimensions: Sequence[str]) -> None:
        self._data, self._frame = data, _columns.as_frame(data)
        if not len(self._frame):
            raise DesignError("The data have no rows.")
        self._first, self._second = (_columns.read_dimension(self._frame, d, ranked=True) for d in dimensions)
        self.counts = self._first.count, self._second.count

    @functools.cached_property
    def total(self) -> int:
        return intersect(self._first, self._second).count

    def below(self, key: Sequence[int], bound: int) -> pd.DataFrame:
        first, second = self._first.codes.astype(np.int64, copy=False), self._second.codes
        numbers = cell_number(cell_point(first, second, key), key)
        self._rows = rows = np.flatnonzero(numbers < bound)
        return pd.DataFrame({"cell": first[rows] * self.counts[1] + second[rows], "number": numbers[rows]})

    def take(self, positions: Array) -> Any:
        rows = self._rows[positions]
        if isinstance(self._data, pd.DataFrame | dict):
            drawn = self._frame.iloc[rows]
            return drawn if drawn.index.is_unique else drawn.reset_index(drop=True)
        import narwhals as nw

        return nw.from_native(self._data, eager_only=True)[rows].to_native()
