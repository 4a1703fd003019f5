"""Periods that the data hold in disguise: dates as text, objects or numbers, and sets of dummies."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from .._core.groups import Array

_DATE = re.compile(r"(1[7-9]|2[01])\d\d(-\d\d-\d\d.*|[01]\d[0-3]\d(\.0)?)")
_NAME_OF_AN_ARM = re.compile(r"(?i)arm|treat|condition|assign")
_FEWEST_DUMMIES = 3


def with_periods_decoded(columns: Iterable[tuple[str, pd.Series]], arms: Array) -> Iterator[tuple[str, pd.Series]]:
    """Each column, and after each run of dummies that exclude one another, the factor that they stand for."""
    run: list[str] = []
    codes = np.zeros(len(arms), np.int64)
    for name, values in columns:
        dummy = _as_dummy(name, values, arms)
        if dummy is None or codes[dummy].any():
            yield from _factor(run, codes)
            run, codes = [], np.zeros(len(arms), np.int64)
        if dummy is not None:
            run.append(name)
            codes[dummy] = len(run)
        yield name, _as_dates(values)
    yield from _factor(run, codes)


def _factor(run: list[str], codes: Array) -> Iterator[tuple[str, pd.Series]]:
    if len(run) >= _FEWEST_DUMMIES:
        yield f"{run[0]} to {run[-1]}", pd.Series(pd.Categorical(codes))


def _as_dummy(name: str, values: pd.Series, arms: Array) -> Array | None:
    """None for one that codes the treatment's own arms."""
    if values.dtype.kind not in "biuf" or _NAME_OF_AN_ARM.search(name):
        return None
    numbers = values.to_numpy(float, na_value=np.nan)
    ones = numbers == 1
    restates = (ones == (arms == 1)).all() or (ones == (arms == 0)).all()
    return None if restates or not (ones | (numbers == 0)).all() else ones


def _as_dates(values: pd.Series) -> pd.Series:
    if values.dtype.kind in "mM" or not all(_DATE.fullmatch(str(value)) for value in values.dropna().iloc[:20]):
        return values
    text = (values.astype("Float64").round().astype("Int64") if values.dtype.kind == "f" else values).astype(str)
    dates = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
    return values if dates.isna().sum() > values.isna().sum() else dates
