"""The error, the warning, and the checks of single arguments.

Messages put our argument names in `backticks` and the user's names in 'quotes'. The R and Stata
bridges rely on that to translate the first and leave the second alone.
"""

from __future__ import annotations

import difflib
import inspect
import math
import re
import secrets
import warnings
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any

# Their statistics are kept, and take about half a gigabyte.
MOST_DRAWS = 10_000_000


class DesignError(ValueError):
    """The design, the data or the fit cannot give a valid variance. The message names the cause."""

    __module__ = "mwinfer"


class InferenceWarning(UserWarning):
    """A variance was computed, but there is a reason to doubt it. The message ends with the warning's name."""

    __module__ = "mwinfer"

    @property
    def name(self) -> str | None:
        """Such as ``"few-clusters"``. None for a warning that was stored before warnings had names."""
        found = re.search(r" \[([a-z-]+)\]\Z", str(self))
        return found[1] if found else None


def suggestion(name: object, candidates: Iterable[object]) -> str:
    by_lowercase = {str(candidate).lower(): str(candidate) for candidate in candidates}
    close = difflib.get_close_matches(str(name).lower(), by_lowercase, n=1, cutoff=0.5)
    return f" Did you mean '{by_lowercase[close[0]]}'?" if close else ""


def quoted(names: Iterable[object], most: int = 4) -> str:
    items = [f"'{name}'" for name in names]
    if len(items) > most:
        items[most - 1 :] = [f"{len(items) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def check_choice(argument: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(f"'{choice}'" for choice in choices)
        raise DesignError(f"`{argument}` must be one of {listed}, not {value!r}.{suggestion(value, choices)}")
    return value


def check_whole(argument: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DesignError(f"`{argument}` must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_draws(reps: int) -> int:
    if reps > MOST_DRAWS:
        raise DesignError(f"`reps` asks for {reps:,} draws, but the limit is {MOST_DRAWS:,}.")
    return reps


def is_positive(value: Any) -> bool:
    return not isinstance(value, bool) and isinstance(value, Real) and 0 < float(value) < math.inf


def check_positive(argument: str, value: Any) -> float:
    if not is_positive(value):
        raise DesignError(f"`{argument}` must be a positive number, not {value!r}.")
    return float(value)


def check_finite(argument: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise DesignError(f"`{argument}` must be a finite number, not {value!r}.")
    return float(value)


def resolve_seed(seed: Any) -> int:
    """A fresh seed if there is none, so that every result can record one."""
    return secrets.randbelow(2**31 - 1) if seed is None else check_whole("seed", seed, 0)


def emit(messages: Iterable[object]) -> None:
    """Warn at the user's own line, however deep in mwinfer or pyfixest the call is."""
    for message in messages:
        frame, level = inspect.currentframe(), 1
        while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("mwinfer", "pyfixest", "contextlib"):
            frame, level = frame.f_back, level + 1
        warnings.warn(str(message), InferenceWarning, stacklevel=level)
