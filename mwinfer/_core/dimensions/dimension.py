"""What a kind of dimension does for the variance."""

from __future__ import annotations

from typing import Protocol

from ..groups import Array, Groups


class Dimension(Protocol):
    """Rows belong to units, and a positive semi-definite W weights each pair of units. Its term is s' W s."""

    @property
    def units(self) -> Groups:
        """The rows' units, for counts, nesting and intersections."""

    def sums(self, values: Array) -> Array:
        """s: one row for each unit."""

    def gram(self, sums: Array) -> Array:
        """s' W s."""
