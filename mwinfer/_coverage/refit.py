"""One coefficient and its influence rows, refitted on arrays: a host's parser would dominate the time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._core.groups import Array, Groups
from .._model import Model, demean, score_and_curvature

_TOLERANCE = 1e-8


def refit(
    model: Model,
    regressors: Array,
    outcome: Array,
    weights: Array,
    index: Array,
    offset: Array,
    effects: Sequence[Groups],
) -> tuple[float, Array] | None:
    """The coefficient on the first column, starting a GLM from `index`. None if it is not identified."""
    if model.linear:
        step = _least_squares(regressors, outcome - offset, weights, effects)
        return None if step is None else step[:2]
    previous = np.inf
    for _ in range(50):
        score, curvature = score_and_curvature(model.family, outcome, index, "observed")
        curvature = np.maximum(curvature, 1e-12)
        working = index - offset + score / curvature
        step = _least_squares(regressors, working, weights * curvature, effects)
        if step is None:
            return None
        coef, influence, residuals = step
        if abs(coef - previous) <= 1e-6 * np.linalg.norm(influence):
            return coef, _expected_influence(model, regressors, outcome, weights, index, effects, influence)
        # A bounded step keeps Newton's method from overshooting.
        index, previous = index + np.clip(working - residuals + offset - index, -5, 5), coef
    return None


def _expected_influence(
    model: Model,
    regressors: Array,
    outcome: Array,
    weights: Array,
    index: Array,
    effects: Sequence[Groups],
    observed: Array,
) -> Array:
    if model.hessian == "observed":
        return observed
    score, curvature = score_and_curvature(model.family, outcome, index, "expected")
    curvature = np.maximum(curvature, 1e-12)
    step = _least_squares(regressors, score / curvature, weights * curvature, effects)
    return observed if step is None else step[1]


def _least_squares(
    regressors: Array, outcome: Array, weights: Array, effects: Sequence[Groups]
) -> tuple[float, Array, Array] | None:
    root = np.sqrt(weights)[:, None]
    columns = np.column_stack([outcome, regressors])
    scale = np.linalg.norm(columns * root, axis=0)
    scale[scale == 0] = 1
    columns = demean(columns, effects, weights, _TOLERANCE) * root / scale
    own, controls = columns[:, :2], columns[:, 2:]
    if controls.size:
        values, vectors = np.linalg.eigh(controls.T @ controls)
        basis = vectors[:, values > 1e-13] / np.sqrt(values[values > 1e-13])
        own = own - controls @ (basis @ (basis.T @ (controls.T @ own)))
    left, treatment = (own * scale[:2]).T
    if not np.linalg.norm(own[:, 1]) > 1e-6:
        return None
    coef = treatment @ left / (treatment @ treatment)
    residuals = left - coef * treatment
    return float(coef), treatment * residuals / (treatment @ treatment), residuals / root[:, 0]
