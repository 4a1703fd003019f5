"""The sum of s s' over the cells of two partitions, which is most of the cost of CGM.

Adding into a table that outgrows the cache is slow. So only cells with several rows get a place in it, and a row that
is alone in its cell is its own sum.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._progress import steps
from .groups import Array, Groups, cell_keys, intersect
from .sums import group_sums, in_threads

# Up to here, a dot product for each pair of columns beats copying them into one matrix.
_FEW_COLUMNS = 16
_BLOCK_ROWS = 8192


class CellGram(NamedTuple):
    gram: Array
    # The cells that are not empty.
    n_cells: int
    # The sums over the first partition, if they came at no cost.
    first_sums: Array | None = None


def cell_gram(values: Array, first: Groups, second: Groups) -> CellGram:
    n_rows, possible = len(values), first.count * second.count
    # Empty cells add nothing, and leaving them in saves numbering the rest.
    on_grid = possible <= 2 * n_rows
    cells = Groups(cell_keys(first, second), possible) if on_grid else intersect(first, second)
    sizes = np.bincount(cells.codes, minlength=cells.count)
    count, shared = int(np.count_nonzero(sizes)), np.flatnonzero(sizes > 1)
    if not len(shared):
        return CellGram(_gram(values), count)
    if len(shared) > 0.8 * cells.count:
        return CellGram(_gram(group_sums(values, cells)), count)
    # The rows that are alone take the first places. On a grid there is one for each group of the first partition.
    spare, width = (first.count, second.count) if on_grid else (1, cells.count)
    table: Array = np.repeat(np.arange(spare, dtype=np.int32 if spare + len(shared) < 2**31 else np.int64), width)
    table[shared] = np.arange(spare, spare + len(shared))
    places = table.take(cells.codes)
    if count - len(shared) > 0.8 * n_rows:
        rows = np.flatnonzero(places >= spare)
        few = values[rows]
        sums = group_sums(few, Groups(places[rows] - spare, len(shared)))
        return CellGram(_gram(values) + (_gram(sums) - _gram(few)), count)
    alone, groups = np.flatnonzero(places < spare), Groups(places.astype(np.intp), spare + len(shared))
    columns, gram = _sums_and_gram_of_rows(values, groups, alone)
    gram += _gram_of_columns([column[spare:] for column in columns])
    if not on_grid:
        return CellGram(gram, count)
    bounds = np.searchsorted(shared, np.arange(spare + 1) * width)
    sums, owners = np.column_stack([column[:spare] for column in columns]), np.flatnonzero(np.diff(bounds))
    sums[owners] += np.column_stack([np.add.reduceat(column[spare:], bounds[owners]) for column in columns])
    return CellGram(gram, count, sums)


def _sums_and_gram_of_rows(values: Array, groups: Groups, rows: Array) -> tuple[Sequence[Array], Array]:
    """Each column's sums over the groups; and the sum of v v' over those rows."""
    if values.flags.c_contiguous:
        blocks = (_gram(values[rows[low : low + _BLOCK_ROWS]]) for low in steps(range(0, len(rows), _BLOCK_ROWS)))
        return list(group_sums(values, groups).T), sum(blocks, np.zeros((values.shape[1],) * 2))

    def while_in_the_cache(column: Array) -> tuple[Array, Array]:
        return np.bincount(groups.codes, column, groups.count), column.take(rows)

    sums, chosen = zip(*in_threads(while_in_the_cache, values.T, len(values)), strict=True)
    return sums, _gram_of_columns(chosen)


def _gram_of_columns(columns: Sequence[Array]) -> Array:
    gram = np.zeros((len(columns),) * 2)
    if len(columns) <= _FEW_COLUMNS and columns[0].flags.contiguous:
        for j, k in itertools.combinations_with_replacement(range(len(columns)), 2):
            gram[j, k] = gram[k, j] = columns[j] @ columns[k]
        return gram
    for low in steps(range(0, len(columns[0]), _BLOCK_ROWS)):
        gram += _gram(np.array([column[low : low + _BLOCK_ROWS] for column in columns]).T)
    return gram


def _gram(values: Array) -> Array:
    return values.T @ values
