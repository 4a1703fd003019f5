"""Cluster sums of influence rows that are held in memory."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from .._errors import DesignError
from . import concentration, leverage, shrinkage
from .concentration import Concentration
from .dimensions.dimension import Dimension
from .groups import Array, Groups, intersect, is_nested
from .last_step import finest
from .leave_out.dimension import LeftOutDimension
from .leave_out.interface import Refittable
from .leave_out.least_squares import NEEDS_REGRESSORS, LeastSquares
from .shrinkage import Attributes, Residual
from .sums import cell_gram
from .terms import Dimensions

_ILL_CONDITIONED = 1e4


class ArraySource:
    """Influence rows `scores @ bread`. Sums are taken of the scores, so that product is never stored."""

    def __init__(
        self,
        scores: Array,
        bread: Array,
        dimensions: Mapping[str, Dimension],
        *,
        n_slopes: int,
        fixed_effects: Sequence[Groups] = (),
        frequency: Array | None = None,
        partialled: leverage.Partialled | None = None,
        parts: Sequence[Refittable] = (),
        attributes: Callable[[], Attributes] = lambda: Attributes({}, {}),
    ) -> None:
        if _cancels(bread):
            scores, bread = scores @ bread, np.eye(bread.shape[1])
        self._scores, self._bread, self._partialled = scores, bread, partialled
        self._fixed_effects, self._read_attributes, self._parts = fixed_effects, attributes, parts
        self._dimensions, self.frequency, self.n_slopes = dimensions, frequency, n_slopes
        self.clusters = {name: dimension.units for name, dimension in dimensions.items()}
        self.n_obs = float(len(scores) if frequency is None else frequency.sum())
        self._sums: dict[str, Array] = {}
        self._meats: dict[Dimensions, tuple[Array, float]] = {}
        self._nested: dict[tuple[str, str], bool] = {}
        self._inside: dict[tuple[Groups, str], bool] = {}
        self._residuals: dict[tuple[Dimensions, float | None], Residual] = {}
        self._left_out: dict[tuple[Dimensions, float], LeftOutDimension] = {}
        self._concentrations: dict[tuple[Dimensions, bool], Concentration] = {}
        self._sample: concentration.Sample | None = None
        self._prefixes: dict[Dimensions, Groups] = {}

    def count(self, dimensions: Dimensions) -> float:
        if len(dimensions) > 1:
            return self._meat_and_count(dimensions)[1]
        return self.clusters[dimensions[0]].count if dimensions else self.n_obs

    def meat(self, dimensions: Dimensions) -> Array:
        return self._meat_and_count(dimensions)[0]

    def nested(self, fine: str, coarse: str) -> bool:
        if (fine, coarse) not in self._nested:
            self._nested[fine, coarse] = is_nested(self.clusters[fine], self.clusters[coarse])
        return self._nested[fine, coarse]

    def residual(self, dimensions: Dimensions, power: float | None = None) -> Residual:
        if (dimensions, power) not in self._residuals:
            self._residuals[dimensions, power] = self._regress_on_attributes(dimensions, power)
        return self._residuals[dimensions, power]

    def absorbed(self, dimensions: Dimensions) -> list[tuple[int, bool]]:
        return [(effect.count, self._lies_within(effect, dimensions)) for effect in self._fixed_effects]

    def left_out(self, dimensions: Dimensions, power: float) -> LeftOutDimension:
        if not self._parts:
            raise DesignError(NEEDS_REGRESSORS)
        if (dimensions, power) not in self._left_out:
            clusters, copies = self._units(dimensions)
            parts = [part.left_out(clusters, power, copies) for part in self._parts]
            self._left_out[dimensions, power] = LeftOutDimension(parts, power)
        return self._left_out[dimensions, power]

    def concentration(self, dimensions: Dimensions, *, screen: bool) -> Concentration:
        screen = screen and len(self._scores) > concentration.SCREENED_ROWS
        if (dimensions, screen) not in self._concentrations:
            self._concentrations[dimensions, screen] = self._concentration(dimensions, screen)
        return self._concentrations[dimensions, screen]

    def leverage(self, dimension: str) -> Array:
        """Each coefficient's L_C."""
        clusters = self.clusters[dimension]
        if self._partialled is None:
            return np.repeat(leverage.largest_share(clusters.sizes(self.frequency)), self._bread.shape[1])
        return leverage.cluster_leverage(self._partialled, clusters)

    def _concentration(self, dimensions: Dimensions, screen: bool) -> Concentration:
        step = next((part.step for part in self._parts if isinstance(part, LeastSquares)), None)
        if step is None or not step.to_targets.any():
            if not dimensions:
                return concentration.of_sizes(np.array([self.n_obs]), self._bread.shape[1], np.array([self.n_obs]))
            return concentration.of_sizes(self.clusters[dimensions[0]].sizes(self.frequency), self._bread.shape[1])
        crossing = finest([effect for effect in step.effects if not self._lies_within(effect, dimensions)])
        if screen:
            self._sample = self._sample or concentration.Sample(step)
            return concentration.screen(self._sample, self.clusters[dimensions[0]] if dimensions else None, crossing)
        clusters, copies = self._units(dimensions)
        return concentration.measure(step, clusters, crossing, copies)

    def _units(self, dimensions: Dimensions) -> tuple[Groups, Array | None]:
        """The clusters of one dimension; or the rows, and the copies of each."""
        if dimensions:
            return self.clusters[dimensions[0]], None
        return Groups(np.arange(len(self._scores)), len(self._scores)), self.frequency

    def _lies_within(self, effect: Groups, dimensions: Dimensions) -> bool:
        for d in dimensions:
            if (effect, d) not in self._inside:
                self._inside[effect, d] = is_nested(effect, self.clusters[d])
            if self._inside[effect, d]:
                return True
        return False

    def cluster_sums(self, dimension: str) -> Array:
        if dimension not in self._sums:
            self._sums[dimension] = self._dimensions[dimension].sums(self._scores) @ self._bread
        return self._sums[dimension]

    def _row_scores(self) -> Array:
        """A row's score is the total over its copies; its outer product must count each copy once."""
        return self._scores if self.frequency is None else self._scores / np.sqrt(self.frequency)[:, None]

    def _meat_and_count(self, dimensions: Dimensions) -> tuple[Array, float]:
        if dimensions not in self._meats:
            count: float
            if len(dimensions) == 1:
                sums = self.cluster_sums(dimensions[0])
                self._meats[dimensions] = self._dimensions[dimensions[0]].gram(sums), len(sums)
                return self._meats[dimensions]
            if dimensions:
                leading, last = self._cells(dimensions[:-1]), self.clusters[dimensions[-1]]
                gram, count = cell_gram(self._scores, leading, last)
            else:
                rows = self._row_scores()
                gram, count = rows.T @ rows, self.n_obs
            self._meats[dimensions] = self._bread.T @ gram @ self._bread, count
        return self._meats[dimensions]

    def _cells(self, dimensions: Dimensions) -> Groups:
        if len(dimensions) == 1:
            return self.clusters[dimensions[0]]
        if dimensions not in self._prefixes:
            cells = intersect(self._cells(dimensions[:-1]), self.clusters[dimensions[-1]])
            # Terms come sorted, so only the current chain is needed again: ten dimensions have 1,023 sets.
            self._prefixes = {key: kept for key, kept in self._prefixes.items() if dimensions[: len(key)] == key}
            self._prefixes[dimensions] = cells
        return self._prefixes[dimensions]

    @cached_property
    def _attributes(self) -> tuple[Attributes, Array]:
        attributes = self._read_attributes()
        return attributes, shrinkage.standardise(list(attributes.numeric.values()), len(self._scores))

    def _regress_on_attributes(self, dimensions: Dimensions, power: float | None) -> Residual:
        clusters = self.clusters[dimensions[0]] if dimensions else None
        sums = shrinkage.cluster_attribute_sums(*self._attributes, clusters, self.frequency)
        if power is not None:
            changes = self.left_out(dimensions, power).changes()
            return shrinkage.residual(changes, sums, None if dimensions else self.frequency, inflation=2)
        if dimensions:
            return shrinkage.residual(self.cluster_sums(dimensions[0]), sums)
        fit = shrinkage.residual(self._row_scores(), sums, self.frequency)
        bread = self._bread
        return Residual(bread.T @ fit.plain @ bread, bread.T @ fit.inflated @ bread, fit.rank)


def _cancels(bread: Array) -> bool:
    """Whether a sandwich of this bread would lose digits, as with a regressor that has a large mean."""
    if bread.shape[0] != bread.shape[1]:
        return bread.shape[0] > bread.shape[1]
    scale = np.sqrt(np.abs(np.diag(bread)))
    return bool(scale.all() and np.linalg.cond(bread / np.outer(scale, scale)) > _ILL_CONDITIONED)
