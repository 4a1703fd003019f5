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

    A stratum with one cluster is left uncentred, as they all are unless `centred`. A cluster that was drawn, but
    has no rows in the fit, counts with a sum of zero.
    """

    # Each cluster's stratum.
    strata: Groups
    weights: Array
    centred: bool
    # Each stratum's n, where that exceeds its clusters in the fit.
    drawn: tuple[float, ...] | None = None
    name, unit = "strata", "clusters"

    @property
    def df(self) -> int:
        return max(len(self.strata.codes) - (self.strata.count if self.centred else 1), 1)

    def gram(self, sums: Array) -> Array:
        if not self.centred:
            return sums.T @ (sums * self.weights[self.strata.codes, None])
        present = self.strata.sizes()
        sizes = present if self.drawn is None else np.array(self.drawn)
        means = group_sums(sums, self.strata) * ((sizes > 1) / sizes)[:, None]
        weights = self.weights * np.where(sizes > 1, sizes / np.maximum(sizes - 1, 1), 1)
        sums = sums - means[self.strata.codes]
        absent = means.T @ (means * (weights * (sizes - present))[:, None])
        return sums.T @ (sums * weights[self.strata.codes, None]) + absent

    def calibrated(self, left_out: LeftOutDimension, following: bool) -> tuple[Array, Calibration]:
        kept = self.df / (len(self.strata.codes) - 1)
        return self.gram(left_out.changes()), replace(left_out.calibration(following), df_share=kept)
