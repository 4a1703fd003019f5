"""Estimates that are not identified without some cluster.

The refit takes the solution of least norm, in units of each estimate's reference standard error. With P_c the
projection on what cluster c alone identifies, and d any other solution's change, d_c = (I - P_c) d + P_c b.
"""

from __future__ import annotations

import numpy as np

from ..._errors import DesignError
from ..groups import Array

# The share of an estimate's reference variance that one cluster alone must carry. An average leans a little on
# each cluster's own dummy, but loses those rows together with the dummy.
_OF_A_COEFFICIENT, _OF_AN_AVERAGE = 1e-7, 0.25


class Losses:
    def __init__(self, variance: Array, estimates: Array, *, averages: bool) -> None:
        self._variance, self._estimates = variance, estimates
        self._scale = np.sqrt(np.where(np.diag(variance) > 0, np.diag(variance), 1))
        self._threshold = _OF_AN_AVERAGE if averages else _OF_A_COEFFICIENT
        self._bases: dict[int, Array] = {}
        # The reference variance of each basis times the scaled estimates.
        self._inner: dict[int, Array] = {}

    def record(self, clusters: Array, directions: Array) -> Array:
        """`directions[c]` has a row for each unit direction that c alone identifies: how the estimates move.

        Gives the positions of the clusters that lose an estimate.
        """
        scaled = directions / self._scale
        lost = np.einsum("crk,crk->ck", scaled, scaled) > self._threshold
        losing = np.flatnonzero(lost.any(axis=1))
        for c in losing:
            if not np.isfinite(self._estimates).all():
                raise DesignError("A coefficient rests on one cluster, so its variance needs `coef`.")
            _, lengths, basis = np.linalg.svd(scaled[c] * lost[c], full_matrices=False)
            basis, own = basis[lengths**2 > self._threshold / 2] * lost[c], np.flatnonzero(lost[c])
            unscaled = basis[:, own] / self._scale[own]
            self._bases[int(clusters[c])] = basis
            self._inner[int(clusters[c])] = unscaled @ self._variance[np.ix_(own, own)] @ unscaled.T
        return losing

    @property
    def estimates_by_cluster(self) -> dict[int, Array]:
        return {c: np.flatnonzero(self._bases[c].any(axis=0)) for c in sorted(self._bases)}

    def kept(self, cluster: int, changes: Array) -> Array:
        """(I - P_c) d, for each row d."""
        return changes - self._projected(cluster, changes)

    def added_to(self, changes: Array) -> Array:
        for cluster in self._bases:
            changes[cluster] += self._projected(cluster, self._estimates)
        return changes

    def variances(self, first: Array, second: Array, count: int) -> Array | float:
        """For each cluster, the reference covariance of two contrasts of P_c b."""
        if not self._bases:
            return 0.0
        added, first, second = np.zeros(count), first * self._scale, second * self._scale
        for cluster, basis in self._bases.items():
            added[cluster] = basis @ first @ self._inner[cluster] @ (basis @ second)
        return added

    def own_variances(self, cluster: int) -> Array:
        """The same for one cluster, and each estimate with itself."""
        scaled = self._bases[cluster] * self._scale
        return np.einsum("rk,rk->k", self._inner[cluster] @ scaled, scaled)

    def _projected(self, cluster: int, changes: Array) -> Array:
        basis = self._bases[cluster]
        return (changes / self._scale) @ basis.T @ basis * self._scale
