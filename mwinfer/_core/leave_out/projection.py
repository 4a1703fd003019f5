"""The hat matrix of a regression with fixed effects: their projection, plus Q Q'.

Q is an orthonormal basis of the regressors X. A fit leaves X net of the effects only to its own tolerance, and a
leverage of 1 must be told from one just below, so the rest is taken out here, a few rows at a time.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..batches import Batch
from ..groups import Array
from ..sums import group_sums
from .covariance import Matrix, dense, scaled_rows
from .effects import Effects, dummies

_BLOCK_CELLS = 2_000_000
# As a share of a column's sum of squares.
_COLLINEAR = 1e-11


class Projection:
    def __init__(self, regressors: Array, basis: Array, effects: Effects | None) -> None:
        """`regressors @ basis` is orthonormal."""
        self.regressors, self.basis, self.effects = regressors, basis, effects
        self._whitener, self._coef = np.eye(basis.shape[1]), np.zeros((0, basis.shape[1]))
        if effects is not None:
            crossed = np.vstack([group_sums(regressors, factor, effects.root) for factor in effects.factors]) @ basis
            self._coef = effects.solve(crossed, True)
            values, vectors = np.linalg.eigh(self._whitener - crossed.T @ self._coef)
            self._whitener = vectors[:, values > _COLLINEAR] / np.sqrt(values[values > _COLLINEAR])
        self._from_regressors, self._from_dummies = basis @ self._whitener, self._coef @ self._whitener
        self.rank = self._whitener.shape[1]

    def net(self, batch: Batch, regressors: Array) -> Array:
        """Q on a batch, given its `regressors`."""
        net = regressors.reshape(-1, regressors.shape[2]) @ self._from_regressors
        if self.effects is not None:
            root = batch.take(self.effects.root).ravel()
            net -= dummies(self.effects.factors, root, batch.rows.ravel()) @ self._from_dummies
        return net.reshape(*batch.rows.shape, -1)

    def rows(self, batch: Batch, regressors: Array) -> Array:
        """U on a batch: an orthonormal basis of all but the absorbed factor."""
        net = self.net(batch, regressors)
        if self.effects is None or not self.effects.further:
            return net
        levels = self.effects.basis(batch.rows.ravel(), batch.take(self.effects.root).ravel())
        return np.concatenate([levels.reshape(*net.shape[:2], -1), net], axis=2)

    def coordinates(self, in_basis: Array) -> Array:
        """C such that Q C is `regressors @ basis @ in_basis`, net of the effects."""
        return np.linalg.pinv(self._whitener) @ in_basis

    def solve(self, columns: Array, crossing: bool) -> Array:
        """A generalised inverse of the cross-product of [F, D, X], times `columns`. F only if `crossing`."""
        if self.effects is None:
            return columns
        levels, slopes = np.split(columns, [-self.basis.shape[1]])
        coef = self._coef[len(self._coef) - len(levels) :]
        slopes = self._whitener @ (self._whitener.T @ (slopes - coef.T @ levels))
        return np.vstack([self.effects.solve(levels, crossing) - coef @ slopes, slopes])

    def own_trace(self, left: Matrix, right: Matrix, crossing: bool) -> float:
        """tr(left S right'), for the inverse S that `solve` applies."""
        step, total = max(1, _BLOCK_CELLS // (self.rank + (self.effects.width if self.effects else 0))), 0.0
        for start in range(0, left.shape[0], step):
            for first, second in self._sides(left[start : start + step], right[start : start + step], crossing):
                total += second.multiply(first).sum() if sparse.issparse(second) else np.vdot(first, second)
        return total

    def gram(self, left: Array, right: Array, crossing: bool) -> Array:
        """left S right'."""
        return np.sum([first @ second.T for first, second in self._sides(left, right, crossing)], axis=0)

    def _sides(self, left: Matrix, right: Matrix, crossing: bool) -> list[tuple[Matrix, Matrix]]:
        """Pairs whose products add up to left S right'."""
        if self.effects is None:
            return [(left, right)]
        first = self._apart(self.effects, left, crossing)
        own, rest, slopes = first if right is left else self._apart(self.effects, right, crossing)
        sides = [(self.effects.solve_rows(first[1], False), rest), (first[2], slopes)]
        return [*sides, (scaled_rows(first[0].T, 1 / self.effects.sizes).T, own)] if crossing else sides

    def _apart(self, effects: Effects, loadings: Matrix, crossing: bool) -> tuple[Matrix, Matrix, Array]:
        """On F, on D~ and on Q."""
        levels, count = loadings[:, : -self.basis.shape[1]], len(effects.sizes) * crossing
        slopes = dense(loadings[:, levels.shape[1] :]) - levels @ self._coef[len(self._coef) - levels.shape[1] :]
        own, rest = levels[:, :count], levels[:, count:]
        return own, dense(rest) - dense(own @ effects.means) if crossing else rest, slopes @ self._whitener
