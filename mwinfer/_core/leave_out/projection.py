"""The hat matrix of a regression with fixed effects: H = F (F'F)^-1 F' + U U'.

F holds the dummies of one absorbed factor, of any size. U is an orthonormal basis of the further factors'
dummies D and of the regressors X, net of F. It is built a few rows at a time, and never stored.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..batches import Batch
from ..groups import Array, Groups
from .covariance import Matrix, dense, scaled_rows
from .kernel import Levels

_DENSE_CELLS = 20_000_000
_BLOCK_CELLS = 2_000_000
# As a share of a column's sum of squares.
_COLLINEAR = 1e-11


class Projection:
    def __init__(self, regressors: Array, basis: Array, root: Array, factors: Sequence[Groups], crossing: bool) -> None:
        """`regressors @ basis` is orthonormal. The first factor is absorbed, and may be `crossing` the clusters."""
        self._regressors, self._root, self._crossing = regressors, root, crossing and bool(factors)
        self._absorbed, self._further = factors[0] if factors else None, factors[1:]
        self._whitener = np.eye(basis.shape[1])
        if self._absorbed is not None:
            self._absorb(self._absorbed, regressors @ basis)
        self._from_regressors = basis @ self._whitener[-basis.shape[1] :]
        self.width = self._whitener.shape[1]
        # Those whose dummies lead the columns that `solve` takes. The regressors' basis follows them.
        self.factors = factors if self._crossing else self._further

    def _absorb(self, absorbed: Groups, regressors: Array) -> None:
        own, further = dummies([absorbed], self._root), dummies(self._further, self._root)
        self._sizes = np.maximum(absorbed.sizes(self._root**2), 1e-300)
        totals = sparse.hstack([own.T @ further, sparse.csr_array(own.T @ regressors)], format="csr")
        few = totals.shape[0] * totals.shape[1] <= _DENSE_CELLS
        totals = dense(totals) if few else totals
        self._means = scaled_rows(totals, 1 / self._sizes)
        crossed = further.T @ regressors
        gram = np.block([[dense(further.T @ further), crossed], [crossed.T, regressors.T @ regressors]])
        scale = np.sqrt(np.maximum(np.diag(gram), 1e-300))
        values, vectors = np.linalg.eigh((gram - dense(totals.T @ self._means)) / np.outer(scale, scale))
        kept = values > _COLLINEAR
        self._whitener = vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]
        self._level_rows = self._means @ self._whitener if few else None

    def rows(self, batch: Batch, regressors: Array) -> Array:
        """U on a batch, given its `regressors`."""
        basis = regressors @ self._from_regressors
        if self._absorbed is None:
            return basis
        levels, start = self._absorbed.codes[batch.rows], 0
        if self._level_rows is None:
            present, position = np.unique(levels, return_inverse=True)
            effects = -(self._means[present] @ self._whitener)[position.reshape(levels.shape)]
        else:
            effects = -self._level_rows[levels]
        for factor in self._further:
            effects += self._whitener[start + factor.codes[batch.rows]]
            start += factor.count
        effects *= batch.take(self._root)[..., None]
        basis += effects
        return basis

    def levels(self, batch: Batch) -> Levels | None:
        if self._absorbed is None or not self._crossing:
            return None
        codes = self._absorbed.codes[batch.rows]
        return Levels(codes, batch.take(self._root) / np.sqrt(self._sizes[codes]))

    def solve(self, columns: Array) -> Array:
        """A generalised inverse of the cross-product of [F, D, X], times `columns`."""
        if not self._crossing:
            return self._whitener @ (self._whitener.T @ columns)
        own, rest = np.split(columns, [len(self._sizes)])
        rest = self._whitener @ (self._whitener.T @ (rest - self._means.T @ own))
        return np.vstack([own / self._sizes[:, None] - self._means @ rest, rest])

    def own_trace(self, left: Matrix, right: Matrix) -> float:
        """tr(left S right'), for the inverse S that `solve` applies."""
        n_levels, total = len(self._sizes) * self._crossing, 0.0
        step = max(1, _BLOCK_CELLS // len(self._whitener))
        for start in range(0, left.shape[0], step):
            sides = [side[start : start + step] for side in (left, right)]
            rests = [side[:, n_levels:] for side in sides]
            if n_levels:
                owns = [side[:, :n_levels] for side in sides]
                total += (sparse.csr_array(owns[0]).multiply(owns[1]) @ (1 / self._sizes)).sum()
                rests = [dense(rest) - dense(own @ self._means) for own, rest in zip(owns, rests, strict=True)]
            total += np.vdot(rests[0] @ self._whitener, rests[1] @ self._whitener)
        return total


def dummies(factors: Sequence[Groups], root: Array) -> sparse.csr_array:
    """Side by side, each row times its root weight."""
    starts = np.cumsum([0, *(factor.count for factor in factors)])
    columns = np.ravel([factor.codes + start for factor, start in zip(factors, starts, strict=False)], order="F")
    entries = (np.repeat(root, len(factors)), columns.astype(np.intp), np.arange(len(root) + 1) * len(factors))
    return sparse.csr_array(entries, shape=(len(root), starts[-1]))
