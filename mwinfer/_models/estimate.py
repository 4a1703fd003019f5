"""The record that every adapter hands to the engine."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core.groups import Array, Groups, from_integers
from .._core.last_step import LastStep, RowsOfScores, Slope
from .._core.leave_out.interface import Refittable
from .._core.leave_out.least_squares import LeastSquares
from .._core.leverage import Partialled
from .._core.small_sample.factor import Convention
from .._design.columns import Columns
from .._design.frames import id_columns
from .._design.whole_sample import Frames, Whole, count_clusters
from .._errors import DesignError
from .first_stage import FirstStage


@dataclass(frozen=True, eq=False)
class Estimate:
    """Row i's influence is `scores[i] @ bread`, and `data` holds the same rows in the same order."""

    names: tuple[str, ...]
    coef: Array
    scores: Array
    bread: Array
    data: pd.DataFrame
    # Parameters outside the absorbed fixed effects.
    n_slopes: int
    fixed_effects: tuple[Groups, ...] = ()
    # With frequency weights, a row's score is the total over its copies.
    frequency: Array | None = None
    # The fit's own weights of either kind, which averages follow.
    weights: Array | None = None
    # For regressions, what the leverages need.
    partialled: Partialled | None = None
    # Columns that treatment affects, and columns on the right-hand side.
    outcomes: frozenset[str] = frozenset()
    regressors: tuple[str, ...] = ()
    convention: Convention = field(default_factory=Convention)
    # Whether a coefficient's error comes from its own regressor's assignment alone.
    separable: bool = True
    warnings: tuple[str, ...] = ()
    # How to leave clusters out, where `partialled` does not say. Their changes add up.
    parts: tuple[Refittable, ...] = ()
    # An id column as the user knows it, where `data` holds only its codes.
    original_ids: Callable[[str], pd.Series] | None = None
    # The rows' labels in the user's data, where the host did not keep them as the index; None if they are lost.
    labels: Callable[[], pd.Index | None] | None = None
    # After IV, where the host gives the instruments.
    first_stage: Callable[[], FirstStage] | None = None
    # Where the fit leaves out some rows of the sample.
    whole: Whole | None = None
    # `n_slopes` counts their parameters.
    slopes: tuple[Slope, ...] = ()
    # Whether these are the coefficients of least squares without instruments.
    ordinary: bool = False
    # Columns of the user's data that a front end has not sent, on the fit's rows.
    other_columns: Mapping[str, Callable[[], pd.Series]] | None = None
    # Sentences on the estimator, which lead the explanation.
    notes: tuple[str, ...] = ()
    # With one coefficient: how far each row's influence falls when the null lies one unit further out.
    score_slopes: Array | None = None
    # Of the regression, where the rows are something else, such as sectors.
    observations: int | None = None

    @cached_property
    def columns(self) -> Columns:
        return Columns(self.data, self.original_ids, self.frequency)

    @cached_property
    def refittable(self) -> tuple[Refittable, ...]:
        if self.parts or self.partialled is None:
            return self.parts
        return (LeastSquares(replace(LastStep.of(self.partialled, self.fixed_effects, self.coef), slopes=self.slopes)),)

    @cached_property
    def last_step(self) -> LastStep | None:
        """None unless this is a regression."""
        return next((part.step for part in self.refittable if isinstance(part, LeastSquares)), None)

    @property
    def shows_leverage(self) -> bool:
        steps = (part.step for part in self.refittable if isinstance(part, LeastSquares))
        return bool(self.refittable) and not any(isinstance(step.regressors, RowsOfScores) for step in steps)

    def take(self, rows: Array) -> Estimate:
        return replace(
            self,
            scores=self.scores[rows],
            data=self.data.iloc[rows],
            labels=self.labels and (lambda: None),
            first_stage=None,
            other_columns=None,
            fixed_effects=tuple(from_integers(effect.codes[rows]) for effect in self.fixed_effects),
            frequency=None if self.frequency is None else self.frequency[rows],
            weights=None if self.weights is None else self.weights[rows],
            partialled=None if self.partialled is None else self.partialled.take(rows),
        )

    def on_the_same_rows(self, **changes: Any) -> Estimate:
        """Another estimate, which shares the columns that this one has coded."""
        other = replace(self, **changes)
        vars(other)["columns"] = self.columns
        return other

    def counting(self, weights: Array | None) -> Estimate:
        """Without the rows of zero weight."""
        if weights is None or weights.all():
            return self
        return replace(self.take(np.flatnonzero(weights)), whole=self.whole or Frames((self.data,)))

    def whole_sample(self, strata: str, dimension: str) -> pd.DataFrame | None:
        """Its distinct rows, kept because a front end must send the columns anew each time."""
        if (strata, dimension) not in self._whole_samples:
            rows = self.whole(id_columns([strata, dimension], self.columns.names)) if self.whole else None
            self._whole_samples[strata, dimension] = None if rows is None else rows.drop_duplicates()
        return self._whole_samples[strata, dimension]

    @cached_property
    def _whole_samples(self) -> dict[tuple[str, str], pd.DataFrame | None]:
        return {}

    def clusters_in_whole_sample(self, strata: str, dimension: str) -> tuple[Array, int] | None:
        sample = self.whole_sample(strata, dimension)
        if sample is None:
            return None
        rows = self.columns.plain(strata).value_of(np.arange(len(self.data)))
        known = {name: self.columns.as_known(name) for name in id_columns([strata], self.columns.names)}
        return count_clusters(
            sample, pd.DataFrame({name: own.labels[own.groups.codes[rows]] for name, own in known.items()})
        )


def as_floats(argument: str, values: Any) -> Array:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise DesignError(f"`{argument}` must be numeric: {error}") from None


def check_weights(argument: str, values: Any, n_rows: int) -> Array:
    weights = as_floats(argument, values)
    if weights.shape != (n_rows,):
        raise DesignError(f"`{argument}` has shape {weights.shape}, but there are {n_rows:,} rows.")
    bad = int((~np.isfinite(weights) | (weights < 0)).sum())
    if bad:
        raise DesignError(f"`{argument}` is negative, missing or infinite on {bad:,} rows.")
    if not weights.any():
        raise DesignError(f"`{argument}` is zero on every row.")
    return weights


def check_frequency(argument: str, values: Any, n_rows: int) -> Array:
    weights = check_weights(argument, values, n_rows)
    fractional = int((weights != np.round(weights)).sum())
    if fractional:
        raise DesignError(
            f"Frequency weights count copies of a row, but {fractional:,} of them are not whole numbers. "
            "Use analytic weights."
        )
    return weights
