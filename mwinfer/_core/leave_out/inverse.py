"""A generalised inverse of the levels' cross-product, by pivoted Cholesky.

Levels that no row connects, such as the years of different industries, have blocks of their own.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from ..groups import Array

_BLOCK_CELLS = 250_000
# As a share of a dummy's sum of squares.
_COLLINEAR = 1e-10
# Smaller blocks are joined, since each costs a call.
_FEWEST_LEVELS = 48


def blocks_of(components: Array) -> list[Array]:
    """The levels of each block, from each level's connected component."""
    sizes = np.bincount(components)
    joined = ((np.cumsum(sizes) - sizes) // _FEWEST_LEVELS)[components]
    return [np.flatnonzero(joined == block) for block in np.unique(joined)]


def inverse_of(gram: Array, scale: Array) -> Array:
    """It overwrites `gram`, which holds the cross-product of the dummies over their lengths `scale`."""
    factor, position, rank = _cholesky(gram)
    inverse = lapack.dpotri(factor, lower=True, overwrite_c=True)[0].T
    inverse[rank:, rank:] = 0
    # A few rows at a time, so that no second matrix of this size exists.
    for rows in spans(*gram.shape):
        inverse[rows, : rows.start] = inverse[: rows.start, rows].T
        inverse[rows, rows] = np.triu(inverse[rows, rows]) + np.triu(inverse[rows, rows], 1).T
    for rows in spans(*gram.shape):
        inverse[rows] = inverse[rows].take(position, axis=1) / scale
    for columns in spans(*gram.shape):
        inverse[:, columns] = inverse[position, columns] / scale[:, None]
    return inverse


def root_of_inverse(gram: Array, scale: Array) -> Array:
    """W of full column rank, such that W W' is that inverse."""
    factor, position, rank = _cholesky(gram)
    root = np.triu(lapack.dtrtri(factor, lower=True, overwrite_c=True)[0].T)[position, :rank]
    root /= scale[:, None]
    return root


def spans(count: int, width: int) -> Iterator[slice]:
    """Of `count` rows with so many columns, each small enough for the cache."""
    step = max(1, _BLOCK_CELLS // max(width, 1))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def _cholesky(gram: Array) -> tuple[Array, Array, int]:
    """The pivoted factor, with the identity for collinear dummies; each dummy's place in it; and the rank."""
    # LAPACK would take the first pivot whatever the tolerance.
    if gram.diagonal().max() <= _COLLINEAR:
        return np.eye(len(gram), order="F"), np.arange(len(gram)), 0
    factor, pivots, rank, _ = lapack.dpstrf(gram.T, tol=_COLLINEAR, lower=True, overwrite_a=True)
    factor[rank:] = 0
    factor[rank:, rank:] = np.eye(len(gram) - rank)
    return factor, np.argsort(pivots), rank
