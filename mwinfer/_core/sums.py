"""Sums over groups: the only loops whose cost grows with the rows."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from scipy import sparse

from .groups import Array, Groups, Pairing, cell_keys, from_integers, intersect

Item = TypeVar("Item")
Value = TypeVar("Value")

_THREADED_ROWS = 200_000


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
    """The sum of s s' over the non-empty cells of two partitions, and the number of those cells."""
    n_rows, possible = len(values), first.count * second.count
    if possible <= n_rows:
        # Empty cells add nothing, and leaving them in saves numbering the rest.
        keys, present = cell_keys(first, second), np.zeros(possible, bool)
        present[keys] = True
        return _gram(group_sums(values, Groups(keys, possible))), int(np.count_nonzero(present))
    cells = intersect(first, second)
    if cells.count < 0.9 * n_rows:
        return _gram(group_sums(values, cells)), cells.count
    # Most rows are alone in their cell, so only the others need summing.
    gram, shared = _gram(values), np.flatnonzero((np.bincount(cells.codes) > 1)[cells.codes])
    if len(shared):
        rows = values[shared]
        gram += _gram(group_sums(rows, from_integers(cells.codes[shared]))) - _gram(rows)
    return gram, cells.count


def _gram(values: Array) -> Array:
    return values.T @ values
