"""One way to lay times on a grid, and the rule that accepts it: the rows must fill the grid evenly."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..._core.dimensions.time import Step
from ..._core.groups import Array

# The part of a step by which a time may miss its place, as 1999.33 and a month's first day do.
_WOBBLE = 0.15


@dataclass(frozen=True, eq=False)
class Grid:
    # Whole numbers, one for each distinct time.
    places: Array
    step: Step
    # Whether the calendar vouches for the gaps. Those in plain numbers may come from a way of writing them.
    dated: bool = True

    @classmethod
    def coarsest(cls, counts: Array, unit: str, *, dated: bool = True) -> Grid:
        """In steps of the counts' common divisor."""
        counts = (counts - counts.min()).astype(np.int64)
        size = max(int(np.gcd.reduce(counts)), 1)
        return cls(counts // size, Step(size, unit), dated)

    @property
    def gaps(self) -> Array:
        return np.diff(np.sort(self.places))

    @property
    def fill(self) -> float:
        return len(self.places) / (float(np.ptp(self.places)) + 1)

    def is_even(self, rows: Array) -> bool:
        """`rows` counts those of each time."""
        return len(self.places) < 2 or (self._has_few_gaps() and (self.step.unit == "year" or self._is_level(rows)))

    def _has_few_gaps(self) -> bool:
        holes, lengths = np.sort(self.places)[1:][self.gaps > 1], self.gaps[self.gaps > 1]
        if len(holes) > len(self.gaps) / 2:
            return False
        if len(holes) <= 2:
            return self.dated or self.fill >= 0.75
        alike = (np.unique(own, return_counts=True)[1].max(initial=0) for own in (np.diff(holes), lengths[lengths > 2]))
        return self.fill >= (0.9 if not self.dated and max(alike) >= len(holes) / 2 else 0.6)

    def _is_level(self, rows: Array) -> bool:
        """Yearly reports, most of them dated in December, touch every month but do not fill the months."""
        rows = rows[np.argsort(self.places)]
        return bool(np.minimum(rows[1:], rows[:-1]).sum() >= 0.4 * (rows[1:] + rows[:-1]).sum() / 2)


def fullest(grids: Iterable[Grid]) -> Grid | None:
    """Of those that keep the times apart. The first wins a tie."""
    return max((grid for grid in grids if grid.gaps.all()), key=lambda grid: grid.fill, default=None)


def on_steps(values: Array, size: float) -> Array | None:
    """None unless every value is close to a whole number of steps from the first."""
    steps = (values - values.min()) / size
    return np.round(steps).astype(np.int64) if np.abs(steps - np.round(steps)).max() <= _WOBBLE else None


def nearly_even(values: Array) -> tuple[Array, float] | None:
    """The places and the step of values whose gaps are nearly multiples of the smallest."""
    gaps, span = np.diff(np.sort(values)), float(np.ptp(values))
    if not len(gaps) or gaps.min() <= span * 1e-12:
        return None
    size = span / round(span / gaps[gaps < 1.5 * gaps.min()].mean())
    places = on_steps(values, size)
    return None if places is None else (places, size)
