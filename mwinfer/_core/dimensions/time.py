"""Periods whose shocks persist."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..groups import Array, Groups, cell_keys, with_values
from ..sums import group_sums
from .decaying import Decaying


@dataclass(frozen=True)
class Step:
    """The distance from one period to the next. Plain numbers have no unit."""

    size: float = 1
    unit: str = ""

    def length(self, steps: int) -> str:
        """In words."""
        total = steps * self.size
        plural = self.unit if total == 1 or not self.unit else f"{self.unit}s".replace("rys", "ries")
        return f"{total:,.{15 if float(total).is_integer() else 4}g} {plural}".strip()


@dataclass(frozen=True, eq=False)
class Time(Decaying):
    """W = 1 - distance / (M + 1) for periods up to M apart: the weights of Driscoll and Kraay."""

    # Each period's place on the calendar, in ascending whole numbers.
    positions: Array
    lags: int
    step: Step = Step()
    name, unit = "time", "periods"

    def products(self, values: Array, shares: Array) -> tuple[Array, Array]:
        both = np.hstack([values, shares])
        weighted, squares = both.copy(), np.einsum("ik,ik->k", shares, shares)
        for step in range(1, min(self.lags + 1, len(both))):
            weights = np.maximum(1 - (self.positions[step:] - self.positions[:-step]) / (self.lags + 1), 0)
            weighted[step:] += weights[:, None] * both[:-step]
            weighted[:-step] += weights[:, None] * both[step:]
            squares += 2 * weights**2 @ (shares[step:] * shares[:-step])
        return weighted, squares

    def overlap(self, values: Array, periods: Groups, clusters: Groups) -> tuple[Array, int]:
        """The same weights, for rows of one cluster only; and the number of cells."""
        cells, keys = with_values(cell_keys(clusters, periods))
        cluster, period = np.divmod(keys, periods.count)
        # Clusters follow each other on one long calendar, too far apart to touch.
        apart = Time(cluster * (int(np.ptp(self.positions)) + self.lags + 1) + self.positions[period], self.lags)
        return apart.gram(group_sums(values, cells)), cells.count


def default_lags(n_periods: int) -> int:
    return math.floor(1.3 * math.sqrt(n_periods) + 1e-9)
