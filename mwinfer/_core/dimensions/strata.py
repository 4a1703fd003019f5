"""Clusters that were sampled within strata."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..groups import Array, Groups
from ..leave_out.calibration import Calibration
from ..leave_out.dimension import LeftOutDimension
from ..sums import group_sums


@dataclass(frozen=True, eq=False)
class Stratified:
    """The sum over strata of weight x n / (n - 1) x the squares of its n clusters' sums about their mean.

    A stratum with one cluster is left uncentred, as they all are unless `centred`.
    """

    # Each cluster's stratum.
    strata: Groups
    weights: Array
    centred: bool
    name, unit = "strata", "clusters"

    @property
    def df(self) -> int:
        return len(self.strata.codes) - (self.strata.count if self.centred else 1)

    def gram(self, sums: Array) -> Array:
        sizes, weights = self.strata.sizes(), self.weights
        if self.centred:
            several = sizes > 1
            sums = sums - (group_sums(sums, self.strata) * (several / sizes)[:, None])[self.strata.codes]
            weights = weights * np.where(several, sizes / np.maximum(sizes - 1, 1), 1)
        return sums.T @ (sums * weights[self.strata.codes, None])

    def calibrated(self, left_out: LeftOutDimension, following: bool) -> tuple[Array, Calibration]:
        kept = self.df / (len(self.strata.codes) - 1)
        return self.gram(left_out.changes()), replace(left_out.calibration(following), df_share=kept)
