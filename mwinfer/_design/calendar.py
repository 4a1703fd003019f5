"""Each distinct time's place on an evenly spaced calendar, so that distances count the gaps."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from .._core.groups import Array
from .._errors import DesignError

_NAME_OF_A_TIME = re.compile(r"(?i)year|quarter|month|week|date|period|time|wave|(?<![a-z])(t|yr|day)(?![a-z])")


def looks_like_a_time(name: str, labels: pd.Index | None = None) -> bool:
    """By its name, its type, or labels that all start with a year."""
    if _NAME_OF_A_TIME.search(name) or labels is None:
        return bool(_NAME_OF_A_TIME.search(name))
    if pd.api.types.infer_dtype(labels) in ("date", "datetime", "datetime64", "period"):
        return True
    return all(re.match(r"\D*(1[7-9]|2[01])\d\d", str(label)) for label in labels)


def positions(name: str, labels: pd.Index) -> Array:
    """Whole numbers from 0, in steps of the data's own frequency."""
    kind = pd.api.types.infer_dtype(labels)
    if isinstance(labels, pd.PeriodIndex) or kind == "period":
        steps = pd.PeriodIndex(labels).asi8
    elif labels.dtype.kind == "M" or kind in ("date", "datetime"):
        steps = _of_dates(pd.DatetimeIndex(pd.to_datetime(labels.astype(object))).tz_localize(None), name)
    elif labels.dtype.kind == "m":
        steps = labels.to_numpy("timedelta64[ns]").astype(np.int64)
    elif kind in ("integer", "floating", "mixed-integer-float", "decimal"):
        steps = _of_numbers(name, labels.to_numpy(np.int64 if kind == "integer" else float))
    else:
        raise DesignError(
            f"'{name}' cannot be put in order as a time, since it holds values such as {labels[0]!r}. Make it "
            "numbers, dates, periods or an ordered categorical."
        )
    steps = steps - steps.min()
    return steps // max(int(np.gcd.reduce(steps)), 1)


def irregular(name: str) -> DesignError:
    return DesignError(
        f"The values of '{name}' have no regular frequency, so lags cannot be counted. Round them to periods such as "
        "months or years."
    )


def _of_dates(dates: pd.DatetimeIndex, name: str) -> Array:
    steps = _steps_of_dates(dates)
    gaps = np.diff(np.sort(steps))
    # One date that strays from its month's end would turn the months into weeks.
    if not dates.year.is_unique and np.median(gaps) > np.gcd.reduce(gaps):
        raise irregular(name)
    return steps


def _steps_of_dates(dates: pd.DatetimeIndex) -> Array:
    if not dates.normalize().is_unique or len(dates) < 2:
        return dates.to_numpy("datetime64[ns]").astype(np.int64)
    days = dates.to_numpy("datetime64[D]")
    numbers = days.astype(np.int64)
    gaps = np.diff(np.sort(numbers))
    if gaps.min() > 1 and np.gcd.reduce(gaps) == gaps.min() and gaps.min() % 7 == 0:
        return numbers
    # A period's date may wander, as the last trading day of a month or a week does.
    for periods, shortest in ((dates.year, 300), (dates.year * 12 + dates.month, 25), ((numbers + 3) // 7, 6)):
        if pd.Index(periods).is_unique and np.median(gaps) >= shortest:
            return np.asarray(periods, np.int64)
    return np.busday_count(days.min(), days) if np.is_busday(days).all() else numbers


def _of_numbers(name: str, values: Array) -> Array:
    if not np.isfinite(values).all():
        raise DesignError(f"'{name}' is not finite on some rows, so it cannot be put in order as a time.")
    if (values == np.round(values)).all():
        return _of_whole_numbers(name, values.astype(np.int64))
    # Fractions of a year, which may have been rounded to two decimals.
    span, gaps = values - values.min(), np.diff(np.sort(values))
    step = gaps[gaps < 1.5 * gaps.min()].mean() if len(gaps) else 1
    step = span.max() / round(span.max() / step) if len(gaps) else 1
    if np.abs(span / step - np.round(span / step)).max() > 0.15:
        raise DesignError(f"The values of '{name}' are not steps of one size. Round them to periods, or pass dates.")
    return np.round(span / step).astype(np.int64)


def _of_whole_numbers(name: str, values: Array) -> Array:
    """Quarters, months, weeks and days are often written as 20204, 202012, 202052 and 20201231."""
    for digits in (10, 100):
        year, part = np.divmod(values, digits)
        if year.min() >= 1700 and year.max() <= 2200 and part.min() >= 1 and part.max() <= (4 if digits == 10 else 53):
            per_year = next(count for count in (2, 4, 12, 52) if min(part.max(), 52) <= count)
            long_years = np.sort(year[part == 53])
            return year * per_year + part + np.searchsorted(long_years, year)
    if values.min() >= 17000101 and values.max() <= 22001231:
        dates = pd.DatetimeIndex(pd.to_datetime(values.astype(str), format="%Y%m%d", errors="coerce"))
        if not dates.hasnans:
            return _of_dates(dates, name)
    return values
