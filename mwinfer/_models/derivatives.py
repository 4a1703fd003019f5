"""Numerical derivatives whose steps depend neither on the parameters' units nor on their collinearity."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._core.groups import Array

Rows = Callable[[Array], Array]

_STEP = 2e-3
# Relative to the strongest direction, one this weak moves the rows by rounding error only.
_NO_EFFECT = 1e-11


def natural_basis(rows: Rows, theta: Array) -> tuple[Array, bool]:
    """Directions that each move the rows' values by about their spread, and in uncorrelated ways.

    Also returns whether every direction moves them at all.
    """
    base = rows(theta)
    spread = np.where(base.std(axis=0) > 1e-8 * np.abs(base).max(axis=0), base.std(axis=0), np.abs(base).max(axis=0))
    spread = np.where(spread > 0, spread, 1)

    def standardised(point: Array) -> Array:
        return (rows(point) / spread).ravel()

    with np.errstate(all="ignore"):
        axes = np.diag(np.where(theta == 0, 1, np.abs(theta)))
        axes = _rescaled(standardised, theta, axes)
        slopes = np.nan_to_num(differentiate(standardised, theta, axes), posinf=0, neginf=0)
        _, singular, directions = np.linalg.svd(np.linalg.qr(slopes, mode="r"))
        effective = singular > _NO_EFFECT * singular[0]
        basis = axes @ directions.T * np.where(effective, singular[0] / np.where(effective, singular, 1), 1)
        return _rescaled(standardised, theta, basis) if effective.all() else basis, bool(effective.all())


def _rescaled(values: Rows, theta: Array, directions: Array) -> Array:
    base, lengths = values(theta), np.ones(len(theta))
    for k, direction in enumerate(directions.T):
        step = _STEP
        for _ in range(12):
            up, down = values(theta + step * direction) - base, values(theta - step * direction) - base
            size = np.sqrt(np.mean(up**2 + down**2) / 2)
            # Far from the solution a function can bend long before it has moved by its spread.
            bend = np.sqrt(np.mean((up + down) ** 2)) / size if size > 1e-10 else 0
            movement = np.nan_to_num(max(size, bend / 2), nan=np.inf)
            ratio = np.clip(_STEP / max(movement, 1e-300), 1e-2, 1e2)
            step *= ratio
            if 0.5 < ratio < 2:
                lengths[k] = step / _STEP
                break
    return directions * lengths


def differentiate(function: Rows, theta: Array, basis: Array) -> Array:
    """Fourth-order central differences. The last axis runs over the columns of `basis`."""

    def along(step: Array) -> Array:
        near, far = (function(theta + k * step) - function(theta - k * step) for k in (1, 2))
        return (8 * near - far) / (12 * _STEP)

    return np.stack([along(_STEP * direction) for direction in basis.T], axis=-1)
