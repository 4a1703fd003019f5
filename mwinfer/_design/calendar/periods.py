"""The periods of a time column: by its stated step, or by the one step that its rows fill evenly."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..._core.dimensions.time import Step
from ..._core.groups import Array
from ..._errors import DesignError
from ..kinds import Spelling
from . import numbers
from .dates import SECONDS, Dates, of_durations
from .grid import Grid, fullest, on_steps
from .naming import check_not_alphabetical

# The key in a frame's `attrs` of functions, by column, that turn its stored labels into the times that they stand for.
AS_TIMES = "mwinfer.as_times"
_PERIODS = {"Y": "year", "A": "year", "Q": "quarter", "M": "month", "W": "week", "B": "trading day"}

Times: TypeAlias = Dates | pd.PeriodIndex | Array


def grid_of(time: Spelling, labels: pd.Index, rows: Array) -> Grid:
    """`rows` counts those of each label. With a stated step, several labels may share a place."""
    categories = None
    if isinstance(labels, pd.CategoricalIndex):
        categories = Grid(np.asarray(labels.codes, np.int64), Step(1, "category")) if labels.ordered else None
        if categories:
            check_not_alphabetical(time.columns[0], labels.categories)
        labels = labels.categories[labels.codes]
    times = _as_times(time.columns[0], labels)
    if categories and (times is None or not _agree(categories.places, _ranks(times))):
        if time.step not in (None, "order"):
            raise _unsuited(time, "ordered categories", "order")
        return Grid(_ranks(categories.places), Step(1, "distinct value")) if time.step else categories
    if times is None:
        raise DesignError(
            f"'{time.columns[0]}' cannot be put in order as a time, since it holds values such as {labels[0]!r}. "
            "Make it numbers, dates, periods or an ordered categorical."
        )
    if time.step not in (None, "order"):
        return _stated(time, times)
    best = None if time.step else fullest(_grids(times))
    if best and best.is_even(rows):
        return best
    if categories and not time.step:
        return categories
    if time.step or time.number == 0:
        return Grid(_ranks(times), Step(1, "distinct value"))
    raise _irregular(time, times, best, yearly=best is not None and best.peaks_yearly(rows))


def _as_times(name: str, labels: pd.Index) -> Times | None:
    kind = pd.api.types.infer_dtype(labels)
    if kind == "period":
        return pd.PeriodIndex(labels)
    if labels.dtype.kind == "M" or kind in ("date", "datetime", "datetime64"):
        return Dates.of(labels)
    if labels.dtype.kind == "m" or kind in ("timedelta", "timedelta64", "time"):
        spans = [label.replace(tzinfo=None).isoformat() for label in labels] if kind == "time" else labels
        return pd.to_timedelta(spans).to_numpy("timedelta64[ns]")
    if kind not in ("integer", "floating", "mixed-integer-float", "decimal"):
        return None
    values = labels.to_numpy(np.int64 if kind == "integer" else float)
    if not np.isfinite(values).all():
        raise DesignError(f"'{name}' is not finite on some rows, so it cannot be put in order as a time.")
    if numbers.end_in_years(values):
        raise DesignError(f"'{name}' holds codes that end in a year, such as {values[0]:.0f}. Convert them to dates.")
    return values


def _grids(times: Times) -> Iterable[Grid]:
    if isinstance(times, pd.PeriodIndex):
        unit = _PERIODS.get(times.freqstr.lstrip("0123456789").partition("-")[0])
        return [Grid.coarsest(times.asi8, unit)] if unit else Dates.of(times.to_timestamp()).grids()
    if isinstance(times, Dates):
        return times.grids()
    return of_durations(times, dated=False) if times.dtype.kind == "m" else numbers.grids(times)


def _stated(time: Spelling, times: Times) -> Grid:
    step = time.step
    if isinstance(times, pd.PeriodIndex):
        times = Dates.of(times.to_timestamp())
    if not isinstance(step, str):
        if isinstance(times, Dates) or times.dtype.kind == "m":
            raise _unsuited(time, "dates or times", "day")
        assert step is not None
        places = on_steps(times, step)
        places = np.floor((times - times.min()) / step + 1e-9).astype(np.int64) if places is None else places
        return Grid(places, Step(step, ""))
    if isinstance(times, Dates):
        return Grid(times.counted_in(step), Step(1, step))
    if times.dtype.kind == "m":
        return Grid(times // np.timedelta64(round(SECONDS[step]), "s"), Step(1, step))
    places = numbers.counted_in(times, step)
    if places is None:
        raise _unsuited(time, f"numbers that do not show their {step}", "1")
    return Grid(places, Step(1, step))


def _ranks(times: Times) -> Array:
    return np.unique(times.instants if isinstance(times, Dates) else np.asarray(times), return_inverse=True)[1]


def _agree(places: Array, ranks: Array) -> bool:
    """Whether the categories run forwards, or backwards, in time."""
    return len(np.unique(np.sign(np.diff(places[np.argsort(ranks)])))) < 2


def _unsuited(time: Spelling, content: str, step: str) -> DesignError:
    return DesignError(
        f"'{time.columns[0]}' holds {content}, so it cannot be counted with step={time.step}. State a step that it "
        f"has, as in '{time.with_step(step)}', or convert the column."
    )


def _irregular(time: Spelling, times: Times, best: Grid | None, *, yearly: bool) -> DesignError:
    why = f": the rows do not fill steps of {best.step.length(1)} evenly" if best else ""
    why += ", but peak once a year, as yearly reports or a busy season do" * yearly
    if isinstance(times, np.ndarray) and times.dtype.kind != "m":
        own = f"{best.step.size:.15g}" if best and not best.step.unit else "1"
        unit = own if numbers.counted_in(times, "year") is None else "year"
        choices = (
            "year, quarter, month, week or day for years and codes, or a number. Convert day numbers to dates first"
        )
    else:
        unit, choices = "year" if yearly else "month", "year, quarter, month, week, day, hour or minute"
    return DesignError(
        f"The values of '{time.columns[0]}' have no regular frequency{why}. Say what one period is, as in "
        f"'{time.with_step(unit)}'. The step can be {choices}. '{time.with_step('order')}' takes each distinct "
        "value as the next period."
    )
