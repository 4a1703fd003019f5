"""Recognise a fit that stopped on its way to an infinite estimate, and find the rows that cause it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from .._core.groups import Array, Groups
from .._core.last_step import LastStep
from .._core.leverage import Partialled
from .._errors import quoted
from .model import score_and_curvature
from .regression import least_squares

# Fits stop once the deviance hardly moves, which leaves the separated rows with a curvature far below this.
_FLAT = 1e-3
_MOST_STEPS, _LEAST_CURVATURE = 60, 1e-12


def separation_doubts(
    family: str, outcome: Array, index: Array, sandwich: Partialled, names: Sequence[str]
) -> Iterator[str]:
    """At a true maximum, one more Newton step moves nothing. Under separation it moves those rows as far as ever."""
    score, curvature = score_and_curvature(family, outcome, index, "observed")
    flat = curvature < _FLAT * (curvature.mean() if family == "poisson" else 1)
    if not flat.any():
        return
    step = LastStep.of(sandwich, (), np.zeros(0))
    rows, root, working = step.regressors[:], np.maximum(step.root, 1e-150), score / np.maximum(curvature, 1e-300)
    change = (root * working) @ rows @ step.bread
    moves = np.abs(rows @ change / root)
    moved = flat & (moves > 0.3 * np.abs(working)) & (np.abs(working) > 0.02)
    # A fit that merely stopped early would move the other rows too.
    if moved.any() and moves[~flat].max(initial=0) < 0.05 * moves[moved].max():
        parts = np.abs(rows[moved] / root[moved, None] * change).max(axis=0)
        culprits = [name for name, part in zip(names, parts, strict=True) if part > 0.1 * parts.max()]
        yield (
            f"The model predicts the outcome perfectly on {moved.sum():,} rows, through {quoted(culprits)}. Those "
            "estimates are infinite, and their standard errors mean nothing. Drop the rows, or the predictor."
        )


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
