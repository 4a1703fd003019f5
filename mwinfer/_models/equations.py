"""Any estimator whose scores can be evaluated at other parameters, with each cluster's own Jacobian."""

from __future__ import annotations

import numpy as np

from .._core.groups import Array, Groups
from .._core.leave_out.jacobians import Equations
from .._core.sums import group_sums
from .derivatives import Rows, differentiate


def equations(scores_at: Rows, theta: Array, scores: Array, bread: Array, basis: Array, *, hessian: bool) -> Equations:
    """`scores @ bread` is the influence in the coordinates of `basis`, whose columns suit numerical derivatives.

    With `hessian`, the bread is a definite inverse Hessian, which then serves as the reference variance, as
    (X'X)^-1 does for least squares. Otherwise the robust variance does.
    """
    influence = scores @ bread
    values, vectors = np.linalg.eigh(bread + bread.T if hessian else influence.T @ influence)
    lengths = np.sqrt(np.maximum(np.abs(values), 1e-14 * np.abs(values).max()))
    root, whitener = vectors * lengths, vectors / lengths

    def jacobians(clusters: Groups) -> Array:
        with np.errstate(all="ignore"):
            slopes = differentiate(lambda point: group_sums(scores_at(point), clusters) @ bread, theta, basis)
        return whitener.T @ slopes @ root

    return Equations(influence @ whitener, jacobians, (basis @ root).T, theta, optimum=hessian)


def is_definite(matrix: Array) -> bool:
    """Symmetric, up to the error of a numerical derivative, and with eigenvalues of one sign."""
    values = np.linalg.eigvalsh(matrix + matrix.T)
    return values[0] * values[-1] > 0 and np.abs(matrix - matrix.T).max() < 1e-5 * np.abs(values).min()
