"""What a query engine forgets about a time column: its zone, its frequency, or the order of its categories."""

from __future__ import annotations

import narwhals as nw
import pandas as pd

from .._design.calendar.dates import DAYS
from .._design.calendar.naming import looks_like_a_time
from .._design.kinds import Spelling
from .._errors import DesignError
from .table import Table


def as_times(table: Table, name: str, labels: pd.Index) -> pd.Index:
    opened, dtype = table.opened, table.dtype(name)
    if name in opened.periods:
        return pd.PeriodIndex.from_ordinals(labels, freq=opened.periods[name])
    if getattr(labels, "tz", None):
        # The engine shows instants in the machine's own zone.
        return pd.DatetimeIndex(labels).tz_convert(opened.zones.get(name, "UTC"))
    if name in opened.categoricals:
        stored = opened.categoricals[name]()
        if getattr(stored, "ordered", False) and labels.isin(stored.categories).all():
            return pd.CategoricalIndex(labels, dtype=stored)
    if isinstance(dtype, nw.Enum):
        # An ENUM in the order of the alphabet may be any unordered categorical.
        levels = list(dtype.categories)
        if levels != sorted(levels) or (looks_like_a_time("", labels) and len(set(map(len, levels))) == 1):
            return pd.CategoricalIndex(labels, levels, ordered=True)
    return labels


def check_zone(table: Table, time: Spelling, values: pd.Series) -> None:
    """Which day an instant falls on depends on its zone."""
    name = time.columns[0]
    if time.step in DAYS and isinstance(values.dtype, pd.DatetimeTZDtype) and name not in table.opened.zones:
        universal = values.dt.tz_convert("UTC")
        if (universal != universal.dt.normalize()).any():
            raise DesignError(
                f"The table does not say which time zone '{name}' is in, so its {time.step}s are not known. "
                "Convert it to dates, or to local times without a zone."
            )
