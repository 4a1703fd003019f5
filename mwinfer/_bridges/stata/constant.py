"""The constant, which is absorbed for the fit and then reported as Stata has it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core.groups import Array
from ..._core.last_step import LastStep
from ..._core.leave_out.least_squares import LeastSquares
from ..._core.repair import needs_repair
from ..._design.rates import without_rates
from ..._models.estimate import Estimate
from ..._models.regression import Regression
from ..._results.inference import unchecked_result
from ..._results.result import Result


@dataclass(frozen=True)
class Constant:
    """The constant is `level` minus `means` times the slopes; `influence` is that of `level`."""

    level: float
    means: Array
    influence: Array


def constant_of(fit: Regression, regressors: Array, offset: Array | float) -> Constant:
    weights = np.asarray(fit.sandwich.weights)
    shares = weights / weights.sum()
    return Constant(shares @ (fit.index - offset), shares @ regressors, shares * fit.sandwich.residuals)


def to_constant(constant: Constant) -> Array:
    """Takes a row of (slopes, level) to one of (slopes, constant)."""
    transform = np.eye(len(constant.means) + 1)
    transform[:-1, -1] = -constant.means
    return transform


def with_absorbed_constant(estimate: Estimate, result: Result, constant: Constant) -> tuple[Array, Array, Array]:
    """The average fixed effect, as reghdfe reports it. It must not change the slopes' variance by forcing a repair."""
    coef, parts = np.append(estimate.coef, constant.level), []
    design = without_rates(result.design, estimate.columns.names).replace(repair="none")
    if result._calibrated and estimate.partialled is not None:
        step, width = LastStep.of(estimate.partialled, estimate.fixed_effects, coef), len(coef)
        direct = np.outer(step.root / np.sum(step.root**2), np.eye(width)[-1])
        parts = [LeastSquares(replace(step, gradient=np.eye(width - 1, width), direct=direct))]
    joint = replace(
        estimate,
        names=(*estimate.names, "_cons"),
        coef=coef,
        scores=np.column_stack([estimate.scores @ estimate.bread, constant.influence]),
        bread=np.eye(len(estimate.names) + 1),
        partialled=None,
        parts=tuple(parts),
    )
    raw = np.asarray(unchecked_result(joint, design))
    if design != result.design.replace(repair="none"):
        # Under rate(g) the treatment keeps its correlation with the constant, as it does with the other slopes.
        raw[-1, :-1] = raw[:-1, -1] = raw[-1, :-1] * np.sqrt(np.diag(result.raw) / np.diag(raw)[:-1].clip(1e-300))
    raw[:-1, :-1] = result.raw
    matrix = raw.copy()
    matrix[:-1, :-1] = result
    if result.design.repair != "none" and needs_repair(matrix, np.diag(matrix)):
        matrix[-1, :-1] = matrix[:-1, -1] = 0
        matrix[-1, -1] = max(matrix[-1, -1], 0)
    transform = to_constant(constant)
    return joint.coef @ transform, transform.T @ matrix @ transform, transform.T @ raw @ transform
