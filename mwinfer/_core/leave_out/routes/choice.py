"""Each cluster goes by the route whose estimated cost is least for its size. Nothing is computed before that."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ...batches import Batch, batches
from ...groups import Array, Groups
from . import by_basis, by_blocks, by_cells, by_dummies
from .route import Problem, Route, Shape

ROUTES: tuple[Route, ...] = (by_basis, by_blocks, by_cells, by_dummies)
# Nanoseconds that another route must save to be worth its own batches.
_WORTHWHILE = 3e6


def planned(problem: Problem, clusters: Groups, only: Array | None = None) -> Iterator[tuple[Route, Batch]]:
    """For all the clusters, or those where `only` is true."""
    shape, sizes = _shape(problem, clusters), clusters.sizes()
    chosen = np.zeros(clusters.count, int)
    if problem.projection.effects is not None and problem.copies is None:
        chosen = cheapest(shape, sizes)
    # Larger batches spend less time in Python, but must stay small beside T itself.
    most = int(np.clip(len(clusters.codes) * shape.targets // 3, 250_000, 500_000))
    for k, route in enumerate(ROUTES):
        own = np.flatnonzero(chosen == k if only is None else only & (chosen == k))
        if len(own):
            route.prepare(problem)
            for batch in batches(clusters, functools.partial(route.cells, shape), own, most):
                yield route, batch


def cheapest(shape: Shape, sizes: Array) -> Array:
    """Each cluster's position in `ROUTES`."""
    distinct, position, counts = np.unique(sizes, return_inverse=True, return_counts=True)
    costs = np.array([route.cost(shape, distinct) for route in ROUTES]) * counts
    usable = list(range(len(ROUTES)))
    for k in reversed(usable):
        others = [j for j in usable if j != k]
        if others and costs[others].min(axis=0).sum() - costs[usable].min(axis=0).sum() < _WORTHWHILE:
            usable = others
    return np.array(usable)[costs[usable].argmin(axis=0)][position]


def _shape(problem: Problem, clusters: Groups) -> Shape:
    effects, rank, targets = problem.projection.effects, problem.projection.rank, problem.to_targets.shape[1]
    if effects is None:
        return Shape(clusters.count, rank, targets, 0, 0, 0, 0, 0, 0, problem.power)
    crossing, means = len(effects.sizes) * problem.crossing, effects.means
    entries = means.nnz if sparse.issparse(means) else np.count_nonzero(means)
    # A sparse product takes about twelve times as long for each entry.
    work = (12 * entries if sparse.issparse(means) else means.size) * problem.crossing
    levels = (len(effects.further), effects.width, crossing, float(entries / len(effects.sizes)), float(work))
    most_levels = max([factor.count for factor in problem.factors], default=0)
    leverage = max(5 / clusters.count, 3 * most_levels / len(effects.root))
    cells = sum(len(own) ** 2 for own in effects.blocks)
    return Shape(clusters.count, rank, targets, *levels, cells, problem.power, leverage)
