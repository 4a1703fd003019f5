"""How the size of the residuals is spread over the clusters, beside an estimate's weight on them.

With t_c = z_c'z_c and v_c a cluster's mean squared residual, the variance is about sum t v. Had the weight fallen on
the clusters evenly, it would be mean(v) sum t. The mean is taken in two ways, and the larger ratio counts: with each
cluster and row alike, and with both counted by their weights.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .groups import Array, Groups
from .last_step import LastStep

_BLOCK_ROWS = 32_768
_COLUMNS_AT_ONCE, _MOST_PASSES = 4, 12


@dataclass(frozen=True)
class ErrorSpread:
    # For each estimate, the variance under an even spread over its own.
    ratio: Array
    # The mean square of the clusters' squared residuals, over their squared mean. Normal rows give 3.
    kurtosis: float
    # For each estimate, the relative error of sum t v if its weight fell on the clusters at random.
    chance: Array
    # Of the rows' residuals.
    skewness: float

    @classmethod
    def of(cls, totals: Array) -> ErrorSpread:
        """From the sums over clusters of `summands`."""
        (count, v, vv, weight, r, rr, cubes), (t, tt, tv, ta) = totals[:7], totals[7:].reshape(-1, 4).T
        with np.errstate(all="ignore"):
            ratio, kurtosis = t * np.maximum(v / count / tv, r / weight / ta), count * max(vv / v**2, rr / r**2)
            return cls(ratio, kurtosis, np.sqrt((kurtosis - 1) * tt) / t, cubes / count / (v / count) ** 1.5)


def summands(
    own: Iterable[Any], rows: Any, weight: Any, squares: Any, weighted_squares: Any, cubes: Any
) -> Iterator[Any]:
    """From each cluster's t for each estimate, and its sums of 1, w, e^2, w e^2 and e^3. For arrays or expressions."""
    v, a = squares / rows, weighted_squares / weight
    yield from (rows / rows, v, v * v, weight, weighted_squares, weighted_squares * weighted_squares, cubes / rows)
    for t in own:
        yield from (t, t * t, t * v, t * a)


def measure(step: LastStep, clusters: Groups | None, frequency: Array | None) -> ErrorSpread:
    """Without `clusters`, each copy of a row is one."""
    copies = np.ones(len(step.residuals)) if frequency is None else frequency
    weights, squares = np.maximum(step.root**2, 1e-300), step.residuals**2

    def summed(values: Array) -> Array:
        return values / copies if clusters is None else clusters.sizes(values)

    common = [copies, weights, squares, weights * squares / copies, squares * step.residuals / np.sqrt(copies)]
    parts = summands((summed(target**2) for target in _targets(step)), *map(summed, common))
    counts = copies if clusters is None else np.ones(clusters.count)
    return ErrorSpread.of(np.array([counts @ part for part in parts]))


def _targets(step: LastStep) -> Iterator[Array]:
    """Z's columns, a few at a time, so that no second matrix of its size exists."""
    regressors, to_targets = step.regressors[:], step.to_targets
    passes = min(1 + to_targets.shape[1] // _COLUMNS_AT_ONCE, _MOST_PASSES)
    for some in np.array_split(to_targets.T, passes):
        yield from some @ regressors.T


def row_kurtosis(step: LastStep) -> float:
    """The larger of the residuals', without and with their weights. In blocks, which stay in the cache."""
    totals = np.zeros((2, 2))
    for start in range(0, len(step.residuals), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        plain = step.residuals[rows] ** 2
        for k, squares in enumerate([plain] if step.weights is None else [plain, plain * step.weights[rows]]):
            totals[k] += squares.sum(), np.einsum("i,i", squares, squares)
    return float(len(step.residuals) * np.max(totals[:, 1] / np.maximum(totals[:, 0] ** 2, 1e-300)))
