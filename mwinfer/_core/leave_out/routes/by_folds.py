"""Fixed effects with too many levels for any exact route.

T then comes from conjugate gradients, one solve for each fold of clusters: a cluster is a fold of its own if it
matters enough, and otherwise shares one. The calibration uses the true hat matrix, and rescales the result so
that it is unbiased under the reference model whatever sharing a fold did to T.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from ...._errors import DesignError
from ...._progress import steps
from ...conjugate_gradients import conjugate_gradients
from ...groups import Array, Groups, Pairing
from ...sums import group_sums
from ..covariance import Matrix, scaled_rows
from ..effects import dummies
from ..interface import JACKKNIFE
from .kernel import inverse_root_rule

_TOLERANCE = 1e-4
# CR2 is accurate to three digits for leverages up to 1 less this.
_LOWEST = 0.005


class IterativeProjection:
    """The hat matrix of the dummies and of orthonormal regressors that are net of them."""

    def __init__(self, factors: Sequence[Groups], root: Array, basis: Array) -> None:
        self._dummies, self._basis = dummies(factors, root), basis
        self._gram = (self._dummies.T @ self._dummies).tocsr()
        self._sizes = np.append(self._gram.diagonal(), np.ones(basis.shape[1]))
        self.cost = 50.0 * self._gram.size

    def solve(self, columns: Array) -> Array:
        """A generalised inverse of the cross-product, times `columns`."""
        return _solved(self._cross_product, self._sizes, columns)

    def adjust(self, targets: Array, clusters: Groups, power: float, copies: Array | None) -> Array:
        """(I - H_ff + s)^-1 z = (z + X_f ((1 + s) A - A_f)^+ X_f' z) / (1 + s), for each fold f and shift s."""
        rule = ([0.0], [1.0]) if power == JACKKNIFE else inverse_root_rule(_LOWEST, digits=3)
        paired = clusters.rows if isinstance(clusters, Pairing) else None
        # Members share rows, so no two of them can share a fold.
        folds = clusters.codes if paired is not None else _folds(group_sums(targets**2, clusters))[clusters.codes]
        adjusted = np.zeros_like(targets)
        floor = 1e-9 * np.sum(targets**2, axis=0)
        for fold in steps(range(folds.max() + 1)):
            rows = np.flatnonzero(folds == fold)
            source = rows if paired is None else paired[rows]
            own = sparse.hstack([self._dummies[source], sparse.csr_array(self._basis[source])], format="csr")
            left_out = own if copies is None else scaled_rows(own, 1 / copies[clusters.codes[rows]])
            gram = (left_out.T @ own).tocsr()
            for shift, weight in zip(*rule, strict=True):
                remaining = functools.partial(self._cross_product, times=1 + shift, less=gram)
                sizes = np.maximum((1 + shift) * self._sizes - gram.diagonal(), 1e-3 * self._sizes)
                solved = _solved(remaining, sizes, left_out.T @ targets[rows], floor)
                adjusted[rows] += weight * (targets[rows] + own @ solved) / (1 + shift)
        return adjusted

    def _cross_product(self, columns: Array, times: float = 1, less: Matrix = None) -> Array:
        levels, slopes = np.split(columns, [self._gram.shape[0]])
        product = times * np.vstack([self._gram @ levels, slopes])
        return product if less is None else product - less @ columns


def _folds(weights: Array) -> Array:
    """From each cluster's weight in each estimate. Sharing costs about 1 / sqrt(folds x effective clusters)."""
    shares = weights / np.maximum(weights.sum(axis=0), 1e-300)
    largest = shares.max(axis=1)
    n_alone = int(np.count_nonzero(largest > 0.01))
    n_shared = int(np.clip(40_000 * (shares**2).sum(axis=0).max(), 10, 200))
    rank = np.argsort(np.argsort(-largest.round(9), kind="stable"))
    # Neighbours in size are dealt to different folds.
    return np.where(rank < n_alone, rank, n_alone + (rank - n_alone) % n_shared)


def _solved(matrix: Callable[[Array], Array], diagonal: Array, columns: Array, floor: Array | float = 0) -> Array:
    solution = conjugate_gradients(matrix, diagonal, columns, _TOLERANCE, floor)
    if solution is None:
        raise DesignError(
            "The leverage of the fixed effects could not be found: the iterations did not converge. A coefficient may "
            "rest on a single cluster."
        )
    return solution
