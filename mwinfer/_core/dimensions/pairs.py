"""Rows that join two members of one set, such as an exporter and an importer."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..groups import Array, Groups, Pairing, from_integers
from ..leave_out.dimension import LeftOutDimension
from ..leave_out.interface import JACKKNIFE
from ..sums import group_sums


@dataclass(frozen=True)
class Pairs:
    """s_m sums the rows that touch member m, so two rows are weighted by the number of members that they share."""

    name, unit = "pair", "members"

    def gram(self, sums: Array) -> Array:
        return sums.T @ sums

    @staticmethod
    def jackknife_factor(count: int) -> float:
        return (count - 2) / count

    def calibrated(self, left_out: LeftOutDimension, following: bool) -> tuple[Array, _Members]:
        """The jackknife's term is (n - 2) / n times the sum of d d', on n - 1 df. CR2 has no factor."""
        changes = left_out.changes()
        count, size = changes.shape
        return self.gram(changes), _Members(
            self.jackknife_factor(count) if left_out.power == JACKKNIFE else 1, count - 1, size
        )

    def overlap(self, values: Array, pairing: Groups, other: Groups) -> tuple[Array, int]:
        """What is counted twice: the sum of s s' over the pairs of two different members, in either order."""
        assert isinstance(pairing, Pairing)
        low, high = np.minimum(pairing.first, pairing.second), np.maximum(pairing.first, pairing.second)
        dyads = from_integers(low * pairing.count + high)
        sums = group_sums(values, dyads)[dyads.value_of(low != high)]
        return sums.T @ sums, len(sums)


@dataclass(frozen=True)
class _Members:
    factor: float
    df: float
    size: int
    quick = True

    @property
    def of_estimates(self) -> tuple[Array, Array]:
        return self.of(np.eye(self.size))

    def of(self, contrasts: Array) -> tuple[Array, Array]:
        return np.full(contrasts.shape[1], np.sqrt(self.factor)), np.full(contrasts.shape[1], float(self.df))

    def joint_df(self, contrasts: Array) -> float:
        return self.df

    def stored(self) -> dict[str, Any] | None:
        return None
