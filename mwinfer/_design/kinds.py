"""The spelling of the dimensions that are not plain clusters: time(...), pair(...) and space(...); and rate(...)."""

from __future__ import annotations

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from .._errors import DesignError, is_positive, suggestion

CALL = r"(time|pair|space)\s*\(((?:`[^`]*`|[^()`])*)\)"
RATE = r"rate\s*\(((?:`[^`]*`|[^()`])*)\)"
STEPS = ("year", "quarter", "month", "week", "day", "hour", "minute", "order")
_USAGE = {
    "time": "time(year), time(year, 4) for four lags, or time(date, 4, step=month)",
    "pair": "pair(exporter, importer), with two different columns",
    "space": "space(lat, lon, 80), for independence beyond 80 km",
}


@dataclass(frozen=True)
class Spelling:
    kind: str
    columns: tuple[str, ...]
    # The lags, or the km.
    number: float | None
    # For a time: one of STEPS, or a number.
    step: str | float | None = None

    def with_step(self, step: str) -> str:
        name = self.columns[0] if re.fullmatch(r"[\w.]+", self.columns[0]) else f"`{self.columns[0]}`"
        return f"time({name}{'' if self.number is None else f', {self.number:.0f}'}, step={step})"


def spelling(dimension: str, available: Collection[Any]) -> Spelling | None:
    """None for a plain dimension. A column's own name wins."""
    found = None if dimension in available else re.fullmatch(CALL, dimension.strip())
    if found is None:
        return None
    kind, parts = found[1], [part.strip() for part in re.split(r",(?=(?:[^`]*`[^`]*`)*[^`]*$)", found[2])]
    stated = re.fullmatch(r"step\s*=\s*(.*)", parts[-1]) if kind == "time" and len(parts) > 1 else None
    step, parts = (_step(dimension, stated[1]), parts[:-1]) if stated else (None, parts)
    n_columns, lengths = {"time": (1, (1, 2)), "pair": (2, (2,)), "space": (2, (3,))}[kind]
    columns = tuple(part[1:-1] if re.fullmatch("`.*`", part) else part for part in parts[:n_columns])
    try:
        number = float(parts[-1]) if len(parts) > n_columns else None
    except ValueError:
        number = -1
    sound = number is None or (number >= 0 and number.is_integer() if kind == "time" else is_positive(number))
    if len(parts) not in lengths or len(set(filter(None, columns))) < n_columns or not sound:
        raise DesignError(f"'{dimension}' must be written like {_USAGE[kind]}.")
    return Spelling(kind, columns, number, step)


def rated_clusters(dimension: str, available: Collection[Any]) -> str | None:
    """The g of rate(g), whose units are plain clusters. A column's own name wins."""
    found = None if dimension in available else re.fullmatch(RATE, dimension.strip())
    if found is None:
        return None
    inside = found[1].strip()
    if not inside or re.search("[,+]", re.sub("`[^`]*`", "", inside)):
        raise DesignError(f"'{dimension}' must be written like rate(state), or rate(state^year) for an intersection.")
    return inside.replace("`", "")


def _step(dimension: str, text: str) -> str | float:
    word = text.strip("'\"")
    if word in STEPS:
        return word
    with suppress(ValueError):
        if is_positive(float(word)):
            return float(word)
    raise DesignError(f"In '{dimension}', the step must be {', '.join(STEPS)} or a number.{suggestion(word, STEPS)}")
