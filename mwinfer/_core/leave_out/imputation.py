"""Gardner's two stages: fit the untreated rows, and regress every row's residual on the treatment terms.

All columns are times the root of the weights. With X1 the first stage's terms, X10 the same with the treated rows at
zero, and X2 the second stage's, the estimate's error is Z' times the errors:

    Z = (X2 - X10 G) (X2'X2)^-1        G = (X10'X10)^+ X1'X2
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._errors import DesignError
from ..groups import Array, Groups
from ..last_step import finest, orthonormal_basis
from .effects import Effects, dummies, exact_factors
from .projection import Projection

# As shares of a column's length: what rounding leaves of a collinear one, and the least that can be told from that.
_COLLINEAR, _DISTINCT = 3e-14, 1e-10


class FirstStage:
    """Its dummies, and an orthonormal basis of its covariates net of them, both as fitted on the untreated rows."""

    def __init__(self, factors: Sequence[Groups], covariates: Array, root: Array, untreated: Array) -> None:
        self.root, self.untreated = root, untreated
        self.effects = Effects(exact_factors(finest(factors)), root * untreated)
        self._dummies = dummies(self.effects.factors, root)
        columns = covariates * root[:, None]
        self._covariates = net = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
        for _ in range(2):
            net = net - self._by_effects(net)
        # Not from the cross-product, whose digits would not tell a year's square from a trend.
        _, values, vectors = np.linalg.svd(np.linalg.qr(net[untreated], "r"))
        if ((values > _COLLINEAR) & (values < _DISTINCT)).any():
            raise DesignError(
                "The first stage's covariates are so nearly collinear that rounding would decide the fit. Centre them, "
                "as a year before you take its powers, or drop one."
            )
        self.rank = int(np.sum(values > _COLLINEAR))
        self._unseen = np.linalg.norm(net @ vectors[self.rank :].T, axis=1)
        self.basis = net @ (vectors[: self.rank].T / values[: self.rank])
        if self.rank:
            self.basis -= self._by_effects(self.basis)
            self.basis = self.basis @ orthonormal_basis(self.basis[untreated], np.eye(self.rank))[0]
        else:
            # A column of zeros stands for no covariates.
            self.basis = np.zeros((len(root), 1))
        self.projection = Projection(self.basis * untreated[:, None], np.eye(self.basis.shape[1]), self.effects)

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
        """For each row. The untreated rows recover any sum of the effects just where they identify it."""
        sums = self._dummies @ np.random.default_rng(0).normal(size=(self._dummies.shape[1], 2))
        lengths = np.linalg.norm(self._covariates, axis=1)
        seen = self._unseen <= _DISTINCT / 10 * (lengths + lengths.mean())
        return self.untreated | (seen & (np.abs(sums - self._by_effects(sums)).max(axis=1) < 1e-5 * self.root))

    def _by_effects(self, columns: Array) -> Array:
        return self._dummies @ self.effects.solve(self._dummies.T @ (columns * self.untreated[:, None]), True)
