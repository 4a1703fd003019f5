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


@dataclass(frozen=True, eq=False)
class Pairing(Groups):
    """Members, where a row touches two of them. `codes` has an entry for each touch, and `rows` gives its row."""

    rows: Array
    first: Array
    second: Array

    @classmethod
    def of(cls, first: Array, second: Array, count: int) -> Pairing:
        """A row that pairs a member with itself touches it once."""
        other = np.flatnonzero(first != second)
        return cls(np.append(first, second[other]), count, np.append(np.arange(len(first)), other), first, second)

    @property
    def touches(self) -> Groups:
        return Groups(self.codes, self.count)

    def sizes(self, frequency: Array | None = None) -> Array:
        return self.touches.sizes(None if frequency is None else frequency[self.rows])

    def value_of(self, values: Array) -> Array:
        return self.touches.value_of(values[self.rows])


def singletons(count: int) -> Groups:
    """Each row is its own group."""
    return Groups(np.arange(count), count)


def one_group(n_rows: int) -> Groups:
    return Groups(np.zeros(n_rows, np.intp), 1)


def codes_on(groups: Groups, rows: Array) -> Array:
    """The codes that those rows alone would list, still in the numbering of all the rows."""
    if isinstance(groups, Pairing):
        return Pairing.of(groups.first[rows], groups.second[rows], groups.count).codes
    return groups.codes[rows]


def from_integers(values: Array) -> Groups:
    return _numbered(values)[0]


def with_values(values: Array) -> tuple[Groups, Array]:
    """The groups of integers, and the value of each."""
    groups, low, present = _numbered(values)
    if present is None:
        return groups, groups.value_of(values)
    return groups, (np.flatnonzero(present) + low).astype(values.dtype)


def _numbered(values: Array) -> tuple[Groups, int, Array | None]:
    """Also the lowest value and, where a table was used, which of those from it upwards are present."""
    low, high = int(values.min()), int(values.max())
    if high - low >= _TABLE_FACTOR * len(values) or high >= 2**63:
        return _by_sorting(values, low, high), low, None
    # Never a view of the user's column: that is read-only, and bincount would copy it on every call.
    codes = np.subtract(values, low, dtype=np.intp, casting="unsafe")
    present = np.zeros(high - low + 1, bool)
    present[codes] = True
    if present.all():
        return Groups(codes, len(present)), low, present
    renumbered = np.cumsum(present) - 1
    return Groups(renumbered.take(codes), int(renumbered[-1]) + 1), low, present


def _by_sorting(values: Array, low: int, high: int) -> Groups:
    bits = len(values).bit_length()
    if high >= 2**63 or (high - low).bit_length() + bits > 63:
        distinct, codes = np.unique(values, return_inverse=True)
        return Groups(codes, len(distinct))
    # Sorting values with their row packed into the low bits is several times faster than argsort.
    packed = np.subtract(values, low, dtype=np.int64, casting="unsafe") << bits
    packed |= np.arange(len(values))
    packed.sort()
    ranks = np.cumsum((packed[1:] ^ packed[:-1]) >> bits != 0)
    packed &= 2**bits - 1
    codes = np.zeros(len(values), np.intp)
    codes[packed[1:]] = ranks
    return Groups(codes, int(ranks[-1]) + 1)


def cell_keys(first: Groups, second: Groups) -> Array:
    """Both counts are at most the row count, so their product fits 64 bits."""
    keys = np.multiply(first.codes, second.count, dtype=np.int64)
    keys += second.codes
    return keys


def intersect(first: Groups, second: Groups) -> Groups:
    """The non-empty cells."""
    return first if first.count == len(first.codes) else from_integers(cell_keys(first, second))


def constant_within(values: Array, groups: Groups) -> bool:
    if isinstance(groups, Pairing):
        return constant_within(values[groups.rows], groups.touches)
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
    """For members, whether each group's rows all touch one of them on the same side."""
    if isinstance(coarse, Pairing):
        return constant_within(coarse.first, fine) or constant_within(coarse.second, fine)
    return fine.count >= coarse.count and constant_within(coarse.codes, fine)
