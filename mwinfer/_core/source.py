"""What the variance needs to know about the data."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from .concentration import Concentration
from .dimensions.clusters import CLUSTERS
from .dimensions.dimension import Kind
from .dimensions.strata import Stratified
from .groups import Array, Groups
from .leave_out.dimension import LeftOutDimension
from .shrinkage import Residual
from .terms import Dimensions, Term


class Source(Protocol):
    """Cluster sums of the influence rows. Arrays in memory and query engines both provide them."""

    n_obs: float
    # Parameters outside the absorbed fixed effects.
    n_slopes: int
    # 0 without strata.
    n_strata: int

    def kind(self, dimension: str) -> Kind: ...

    def unit_sums(self, dimension: str) -> Array:
        """s: the influence of each cluster, period, member or place."""

    def label(self, dimension: str, unit: int) -> object:
        """The user's own label."""

    def count(self, dimensions: Dimensions) -> float:
        """The number of non-empty intersections; for no dimensions, of observations."""

    def meat(self, dimensions: Dimensions) -> Array:
        """S_T: the sum of s s' over those intersections."""

    def nested(self, fine: str, coarse: str) -> bool: ...

    def residual(self, dimensions: Dimensions, kind: Kind, power: float | None = None) -> Residual:
        """The regression on attributes, for one dimension or none: of the sums, or of the changes at `power`."""

    def absorbed(self, dimensions: Dimensions) -> list[tuple[int, bool]]:
        """For each fixed effect, its levels and whether it is nested in one of `dimensions`."""

    def left_out(self, dimensions: Dimensions, power: float) -> LeftOutDimension:
        """The changes from leaving out each cluster of one dimension; for none, each row."""

    def concentration(self, dimensions: Dimensions, *, screen: bool) -> Concentration:
        """For one dimension, none, or Conley's term. A `screen` may be quicker, and err towards bias and few df."""

    def strata_of(self, dimension: str) -> Groups | None:
        """Each unit's stratum; None if some unit lies in several."""

    def in_whole_sample(self, dimension: str) -> tuple[Array, int] | None:
        """Its clusters in each of the fit's strata, and in all strata. None if no further rows are known."""

    def holds_strata(self, dimension: str) -> bool:
        """Whether each stratum lies within one of its clusters."""

    def straddling(self, dimension: str) -> int:
        """A unit that lies in several strata."""

    def stratum_label(self, stratum: int) -> object: ...

    def range_by_stratum(self, column: str) -> tuple[Array, Array]:
        """A numeric column's lowest and highest value in each stratum."""

    def meat_by_stratum(self, dimensions: Dimensions, weights: Array) -> Array:
        """S_T with a weight for each stratum's cells."""


def kind_of(source: Source, term: Term) -> Kind:
    """For a term on one dimension or none."""
    if not term.dimensions:
        return CLUSTERS
    strata = source.strata_of(term.dimensions[0]) if term.centred or term.by_stratum else None
    if strata is None:
        return source.kind(term.dimensions[0])
    return Stratified(strata, np.array(term.by_stratum or np.ones(strata.count)), term.centred, term.drawn)


def meat_of(source: Source, term: Term) -> Array:
    """The term's S_T, before its weight and any small-sample step."""
    if not term.centred and term.by_stratum is None:
        return source.meat(term.dimensions)
    if len(term.dimensions) == 1:
        return kind_of(source, term).gram(source.unit_sums(term.dimensions[0]))
    return source.meat_by_stratum(term.dimensions, np.array(term.by_stratum))
