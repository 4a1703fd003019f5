"""Sums over groups: the only loops whose cost grows with the rows."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from scipy import sparse

from .groups import Array, Groups, Pairing, cell_keys, intersect

Item = TypeVar("Item")
Value = TypeVar("Value")

_THREADED_ROWS = 200_000
_BLOCK_CELLS = 500_000


def in_threads(function: Callable[[Item], Value], items: Iterable[Item], n_rows: int) -> list[Value]:
    """Map in order. Each item's result is its own, so the thread count never changes a digit."""
    if n_rows < _THREADED_ROWS:
        return [function(item) for item in items]
    with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
        return list(pool.map(function, items))


def group_sums(values: Array, groups: Groups, weights: Array | None = None) -> Array:
    """s_c, the (weighted) sum of the rows of `values` in group c, without copying `values` in either memory order."""
    n_rows, n_columns = values.shape
    paired = groups.rows if isinstance(groups, Pairing) else None
    if values.flags.c_contiguous and n_columns > 1 and paired is None:
        entries = (np.ones(n_rows) if weights is None else weights, groups.codes, np.arange(n_rows + 1))
        return sparse.csc_array(entries, shape=(groups.count, n_rows)) @ values
    sums = np.empty((groups.count, n_columns), order="F")

    def fill(column: int) -> None:
        weighted = values[:, column] if weights is None else values[:, column] * weights
        sums[:, column] = np.bincount(groups.codes, weighted if paired is None else weighted[paired], groups.count)

    in_threads(fill, range(n_columns), n_rows)
    return sums


def cell_gram(values: Array, first: Groups, second: Groups) -> tuple[Array, int]:
    """The sum of s s' over the non-empty cells of two partitions, and the number of those cells.

    Adding into a table that outgrows the cache is the main cost. So only cells with several rows get a place in
    it, and a row that is alone in its cell is its own sum.
    """
    n_rows, possible = len(values), first.count * second.count
    # Empty cells add nothing, and leaving them in saves numbering the rest.
    cells = Groups(cell_keys(first, second), possible) if possible <= 2 * n_rows else intersect(first, second)
    sizes = np.bincount(cells.codes, minlength=cells.count)
    count, is_shared = int(np.count_nonzero(sizes)), sizes > 1
    n_shared = int(np.count_nonzero(is_shared))
    if n_shared == 0:
        return _gram(values), count
    if n_shared > 0.8 * cells.count:
        return _gram_of_sums(values, cells), count
    # Place 0 takes the rows that are alone.
    table: Array = np.cumsum(is_shared, dtype=np.int32 if n_shared < 2**31 else np.int64)
    table *= is_shared
    places = table.take(cells.codes).astype(np.intp)
    if count - n_shared > 0.8 * n_rows:
        shared = np.flatnonzero(places)
        rows = values[shared]
        return _gram(values) + (_gram_of_sums(rows, Groups(places[shared] - 1, n_shared)) - _gram(rows)), count
    alone = np.flatnonzero(places == 0)

    def of_alone(block: slice) -> Array:
        return values.T.take(alone[block], axis=1).T if values.flags.f_contiguous else values[alone[block]]

    shared_part = _gram_of_sums(values, Groups(places, n_shared + 1), first=1)
    return shared_part + _gram_in_blocks(of_alone, 0, len(alone), values.shape[1]), count


def _gram_of_sums(values: Array, groups: Groups, first: int = 0) -> Array:
    """Over the groups from `first` on. Columns that are summed apart are never copied into one long matrix."""
    if values.flags.c_contiguous:
        return _gram(group_sums(values, groups)[first:])
    columns = in_threads(lambda column: np.bincount(groups.codes, column, groups.count), values.T, len(values))
    return _gram_in_blocks(lambda block: np.array([own[block] for own in columns]).T, first, groups.count, len(columns))


def _gram_in_blocks(rows: Callable[[slice], Array], start: int, stop: int, width: int) -> Array:
    size = max(1024, _BLOCK_CELLS // width)
    grams = in_threads(lambda low: _gram(rows(slice(low, low + size))), range(start, stop, size), stop - start)
    return sum(grams, np.zeros((width, width)))


def _gram(values: Array) -> Array:
    return values.T @ values
