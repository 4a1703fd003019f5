"""Leaving clusters out of weighted means: d_c = the sum of share (f - mean) in c, over (1 - c's share)^p."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..groups import Array, Groups
from ..sums import group_sums
from .covariance import Covariance
from .jacobians import AdjustedSums, Equations
from .lost import Losses


@dataclass(frozen=True, eq=False)
class Means:
    shares: Array
    # Each row's share times its distance from each mean.
    influence: Array
    estimates: Array

    def mapped(self, gradient: Array, estimates: Array) -> Means:
        return Means(self.shares, self.influence @ gradient, estimates)

    def left_out(self, clusters: Groups, power: float, copies: Array | None) -> AdjustedMeans:
        return AdjustedMeans(self, clusters, power, copies)


class AdjustedMeans:
    """Every mean has the same leverages, so one column of ones serves them all."""

    approximate = False

    def __init__(self, means: Means, clusters: Groups, power: float, copies: Array | None) -> None:
        shares, one = clusters.sizes(means.shares)[:, None, None], np.ones((1, 1))
        equations = Equations(one, lambda _: shares, one, np.zeros(1))
        self._unit = AdjustedSums(equations, np.ones((clusters.count, 1)), shares, power, copies)
        self._sums, count = group_sums(means.influence, clusters), len(means.estimates)
        self.losses = Losses(np.eye(count), means.estimates, averages=False)
        for cluster in self._unit.losses.estimates_by_cluster:
            self.losses.record(np.array([cluster]), np.eye(count)[None])

    def changes(self) -> Array:
        return self.losses.added_to(self._sums * self._unit.changes())

    def shares(self, contrasts: Array) -> Array:
        return self._unit.shares(np.ones((1, contrasts.shape[1])))

    def covariance(self, contrasts: Array, following: bool) -> Covariance:
        """As if the contrasts were independent means."""
        single = self._unit.covariance(np.ones((1, 1)), following)
        if following:
            # This takes one contrast, and only its ratios count.
            return single
        products, core = contrasts.T @ contrasts, single.core(np.eye(2))
        return replace(
            single,
            target=single.target * products,
            diagonal=lambda s, t: single.diagonal(0, 0) * products[s, t],
            loadings=[np.kron(root, single.loadings[0]) for root in contrasts.T],
            core=lambda columns: np.kron(np.eye(len(columns) // 2), core) @ columns,
        )
