"""As `by_dummies`, but a cluster meets only the absorbed levels that it has rows in.

It suits clusters that each meet a small part of a large absorbed factor, as months do with stocks.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...groups import Array
from . import by_basis, lanczos
from .route import Problem, Rows, Shape, apart


def cost(shape: Shape, rows: Array) -> Array:
    means = np.minimum(rows, shape.crossing) * shape.met
    each = rows * (5 + 3 * shape.factors + 0.15 * shape.regressors) + 0.05 * shape.block_cells + 5 * shape.levels
    found = 8 * means + lanczos.cost(shape, rows, shape.targets * (each + 0.6 * means) + 2 * means)
    return np.where(shape.crossing and shape.factors, found, np.inf)


def cells(shape: Shape, rows: int) -> int:
    return 1 + (shape.regressors + shape.targets * (3 + shape.levels // rows) + int(shape.met)) // 2


def prepare(problem: Problem) -> None:
    assert problem.projection.effects is not None
    _ = problem.directions, problem.projection.effects.sparse_means


def adjust(rows: Rows) -> tuple[Array, Array]:
    effects, count = rows.projection.effects, len(rows.batch.clusters)
    assert effects is not None
    net, further, absorbed = rows.projection.net(rows.batch, rows.regressors), rows.dummies(), rows.absorbed()
    unit, (owners, levels) = absorbed.projection(), absorbed.of_cells()
    met = effects.sparse_means[levels]
    met.data *= np.repeat(np.sqrt(effects.sizes[levels]), np.diff(met.indptr))
    means: sparse.csr_array = apart(met, owners, count)

    def hat(vectors: Array) -> Array:
        own = lanczos.times(unit.T, vectors)
        sums = lanczos.times(further.T, vectors) - (means.T @ own.T).T
        coef = effects.solve_rows(sums.reshape(len(vectors) * count, -1), False).reshape(sums.shape)
        fitted = lanczos.on_regressors(vectors, net)
        lanczos.add_times(fitted, further, coef)
        lanczos.add_times(fitted, unit, own - (means @ coef.T).T)
        return fitted

    return lanczos.adjust(hat, rows, net) or by_basis.adjust(rows)
