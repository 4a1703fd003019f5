"""A regression's variables summed by period or place, and how alike neighbours are in them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .concentration import reference_variances
from .dimensions.decaying import Decaying
from .groups import Array, Groups
from .last_step import LastStep
from .sums import group_sums


@dataclass(frozen=True)
class Profile:
    """Weighted sums, with a row for each unit. Each estimate has a column, net of the model's other terms."""

    weights: Array
    residuals: Array
    # Of the estimates' weights on the errors, z; and z'z.
    targets: Array
    lengths: Array
    estimates: Array

    @classmethod
    def of(cls, step: LastStep, units: Groups) -> Profile:
        root = None if step.weights is None else step.root
        residuals = units.sizes(step.residuals if root is None else step.residuals * root)
        targets = group_sums(step.regressors[:], units, root) @ step.to_targets
        return cls(units.sizes(step.weights), residuals, targets, reference_variances(step), step.estimates)

    @property
    def regressors(self) -> Array:
        return self.targets / np.maximum(self.lengths, 1e-300)

    @property
    def outcomes(self) -> Array:
        """With what the regressor has fitted, since it may have fitted a trend by chance."""
        return self.residuals[:, None] + self.regressors * np.nan_to_num(self.estimates)

    @property
    def between(self) -> Array:
        """The share of each regressor's variation that lies between the units."""
        return (1 / np.maximum(self.weights, 1e-300)) @ self.targets**2 / np.maximum(self.lengths, 1e-300)


def autocorrelation(series: Array) -> Array:
    """The first one, of each column."""
    return _slope(series, np.roll(series, 1, axis=0) * (np.arange(len(series)) > 0)[:, None])


def alike(kind: Decaying, weights: Array, values: Array) -> tuple[Array, Array, float]:
    """Each column's mean correlation between neighbours (Moran's I); their weighted sums; and a unit's neighbours."""
    both = np.column_stack([weights, values])
    around = kind.products(both, both[:, :0])[0] - both
    neighbours, *ratios = _slope(both, around)
    return np.maximum(ratios, 0) / max(neighbours, 1e-9), around[:, 1:], neighbours


def _slope(values: Array, others: Array) -> Array:
    """Of each column of `others` on that of `values`."""
    return np.einsum("ik,ik->k", values, others) / np.maximum(np.einsum("ik,ik->k", values, values), 1e-300)
