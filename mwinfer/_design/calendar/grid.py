"""One way to lay times on a grid, and the rule that accepts it: the rows must fill the grid evenly."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..._core.dimensions.time import Step
from ..._core.groups import Array

# The part of a step by which a time may miss its place, as 1999.33 and a month's first day do.
_WOBBLE = 0.15
# Plain numbers may count months or quarters.
_SEASONS = {"month": [12], "quarter": [4], "half-year": [2], "": [12, 4]}
# Shorter spacings repeat by chance. A week's holes come 7 apart, and those of most codes 10 or more.
_SHORTEST_CYCLE_OF_HOLES = 5
_LONGEST_CYCLE, _FEWEST_PAIRS = 370, 12


@dataclass(frozen=True, eq=False)
class Grid:
    # Whole numbers, one for each distinct time.
    places: Array
    step: Step
    # Whether the calendar vouches for the gaps. Those in plain numbers may come from a way of writing them.
    dated: bool = True
    # Whether a hole may be where the last digits of a code start again.
    wraps: bool = True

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
        if len(self.places) < 2:
            return True
        if self.step.unit == "year":
            # Some surveys went from every year to every other.
            return self._has_few_gaps() or (self.fill >= 0.5 and np.sum(self.gaps == 1) >= max(3, len(self.gaps) / 5))
        in_order = rows[np.argsort(self.places)]
        level = _is_level(in_order) or (self.fill == 1 and not _may_recur(in_order))
        return level and self._has_few_gaps() and not self.peaks_yearly(rows)

    def peaks_yearly(self, rows: Array) -> bool:
        """Yearly reports, most of them dated in December, touch every month but do not fill the months."""
        for per_year in _SEASONS.get(self.step.unit, ()):
            cycle, span = per_year / self.step.size, np.ptp(self.places) + 1
            if cycle % 1 == 0 and 2 <= cycle <= span / 3 and self.fill >= 0.5:
                counts = np.bincount(self.places - self.places.min(), rows)
                years = counts[: int(span // cycle * cycle)].reshape(-1, int(cycle))
                peak = years.sum(axis=0).argmax()
                # A busy summer rises and falls smoothly.
                usual = np.maximum(years[:, peak - 1], years[:, (peak + 1) % int(cycle)])
                if np.mean((years[:, peak] > 2 * usual) & (years.argmax(axis=1) == peak)) >= 0.75:
                    return True
        return False

    def _has_few_gaps(self) -> bool:
        holes, lengths = np.sort(self.places)[1:][self.gaps > 1], self.gaps[self.gaps > 1]
        if len(holes) > len(self.gaps) / 2:
            return False
        if len(holes) <= 2:
            return self.dated or self.fill >= (0.75 if self.wraps else 0.5)
        spacings = np.diff(holes)
        repeated = spacings[(spacings >= _SHORTEST_CYCLE_OF_HOLES) | (np.ptp(spacings) == 0)], lengths[lengths > 2]
        alike = max(np.unique(own, return_counts=True)[1].max(initial=0) for own in repeated)
        return self.fill >= (0.9 if not self.dated and alike >= max(len(holes) / 2, 3) else 0.6)


def _is_level(rows: Array) -> bool:
    return bool(np.minimum(rows[1:], rows[:-1]).sum() >= 0.4 * (rows[1:] + rows[:-1]).sum() / 2)


def _may_recur(rows: Array) -> bool:
    """Whether the ups and downs repeat at some lag, or are too few to tell."""
    changes = np.diff(rows / rows.mean())
    bound = 0.5 * (changes @ changes)
    pairs = [(changes[lag:], changes[:-lag]) for lag in range(2, min(len(changes) - _FEWEST_PAIRS, _LONGEST_CYCLE) + 1)]
    return len(pairs) < _FEWEST_PAIRS or any(a @ b > bound * np.sqrt(len(a) / len(changes)) for a, b in pairs)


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
