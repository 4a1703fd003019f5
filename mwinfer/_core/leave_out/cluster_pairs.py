"""tr L and tr(L^2) of many contrasts at once, from one sweep over the hat matrix. It suits few rows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._progress import steps
from ..batches import order_by_cluster
from ..groups import Array, Groups
from ..sums import group_sums
from .covariance import dense
from .effects import dummies
from .routes.route import Problem

# A block of this many products stays in the processor's cache.
_BLOCK_CELLS = 200_000
# An operation that is not part of a dense product costs about this many of a product's multiplications.
_BY_ENTRY = 30
_MOST_CELLS = 20_000_000


def sweep_is_cheaper(clusters: Groups, width: int, n_contrasts: int) -> bool:
    """Than a pass over the rows for each contrast. `width` counts the regressors."""
    rows, count = len(clusters.codes), clusters.count
    sweep = rows**2 * (width + n_contrasts) / 2 + rows * count * (n_contrasts * _BY_ENTRY + width) + rows * width**2
    passes = n_contrasts * (rows * width * _BY_ENTRY + count * width**2)
    return sweep < passes and rows * max(width, int(clusters.sizes().max())) <= _MOST_CELLS


def traces_by_pairs(
    problem: Problem, root: Array, clusters: Groups, adjusted: Array, lost: Sequence[Array | float]
) -> tuple[Array, Array]:
    """For each column t of `adjusted`, L_cd = [c = d] (t_c't_c + lost_c) - t_c' H_cd t_d."""
    order, projection = order_by_cluster(clusters), problem.projection
    edges, codes = np.concatenate([[0], np.cumsum(clusters.sizes(), dtype=np.intp)]), clusters.codes[order]
    adjusted, slopes = adjusted[order], projection.regressors[order] @ projection.basis
    levels = dummies(problem.factors, root[order], order) if problem.factors else np.zeros((len(order), 0))
    added = np.column_stack([np.broadcast_to(own, clusters.count) for own in lost])
    first, second = np.zeros((2, adjusted.shape[1]))
    for c in steps(range(clusters.count)):
        own, later = slice(edges[c], edges[c + 1]), slice(edges[c], None)
        solved = projection.solve(np.hstack([dense(levels[own]), slopes[own]]).T, problem.crossing)
        hat = levels[later] @ solved[: levels.shape[1]] + slopes[later] @ solved[levels.shape[1] :]
        row = _by_cluster(hat, adjusted[own], adjusted[later], codes[later] - c, clusters.count - c)
        diagonal = np.einsum("ik,ik->k", adjusted[own], adjusted[own]) + added[c] - row[0]
        first += diagonal
        second += diagonal**2 + 2 * np.einsum("dk,dk->k", row[1:], row[1:])
    return first, second


def _by_cluster(hat: Array, own: Array, others: Array, codes: Array, count: int) -> Array:
    """t_d' H_dc t_c for each cluster d of `others`, whose `codes` are in order."""
    sums, step = np.zeros((count, own.shape[1])), max(1, _BLOCK_CELLS // own.shape[1])
    for start in range(0, len(codes), step):
        rows = slice(start, start + step)
        products, low, high = hat[rows] @ own, codes[rows][0], codes[rows][-1] + 1
        products *= others[rows]
        sums[low:high] += group_sums(products, Groups(codes[rows] - low, high - low))
    return sums
