"""Turn a matrix that is not positive semi-definite into one that is."""

from __future__ import annotations

import numpy as np

from .groups import Array

_ROUNDING = 1e-10


def needs_repair(matrix: Array, one_way_variances: Array) -> bool:
    scale = _scale(np.maximum(one_way_variances, np.abs(np.diag(matrix))))
    return bool((np.diag(matrix) < 0).any() or np.linalg.eigvalsh(matrix / scale)[0] < -_ROUNDING)


def repair(matrix: Array, one_way_variances: Array, how: str) -> Array:
    """With clip(U L U') = U max(L, 0) U': clip(V) for "eigen", and D clip(V / D / D) D for one-way errors D."""
    if how == "eigen":
        return _clip(matrix)
    raw = np.diag(matrix)
    # A dummy for a cluster has one-way sums of zero, which give no scale.
    reference = np.where(one_way_variances > _ROUNDING * np.abs(raw), one_way_variances, np.abs(raw))
    scale = _scale(reference)
    repaired = _clip(matrix / scale) * scale
    # Raising a diagonal entry keeps the matrix positive semi-definite.
    np.fill_diagonal(repaired, np.maximum(np.diag(repaired), np.where(raw > 0, 0, reference)))
    return repaired


def positive_part(matrix: Array, metric: Array) -> Array:
    """R clip(R^-1 V R^-T) R', where R R' is `metric`. No change of units or origin alters it."""
    scale = _scale(np.diag(metric))
    values, vectors = np.linalg.eigh(metric / scale)
    kept = values > 1e-14 * values[-1]
    root, whitener = vectors[:, kept] * np.sqrt(values[kept]), vectors[:, kept] / np.sqrt(values[kept])
    return root @ _clip(whitener.T @ (matrix / scale) @ whitener) @ root.T * scale


def correlation(matrix: Array) -> Array:
    return matrix / _scale(np.diag(matrix))


def _scale(variances: Array) -> Array:
    deviations = np.sqrt(np.where(variances > 0, variances, 1))
    return np.outer(deviations, deviations)


def _clip(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    root = vectors * np.sqrt(np.maximum(values, 0))
    return root @ root.T
