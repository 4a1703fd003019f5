"""Least squares, 2SLS and GLMs on arrays, for Stata and for the coverage check's refits.

pyfixest would serve neither: its formula parser dominates a small refit, and it has no weighted binary
models and no second endogenous regressor.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._core.groups import Array, Groups
from .._core.leverage import Partialled
from .._errors import DesignError
from .model import demean, glm_sandwich, score_and_curvature

# The share of a column's sum of squares below which it counts as collinear.
_COLLINEAR = 1e-12
_MAX_ITERATIONS = 60


class NotConverged(DesignError):
    pass


class NotIdentified(DesignError):
    pass


def require_identified(projected_gram: Array, sizes: Array) -> None:
    """`sizes` are the regressors' sums of squares before their projection on the instruments."""
    if len(independent_columns(projected_gram, sizes)) < len(sizes):
        raise NotIdentified("The equation is not identified: it needs an instrument for each endogenous regressor.")


@dataclass(frozen=True)
class Regression:
    """`kept` lists the columns that are not collinear with earlier ones; the rest is about those."""

    kept: list[int]
    coef: Array
    index: Array
    sandwich: Partialled


def least_squares(
    regressors: Array,
    outcome: Array,
    weights: Array,
    effects: Sequence[Groups],
    instruments: Array | None = None,
    tolerance: float = 1e-11,
) -> Regression:
    """`instruments` includes the exogenous regressors."""
    count = regressors.shape[1]
    stacked = np.column_stack([outcome, regressors] + ([] if instruments is None else [instruments]))
    if effects:
        stacked = stacked - weights @ stacked / weights.sum()
    sizes = weights @ stacked**2
    stacked = demean(stacked, effects, weights, tolerance)
    y, x, z = stacked[:, 0], stacked[:, 1 : 1 + count], stacked[:, 1 + count :]
    kept = _independent(x, weights, sizes[1 : 1 + count])
    x = projected = x[:, kept]
    if instruments is not None:
        z = z[:, _independent(z, weights, sizes[1 + count :])]
        projected = z @ (_inverse_gram(z, weights) @ (z.T @ (x * weights[:, None])))
        require_identified(projected.T @ (projected * weights[:, None]), weights @ x**2)
    bread = _inverse_gram(projected, weights)
    coef = bread @ (projected.T @ (weights * y))
    residuals = y - x @ coef
    sandwich = Partialled.of(projected, bread, residuals, weights)
    return Regression(kept, coef, outcome - residuals, sandwich)


def glm(
    family: str,
    regressors: Array,
    outcome: Array,
    weights: Array,
    effects: Sequence[Groups],
    *,
    hessian: str,
    offset: Array | float = 0,
    start: Array | None = None,
    tolerance: float = 1e-11,
) -> Regression:
    """Newton's method, from the index `start`."""
    index = start
    if index is None:
        index = np.log((outcome + outcome.mean()) / 2) if family == "poisson" else outcome - 0.5
    previous = None
    for _ in range(_MAX_ITERATIONS):
        score, curvature = score_and_curvature(family, outcome, index, "observed")
        curvature = np.maximum(curvature, 1e-200)
        working = index - offset + score / curvature
        step = least_squares(regressors, working, weights * curvature, effects, tolerance=tolerance)
        change = step.index + offset - index
        # A bounded step cannot overshoot far. Under separation the steps never shrink.
        index = index + np.clip(change, -5, 5)
        if previous is not None and step.kept != previous.kept:
            break
        previous = step
        if np.abs(change).max() < 1e-6:
            derivatives = score_and_curvature(family, outcome, index, hessian)
            return replace(
                step, index=index, sandwich=glm_sandwich(regressors[:, step.kept], *derivatives, weights, effects)
            )
    raise NotConverged("The fit did not converge. A regressor may predict the outcome perfectly.")


def informative_rows(
    effects: Sequence[Groups], outcome: Array, family: str, frequency: Array | None, drop_singletons: bool
) -> tuple[Array, int]:
    """A mask without singletons and groups that a fixed effect separates; and how many of the latter rows."""
    kept, separated = np.ones(len(outcome), bool), 0
    copies = np.ones(len(outcome)) if frequency is None else frequency
    while True:
        before = kept.sum()
        for effect in effects:
            if drop_singletons:
                kept &= (effect.sizes(copies * kept) > 1)[effect.codes]
            if family not in ("linear", "iv"):
                varies = effect.sizes(kept * outcome) > 0
                if family != "poisson":
                    varies &= effect.sizes(kept * (1 - outcome)) > 0
                separated += int((kept & ~varies[effect.codes]).sum())
                kept &= varies[effect.codes]
        if kept.sum() == before:
            return kept, separated


def independent_columns(gram: Array, sizes: Array) -> list[int]:
    """Sweep in order. `sizes` are the sums of squares before anything was partialled out."""
    left, kept = gram.copy(), []
    for k in range(len(gram)):
        if left[k, k] > _COLLINEAR * sizes[k]:
            kept.append(k)
            left -= np.outer(left[k], left[k] / left[k, k])
    return kept


def inverse(gram: Array) -> Array:
    scale = np.outer(*[np.sqrt(np.diag(gram))] * 2)
    return np.linalg.inv(gram / scale) / scale


def _independent(columns: Array, weights: Array, sizes: Array) -> list[int]:
    return independent_columns(columns.T @ (columns * weights[:, None]), sizes)


def _inverse_gram(columns: Array, weights: Array) -> Array:
    return inverse(columns.T @ (columns * weights[:, None]))
