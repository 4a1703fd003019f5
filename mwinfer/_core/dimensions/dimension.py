"""What a kind of dimension does for the variance."""

from __future__ import annotations

from typing import Protocol, runtime_checkable

from ..groups import Array, Groups
from ..leave_out.calibration import Calibrated
from ..leave_out.dimension import LeftOutDimension


class Kind(Protocol):
    """Rows belong to units, and a positive semi-definite W weights each pair of units. The term is s' W s."""

    @property
    def name(self) -> str: ...

    @property
    def unit(self) -> str:
        """What its units are called, in the plural."""

    def gram(self, sums: Array) -> Array:
        """s' W s, where s has one row for each unit."""

    def calibrated(self, left_out: LeftOutDimension, following: bool) -> tuple[Array, Calibrated]:
        """d' W d for the changes from leaving out each unit, and the scale and df of that term."""


@runtime_checkable
class Overlapping(Protocol):
    """A kind that has a customary form, for `method="cgm"`."""

    def overlap(self, values: Array, units: Groups, other: Groups) -> tuple[Array, int]:
        """That form's further term, from the rows' `values` and the `other` dimension; and its number of cells."""
