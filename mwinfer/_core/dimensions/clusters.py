"""The plain dimension: clusters that are independent of each other."""

from __future__ import annotations

from dataclasses import dataclass

from ..groups import Array, Groups
from ..sums import group_sums


@dataclass(frozen=True)
class Clusters:
    """W is the identity, so the term is the sum of s_c s_c' over the clusters."""

    units: Groups

    def sums(self, values: Array) -> Array:
        return group_sums(values, self.units)

    def gram(self, sums: Array) -> Array:
        return sums.T @ sums
