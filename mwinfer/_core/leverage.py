"""Yap's cluster leverage L_C = max_c (sum |D_i|)^2 / sum_c (sum |D_i|)^2, for partialled regressors D."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .groups import Array, Groups, Pairing
from .sums import group_sums

_BLOCK_ROWS = 65_536


@dataclass(frozen=True, eq=False)
class Partialled:
    """A row's influence is its weighted partialled regressor times its residual, which gives D for free."""

    scores: Array
    bread: Array
    residuals: Array
    weights: Array | None = None
    # Times the root of the weights. The jackknife needs them, since a residual of zero hides its row.
    regressors: Array | None = None

    @classmethod
    def of(cls, regressors: Array, bread: Array, residuals: Array, weights: Array | None = None) -> Partialled:
        """From `regressors` that are net of the fixed effects, and not yet weighted."""
        if weights is None:
            return cls(regressors * residuals[:, None], bread, residuals, None, regressors)
        root = np.sqrt(weights)[:, None]
        return cls(regressors * (weights * residuals)[:, None], bread, residuals, weights, regressors * root)

    def take(self, rows: Array | slice) -> Partialled:
        weights, regressors = (None if part is None else part[rows] for part in (self.weights, self.regressors))
        return Partialled(self.scores[rows], self.bread, self.residuals[rows], weights, regressors)

    def spread(self, present: Array) -> Partialled:
        """With a row of zeros wherever `present` is false."""

        def widen(values: Any) -> Any:
            wide = np.zeros((len(present), *values.shape[1:]))
            wide[present] = values
            return wide

        return Partialled(widen(self.scores), self.bread, *map(widen, (self.residuals, self.weights, self.regressors)))

    def absolute(self) -> Array:
        regressors = self.scores @ self.bread
        regressors /= np.where(self.residuals == 0, np.inf, self.residuals)[:, None]
        return np.abs(regressors, out=regressors)


def largest_share(totals: Array) -> Array:
    """max_c t_c^2 / sum_c t_c^2."""
    squares = totals**2
    return squares.max(axis=0) / np.maximum(squares.sum(axis=0), np.finfo(float).tiny)


def cluster_leverage(regressors: Partialled, clusters: Groups) -> Array:
    if isinstance(clusters, Pairing):
        return largest_share(group_sums(regressors.absolute(), clusters))
    totals = np.zeros((clusters.count, regressors.bread.shape[1]))
    step = max(_BLOCK_ROWS, clusters.count)
    for start in range(0, len(clusters.codes), step):
        rows = slice(start, start + step)
        totals += group_sums(regressors.take(rows).absolute(), Groups(clusters.codes[rows], clusters.count))
    return largest_share(totals)
