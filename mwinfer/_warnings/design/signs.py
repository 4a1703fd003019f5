"""A test of whether two sets of cluster sums agree in sign, which no few clusters can decide."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..._core.groups import Array
from ..case import Case

FEWEST = 10
# The chance that independent clusters draw a warning.
_FALSE_ALARMS = 0.004


def tested_dimensions(case: Case) -> list[str]:
    """The plain ones in use that are one column."""
    used = () if case.design.method == "subsample" else case.plan.used
    return [d for d in used if d in case.data.columns and case.source.count((d,)) >= FEWEST]


def tamed(sums: Array) -> Array:
    """Signs are kept, and sizes are capped at the median, so that no few clusters decide the test."""
    cap = np.median(np.abs(sums), axis=0)
    return np.clip(sums, -cap, cap)


def ratio(products: Array) -> Array:
    """About standard normal if the factors' signs are independent, whatever their sizes."""
    return products.sum(axis=0) / np.maximum(np.linalg.norm(products, axis=0), 1e-300)


def threshold(n_tests: int) -> float:
    return float(-special.ndtri(_FALSE_ALARMS / n_tests))
