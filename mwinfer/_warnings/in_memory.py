"""The checks' questions, answered from a data frame."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from .._core import error_spread, swap_spread
from .._core.error_spread import ErrorSpread
from .._core.groups import Array, Groups, Pairing, constant_within, is_nested, singletons
from .._core.last_step import LastStep
from .._core.leave_out.least_squares import LeastSquares
from .._core.leave_out.two_stages import TwoStages
from .._core.profile import Profile
from .._core.sums import group_sums
from .._core.swap_spread import SwapSpread
from .._core.terms import Dimensions
from .._core.variance import Variance
from .._design.columns import Columns, as_numbers, labelled_columns
from .._design.design import Design
from .._design.frames import get_column
from .._design.units import Units
from .._engine.analysis import Analysis, analyse_estimate, sees_only_sizes
from .._models.estimate import Estimate
from .._models.first_stage import FirstStage
from .case import Case
from .labels.distinct import Labels


def case_of(
    estimate: Estimate, analysis: Analysis, positions: list[int] | None = None, variance: Variance | None = None
) -> Case:
    return Case(analysis, FrameData(estimate, analysis.design), positions, variance)


def labels_in(columns: Columns, dimensions: Sequence[str], attributes: Iterable[str] = ()) -> Iterator[Labels]:
    factors, ids = {own.name: own for own in columns.factors(attributes)}, labelled_columns(dimensions, columns.names)
    for name in dict.fromkeys([*factors, *ids]):
        coded, unit = columns.as_known(name), "cluster" if name in ids else "level"
        yield Labels(name, coded.labels, functools.cache(coded.groups.sizes), unit, factors.get(name))
    for dimension in dimensions:
        if columns.units(dimension).kind.name == "pair":
            yield members(dimension, columns.units(dimension))


def members(dimension: str, units: Units, rows: Array | None = None) -> Labels:
    labels = units.labels(np.arange(units.groups.count)).infer_objects()
    assert isinstance(units.groups, Pairing)
    first, second = (labels[np.flatnonzero(np.bincount(side))] for side in (units.groups.first, units.groups.second))
    return Labels(dimension, labels, functools.cache(lambda: units.groups.sizes(rows)), "member", sides=(first, second))


class FrameData:
    def __init__(self, estimate: Estimate, design: Design) -> None:
        self._estimate, self._columns, self._design = estimate, estimate.columns, design
        self.columns, self.regressors, self.of_the_fit = self._columns.names, estimate.regressors, estimate.warnings

    @property
    def sees_only_sizes(self) -> bool:
        return sees_only_sizes(self._estimate, self._design)

    @property
    def in_two_stages(self) -> bool:
        return any(isinstance(part, TwoStages) for part in self._estimate.parts)

    def labels(self) -> Iterator[Labels]:
        return labels_in(self._columns, self._design._labelled, self._design.attributes)

    def whole_sample(self, dimension: str) -> pd.DataFrame | None:
        return self._estimate.whole_sample(self._design.strata or "", dimension)

    def cluster_labels(self, dimension: str) -> pd.Index | None:
        units = self._columns.units(dimension)
        return units.labels(np.arange(units.groups.count)) if dimension in self.columns else None

    def cluster_sizes(self, dimension: str) -> Array:
        return self._columns.plain(dimension).sizes(self._estimate.frequency)

    def rows_with_equal_labels(self, first: str, second: str) -> float:
        one, other = (self._columns.units(d) for d in (first, second))
        left, right = (units.labels(np.arange(units.groups.count)).astype(object) for units in (one, other))
        return float(np.sum(right.get_indexer(left)[one.groups.codes] == other.groups.codes))

    def constant_within(self, regressors: Sequence[str], dimension: str) -> list[str]:
        def is_constant(column: pd.Series) -> bool:
            numbers = as_numbers(column)
            values = column.factorize()[0] if numbers is None else numbers
            return constant_within(values, self._columns.plain(dimension)) and values.min() < values.max()

        return [name for name in regressors if is_constant(get_column(self._estimate.data, name))]

    def has_block_effects(self) -> bool:
        """Absorbed, or as dummies: then no slope that varies within the blocks leans on any block's mean."""
        if any(is_nested(effect, self._blocks) for effect in self._estimate.fixed_effects):
            return True
        step = self._estimate.last_step
        if step is None:
            return False
        targets: Array = step.regressors[:] @ step.bread
        leaning = np.abs(group_sums(targets, self._blocks, step.root)).sum(axis=0)
        return bool((leaning < 1e-6 * (step.root @ np.abs(targets))).any())

    def treated_shares(self, regressor: str, dimension: str | None) -> tuple[float, float] | None:
        values = as_numbers(get_column(self._estimate.data, regressor))
        if values is None or not np.isin(values, [0, 1]).all():
            return None
        units = self._columns.plain(dimension) if dimension else singletons(len(values))
        copies = None if dimension else self._estimate.frequency
        owners = Groups(units.value_of(self._blocks.codes), self._blocks.count)
        shares = owners.sizes((units.sizes(values) > 0) * (1 if copies is None else copies)) / owners.sizes(copies)
        return shares.min(), shares.max()

    def row_kurtosis(self) -> float | None:
        return self._kurtosis

    @functools.cached_property
    def _kurtosis(self) -> float | None:
        step = self._estimate.last_step
        return None if step is None else error_spread.row_kurtosis(step)

    def error_spread(self, dimensions: Dimensions) -> ErrorSpread | None:
        step, clusters = self._estimate.last_step, self._columns.units(dimensions[0]).groups if dimensions else None
        return None if step is None else error_spread.measure(step, clusters, self._estimate.frequency)

    def swap_spread(self, dimensions: Dimensions) -> SwapSpread | None:
        step, clusters = self._estimate.last_step, self._columns.plain(dimensions[0]) if dimensions else None
        if step is None or (clusters is None and step.weights is None):
            return None
        return swap_spread.measure(step, clusters, self._estimate.frequency)

    def swap_spreads_of_paths(self, dimension: str, positions: list[int]) -> dict[int, SwapSpread]:
        step, clusters, effects = self._estimate.last_step, self._columns.plain(dimension), self._estimate.fixed_effects
        crossing = [effect for effect in effects if not is_nested(effect, clusters)]
        if step is None or not 0 < len(crossing) < len(effects):
            return {}
        periods = min(crossing, key=lambda effect: effect.count)
        return {k: swap_spread.measure_paths(step, clusters, periods, k) for k in positions}

    def profile(self, dimension: str) -> Profile | None:
        step = self._estimate.last_step
        return None if step is None else Profile.of(step, self._columns.units(dimension).groups)

    def instrumented(self) -> _Instrumented | None:
        read = self._estimate.first_stage
        return read and _Instrumented(self._estimate, read(), self._design)

    @property
    def _blocks(self) -> Groups:
        return self._columns.plain(self._design.strata or "")


class _Instrumented:
    def __init__(self, estimate: Estimate, stage: FirstStage, design: Design) -> None:
        self._estimate, self._stage, self._design = estimate, stage, design
        self.names, self.slopes = stage.names, stage.instruments.T @ stage.endogenous

    def analysis(self, of_endogenous: Array, of_residuals: float) -> Analysis:
        basis, count, second = self._stage.basis, self._stage.count, self._estimate.last_step
        assert second is not None
        outcome = self._stage.endogenous @ of_endogenous + of_residuals * second.residuals
        coef, identity = basis.T @ outcome, np.eye(basis.shape[1])
        residuals, last = outcome - basis @ coef, coef[-count:]
        step = LastStep(basis, identity, residuals, second.weights, second.effects, last, identity[:, -count:])
        first = self._estimate.on_the_same_rows(
            names=tuple(map(str, range(count))),
            coef=last,
            scores=self._stage.instruments * residuals[:, None],
            bread=np.eye(count),
            n_slopes=len(coef),
            partialled=None,
            separable=False,
            parts=(LeastSquares(step),),
        )
        return analyse_estimate(first, self._design)
