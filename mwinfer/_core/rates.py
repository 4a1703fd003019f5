"""The variance where each cluster draws a treatment rate, and its rows are then treated independently.

A cluster's sum s_c has the mean m_c d_c, where d_c is its own effect less the estimate and m_c its share of the
weight. The one-way variance counts that mean as noise. Here d_c is estimated within the cluster, and

    B = sum of [(s_c - m_c d_c)^2 - its own noise] / (1 - l_c)^2        E = sum of a^2 sigma^2        V = B + E

where a holds the estimate's weights on the outcomes, and l_c is the cluster's share of the regressor's variation.
A cluster with too few rows in one arm has no d_c. B then gains what a typical d_c^2 would have added.
If a share p of the units was sampled, the m_c are noisy too, and B gains (1 - p) d_c^2 times each row's squared share.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .groups import Array, Groups
from .sums import group_sums

FEWEST_IN_AN_ARM = 2


@dataclass(frozen=True, eq=False)
class Treated:
    """A binary regressor, and the estimate's weights on the errors, which are times the root of the weights."""

    arms: Array
    targets: Array
    root: Array
    clusters: Groups
    copies: Array | None


class RateVariance:
    def __init__(self, rows: Treated, share_of_units: float = 1) -> None:
        self._rows, self._clusters, codes = rows, rows.clusters, rows.clusters.codes
        self._copies = copies = np.ones(len(codes)) if rows.copies is None else rows.copies
        total, weights = self._clusters.sizes, rows.root**2
        self._weights, self._sizes = weights, total(weights)
        self.shares, treated = self._sizes / self._sizes.sum(), total(copies * rows.arms)
        self.mixed = np.minimum(treated, total(copies) - treated) >= FEWEST_IN_AN_ARM
        self._within = within = rows.arms - (total(weights * rows.arms) / self._sizes)[codes]
        inverse = self.mixed / np.maximum(total(weights * within**2), 1e-300)
        # Each row's weight in the estimate, and in its cluster's slope. The scale is 1 if the regressor is 0 or 1.
        self._own, self._slope = rows.targets * rows.root, weights * within * inverse[codes]
        self._means = self.shares * (self._own @ rows.arms)
        self._noise_of_means = (1 - share_of_units) * total(weights**2 / copies) * (self._means / self._sizes) ** 2
        self._leverages = total(rows.targets**2) / (rows.targets @ rows.targets)
        # What the two arms' means leave of a row's error, if all errors are alike: 1 - h without weights.
        arms = Groups(2 * codes + (rows.arms > 0), 2 * len(treated))
        sizes = np.maximum(arms.sizes(weights), 1e-300)
        left = (
            1 - 2 * weights / copies / sizes[arms.codes] + (arms.sizes(weights**2 / copies) / sizes / sizes)[arms.codes]
        )
        self._inflation = self.mixed[codes] / np.maximum(left, 1e-12)

    def forms(self, residuals: Array) -> Array:
        """For each pair of columns: B from the data, the rest of B, E, and the noise in B."""
        clusters, codes, copies = self._clusters, self._clusters.codes, self._copies
        errors = residuals / self._rows.root[:, None]
        slopes = group_sums(errors, clusters, self._slope)
        left = errors - (group_sums(errors, clusters, self._weights) / self._sizes[:, None])[codes]
        left -= slopes[codes] * self._within[:, None]

        def noise(squares: Array) -> Array:
            return left.T @ (left * (squares / copies * self._inflation)[:, None])

        inflated = 1 / np.maximum(1 - self._leverages, 1e-12) ** 2
        gaps = group_sums(errors, clusters, self._own) - self._means[:, None] * slopes
        in_gaps = (self._own - self._means[codes] * self._slope) ** 2
        between = gaps.T @ (gaps * inflated[:, None]) - noise(in_gaps * inflated[codes])
        # Precise slopes count more, but no more than twice the typical one.
        imprecision = clusters.sizes(self._slope**2 / copies)
        trust = self.mixed / (imprecision + (np.median(imprecision[self.mixed]) if self.mixed.any() else 1))
        trust /= trust.sum() or 1
        unseen = self._means**2 * np.maximum(1 - 2 * self._leverages / self.shares, 0) + self._noise_of_means
        counts = trust * unseen[~self.mixed].sum() + self._noise_of_means * self.mixed
        rest = slopes.T @ (slopes * counts[:, None]) - noise(self._slope**2 * counts[codes])
        return np.array([between, rest, noise(self._own**2), noise(in_gaps)])

    def of(self, residuals: Array) -> tuple[float, float]:
        """The variance and its df."""
        between, unseen, within, noise = self.forms(residuals[:, None]).ravel()
        between = max(0, between + max(0, unseen))
        variance, count = between + within, max(1 / np.sum(self._leverages**2) - 1, 1)
        if not variance > 0:
            return 0.0, count
        inverse = min(1, ((between + noise) / variance) ** 2) / count
        return float(variance), 1 / max(inverse + (within / variance) ** 2 * self._cost_of_weights() / 2, 1e-300)

    def _cost_of_weights(self) -> float:
        """How much more E rests on a few rows than it would without weights."""

        def concentration(values: Array) -> float:
            return self._copies @ values**4 / (self._copies @ values**2) ** 2

        return max(0, concentration(self._own / self._copies) - concentration(self._own / self._weights))


def floored(forms: Array) -> Array:
    """The variance, from the first three of `RateVariance.forms` along the last axis."""
    return np.maximum(forms[..., 0] + np.maximum(forms[..., 1], 0), 0) + forms[..., 2]


def redrawn(arms: Array, clusters: Groups, donors: Array, rng: np.random.Generator) -> Array:
    """Each cluster takes its donor's rate, and treats that share of its rows at random.

    A small cluster's share is noisier than its rate, so shares are passed on in units of their own spread.
    """
    sizes, mean = clusters.sizes(), arms.mean()
    gaps = clusters.sizes(arms) / sizes - mean
    between = max(0, np.average(gaps**2 - mean * (1 - mean) / sizes, weights=sizes))
    spread = np.sqrt(between + max(mean * (1 - mean) - between, 1e-12) / sizes)
    counts = np.floor(np.round(sizes * (mean + (gaps / spread)[donors] * spread), 9) + rng.random(len(sizes)))
    order = np.lexsort([rng.random(len(arms)), clusters.codes])
    ranks = np.empty(len(arms))
    ranks[order] = np.arange(len(arms)) - (np.cumsum(sizes) - sizes)[clusters.codes[order]]
    return (ranks < counts[clusters.codes]) * 1.0
