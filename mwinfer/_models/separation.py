"""Find the rows that make an estimate infinite."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._core.groups import Array, Groups
from .model import score_and_curvature
from .regression import least_squares

_MOST_STEPS, _LEAST_CURVATURE = 60, 1e-12


def separated_rows(family: str, regressors: Array, outcome: Array, effects: Sequence[Groups]) -> Array:
    """A mask of the rows that the model predicts perfectly, which depends on neither the link nor the weights.

    Newton's steps settle on every other row, and keep pushing these towards their own outcome.
    """
    family = "poisson" if family == "poisson" else "logit"
    towards = -1.0 * (outcome == 0) if family == "poisson" else 2 * outcome - 1
    index = np.full(len(outcome), np.log(outcome.mean()) if family == "poisson" else 0.0)
    index *= bool(effects)
    for _ in range(_MOST_STEPS):
        score, curvature = score_and_curvature(family, outcome, index, "observed")
        curvature = np.maximum(curvature, _LEAST_CURVATURE * curvature.max())
        change = least_squares(regressors, score / curvature, curvature, effects).index
        against = np.where(towards * change > 0, 0, np.abs(change)).max()
        if against < 1e-7 * max(np.abs(change).max(), 1):
            return towards * change > 1e-3
        index += change / max(1, against / 2)
        index = np.clip(index, -700, 700)
    return np.zeros(len(outcome), bool)
