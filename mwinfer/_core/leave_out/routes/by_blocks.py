"""Gather a cluster's block of the hat matrix from S. It suits small clusters that hold their absorbed levels whole.

The cost is the square of the cluster's rows, however many levels there are.
"""

from __future__ import annotations

import itertools

import numpy as np

from ...batches import transposed
from ...groups import Array
from . import kernel
from .route import Problem, Rows, Shape


def cost(shape: Shape, rows: Array) -> Array:
    each = 6 + shape.factors * (shape.factors + 1) + 0.05 * shape.regressors + 0.5 * shape.targets
    return np.where(shape.factors and not shape.crossing, rows**2 * each + 2000, np.inf)


def cells(shape: Shape, rows: int) -> int:
    return 2 * rows + shape.regressors + shape.targets


def prepare(problem: Problem) -> None:
    assert problem.projection.effects is not None
    _ = problem.projection.effects.inverse


def adjust(rows: Rows) -> tuple[Array, Array]:
    effects, batch = rows.projection.effects, rows.batch
    assert effects is not None
    columns = [factor.codes[batch.rows] + start for factor, start in zip(effects.further, effects.starts, strict=False)]

    def gathered(first: Array, second: Array) -> Array:
        return effects.inverse.ravel().take(first[:, :, None] * effects.width + second[:, None, :], mode="clip")

    hat = gathered(columns[0], columns[0])
    for own in columns[1:]:
        hat += gathered(own, own)
    for pair in itertools.combinations(columns, 2):
        block = gathered(*pair)
        hat += block
        hat += transposed(block)
    root = batch.take(effects.root)
    hat *= root[:, :, None]
    hat *= root[:, None, :]
    # With unit dummies E and J = hat E - E E' hat E / 2, what is net of them is hat - J E' - E J'.
    unit, net = rows.absorbed().dense(), rows.projection.net(batch, rows.regressors)
    turned = hat @ unit
    turned -= unit @ (transposed(unit) @ turned) / 2
    hat += np.concatenate([net, -turned, -unit], axis=2) @ transposed(np.concatenate([net, unit, turned], axis=2))
    return kernel.adjust_blocks(hat, rows.targets, rows.problem.power)
