"""The plain dimension: clusters that are independent of each other."""

from __future__ import annotations

from dataclasses import dataclass

from ..groups import Array
from ..leave_out.calibration import Calibration
from ..leave_out.dimension import LeftOutDimension


@dataclass(frozen=True)
class Clusters:
    """W is the identity, so the term is the sum of s_c s_c' over the clusters."""

    name, unit = "clusters", "clusters"

    def gram(self, sums: Array) -> Array:
        return sums.T @ sums

    def calibrated(self, left_out: LeftOutDimension, following: bool) -> tuple[Array, Calibration]:
        return self.gram(left_out.changes()), left_out.calibration(following)


CLUSTERS = Clusters()
