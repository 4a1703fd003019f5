"""The strata of rows that are held in memory."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .groups import Array, Groups, Pairing, constant_within


@dataclass(frozen=True)
class RowStrata:
    groups: Groups
    label: Callable[[int], object]
    # A numeric column, by name.
    column: Callable[[str], Array]
    # A dimension's clusters in the whole sample, by stratum and in all. None if the fit's rows are all that is known.
    whole: Callable[[str], tuple[Array, int] | None] = lambda dimension: None
    _of: dict[Groups, Groups | None] = field(default_factory=dict, init=False)

    def of(self, units: Groups) -> Groups | None:
        if units not in self._of:
            inside = constant_within(self.groups.codes, units)
            self._of[units] = Groups(units.value_of(self.groups.codes), self.groups.count) if inside else None
        return self._of[units]

    def straddling(self, units: Groups) -> int:
        strata = self.groups.codes[units.rows] if isinstance(units, Pairing) else self.groups.codes
        return int(units.codes[np.argmax(units.value_of(self.groups.codes)[units.codes] != strata)])

    def range_of(self, column: str) -> tuple[Array, Array]:
        values = self.column(column)
        lowest, highest = self.groups.value_of(values), self.groups.value_of(values)
        np.minimum.at(lowest, self.groups.codes, values)
        np.maximum.at(highest, self.groups.codes, values)
        return lowest, highest
