"""What a check can see: the design, the variance, and the data wherever they are held."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import Protocol

import pandas as pd

from .._core.groups import Array
from .._core.variance import Variance
from .._design.roles import select_coefficients
from .._engine.analysis import Analysis
from .labels.distinct import Labels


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

    def labels(self) -> Iterator[Labels]:
        """Of each id and each categorical attribute."""

    def cluster_labels(self, dimension: str) -> pd.Index | None:
        """In the order of the source's sums. None unless the dimension is one column, with few enough to fetch."""

    def cluster_sizes(self, dimension: str) -> Array: ...

    def rows_with_equal_labels(self, first: str, second: str) -> float: ...

    def constant_within(self, regressors: Sequence[str], dimension: str) -> list[str]:
        """Those that vary, but not within any cluster."""

    def has_block_effects(self) -> bool: ...

    def treated_shares(self, regressor: str, dimension: str | None) -> tuple[float, float] | None:
        """The lowest and the highest share of a block's clusters, or rows, with a 1. None unless all are 0 or 1."""


class Case:
    def __init__(
        self, analysis: Analysis, data: Data, positions: list[int] | None = None, variance: Variance | None = None
    ) -> None:
        """The coefficients at `positions` are judged: by default, all but the constant."""
        self.analysis, self.data, self.plan, self._variance = analysis, data, analysis.plan(), variance
        self.design, self.source, self.names = analysis.design, analysis.source, analysis.names
        self.positions = select_coefficients(self.names, None) if positions is None else positions

    @cached_property
    def variance(self) -> Variance:
        return self._variance or self.analysis.variance(self.plan)
