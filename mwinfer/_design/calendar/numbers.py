"""The grids that numbers may lie on: as they stand, as years, or as codes such as 202012 and 2020.4."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._core.dimensions.time import Step
from ..._core.groups import Array
from .dates import DAYS, SECONDS, Dates, step_of
from .grid import Grid, fullest, nearly_even

_IN_A_YEAR = {"year": 1, "half-year": 2, "quarter": 4, "month": 12, "week": 52}
# Whole numbers with a shorter step, such as the years of survey waves, are meant exactly.
_SHORTEST_WOBBLING_STEP = 25


@dataclass(frozen=True, eq=False)
class _Codes:
    """A year, and a part of it from 1."""

    year: Array
    part: Array
    # The largest that its digits allow.
    most: int

    @classmethod
    def of(cls, values: Array) -> _Codes | None:
        for base, most in ((10, 4), (100, 53)):
            scaled = values if _whole(values) else values * base
            year, part = np.divmod(np.round(scaled).astype(np.int64), base)
            # Single precision keeps 1990.01 only to four decimals.
            exact = np.abs(scaled - np.round(scaled)).max() < 0.02
            if exact and _are_years(year) and part.min() >= 1 and part.max() <= most:
                return cls(year, part, most)
        return None

    @property
    def unit(self) -> str:
        """By the largest ending."""
        return next(unit for unit, count in _IN_A_YEAR.items() if max(min(self.part.max(), 52), 2) <= count)

    def may_count(self, unit: str) -> bool:
        """Endings that stop at 12 are not weeks."""
        return unit in _IN_A_YEAR and _IN_A_YEAR[unit] <= self.most and not (unit == "week" and self.part.max() == 12)

    def counted_in(self, unit: str) -> Array:
        wanted, own = _IN_A_YEAR[unit], _IN_A_YEAR[self.unit]
        if wanted < own:
            return self.year * wanted + (np.minimum(self.part, 52) - 1) * wanted // own
        return self.year * wanted + self.part + np.searchsorted(np.sort(self.year[self.part == 53]), self.year)


def grids(values: Array) -> Iterator[Grid]:
    if dates := _as_dates(values):
        yield from dates.grids()
        return
    plain = list(_as_they_stand(values))
    # 1990.5 and 1991.5 are the middles of years, and not their fiftieth weeks.
    yield from (grid for grid in plain if grid.dated)
    if codes := _Codes.of(values):
        # Endings that always stop at 3 or 36 may count something else than quarters or weeks.
        yield Grid.coarsest(codes.counted_in(codes.unit), codes.unit, dated=codes.part.max() >= _IN_A_YEAR[codes.unit])
    yield from (grid for grid in plain if not grid.dated)


def counted_in(values: Array, unit: str) -> Array | None:
    """None where the numbers do not show what they count."""
    if dates := _as_dates(values):
        return dates.counted_in(unit)
    codes, plain = _Codes.of(values), fullest(_as_they_stand(values))
    if codes and (not plain or _whole(values) or Grid.coarsest(codes.counted_in(codes.unit), "").fill > plain.fill):
        return codes.counted_in(unit) if codes.may_count(unit) else None
    if _are_years(values) and unit in _IN_A_YEAR:
        # Two decimals put a month up to 0.04 of its length early.
        return np.floor(values * _IN_A_YEAR[unit] + (0.05 if unit in ("month", "quarter") else 1e-6)).astype(np.int64)
    if plain and plain.fill > 0.5 and unit in DAYS and abs(plain.step.size / DAYS[unit] - 1) < 0.01:
        return plain.places
    day_numbers = unit == "day" and _whole(values) and not _are_years(values) and np.abs(values).max() < 10**6
    return values.astype(np.int64) if day_numbers else None


def end_in_years(values: Array) -> bool:
    """As 122020 and 31122020 do, whose order is not that of time."""
    if not _whole(values) or values.max() >= 10**8:
        return False
    first, last = np.divmod(values, 10_000)
    # 19851986 is a school year.
    return _are_years(last) and bool(np.ptp(first)) and not (_are_years(first) and np.ptp(last - first) == 0)


def _as_they_stand(values: Array) -> Iterator[Grid]:
    # 1901 to 1912 and then 2001 to 2012 are the months of 2019 and 2020.
    years = _are_years(values) and not (np.ptp(values) > 88 and np.isin(values % 100, range(1, 13)).all())
    if _whole(values):
        ordered = np.sort(values)
        after_holes = ordered[1:][np.diff(ordered) > 1]
        yield replace(Grid.coarsest(values, "year" * years, dated=years), wraps=bool((after_holes % 10 < 2).any()))
    found = nearly_even(values.astype(float))
    if found and (not _whole(values) or found[1] >= _SHORTEST_WOBBLING_STEP):
        step = step_of(found[1] * SECONDS["year"])
        dated = years and step.unit in _IN_A_YEAR
        yield Grid(found[0], step if dated else Step(found[1], ""), dated)


def _as_dates(values: Array) -> Dates | None:
    """Written as 20201231."""
    if not _whole(values) or not _are_years(values // 10_000):
        return None
    dates = pd.to_datetime(values.astype(np.int64).astype(str), format="%Y%m%d", errors="coerce")
    return None if dates.hasnans else Dates.of(dates)


def _whole(values: Array) -> bool:
    return bool((values == np.round(values)).all())


def _are_years(values: Array) -> bool:
    return bool(values.min() >= 1700 and values.max() < 2201)
