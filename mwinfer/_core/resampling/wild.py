"""The wild cluster bootstrap with the null imposed, on cluster sums.

A draw's outcome is v_g u, for the restricted residuals u and a weight v_g for each cluster. Its residuals are
(I - H) v u, so every unit's sum is linear in v, and the variance is a quadratic form in v.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..groups import Array, Groups, is_nested, singletons
from ..last_step import finest, orthonormal_basis
from ..leave_out.covariance import dense
from ..leave_out.effects import Effects, dummies, exact_factors
from ..leave_out.projection import Projection
from ..leave_out.routes.by_folds import IterativeProjection
from ..sums import summing_matrix
from .statistics import by_draw
from .studentiser import Refit, Studentiser

WEIGHTS = {"rademacher": np.array([1.0, -1]), "webb": np.outer([1, -1], np.sqrt([1, 0.5, 1.5])).ravel()}
# Up to here the quadratic form is stored, and a draw's cost does not depend on the rows.
_MOST_STORED = 400
_BLOCK_CELLS = 4_000_000


class WildBootstrap:
    def __init__(self, refit: Refit, studentiser: Studentiser, clusters: Groups) -> None:
        step, self._studentiser, self._count = refit.step(), studentiser, clusters.count
        regressors = step.regressors[:]
        basis, factors = orthonormal_basis(regressors, step.bread)[0], finest(step.effects)
        # The weights leave residuals orthogonal to fixed effects that lie within their clusters.
        factors = [] if all(is_nested(factor, clusters) for factor in factors) else factors
        exact, self._basis = exact_factors(factors), regressors @ basis
        if len(exact) == len(factors):
            projection = Projection(regressors, basis, Effects(exact, step.root) if exact else None)
            factors, self._solve = exact, lambda columns: projection.solve(columns, True)
        else:
            self._solve = IterativeProjection(factors, step.root, self._basis).solve
        self._dummies = dummies(factors, step.root)

        restricted = refit.residuals + np.outer(refit.targets / (refit.targets @ refit.targets), refit.coef)
        spread = [summing_matrix(values, clusters).T.tocsr() for values in restricted.T]
        self._estimates = np.array([refit.targets @ own for own in spread])
        self._shocks = [self._loadings(own.T.tocsr()) for own in spread]
        self._sums = []
        for summand, targets in zip(studentiser.summands, studentiser.targets(refit), strict=True):
            summing = summing_matrix(targets, summand.units or singletons(len(targets))).tocsr()
            self._sums.append(([summing @ own for own in spread], *self._loadings(summing)))
        self._form = self._matrices(np.eye(self._count)) if self._count <= _MOST_STORED else None

    @property
    def batch(self) -> int:
        return 32 if self._form is None else 1024

    def draws(self, weights: Array) -> tuple[Array, Array]:
        """The rows of `Statistics`, for a row of `weights` each."""
        estimates = weights @ self._estimates.T
        if self._form is None:
            return estimates, by_draw(self._matrices(weights.T))
        y, x = slice(self._count), slice(self._count, None)
        forms = (self._form[:, y, y], self._form[:, y, x], self._form[:, x, x])
        return estimates, np.stack([np.einsum("kbg,bg->bk", weights @ form, weights) for form in forms], axis=-1)

    def _loadings(self, summing: sparse.csr_array) -> tuple[sparse.csr_array, Array]:
        return summing @ self._dummies, summing @ self._basis

    def _matrices(self, weights: Array) -> Array:
        pushed = [np.vstack([levels.T @ weights, slopes.T @ weights]) for levels, slopes in self._shocks]
        effects, coef = np.split(self._solve(np.hstack(pushed)), [self._dummies.shape[1]])
        step = max(1, _BLOCK_CELLS // coef.shape[1])

        def blocks(own: list[sparse.csr_array], levels: sparse.csr_array, slopes: Array) -> Iterator[Array]:
            for rows in (slice(start, start + step) for start in range(0, len(slopes), step)):
                sums = np.hstack([dense(part[rows] @ weights) for part in own])
                sums -= slopes[rows] @ coef
                yield sums - levels[rows] @ effects if len(effects) else sums

        return self._studentiser.matrices(itertools.starmap(blocks, self._sums))


def weight_batches(
    support: Array, count: int, reps: int, batch: int, rng: np.random.Generator | None
) -> Iterator[Array]:
    """Without `rng`, the first `reps` vectors after that of ones."""
    for start in range(0, reps, batch):
        size = min(batch, reps - start)
        if rng is None:
            numbers = np.arange(start + 1, start + size + 1)
            yield support[numbers[:, None] // len(support) ** np.arange(count) % len(support)]
        else:
            yield support[rng.integers(len(support), size=(size, count))]
