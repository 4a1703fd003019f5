"""Separation in a Poisson model, by the iterative rectifier of Correia, Guimarães and Zylkin."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._core.groups import Array, Groups
from .._errors import DesignError
from .regression import least_squares

_TOLERANCE, _ITERATIONS = 1e-4, 100


def separated_counts(regressors: Array, outcome: Array, effects: Sequence[Groups]) -> Array:
    """A mask, which is empty if the search does not settle.

    It looks for a sum of the regressors and effects that is zero where the count is positive, and never negative.
    """
    zero = outcome == 0
    target, weights = 1.0 * zero, np.where(zero, 1, zero.sum() / _TOLERANCE**2)
    for _ in range(_ITERATIONS * bool(zero.any())):
        try:
            fitted = least_squares(regressors, target, weights, tuple(effects)).index
        except (DesignError, np.linalg.LinAlgError):
            break
        fitted[np.abs(fitted) < _TOLERANCE] = 0
        if (fitted >= 0).all() and not fitted[~zero].any():
            return fitted > 0
        target = np.maximum(fitted, 0) * zero
    return np.zeros(len(outcome), bool)
