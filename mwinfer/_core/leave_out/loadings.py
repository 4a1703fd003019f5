"""For each cluster, the products of some values with each dummy and with the regressors' basis."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ..groups import Array, Groups, cell_keys, intersect
from ..sums import group_sums
from .covariance import Matrix

_DENSE_CELLS = 4_000_000


class Loadings:
    def __init__(
        self, regressors: Array, basis: Array, root: Array, factors: Sequence[Groups], clusters: Groups
    ) -> None:
        self._regressors, self._basis, self._root = regressors, basis, root
        self._factors, self._clusters = factors, clusters
        levels = sum(factor.count for factor in factors)
        self.width, self._dense = levels + basis.shape[1], clusters.count * levels <= _DENSE_CELLS

    def of(self, values: Array, slopes: Array | None = None) -> Matrix:
        """`slopes` are the products with the basis, if they are known."""
        clusters, count = self._clusters, self._clusters.count
        slopes = self._slopes(values) if slopes is None else slopes
        if not self._factors:
            return slopes
        weighted = values * self._root
        if self._dense:
            totals = (np.bincount(cell_keys(clusters, own), weighted, count * own.count) for own in self._factors)
            return np.hstack([*(own.reshape(count, -1) for own in totals), slopes])
        blocks = [
            sparse.csr_array((cells.sizes(weighted), where), shape=(count, factor.count))
            for factor, (cells, where) in zip(self._factors, self._cells, strict=True)
        ]
        return sparse.hstack([*blocks, sparse.csr_array(slopes)], format="csr")

    def _slopes(self, values: Array) -> Array:
        sums, width = group_sums(self._regressors, self._clusters, values), self._basis.shape[1]
        # In place, because with very many clusters this is as large as the scores.
        for start in range(0, len(sums), 65_536):
            block = sums[start : start + 65_536]
            block[:, :width] = block @ self._basis
        return sums[:, :width]

    @cached_property
    def _cells(self) -> list[tuple[Groups, tuple[Array, Array]]]:
        found = [(intersect(self._clusters, factor), factor) for factor in self._factors]
        return [(cells, (cells.value_of(self._clusters.codes), cells.value_of(own.codes))) for cells, own in found]
