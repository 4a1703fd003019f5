"""Paths of treatment with many gaps, which had to be filled before they could be swapped."""

from __future__ import annotations

from collections.abc import Iterator

from ..finding import Finding

_MANY_FILLED = 0.2


def check(filled: float, time: str | None) -> Iterator[Finding]:
    if filled > _MANY_FILLED:
        yield Finding(
            "filled-paths",
            f"The paths lack {filled:.0%} of the periods of '{time}', which had to be filled in.",
            "If you know each cluster's whole path, pass a function that redraws them as `assign`.",
        )
