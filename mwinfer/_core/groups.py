"""Partitions of the rows, as dense integer codes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# A lookup table is used only while it is at most this many times as long as the data.
_TABLE_FACTOR = 4
_PROBE_ROWS = 4096


@dataclass(frozen=True, eq=False)
class Groups:
    """`codes` takes every value from 0 to `count` - 1."""

    codes: Array
    count: int

    def sizes(self, frequency: Array | None = None) -> Array:
        return np.bincount(self.codes, frequency, self.count).astype(float)

    def value_of(self, values: Array) -> Array:
        """For each group, the value on one of its rows."""
        table = np.empty(self.count, values.dtype)
        table[self.codes] = values
        return table


def from_integers(values: Array) -> Groups:
    low, high = int(values.min()), int(values.max())
    if high - low >= _TABLE_FACTOR * len(values) or high >= 2**63:
        distinct, codes = np.unique(values, return_inverse=True)
        return Groups(codes, len(distinct))
    codes = values.astype(np.intp, copy=False)
    codes = codes - low if low else codes
    present = np.zeros(high - low + 1, bool)
    present[codes] = True
    if present.all():
        return Groups(codes, len(present))
    renumbered = np.cumsum(present) - 1
    return Groups(renumbered.take(codes), int(renumbered[-1]) + 1)


def intersect(first: Groups, second: Groups) -> Groups:
    """The non-empty cells. Both counts are at most the row count, so their product fits 64 bits."""
    if first.count == len(first.codes):
        return first
    return from_integers(first.codes.astype(np.int64, copy=False) * second.count + second.codes)


def constant_within(values: Array, groups: Groups) -> bool:
    # Most columns fail on a few rows, which saves the full pass.
    spread = slice(None, None, max(1, len(values) // _PROBE_ROWS))
    for rows in (slice(_PROBE_ROWS), spread, slice(None)):
        part = Groups(groups.codes[rows], groups.count)
        if not np.array_equal(part.value_of(values[rows])[part.codes], values[rows]):
            return False
        if len(values) <= _PROBE_ROWS:
            break
    return True


def is_nested(fine: Groups, coarse: Groups) -> bool:
    return fine.count >= coarse.count and constant_within(coarse.codes, fine)
