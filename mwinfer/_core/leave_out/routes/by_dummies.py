"""Apply H_cc through the sparse dummies and S, in Lanczos' iteration. It suits large clusters and many levels.

A step costs the cluster's rows, plus the square of the levels, for each estimate.
"""

from __future__ import annotations

from ...groups import Array
from . import by_basis, lanczos
from .route import Problem, Rows, Shape


def cost(shape: Shape, rows: Array) -> Array:
    on_rows = rows * (3 + 3 * shape.factors + 0.15 * shape.regressors)
    on_levels = 0.05 * shape.block_cells + 0.1 * shape.means + 8 * (shape.crossing + shape.levels)
    return lanczos.cost(shape, rows, shape.targets * (on_rows + on_levels))


def cells(shape: Shape, rows: int) -> int:
    # Few, for large batches: each step reads all of S, and makes many calls.
    held = shape.regressors + shape.targets * (3 + (shape.crossing + shape.levels) // rows)
    # Beside a long T, far larger batches add little to the memory.
    return 1 + held // (8 if shape.clusters * rows * shape.targets > 1e7 else 2)


def prepare(problem: Problem) -> None:
    _ = problem.directions


def adjust(rows: Rows) -> tuple[Array, Array]:
    effects, crossing = rows.projection.effects, rows.problem.crossing
    assert effects is not None
    net, spread = rows.projection.net(rows.batch, rows.regressors), rows.dummies(absorbed=crossing)
    within = None if crossing else rows.absorbed().projection()

    def hat(vectors: Array) -> Array:
        sums = lanczos.times(spread.T, vectors)
        coef = effects.solve_rows(sums.reshape(len(vectors) * len(net), -1), crossing).reshape(sums.shape)
        fitted = lanczos.on_regressors(vectors, net)
        lanczos.add_times(fitted, spread, coef)
        if within is not None:
            lanczos.add_times(fitted, within, -lanczos.times(within.T, fitted))
        return fitted

    return lanczos.adjust(hat, rows, net) or by_basis.adjust(rows)
