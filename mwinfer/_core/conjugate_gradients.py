"""Solve a positive semi-definite system for several columns at once, scaled by its diagonal."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._progress import steps
from .groups import Array

_MOST_ITERATIONS = 10_000


def conjugate_gradients(
    matrix: Callable[[Array], Array], diagonal: Array, columns: Array, tolerance: float, floor: Array | float = 0
) -> Array | None:
    """None if it does not converge."""
    left, scale = columns.copy(), np.maximum(diagonal, 1e-300)[:, None]
    solution, direction = np.zeros_like(left), left / scale
    size = np.einsum("ij,ij->j", left, direction)
    # What the fit's own tolerance left in the targets need have no solution.
    enough, diverged = np.maximum(tolerance**2 * size, floor), 1e12 * size + 1e20 * floor
    for _ in steps(iter(range(_MOST_ITERATIONS))):
        active = size > enough
        if not active.any():
            return solution
        turned = matrix(direction)
        step = active * size / np.where(active, np.einsum("ij,ij->j", direction, turned), 1)
        solution += step * direction
        left -= step * turned
        previous, size = size, np.einsum("ij,ij->j", left, left / scale)
        direction = left / scale + active * size / np.where(active, previous, 1) * direction
        if not (size < diverged)[active].all():
            break
    return None
