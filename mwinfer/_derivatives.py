"""Numerical derivatives whose steps do not depend on the parameters' units."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ._core.groups import Array

Rows = Callable[[Array], Array]

_STEP = 1e-3


def natural_scale(rows: Rows, theta: Array) -> Array:
    """For each parameter, about the change that moves the rows' values by their own spread."""
    base = rows(theta)
    spread = base.std(axis=0)
    spread = np.where(spread > 1e-8 * np.abs(base).max(axis=0), spread, np.abs(base).max(axis=0))
    spread = np.where(spread > 0, spread, 1)

    def movement(step: Array) -> float:
        with np.errstate(all="ignore"):
            change = np.abs(rows(theta + step) - base) + np.abs(rows(theta - step) - base)
            return float(np.nan_to_num(np.sqrt(((change / spread) ** 2).mean(axis=0)).max() / 2, nan=np.inf))

    scale = np.ones(len(theta))
    for k, direction in enumerate(np.eye(len(theta))):
        step = _STEP * (abs(theta[k]) or 1)
        for _ in range(12):
            ratio = np.clip(_STEP / max(movement(step * direction), 1e-300), 1e-2, 1e2)
            step *= ratio
            if 0.5 < ratio < 2:
                scale[k] = step / _STEP
                break
    return scale


def differentiate(function: Rows, theta: Array, scale: Array) -> Array:
    """Fourth-order central differences. The last axis runs over the parameters."""

    def along(step: Array) -> Array:
        near, far = (function(theta + k * step) - function(theta - k * step) for k in (1, 2))
        return (8 * near - far) / (12 * step.sum())

    return np.stack([along(step) for step in np.diag(_STEP * scale)], axis=-1)
