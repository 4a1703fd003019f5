"""Gardner's two stages: fit the untreated rows, and regress every row's residual on the treatment terms.

All columns are times the root of the weights. With X1 the first stage's terms, X10 the same with the treated rows at
zero, and X2 the second stage's, the estimate's error is Z' times the errors:

    Z = (X2 - X10 G) (X2'X2)^-1        G = (X10'X10)^+ X1'X2
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..groups import Array, Groups
from ..last_step import finest, orthonormal_basis
from .effects import Effects, dummies, exact_factors
from .projection import Projection

# As a share of a column's sum of squares.
_COLLINEAR = 1e-12


class FirstStage:
    """Its dummies, and an orthonormal basis of its covariates net of them, both as fitted on the untreated rows."""

    def __init__(self, factors: Sequence[Groups], covariates: Array, root: Array, untreated: Array) -> None:
        self.root, self.untreated = root, untreated
        self.effects = Effects(exact_factors(finest(factors)), root * untreated)
        self._dummies = dummies(self.effects.factors, root)
        columns = (covariates - covariates[untreated].mean(axis=0)) * root[:, None]
        lengths = np.linalg.norm(columns[untreated], axis=0)
        net = (columns - self._by_effects(columns)) / np.where(lengths > 0, lengths, 1)
        values, vectors = np.linalg.eigh(net[untreated].T @ net[untreated])
        self.basis = net @ vectors[:, values > _COLLINEAR]
        self.rank = self.basis.shape[1]
        if self.rank:
            self.basis = self.basis @ orthonormal_basis(self.basis[untreated], np.eye(self.rank))[0]
        else:
            # A column of zeros stands for no covariates.
            self.basis = np.zeros((len(root), 1))
        self.projection = Projection(self.basis * untreated[:, None], np.eye(self.basis.shape[1]), self.effects)
        self._covariates = columns

    def residuals(self, columns: Array) -> Array:
        """On every row, from the fit on the untreated ones."""
        # A second pass wins back the digits that the normal equations lose.
        for _ in range(2):
            columns = columns - self._by_effects(columns) - self.basis @ (self.projection.regressors.T @ columns)
        return columns

    def pull(self, terms: Array) -> Array:
        """X10 G."""
        fitted = self._dummies @ self.effects.solve(self._dummies.T @ terms, True) + self.basis @ (self.basis.T @ terms)
        return fitted * self.untreated[:, None]

    def imputable(self) -> Array:
        """For each row. The untreated rows recover any sum of the terms just where they identify it."""
        rng, spreads = np.random.default_rng(0), self._covariates.std(axis=0)
        mixing = rng.normal(size=(len(spreads), 2)) / np.where(spreads > 0, spreads / self.root.mean(), 1)[:, None]
        sums = self._dummies @ rng.normal(size=(self._dummies.shape[1], 2)) + self._covariates @ mixing
        return self.untreated | (np.abs(self.residuals(sums)).max(axis=1) < 1e-5 * self.root)

    def _by_effects(self, columns: Array) -> Array:
        return self._dummies @ self.effects.solve(self._dummies.T @ (columns * self.untreated[:, None]), True)
