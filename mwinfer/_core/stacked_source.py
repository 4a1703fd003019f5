"""Several models' influence rows side by side, on all the rows that any of them uses."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .array_source import ArraySource
from .groups import Array, Groups, codes_on
from .leave_out.dimension import LeftOutDimension
from .leave_out.stacked import Member, Stacked
from .shrinkage import Gram, Residual
from .sums import summing_matrix
from .terms import Dimensions


@dataclass(frozen=True)
class Layer:
    source: ArraySource
    # Where its rows lie among all the rows.
    rows: Array
    # True for its own estimates.
    columns: Array
    # Equal for models whose errors are on one scale.
    outcome: Hashable


class StackedSource(ArraySource):
    """Each model leaves out clusters, and is regressed on the attributes, on its own rows."""

    def __init__(self, layers: Sequence[Layer], *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._layers = layers

    def left_out(self, dimensions: Dimensions, power: float) -> LeftOutDimension:
        if (dimensions, power) not in self._left_out:
            (units, copies), members = self.units(dimensions), {}  # type: ignore[var-annotated]
            for layer in self._layers:
                spread = self._spread(layer, dimensions)
                for k, part in enumerate(layer.source.left_out(dimensions, power).parts):
                    members.setdefault(k, []).append(Member(part, spread, layer.columns, (layer.outcome, type(part))))
            parts = [Stacked(own, copies) for own in members.values()]
            self._left_out[dimensions, power] = LeftOutDimension(
                parts, power, units.count, len(self._layers[0].columns)
            )
        return self._left_out[dimensions, power]

    def regress_on_attributes(self, dimensions: Dimensions, gram: Gram | None, power: float | None) -> Residual:
        fits = [layer.source.regress_on_attributes(dimensions, lambda rows: rows, power) for layer in self._layers]
        spreads = [self._spread(layer, dimensions) for layer in self._layers]
        plain = np.hstack([spread @ fit.plain for spread, fit in zip(spreads, fits, strict=True)])
        inflated = np.hstack([spread @ fit.inflated for spread, fit in zip(spreads, fits, strict=True)])
        gram = gram or (lambda rows: rows.T @ rows)
        return Residual(gram(plain), gram(inflated), max(fit.rank for fit in fits))

    def _spread(self, layer: Layer, dimensions: Dimensions) -> sparse.csc_array:
        every, own = self.units(dimensions)[0], layer.source.units(dimensions)[0]
        positions = np.empty(own.count, np.intp)
        positions[own.codes] = codes_on(every, layer.rows)
        return summing_matrix(np.ones(own.count), Groups(positions, every.count))
