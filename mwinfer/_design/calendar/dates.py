"""The grids that dates, times and durations may lie on."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._core.dimensions.time import Step
from ..._core.groups import Array
from .grid import Grid, nearly_even

DAYS = {"year": 365.25, "quarter": 365.25 / 4, "month": 365.25 / 12, "week": 7.0, "day": 1.0}
SECONDS = {unit: days * 86_400 for unit, days in DAYS.items()} | {"hour": 3600.0, "minute": 60.0}
_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


@dataclass(frozen=True, eq=False)
class Dates:
    """As the local clock shows them, and in universal time. The two differ when the clocks change."""

    clock: Array
    instants: Array

    @classmethod
    def of(cls, labels: pd.Index) -> Dates:
        if labels.dtype.kind == "M":
            stamps = pd.DatetimeIndex(labels)
            return cls(
                stamps.tz_localize(None).to_numpy(), (stamps.tz_convert(None) if stamps.tz else stamps).to_numpy()
            )
        # Each may have its own offset.
        each = [pd.Timestamp(label) for label in labels]
        clock = np.array([stamp.tz_localize(None).to_datetime64() for stamp in each])
        return cls(clock, np.array([stamp.to_datetime64() for stamp in each]))

    def counted_in(self, unit: str) -> Array:
        if unit in ("hour", "minute"):
            code = f"datetime64[{unit[0]}]"
            return (self.instants - (self.clock - self.clock.astype(code))).astype(code).astype(np.int64)
        if unit in ("week", "day"):
            days = self.clock.astype("datetime64[D]").astype(np.int64)
            # Day 0 was a Thursday, and a week starts on Monday.
            return days if unit == "day" else (days + 3) // 7
        return self.clock.astype("datetime64[M]").astype(np.int64) // {"year": 12, "quarter": 3, "month": 1}[unit]

    def grids(self) -> Iterator[Grid]:
        yield from self._by_the_calendar()
        if (self.clock != self.clock.astype("datetime64[D]")).any():
            # Seen from another zone, one hour of the day may fall on both sides of midnight over the year.
            yield from Dates(self.clock + np.timedelta64(3, "h"), self.instants)._by_the_calendar()
        yield from of_durations(self.instants - self.instants.min(), dated=True)
        # Readings every six hours may follow the clock when it changes.
        if (np.diff(np.sort(self.clock)) > np.timedelta64(1, "h")).all():
            yield from of_durations(self.clock - self.clock.min(), dated=True)

    def _by_the_calendar(self) -> Iterator[Grid]:
        days = self.counted_in("day")
        gaps = np.diff(np.sort(days))
        if not gaps.all():
            return
        # A period's date may wander, as the last trading day of a month does. Dates ten days apart are not weekly.
        for unit in ("year", "month", "week"):
            grid = Grid.coarsest(self.counted_in(unit), unit)
            if len(gaps) and abs(np.median(grid.gaps) * grid.step.size * DAYS[unit] / np.median(gaps) - 1) <= 0.1:
                yield grid
        yield Grid.coarsest(days, "day")
        dates, weekdays = days.astype("datetime64[D]"), (days + 3) % 7
        for first in range(7):
            working = np.roll([1, 1, 1, 1, 1, 0, 0], first)
            if working[weekdays].all():
                yield Grid.coarsest(np.busday_count(dates.min(), dates, weekmask=working), "trading day")
                return


def of_durations(durations: Array, *, dated: bool) -> Iterator[Grid]:
    ticks, per_second = durations.astype(np.int64), _TICKS[np.datetime_data(durations.dtype)[0]]
    exact = Grid.coarsest(ticks, "")
    yield Grid(exact.places, step_of(exact.step.size / per_second), dated)
    if found := nearly_even((ticks - ticks.min()) / per_second):
        yield Grid(found[0], step_of(found[1]), dated)


def step_of(seconds: float) -> Step:
    """In the longest unit that it is nearly a multiple of."""
    for unit, length in SECONDS.items():
        count = round(seconds / length)
        if count and abs(seconds / length - count) < 0.01:
            return Step(count, unit)
    return Step(seconds, "second")
