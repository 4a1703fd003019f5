"""An IV fit's endogenous regressors and instruments, net of its fixed effects and exogenous regressors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._core.groups import Array
from .._core.last_step import cross_product, independent_columns


@dataclass(frozen=True, eq=False)
class FirstStage:
    """Every row is times the root of its weight."""

    # Orthonormal. The last `count` columns span the excluded instruments, net of the exogenous regressors.
    basis: Array
    count: int
    endogenous: Array
    names: tuple[str, ...]

    @classmethod
    def of(cls, regressors: Array, excluded: Array, endogenous: Sequence[int], names: Sequence[str]) -> FirstStage:
        """From columns that are weighted, and net of the fixed effects. `endogenous` are positions in `regressors`."""
        basis = np.hstack([np.delete(regressors, list(endogenous), axis=1), excluded])
        gram, first = basis.T @ basis, basis.shape[1] - excluded.shape[1]
        kept = independent_columns(gram, np.diag(gram))
        mixing = np.eye(len(gram))[:, kept] @ orthonormaliser(gram[np.ix_(kept, kept)])
        # A second pass wins back the digits that a regressor with a large mean costs.
        mixing = mixing @ orthonormaliser(cross_product(basis, mixing))
        count = sum(k >= first for k in kept)
        return cls(basis @ mixing, count, regressors[:, list(endogenous)], tuple(names[k] for k in endogenous))

    @property
    def instruments(self) -> Array:
        return self.basis[:, -self.count :]

    def net(self, values: Array) -> Array:
        """Of the exogenous regressors."""
        exogenous = self.basis[:, : -self.count]
        return values - exogenous @ (exogenous.T @ values)


def orthonormaliser(gram: Array) -> Array:
    """The triangular matrix that makes columns with this cross-product orthonormal, in their order."""
    scale = np.sqrt(np.diag(gram))
    upper = linalg.cholesky(gram / np.outer(scale, scale))
    return linalg.solve_triangular(upper, np.eye(len(gram))) / scale[:, None]
