"""The distinct labels of one column. Nothing is ever merged or dropped, since "NA" may be Namibia."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from ..._core.groups import Array
from ..._design.columns import Factor
from ..._design.labels import comparable

_SHOWN = 3


@dataclass(frozen=True)
class Labels:
    name: str
    values: pd.Index
    # The rows of each, where they are known.
    counts: Callable[[], Array] | None
    # What each counts as: a "cluster", a "member" or a "level".
    unit: str
    # If the column is an attribute.
    factor: Factor | None = None
    # If the values were widened when they were read.
    single_precision: bool = False
    # For a pair, the labels on each side.
    sides: tuple[pd.Index, pd.Index] | None = None

    @cached_property
    def numbers(self) -> Array | None:
        dtype = self.values.dtype
        return self.values.to_numpy(getattr(dtype, "numpy_dtype", dtype)) if dtype.kind in "iuf" else None

    @cached_property
    def words(self) -> list[str] | None:
        return None if self.values.dtype.kind in "bmiuf" else comparable(self.values)

    def shown(self, positions: Iterable[int]) -> list[str]:
        """The first few in a fixed order, each with its rows."""
        first = sorted(positions, key=lambda k: repr(self.values[k]))[:_SHOWN]
        labels = [repr(label) for label in self.values[first].tolist()]
        if self.counts is None:
            return labels
        counted = zip(labels, self.counts()[first], strict=True)
        return [f"{label} ({count:,.0f} row{'s' * int(count != 1)})" for label, count in counted]


def listed(examples: Iterable[str], count: int) -> str:
    first = [example for example, _ in zip(examples, range(_SHOWN), strict=False)]
    return "; ".join(first) + f"; and {count - _SHOWN:,} more" * (count > _SHOWN)
