"""Periods that the data hold in disguise: dates as text, objects or numbers, and sets of dummies."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from .._core.groups import Array

_YEAR = r"(?<!\d)(?:1[7-9]|2[01])\d\d(?:\d{4})?(?!\d)"
# Not "time" or "days", which are often outcomes.
_NAME_OF_A_DATE = re.compile(r"(?i)(?<![a-z])(date|datetime|timestamp|period)(?![a-z])")
_NAME_OF_AN_ARM = re.compile(r"(?i)arm|treat|condition|assign")
_FEWEST_DUMMIES, _FEW_VALUES, _SAMPLED, _MOSTLY = 3, 12, 50, 0.9


def with_periods_decoded(columns: Iterable[tuple[str, pd.Series]], arms: Array) -> Iterator[tuple[str, pd.Series]]:
    """Each column, and after each run of dummies that exclude one another, the factor that they stand for."""
    run: list[str] = []
    codes = np.zeros(len(arms), np.int64)
    for name, values in columns:
        dummy = _as_dummy(name, values, arms)
        # A period's interactions may stand between it and the next.
        if dummy is not None and run and (codes[dummy] == len(run)).all():
            dummy = None
        if dummy is not None and codes[dummy].any():
            yield from _factor(run, codes)
            run, codes = [], np.zeros(len(arms), np.int64)
        if dummy is not None:
            run.append(name)
            codes[dummy] = len(run)
        yield name, _as_dates(name, values)
    yield from _factor(run, codes)


def _factor(run: list[str], codes: Array) -> Iterator[tuple[str, pd.Series]]:
    if len(run) >= _FEWEST_DUMMIES:
        yield f"{run[0]} to {run[-1]}", pd.Series(pd.Categorical(codes))


def _as_dummy(name: str, values: pd.Series, arms: Array) -> Array | None:
    """None for one that codes the treatment's own arms."""
    dtype = values.dtype.categories.dtype if isinstance(values.dtype, pd.CategoricalDtype) else values.dtype
    if dtype.kind not in "biuf" or _NAME_OF_AN_ARM.search(name):
        return None
    numbers = values.astype(float).fillna(0).to_numpy()
    ones = numbers == 1
    restates = (ones == (arms == 1)).all() or (ones == (arms == 0)).all()
    return None if restates or not (ones | (numbers == 0)).all() else ones


def _as_dates(name: str, values: pd.Series) -> pd.Series:
    """Only their order matters, and a few that cannot be read do not hide the rest."""
    present = values.dropna()
    sample = present.iloc[:: 1 + len(present) // _SAMPLED]
    if values.dtype.kind in "bmM" or sample.empty:
        return values
    if values.dtype.kind in "iuf":
        numbers = sample.to_numpy(float)
        by_month = (numbers >= 17e6) & (numbers < 22e6) & np.isin(numbers % 10_000 // 100, np.arange(1, 13))
        dated = by_month.mean() >= _MOSTLY or (_NAME_OF_A_DATE.search(name) and len(set(numbers)) > _FEW_VALUES)
        return pd.to_datetime(values.astype(float).rank(method="dense"), unit="s") if dated else values
    written = _date_format(sample.astype(str))
    return values if written is None else _parsed(values.astype(str), written)


def _date_format(sample: pd.Series) -> str | None:
    if sample.str.contains(_YEAR).mean() < _MOSTLY:
        return None
    with warnings.catch_warnings(action="ignore"):
        guesses = ["ISO8601", *sorted({own for text in sample if (own := guess_datetime_format(text))})]
    shares = {written: _parsed(sample, written).notna().mean() for written in guesses}
    return max(shares, key=shares.__getitem__) if max(shares.values()) >= _MOSTLY else None


def _parsed(text: pd.Series, written: str) -> pd.Series:
    return pd.to_datetime(text, format=written, utc=True, errors="coerce")
