"""What a check can see: the design, the variance, and the data wherever they are held."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import Protocol

import pandas as pd

from .._core.error_spread import ErrorSpread
from .._core.groups import Array
from .._core.leave_out.interface import JACKKNIFE
from .._core.profile import Profile
from .._core.small_sample.leave_out import LeaveOutStep
from .._core.swap_spread import SwapSpread
from .._core.terms import Dimensions
from .._core.variance import Variance
from .._design.roles import select_coefficients
from .._engine.analysis import Analysis
from .labels.distinct import Labels


class Instrumented(Protocol):
    """Regressions on the excluded instruments, made orthonormal and net of the exogenous regressors."""

    @property
    def names(self) -> Sequence[str]:
        """Of the endogenous regressors."""

    @property
    def slopes(self) -> Array:
        """A row for each instrument, and a column for each endogenous regressor."""

    def analysis(self, of_endogenous: Array, of_residuals: float) -> Analysis:
        """With that sum of those regressors and the fit's residuals as the outcome. The instruments come last."""


class Data(Protocol):
    """The fit's rows. `in_memory.py` answers from a frame, and `_scan/data.py` from a query engine."""

    @property
    def columns(self) -> Collection[object]: ...

    @property
    def regressors(self) -> Sequence[str]:
        """The columns on the right-hand side."""

    @property
    def of_the_fit(self) -> Sequence[str]:
        """The warnings that came with the estimates."""

    @property
    def sees_only_sizes(self) -> bool:
        """Whether a design that is jackknifed by default has only scores to work on."""

    @property
    def in_two_stages(self) -> bool:
        """Whether the estimates are Gardner's, which have no randomization test of their own."""

    def labels(self) -> Iterator[Labels]:
        """Of each id and each categorical attribute."""

    def whole_sample(self, dimension: str) -> pd.DataFrame | None:
        """The distinct rows of the columns that name a stratum and a sampled cluster, outside the fit too."""

    def cluster_labels(self, dimension: str) -> pd.Index | None:
        """In the order of the source's sums. None unless the dimension is one column, with few enough to fetch."""

    def cluster_sizes(self, dimension: str) -> Array: ...

    def rows_with_equal_labels(self, first: str, second: str) -> float: ...

    def constant_within(self, regressors: Sequence[str], dimension: str) -> list[str]:
        """Those that vary, but not within any cluster."""

    def has_block_effects(self) -> bool: ...

    def treated_shares(self, regressor: str, dimension: str | None) -> tuple[float, float] | None:
        """The lowest and the highest share of a block's clusters, or rows, with a 1. None unless all are 0 or 1."""

    def row_kurtosis(self) -> float | None:
        """Of the residuals. Like the next five, it has no answer unless the fit is a regression."""

    def error_spread(self, dimensions: Dimensions) -> ErrorSpread | None:
        """Over one dimension's units; for none, over the rows."""

    def swap_spread(self, dimensions: Dimensions) -> SwapSpread | None:
        """Over one dimension's clusters; for none, over the rows, and then None without weights."""

    def swap_spreads_of_paths(self, dimension: str, positions: list[int]) -> dict[int, SwapSpread]:
        """One for each estimate alone. Empty unless the clusters' and the periods' effects are both absorbed."""

    def profile(self, dimension: str) -> Profile | None:
        """In the order of the source's sums. None if there are too many units to fetch."""

    def instrumented(self) -> Instrumented | None: ...


class Case:
    def __init__(
        self, analysis: Analysis, data: Data, positions: list[int] | None = None, variance: Variance | None = None
    ) -> None:
        """The coefficients at `positions` are judged: by default, all but the constant."""
        self.analysis, self.data, self.plan, self._variance = analysis, data, analysis.plan(), variance
        self.design, self.source, self.names = analysis.design, analysis.source, analysis.names
        self.positions = select_coefficients(self.names, None) if positions is None else positions
        self.rate = analysis.rate if self.design.method == "design" else None
        if self.rate:
            self.positions = [k for k in self.positions if k != self.rate.stated.position]

    @cached_property
    def variance(self) -> Variance:
        """Under rate(g) the one-way variance, since that coefficient has its own checks."""
        computed = self._variance or self.analysis.variance(self.plan)
        return computed.one_way or computed

    @property
    def jackknifed(self) -> bool:
        return isinstance(self.variance.step, LeaveOutStep) and self.variance.step.power == JACKKNIFE

    @property
    def randomization_test(self) -> str:
        """As a remedy names it. It does not take Gardner's estimates, and cannot swap times or places."""
        fit = " on the regression with both fixed effects" * self.data.in_two_stages
        assign = " with your own `assign`" * any(kind != "pair" for kind in self.analysis.roles.kinds.values())
        return f"`mw.randomization_test`{fit}{assign}"

    def clustered_on(self, dimensions: Dimensions) -> list[int]:
        """The judged coefficients whose variance has a term on that dimension; for none, on the rows alone."""
        terms = [term for term in self.plan.terms if set(term.dimensions) == set(dimensions)]
        terms = terms if dimensions else list(filter(self.plan.leaves_out, terms))
        return [k for k in self.positions if any(term.covers(len(self.names))[k] for term in terms)]
