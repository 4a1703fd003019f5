"""A fit that stopped on its way to an infinite estimate."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..._core.groups import Array
from ..._core.last_step import LastStep
from ..._core.leverage import Partialled
from ..._errors import quoted
from ..._models.model import score_and_curvature
from ..finding import Finding

# Fits stop once the deviance hardly moves, which leaves the separated rows with a curvature far below this.
_FLAT = 1e-3


def check(family: str, outcome: Array, index: Array, sandwich: Partialled, names: Sequence[str]) -> Iterator[Finding]:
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
        yield finding(f"{moved.sum():,} rows, through {quoted(culprits)}. Those")


def finding(where: str = "some rows. Some") -> Finding:
    return Finding(
        "separation",
        f"The model predicts the outcome perfectly on {where} estimates are infinite, and their standard errors mean "
        "nothing.",
        "Drop the rows, or the predictor.",
    )
