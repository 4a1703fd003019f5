"""What the variance needs to know about the data."""

from __future__ import annotations

from typing import Protocol

from .concentration import Concentration
from .groups import Array
from .leave_out.dimension import LeftOutDimension
from .shrinkage import Residual
from .terms import Dimensions


class Source(Protocol):
    """Cluster sums of the influence rows. Arrays in memory and query engines both provide them."""

    n_obs: float
    # Parameters outside the absorbed fixed effects.
    n_slopes: int

    def count(self, dimensions: Dimensions) -> float:
        """The number of non-empty intersections; for no dimensions, of observations."""

    def meat(self, dimensions: Dimensions) -> Array:
        """S_T: the sum of s s' over those intersections."""

    def nested(self, fine: str, coarse: str) -> bool: ...

    def residual(self, dimensions: Dimensions, power: float | None = None) -> Residual:
        """The regression on attributes, for one dimension or none: of the sums, or of the changes at `power`."""

    def absorbed(self, dimensions: Dimensions) -> list[tuple[int, bool]]:
        """For each fixed effect, its levels and whether it is nested in one of `dimensions`."""

    def left_out(self, dimensions: Dimensions, power: float) -> LeftOutDimension:
        """The changes from leaving out each cluster of one dimension; for none, each row."""

    def concentration(self, dimensions: Dimensions, *, screen: bool) -> Concentration:
        """For one dimension or none. A `screen` may be quicker, and err towards bias and few df."""
