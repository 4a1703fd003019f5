"""Sums over groups: the only loops whose cost grows with the rows."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from scipy import sparse
from threadpoolctl import ThreadpoolController

from .._progress import steps
from .groups import Array, Groups, Pairing

Item = TypeVar("Item")
Value = TypeVar("Value")

_THREADED_ROWS = 200_000


def in_threads(function: Callable[[Item], Value], items: Iterable[Item], n_rows: int) -> list[Value]:
    """Map in order. Each item's result is its own, so the thread count never changes a digit."""
    items = list(items)
    if n_rows < _THREADED_ROWS or len(items) < 2:
        return [function(item) for item in steps(items)]
    pool = ThreadPoolExecutor(min(4, os.cpu_count() or 1))
    try:
        # Threads of the linear algebra library would only get in the way of ours.
        with _libraries().limit(limits=1, user_api="blas"):
            return list(steps(pool.map(function, items), len(items)))
    finally:
        # So that an interrupt or an error does not wait for the rest.
        pool.shutdown(cancel_futures=True)


@functools.cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def summing_matrix(values: Array, groups: Groups) -> sparse.csc_array:
    """Groups by rows, with each row's value in its group."""
    return sparse.csc_array((values, groups.codes, np.arange(len(values) + 1)), shape=(groups.count, len(values)))


def group_sums(values: Array, groups: Groups, weights: Array | None = None) -> Array:
    """s_c, the (weighted) sum of the rows of `values` in group c, without copying `values` in either memory order."""
    n_rows, n_columns = values.shape
    paired = groups.rows if isinstance(groups, Pairing) else None
    if values.flags.c_contiguous and n_columns > 1 and paired is None:
        return summing_matrix(np.ones(n_rows) if weights is None else weights, groups) @ values
    sums = np.empty((groups.count, n_columns), order="F")

    def fill(column: int) -> None:
        weighted = values[:, column] if weights is None else values[:, column] * weights
        sums[:, column] = np.bincount(groups.codes, weighted if paired is None else weighted[paired], groups.count)

    in_threads(fill, range(n_columns), n_rows)
    return sums
