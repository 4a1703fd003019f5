"""A treatment as a function of the units that it is assigned to, and perhaps of the period.

A side is one partition of the rows. Given a level on each side, a lookup finds a row with that cell's treatment.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..groups import Array, Groups, constant_within, from_integers, intersect

_MOST_CELLS = 50_000_000


@dataclass(frozen=True)
class Table:
    rows: Array
    values: Groups
    # The share of its cells that were taken from a neighbouring period.
    filled: float

    def __call__(self, levels: Sequence[Array]) -> Array:
        return self.rows[tuple(levels)]

    def classes(self, side: int) -> Groups:
        slices = np.moveaxis(self.values.codes[self.rows], side, 0).reshape(self.rows.shape[side], -1)
        if slices.shape[1] == 1:
            return from_integers(slices[:, 0])
        return from_integers(np.unique(slices, axis=0, return_inverse=True)[1].ravel())


@dataclass(frozen=True)
class Conjunction:
    """One of two treatments, which a row gets just if all of its units are flagged."""

    flags: Sequence[Array]
    # A row without that treatment, and a row with it.
    examples: Array
    filled = 0.0

    def __call__(self, levels: Sequence[Array]) -> Array:
        return self.examples[np.all([own[at] for own, at in zip(self.flags, levels, strict=True)], axis=0) * 1]

    def classes(self, side: int) -> Groups:
        return from_integers(self.flags[side] * 1)


def tabulated(
    values: Groups, sides: Sequence[Groups], periods: Groups | None, twins: tuple[int, int] | None
) -> Table | None:
    """None unless every cell's treatment is known. `twins` are two sides that share their units."""
    every = [*sides, *filter(None, [periods])]
    shape = tuple(side.count for side in every)
    if math.prod(shape) > _MOST_CELLS or not constant_within(values.codes, functools.reduce(intersect, every)):
        return None
    rows = np.full(shape, -1, np.int32 if len(values.codes) < 2**31 else np.int64)
    rows[tuple(side.codes for side in every)] = np.arange(len(values.codes))
    if twins is not None:
        # A pair that is listed one way round stands for both.
        mirrored = rows.swapaxes(*twins)
        if not ((rows >= 0) & (mirrored >= 0) & (values.codes[rows] != values.codes[mirrored])).any():
            rows = np.where(rows < 0, mirrored, rows)
        if not (sides[twins[0]].codes == sides[twins[1]].codes).any():
            # No permutation pairs a member with itself, so any row will do there.
            diagonal = np.arange(shape[twins[0]])
            np.moveaxis(rows, twins, (0, 1))[diagonal, diagonal] = 0
    filled = float(np.mean(rows < 0))
    if periods is not None:
        rows = _carried(_carried(rows)[..., ::-1])[..., ::-1]
    return None if rows.min() < 0 else Table(rows, values, filled)


def conjunction(values: Groups, sides: Sequence[Groups], twins: tuple[int, int] | None) -> Conjunction | None:
    for value in range(2) if values.count == 2 else ():
        chosen = values.codes == value
        flags = [side.sizes(chosen) > 0 for side in sides]
        if twins is not None:
            flags[twins[0]] = flags[twins[1]] = flags[twins[0]] | flags[twins[1]]
        found = Conjunction(flags, np.array([chosen.argmin(), chosen.argmax()]))
        if np.array_equal(values.codes[found([side.codes for side in sides])], values.codes):
            return found
    return None


def _carried(rows: Array) -> Array:
    """Forward along the last axis, into the empty cells."""
    latest = np.maximum.accumulate(np.where(rows < 0, 0, np.arange(rows.shape[-1])), axis=-1)
    return np.take_along_axis(rows, latest, axis=-1)
