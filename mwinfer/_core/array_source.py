"""Cluster sums of influence rows that are held in memory."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from .._errors import DesignError
from . import concentration, leverage, shrinkage
from .cell_sums import cell_gram
from .concentration import Concentration
from .dimensions.clusters import CLUSTERS
from .dimensions.dimension import Kind, Overlapping
from .dimensions.space import Space
from .groups import Array, Groups, intersect, is_nested, singletons
from .last_step import LastStep, finest
from .leave_out.dimension import LeftOutDimension
from .leave_out.interface import Refittable
from .leave_out.jacobians import Equations
from .leave_out.least_squares import NEEDS_REGRESSORS, LeastSquares
from .row_strata import RowStrata
from .shrinkage import Attributes, AttributeSums, Gram, Residual
from .sums import group_sums
from .terms import Dimensions

_ILL_CONDITIONED = 1e4
# Rows times the square of the parameters, beyond which a warning is not worth each cluster's derivatives.
_JACOBIAN_WORK = 2e7


class ArraySource:
    """Influence rows `scores @ bread`. Sums are taken of the scores, so that product is never stored."""

    def __init__(
        self,
        scores: Array,
        bread: Array,
        clusters: Mapping[str, Groups],
        *,
        kinds: Mapping[str, Kind] | None = None,
        labels: Callable[[str, int], object] = lambda dimension, unit: unit,
        strata: RowStrata | None = None,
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
        self.clusters, self.frequency, self.n_slopes = clusters, frequency, n_slopes
        self._kinds, self._labels, self.strata = kinds or {}, labels, strata
        self.n_strata = 0 if strata is None else strata.groups.count
        self.n_obs = float(len(scores) if frequency is None else frequency.sum())
        self._sums: dict[str, Array] = {}
        self._meats: dict[Dimensions, tuple[Array, float]] = {}
        self._nested: dict[tuple[str, str], bool] = {}
        self._inside: dict[tuple[Groups, str], bool] = {}
        self._residuals: dict[tuple[Dimensions, Kind, float | None], Residual] = {}
        self._left_out: dict[tuple[Dimensions, float], LeftOutDimension] = {}
        self._concentrations: dict[tuple[Dimensions, bool], Concentration] = {}
        self._sample: concentration.Sample | None = None
        self._prefixes: dict[Dimensions, Groups] = {}

    def kind(self, dimension: str) -> Kind:
        return self._kinds.get(dimension, CLUSTERS)

    def label(self, dimension: str, unit: int) -> object:
        return self._labels(dimension, unit)

    def strata_of(self, dimension: str) -> Groups | None:
        return self._row_strata.of(self.clusters[dimension])

    def in_whole_sample(self, dimension: str) -> tuple[Array, int] | None:
        return self._row_strata.whole(dimension)

    def holds_strata(self, dimension: str) -> bool:
        return is_nested(self._row_strata.groups, self.clusters[dimension])

    def straddling(self, dimension: str) -> int:
        return self._row_strata.straddling(self.clusters[dimension])

    def stratum_label(self, stratum: int) -> object:
        return self._row_strata.label(stratum)

    def range_by_stratum(self, column: str) -> tuple[Array, Array]:
        return self._row_strata.range_of(column)

    def meat_by_stratum(self, dimensions: Dimensions, weights: Array) -> Array:
        codes = self._row_strata.groups.codes
        if dimensions:
            cells = self.cells(dimensions)
            sums, codes = group_sums(self._scores, cells), cells.value_of(codes)
        else:
            sums = self._row_scores()
        return self._bread.T @ (sums.T @ (sums * weights[codes, None])) @ self._bread

    @property
    def _row_strata(self) -> RowStrata:
        assert self.strata is not None
        return self.strata

    def count(self, dimensions: Dimensions) -> float:
        if len(dimensions) > 1:
            return self._meat_and_count(dimensions)[1]
        return self.clusters[dimensions[0]].count if dimensions else self.n_obs

    def meat(self, dimensions: Dimensions) -> Array:
        return self._meat_and_count(dimensions)[0]

    def nested(self, fine: str, coarse: str) -> bool:
        if self.kind(fine) is not CLUSTERS:
            # Its dependence reaches beyond its own units.
            return fine == coarse
        if (fine, coarse) not in self._nested:
            self._nested[fine, coarse] = is_nested(self.clusters[fine], self.clusters[coarse])
        return self._nested[fine, coarse]

    def residual(self, dimensions: Dimensions, kind: Kind, power: float | None = None) -> Residual:
        if (dimensions, kind, power) not in self._residuals:
            gram = None if kind is CLUSTERS else kind.gram
            self._residuals[dimensions, kind, power] = self.regress_on_attributes(dimensions, gram, power)
        return self._residuals[dimensions, kind, power]

    def absorbed(self, dimensions: Dimensions) -> list[tuple[int, bool]]:
        return [(effect.count, self._lies_within(effect, dimensions)) for effect in self._fixed_effects]

    def left_out(self, dimensions: Dimensions, power: float) -> LeftOutDimension:
        if not self._parts:
            raise DesignError(NEEDS_REGRESSORS)
        if (dimensions, power) not in self._left_out:
            clusters, copies = self.units(dimensions)
            parts = [part.left_out(clusters, power, copies) for part in self._parts]
            self._left_out[dimensions, power] = LeftOutDimension(parts, power, clusters.count, self._bread.shape[1])
        return self._left_out[dimensions, power]

    def concentration(self, dimensions: Dimensions, *, screen: bool) -> Concentration:
        regression = any(isinstance(part, LeastSquares) for part in self._parts)
        plain = all(self.kind(d) is CLUSTERS for d in dimensions)
        screen &= plain and regression and len(self._scores) > concentration.SCREENED_ROWS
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
        kind = self.kind(dimensions[0]) if dimensions else CLUSTERS
        kind = kind.conleys if isinstance(kind, Space) and len(dimensions) == 2 else kind
        step = next((part.step for part in self._parts if isinstance(part, LeastSquares)), None)
        if kind is not CLUSTERS:
            units = self.clusters[dimensions[0]]
            if step is None or not step.to_targets.any():
                return concentration.of_unit_sizes(kind, units.sizes(self.frequency), self._bread.shape[1])
            return concentration.measure_a_kind(kind, step, units, self._crossing(step, dimensions))
        for part in self._parts[:1]:
            if isinstance(part, Equations) and part.influence.size * part.influence.shape[1] <= _JACOBIAN_WORK:
                # Without derivatives, the sizes can still speak.
                with suppress(DesignError):
                    return concentration.of_equations(part, *self.units(dimensions))
        if step is None or not step.to_targets.any():
            if not dimensions:
                return concentration.of_sizes(np.array([self.n_obs]), self._bread.shape[1], np.array([self.n_obs]))
            return concentration.of_sizes(self.clusters[dimensions[0]].sizes(self.frequency), self._bread.shape[1])
        crossing = self._crossing(step, dimensions)
        if screen:
            self._sample = self._sample or concentration.Sample(step)
            return concentration.screen(self._sample, self.clusters[dimensions[0]] if dimensions else None, crossing)
        clusters, copies = self.units(dimensions)
        return concentration.measure(step, clusters, crossing, copies)

    def _crossing(self, step: LastStep, dimensions: Dimensions) -> Sequence[Groups]:
        return finest([effect for effect in step.effects if not self._lies_within(effect, dimensions)])

    def units(self, dimensions: Dimensions) -> tuple[Groups, Array | None]:
        """The clusters of one dimension; or the rows, and the copies of each."""
        if dimensions:
            return self.clusters[dimensions[0]], None
        return singletons(len(self._scores)), self.frequency

    def _lies_within(self, effect: Groups, dimensions: Dimensions) -> bool:
        for d in dimensions:
            if (effect, d) not in self._inside:
                self._inside[effect, d] = is_nested(effect, self.clusters[d])
            if self._inside[effect, d]:
                return True
        return False

    def unit_sums(self, dimension: str) -> Array:
        if dimension not in self._sums:
            self._sums[dimension] = group_sums(self._scores, self.clusters[dimension]) @ self._bread
        return self._sums[dimension]

    def _row_scores(self) -> Array:
        """A row's score is the total over its copies; its outer product must count each copy once."""
        return self._scores if self.frequency is None else self._scores / np.sqrt(self.frequency)[:, None]

    def _meat_and_count(self, dimensions: Dimensions) -> tuple[Array, float]:
        if dimensions not in self._meats:
            count: float
            if len(dimensions) == 1:
                sums = self.unit_sums(dimensions[0])
                self._meats[dimensions] = self.kind(dimensions[0]).gram(sums), len(sums)
                return self._meats[dimensions]
            if any(self.kind(d) is not CLUSTERS for d in dimensions):
                gram, count = self.overlap(self._scores, dimensions)
            elif dimensions:
                gram, count = self._cell_gram(dimensions)
            else:
                rows = self._row_scores()
                gram, count = rows.T @ rows, self.n_obs
            self._meats[dimensions] = self._bread.T @ gram @ self._bread, count
        return self._meats[dimensions]

    def _cell_gram(self, dimensions: Dimensions) -> tuple[Array, int]:
        if len(dimensions) > 2:
            return cell_gram(self._scores, self.cells(dimensions[:-1]), self.clusters[dimensions[-1]])[:2]
        more, fewer = sorted(dimensions, key=lambda d: -self.clusters[d].count)
        gram, count, sums = cell_gram(self._scores, self.clusters[more], self.clusters[fewer])
        if sums is not None:
            self._sums.setdefault(more, sums @ self._bread)
        return gram, count

    def sum_cells_first(self, terms: Iterable[Dimensions]) -> None:
        """That yields one dimension's own sums too, which saves a pass over the rows."""
        for dimensions in terms if self.strata is None else ():
            if len(dimensions) == 2 and all(self.kind(d) is CLUSTERS for d in dimensions):
                self.meat(dimensions)

    def overlap(self, values: Array, dimensions: Dimensions) -> tuple[Array, int]:
        """The terms that only `method="cgm"` has."""
        other, own = dimensions
        kind = self.kind(own)
        assert isinstance(kind, Overlapping)
        return kind.overlap(values, self.clusters[own], self.clusters[other])

    def cells(self, dimensions: Dimensions) -> Groups:
        if len(dimensions) == 1:
            return self.clusters[dimensions[0]]
        if dimensions not in self._prefixes:
            cells = intersect(self.cells(dimensions[:-1]), self.clusters[dimensions[-1]])
            # Terms come sorted, so only the current chain is needed again: ten dimensions have 1,023 sets.
            self._prefixes = {key: kept for key, kept in self._prefixes.items() if dimensions[: len(key)] == key}
            self._prefixes[dimensions] = cells
        return self._prefixes[dimensions]

    @cached_property
    def _attributes(self) -> tuple[Attributes, Array]:
        attributes = self._read_attributes()
        return attributes, shrinkage.standardise(list(attributes.numeric.values()), len(self._scores))

    def attribute_sums(self, dimensions: Dimensions) -> AttributeSums:
        clusters = self.clusters[dimensions[0]] if dimensions else None
        return shrinkage.cluster_attribute_sums(*self._attributes, clusters, self.frequency)

    def regress_on_attributes(self, dimensions: Dimensions, gram: Gram | None, power: float | None) -> Residual:
        sums, copies = self.attribute_sums(dimensions), None if dimensions else self.frequency
        if power is not None:
            return shrinkage.residual(self.left_out(dimensions, power).changes(), sums, copies, inflation=2, gram=gram)
        if dimensions:
            return shrinkage.residual(self.unit_sums(dimensions[0]), sums, gram=gram)
        if gram is not None:
            return shrinkage.residual(self._row_scores() @ self._bread, sums, copies, gram=gram)
        fit = shrinkage.residual(self._row_scores(), sums, copies)
        bread = self._bread
        return Residual(bread.T @ fit.plain @ bread, bread.T @ fit.inflated @ bread, fit.rank)


def _cancels(bread: Array) -> bool:
    """Whether a sandwich of this bread would lose digits, as with a regressor that has a large mean."""
    if bread.shape[0] != bread.shape[1]:
        return bread.shape[0] > bread.shape[1]
    scale = np.sqrt(np.abs(np.diag(bread)))
    return bool(scale.all() and np.linalg.cond(bread / np.outer(scale, scale)) > _ILL_CONDITIONED)
