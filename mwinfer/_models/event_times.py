"""Which terms of a second stage are the leads and lags of an event."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core.groups import Array

# A factor and its level, as pyfixest and formulaic name them; or a dummy such as lag2.
_LEVELS = (r"([^:]*|[\w.]+\(.*\))::([^:]*)", r"([^:]*?)\[(?:T\.)?([^:]*)\]", r"([^\W\d][\w.]*?)(-?\d+)")
_NUMBER = r"-?\d+(?:\.\d*)?"


class Event(NamedTuple):
    time: float
    is_lag: bool
    # Of the treated rows' weight.
    share: float


def event_times(names: Sequence[str], terms: Array, treated: Array, weights: Array) -> dict[str, Event]:
    """Dummies such as since::-2 or since::3+, each for treated rows alone or for untreated rows alone."""
    levels = {k: level for k, name in enumerate(names) if (level := _level(name))}
    times = {k: time for k, (_, label) in levels.items() if (time := _time(label)) is not None}
    present, factors = terms != 0, {levels[k][0] for k in times}
    arms = {k: np.unique(treated[present[:, k]]) for k in times if np.isin(terms[:, k], [0, 1]).all()}
    is_lag = {k: bool(own[0]) for k, own in arms.items() if len(own) == 1}
    # A level such as "later" has no place. The never treated's infinity needs none.
    unplaced = [
        k for k, (own, label) in levels.items() if own in factors and k not in times and "inf" not in label.lower()
    ]
    # A further term on the same rows changes what the others mean.
    overlap = (present[:, list(times)].any(axis=1) & (present.sum(axis=1) > 1)).any()
    rivals = any(len({levels[k][0] for k in is_lag if is_lag[k] == arm}) > 1 for arm in (False, True))
    if unplaced or overlap or rivals:
        return {}
    start = min([times[k] for k in is_lag if is_lag[k]], default=0)
    return {
        names[k]: Event(
            # A lead such as lead2 counts backwards.
            times[k] if lag or times[k] < start else -abs(times[k]),
            lag,
            float(weights @ (present[:, k] & treated) / (weights @ treated)),
        )
        for k, lag in is_lag.items()
    }


def _level(name: str) -> tuple[str, str] | None:
    found = next(filter(None, (re.fullmatch(pattern, name) for pattern in _LEVELS)), None)
    return (found[1], found[2]) if found else None


def _time(label: str) -> float | None:
    """A bin's first whole period; or its last, if it has no first."""
    found = re.search(_NUMBER, label)
    if not found:
        return None
    number, before, after = float(found[0]), label[: found.start()].strip(), label[found.end() :].strip()
    if before == ">" or (before == "(" and after.startswith(",")):
        return math.floor(number) + 1.0
    if before == "<" or (before.endswith(",") and after == ")"):
        return math.ceil(number) - 1.0
    return number
