"""How far an estimate would move if the clusters swapped their regressors at random.

A cluster has the weight W, the weighted sum of residuals E, and the weighted mean X of the regressor net of the other
terms. If the estimate is off by d, the errors' sums are a = E + d W X. Swaps then give the estimate a standard
deviation of about sqrt(sum a^2) / (sum W sd(X)).

A law that starts in one period gives every cluster a multiple of one path. The same then holds with each row's
regressor and residual multiplied by that path, which is the regression in changes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .concentration import reference_variances
from .groups import Array, Groups
from .last_step import LastStep
from .sums import group_sums


@dataclass(frozen=True)
class SwapSpread:
    count: float
    # The number of equal clusters whose weights would be as concentrated; and whose squared weights would be.
    effective: float
    effective_in_squares: float
    # For each estimate, the share of its regressor's variation that lies between the clusters.
    between: Array
    # For each estimate, how far the regressor's plain mean lies from its weighted one, in standard errors under swaps.
    tilt: Array
    # For each estimate, the variance under swaps as a polynomial in |d|, from the constant up, for the worse sign.
    polynomial: Array

    @classmethod
    def of(cls, totals: Array, lengths: Array) -> SwapSpread:
        """From the sums over clusters of `summands`, and each estimate's z'z."""
        (count, w, ww, wwww, ee), (x, xx, tx, te, tt) = totals[:5], totals[5:].reshape(-1, 5).T
        variance = xx / count - (x / count) ** 2
        # Swaps do not move a regressor that all the clusters share.
        scale = np.where(variance > 1e-8 * xx / count, 1 / np.maximum(w * w * variance, 1e-300), 0)
        polynomial = scale * np.array([ee * lengths, 2 * np.abs(te) * np.sqrt(lengths), tt])
        tilt = np.abs(x) / count * np.sqrt(scale * w**4 / ww)
        return cls(count, w * w / ww, ww * ww / wwww, tx, tilt, polynomial)

    def deviation(self, error: Array) -> Array:
        return np.sqrt(self.polynomial[0] + error * (self.polynomial[1] + error * self.polynomial[2]))


def summands(targets: Sequence[Any], weight: Any, residuals: Any) -> list[Any]:
    """From each cluster's weighted sums: of each z scaled to length 1, of 1, and of e. For arrays or expressions."""
    square = weight * weight
    common = [weight / weight, weight, square, square * square, residuals * residuals]
    means = [(t, t / weight) for t in targets]
    return common + [part for t, x in means for part in (x, x * x, t * x, t * residuals, t * t)]


def measure(step: LastStep, clusters: Groups | None, frequency: Array | None) -> SwapSpread:
    """Without `clusters`, each copy of a row is one."""
    root, lengths = step.root, np.maximum(reference_variances(step), 1e-300)
    mixing = step.to_targets / np.sqrt(lengths)
    if clusters is None:
        copies = np.ones(len(root)) if frequency is None else frequency
        share = root / copies
        targets, weight, residuals = (step.regressors[:] @ mixing).T * share, root * share, step.residuals * share
    else:
        copies, targets = np.ones(clusters.count), (group_sums(step.regressors[:], clusters, root) @ mixing).T
        weight, residuals = clusters.sizes(root * root), clusters.sizes(root * step.residuals)
    parts = summands(list(targets), np.maximum(weight, 1e-300), residuals)
    return SwapSpread.of(np.array([copies @ part for part in parts]), lengths)


def measure_paths(step: LastStep, clusters: Groups, periods: Groups, position: int) -> SwapSpread:
    """For one estimate, along the path of the cluster in which its regressor varies most."""
    root, targets = step.root, step.regressors[:] @ step.to_targets[:, position]
    length, weights = max(targets @ targets, 1e-300), root * root
    leading = clusters.codes == clusters.sizes(targets**2).argmax()
    path = periods.sizes(targets * root * leading) / np.maximum(periods.sizes(weights * leading), 1e-300)
    root = root * (path / max(np.abs(path).max(), 1e-300))[periods.codes]
    own, weight, residuals = (clusters.sizes(root * v) for v in (targets / np.sqrt(length), root, step.residuals))
    return SwapSpread.of(np.sum(summands([own], np.maximum(weight, 1e-300), residuals), axis=1), np.array([length]))
