"""Build the orthonormal basis on a cluster's rows, and decompose. It suits few levels, and serves every problem."""

from __future__ import annotations

import numpy as np

from ...groups import Array
from ..interface import JACKKNIFE
from . import kernel
from .route import Problem, Rows, Shape


def cost(shape: Shape, rows: Array) -> Array:
    width = shape.levels + shape.regressors
    smaller, products = np.minimum(rows, width), rows * width * (0.3 + 0.1 * shape.targets)
    absorbing = rows * (width + shape.targets) * (10 if shape.power == JACKKNIFE else 40) * bool(shape.crossing)
    if width < 0.04 * shape.clusters and not shape.crossing:
        return building(shape, rows) + 5 * products
    decomposing = 0.05 * rows * width * smaller + smaller**2 * (70 + 0.12 * smaller)
    return building(shape, rows) + decomposing + products + absorbing


def building(shape: Shape, rows: Array) -> Array:
    return rows * shape.levels * (1.5 + 0.4 * shape.factors)


def cells(shape: Shape, rows: int) -> int:
    return shape.levels + shape.regressors + 1


def prepare(problem: Problem) -> None:
    if problem.projection.effects is not None:
        problem.projection.effects.prepare_basis()


def adjust(rows: Rows) -> tuple[Array, Array]:
    basis, levels = rows.basis()
    return kernel.adjust(basis, rows.targets, levels, rows.problem.power)
