"""Which terms of a second stage are the leads and lags of an event."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core.groups import Array

# A factor and its level, as pyfixest, formulaic and R name them.
_LEVELS = (r"([^:]*?)(?:::|\[T\.|\[|\))([^:]*?)\]?", r"([^\W\d][\w.]*?)(-?\d+)")
_NUMBER = r"-?\d+(?:\.\d*)?"


class Event(NamedTuple):
    time: float
    is_lag: bool
    # Of the treated rows' weight.
    share: float


def event_times(names: Sequence[str], terms: Array, treated: Array, weights: Array) -> dict[str, Event]:
    """Dummies such as since::-2 or since::3+, each for treated rows alone or for untreated rows alone."""
    levels = {k: level for k, name in enumerate(names) if (level := _level(name))}
    timed = {k: float(found[0]) for k, (_, label) in levels.items() if (found := re.search(_NUMBER, label))}
    if len({levels[k][0] for k in timed}) != 1:
        return {}
    factor, present = levels[next(iter(timed))][0], terms != 0
    # A level such as "later" has no place, and a further term on the same rows changes what the others mean.
    unplaced = [
        k for k, (own, label) in levels.items() if own == factor and k not in timed and "inf" not in label.lower()
    ]
    if unplaced or (present[:, list(timed)].any(axis=1) & (present.sum(axis=1) > 1)).any():
        return {}
    found_events = {
        names[k]: Event(time, bool(arms[0]), float(weights @ (present[:, k] & treated) / (weights @ treated)))
        for k, time in timed.items()
        if len(arms := np.unique(treated[present[:, k]])) == 1 and is_dummy(terms[:, k])
    }
    return _without_the_never_treated(found_events)


def is_dummy(column: Array) -> bool:
    return bool(np.isin(column, [0, 1]).all())


def _level(name: str) -> tuple[str, str] | None:
    found = next(filter(None, (re.fullmatch(pattern, name) for pattern in _LEVELS)), None)
    return (found[1], found[2]) if found else None


def _without_the_never_treated(events: dict[str, Event]) -> dict[str, Event]:
    """Their code, such as -1000 or 99, is no lead."""
    lags = [event.time for event in events.values() if event.is_lag] or [0]
    edge, kept = min(lags), dict(events)
    for name, event in sorted(events.items(), key=lambda item: -item[1].time):
        if not event.is_lag and 0 < edge - event.time <= max(12, 3 * np.ptp(lags), 3 * (min(lags) - edge)):
            edge = event.time
        elif not event.is_lag:
            del kept[name]
    return kept
