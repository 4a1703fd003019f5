"""A wild bootstrap of an estimate that rests on very few clusters."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ..._core.groups import Array
from ..._core.source import Source
from ..finding import Finding

# Three treated clusters of equal size give 2 to 3 df. One has a variance that keeps almost nothing of the truth.
_FEWEST_DF, _LEAST_KEPT = 3, 0.2


def check(source: Source, dimensions: Sequence[str], involved: Array, name: str) -> Iterator[Finding]:
    for d in dimensions:
        found = (source.concentration((d,), screen=screen) for screen in (True, False))
        if all(own.df[0, involved].min() < _FEWEST_DF or own.bias[0, involved].min() < _LEAST_KEPT for own in found):
            yield Finding(
                "few-treated",
                f"'{name}' rests on very few clusters of '{d}', as when only two or three are treated. The wild "
                "bootstrap may then reject far too seldom, or too often.",
                "Use `mw.randomization_test`.",
            )
