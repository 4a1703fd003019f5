"""Give a joint variance matrix each model's own block, and keep it positive semi-definite."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from .groups import Array
from .repair import needs_repair


def rescaler(joint: Array, blocks: Sequence[Array], owners: Array) -> Array:
    """A block-diagonal T such that T joint T' has those blocks. Where they differ by a factor, T is its root."""
    return linalg.block_diag(*(_root_ratio(own, joint[np.ix_(*[owners == k] * 2)]) for k, own in enumerate(blocks)))


def with_blocks(joint: Array, blocks: Sequence[Array], owners: Array) -> Array:
    return np.where(owners[:, None] == owners, linalg.block_diag(*blocks), (joint + joint.T) / 2)


def _root_ratio(wanted: Array, given: Array) -> Array:
    """(wanted given^-1)^(1/2), which no change of units or origin alters."""
    sizes = [np.abs(np.diag(matrix)) for matrix in (wanted, given)]
    simple = np.diag(np.sqrt(np.divide(sizes[0], sizes[1], out=np.zeros(len(given)), where=sizes[1] > 0)))
    scale = np.sqrt(np.where(sizes[0] > 0, sizes[0], 1))
    wanted, given, gap = (m / np.outer(scale, scale) for m in (wanted, given, simple @ given @ simple - wanted))
    if np.abs(gap).max() < 1e-9 or any(needs_repair(matrix, np.zeros(len(matrix))) for matrix in (wanted, given)):
        return simple
    root, inverse = _power(given, 0.5), _power(given, -0.5)
    return scale[:, None] * (root @ _power(inverse @ wanted @ inverse, 0.5) @ inverse) / scale


def _power(matrix: Array, power: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-13 * values[-1]
    return vectors[:, kept] * values[kept] ** power @ vectors[:, kept].T
