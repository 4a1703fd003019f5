"""The engine's cluster sums, computed by a query engine. Sums over cells never leave it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import narwhals as nw
import numpy as np

from .._core.groups import Array
from .._core.shrinkage import Residual
from .._core.terms import Dimensions
from .._design.design import Design
from .attributes import TableAttributes
from .table import Frame, Table, columns, group_totals, named, products, symmetric


@dataclass(frozen=True)
class Rows:
    """`frame` has the influence as s0, s1, ..., the partialled regressors as d0, d1, ..., and copies as m."""

    frame: Frame
    width: int
    n_obs: float
    fixed_effect: list[str]
    n_levels: int


class TableSource:
    def __init__(self, table: Table, rows: Rows, design: Design) -> None:
        self.table, self.rows = table, rows
        self.n_obs, self.n_slopes = rows.n_obs, rows.width
        self._keys = {d: table.keys(d) for d in design.dimensions}
        self._attributes = TableAttributes(table, rows.frame, design.attributes, rows.width)
        table.check_present(rows.frame, table.missing_ids(design.dimensions) | self._attributes.missing())
        self._summaries: dict[Dimensions, tuple[float, Array, Array]] = {}
        self._constant: dict[tuple[tuple[str, ...], str], bool] = {}

    def count(self, dimensions: Dimensions) -> float:
        return self._summary(dimensions)[0] if dimensions else self.n_obs

    def meat(self, dimensions: Dimensions) -> Array:
        return self._summary(dimensions)[1]

    def leverage(self, dimension: str, above: float) -> Array:
        return self._summary((dimension,))[2]

    def nested(self, fine: str, coarse: str) -> bool:
        if fine == coarse:
            return True
        return self.count((fine,)) >= self.count((coarse,)) and all(
            self.constant_within(self._keys[fine], self._keys[coarse])
        )

    def absorbed(self, dimensions: Dimensions) -> list[tuple[int, bool]]:
        effect, levels = self.rows.fixed_effect, self.rows.n_levels
        coarser = (d for d in dimensions if self.count((d,)) <= levels)
        return [(levels, any(all(self.constant_within(effect, self._keys[d])) for d in coarser))] if effect else []

    def residual(self, dimensions: Dimensions) -> Residual:
        if not dimensions:
            return self._attributes.regress_rows()
        return self._attributes.regress_clusters(self._keys[dimensions[0]])

    def constant_within(self, keys: Sequence[str], others: Sequence[str]) -> list[bool]:
        """For each of the `others`, whether `keys` determine it."""
        unknown = [name for name in others if name not in keys and (tuple(keys), name) not in self._constant]
        if unknown:
            ends = {f"{end}{name}": getattr(nw.col(name), end)() for name in unknown for end in ("min", "max")}
            ranges = self.rows.frame.group_by(*keys).agg(**ends)
            varying = ((nw.col(f"min{name}") != nw.col(f"max{name}")).cast(nw.Int64) for name in unknown)
            for name, count in zip(unknown, self.table.totals(ranges, varying, "nesting"), strict=True):
                self._constant[tuple(keys), name] = not count
        return [name in keys or self._constant[tuple(keys), name] for name in others]

    def _summary(self, dimensions: Dimensions) -> tuple[float, Array, Array]:
        """The count, the meat and, for one dimension, the leverages, in one pass."""
        if dimensions not in self._summaries:
            frame, width = self.rows.frame, self.rows.width
            scores, extent = columns("s", width), width * (len(dimensions) == 1)
            if dimensions:
                keys = (key for d in dimensions for key in self._keys[d])
                absolute = named("d", (d.abs() for d in columns("d", extent)))
                frame = group_totals(frame, keys, **named("s", scores), **absolute)
            squares = [d * d for d in columns("d", extent)]
            outer = products(scores, None if dimensions else 1 / nw.col("m"))
            aggregates = [nw.len(), *(s.max() for s in squares), *(value.sum() for value in (*squares, *outer))]
            found = self.table.aggregate(frame, aggregates, f"sums by {' and '.join(dimensions) or 'row'}")
            count, largest, total, triangle = np.split(found, [1, 1 + extent, 1 + 2 * extent])
            self._summaries[dimensions] = count[0], symmetric(triangle), largest / np.maximum(total, 1e-300)
        return self._summaries[dimensions]
