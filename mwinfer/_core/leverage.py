"""Yap's cluster leverage L_C = max_c (sum |D_i|)^2 / sum_c (sum |D_i|)^2, for partialled regressors D."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .groups import Array, Groups
from .sums import group_sums

_SCREEN_ROWS = 20_000
_BLOCK_ROWS = 65_536


@dataclass(frozen=True, eq=False)
class Partialled:
    """A row's influence is its weighted partialled regressor times its residual, which gives D for free."""

    scores: Array
    bread: Array
    residuals: Array
    weights: Array | None = None

    def take(self, rows: Array | slice) -> Partialled:
        weights = None if self.weights is None else self.weights[rows]
        return Partialled(self.scores[rows], self.bread, self.residuals[rows], weights)

    def absolute(self) -> Array:
        regressors = self.scores @ self.bread
        regressors /= np.where(self.residuals == 0, np.inf, self.residuals)[:, None]
        return np.abs(regressors, out=regressors)


def largest_share(totals: Array) -> Array:
    """max_c t_c^2 / sum_c t_c^2."""
    squares = totals**2
    return squares.max(axis=0) / np.maximum(squares.sum(axis=0), np.finfo(float).tiny)


def cluster_leverage(regressors: Partialled, clusters: Groups, above: float) -> Array:
    """On long data, a sample of rows first clears the coefficients that are far below `above`."""
    n_rows, bread = len(clusters.codes), regressors.bread
    if not above or n_rows <= 4 * _SCREEN_ROWS:
        return _exact(regressors, clusters)
    # Drawn at random because a fixed stride can fall in step with a panel.
    rows = np.sort(np.random.default_rng(0).integers(n_rows, size=_SCREEN_ROWS))
    sample = regressors.take(rows)
    sampled = sample.absolute()
    leverage = largest_share(group_sums(sampled, Groups(clusters.codes[rows], clusters.count)))
    doubtful = leverage > above / 3
    if bread.shape[0] == bread.shape[1] and np.allclose(bread, bread.T, atol=1e-6 * np.abs(bread).max()):
        # The diagonal of a symmetric bread is the sum of D^2 / w. A sample that sees much less has
        # missed the few rows that carry the coefficient.
        squares = sampled**2 if sample.weights is None else sampled**2 / sample.weights[:, None]
        doubtful |= squares.mean(axis=0) * n_rows < np.diag(bread) / 2
    if doubtful.any():
        leverage[doubtful] = _exact(replace(regressors, bread=bread[:, doubtful]), clusters)
    return leverage


def _exact(regressors: Partialled, clusters: Groups) -> Array:
    totals = np.zeros((clusters.count, regressors.bread.shape[1]))
    step = max(_BLOCK_ROWS, clusters.count)
    for start in range(0, len(clusters.codes), step):
        rows = slice(start, start + step)
        totals += group_sums(regressors.take(rows).absolute(), Groups(clusters.codes[rows], clusters.count))
    return largest_share(totals)
