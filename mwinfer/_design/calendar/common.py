"""Columns of dates, moments and periods as one type, where they plainly mean the same times."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from .dates import Dates


def as_one_kind_of_time(columns: Sequence[pd.Series]) -> Sequence[pd.Series]:
    """Any other columns are returned as they are."""
    firsts = [column.iloc[:100].astype(object) for column in columns]
    if not {pd.api.types.infer_dtype(first) for first in firsts} <= {"date", "datetime", "period"}:
        return columns
    coded = [pd.factorize(column) for column in columns]
    labels = [pd.Index(own.tolist()) for _, own in coded]
    frequencies = {own.freqstr for own in labels if isinstance(own, pd.PeriodIndex)}
    local = [own if isinstance(own, pd.PeriodIndex) else pd.DatetimeIndex(Dates.of(own).clock) for own in labels]
    if len(frequencies) == 1:
        local = [own if isinstance(own, pd.PeriodIndex) else own.to_period(*frequencies) for own in local]
    elif frequencies or any(not pd.DatetimeIndex(own).is_normalized for own in local):
        # Times of day are equal only if they are the same instant.
        return columns
    if not all(own.is_unique for own in local):
        return columns
    return [pd.Series(own.array.take(codes, allow_fill=True)) for own, (codes, _) in zip(local, coded, strict=True)]
