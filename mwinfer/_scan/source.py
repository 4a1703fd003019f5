"""The engine's cluster sums, computed by a query engine. Sums over cells never leave it."""

from __future__ import annotations

from collections.abc import Sequence

import narwhals as nw
import numpy as np

from .._core import shrinkage
from .._core.concentration import SCREENED_ROWS, Concentration
from .._core.groups import Array
from .._core.leave_out.dimension import LeftOutDimension
from .._core.shrinkage import Residual
from .._core.terms import Dimensions
from .._design.columns import cluster_labels
from .._design.design import Design
from . import concentration, leave_out
from .attributes import TableAttributes
from .expressions import columns, group_totals, named, products, symmetric
from .rows import Rows
from .table import Table


class TableSource:
    def __init__(self, table: Table, rows: Rows, design: Design) -> None:
        self.table, self.rows = table, rows
        self.n_obs, self.n_slopes = rows.n_obs, rows.width
        self._keys = {d: table.keys(d) for d in design.dimensions}
        self._attributes = TableAttributes(table, rows.frame, design.attributes, rows.width)
        table.check_present(rows.frame, table.missing_ids(design.dimensions) | self._attributes.missing())
        self.factors = self._attributes.factors
        self._summaries: dict[Dimensions, tuple[float, Array, Array]] = {}
        self._collected: dict[Dimensions, leave_out.Collected] = {}
        self._left_out: dict[tuple[Dimensions, float], LeftOutDimension] = {}
        self._concentrations: dict[tuple[Dimensions, bool], Concentration] = {}
        self._constant: dict[tuple[tuple[str, ...], str], bool] = {}

    def count(self, dimensions: Dimensions) -> float:
        return self._summary(dimensions)[0] if dimensions else self.n_obs

    def meat(self, dimensions: Dimensions) -> Array:
        return self._summary(dimensions)[1]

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

    def residual(self, dimensions: Dimensions, power: float | None = None) -> Residual:
        if dimensions:
            influence, sums = self._attributes.cluster_sums(self._keys[dimensions[0]])
            if power is None:
                return shrinkage.residual(influence, sums)
            return shrinkage.residual(self.left_out(dimensions, power).changes(), sums, inflation=2)
        if power is None:
            return self._attributes.regress_rows()
        changes, rows = self.left_out((), power).changes(), self._collected[()]
        return shrinkage.residual(
            changes, self._attributes.row_sums(rows.labels, rows.copies), rows.copies, inflation=2
        )

    def left_out(self, dimensions: Dimensions, power: float) -> LeftOutDimension:
        if (dimensions, power) not in self._left_out:
            self._collected[dimensions] = (
                leave_out.collect_clusters(
                    self.table, self.rows, self._keys[dimensions[0]], self.count(dimensions), self._crosses(dimensions)
                )
                if dimensions
                else leave_out.collect_rows(self.table, self.rows, self._attributes.as_columns())
            )
            self._left_out[dimensions, power] = LeftOutDimension([self._collected[dimensions].left_out(power)], power)
        return self._left_out[dimensions, power]

    def label(self, dimension: str, cluster: int) -> object:
        return cluster_labels([keys for _, keys in self._collected[dimension,].labels.iloc[[cluster]].items()])[0]

    def concentration(self, dimensions: Dimensions, *, screen: bool) -> Concentration:
        screen = screen and bool(dimensions) and self.n_obs > SCREENED_ROWS
        if (dimensions, screen) not in self._concentrations:
            keys, crossing = self._keys[dimensions[0]] if dimensions else [], self._crosses(dimensions)
            self._concentrations[dimensions, screen] = (
                concentration.screen(self.table, self.rows, keys, self._summary(dimensions)[2], crossing)
                if screen
                else concentration.measure(self.table, self.rows, keys, crossing)
            )
        return self._concentrations[dimensions, screen]

    def _crosses(self, dimensions: Dimensions) -> bool:
        return any(not nested for _, nested in self.absorbed(dimensions))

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
        """The count, the meat and, for one dimension of a long table, the screen's totals, in one pass."""
        if dimensions not in self._summaries:
            rows, screened = self.rows, len(dimensions) == 1 and self.n_obs > SCREENED_ROWS
            frame, scores = rows.with_unit_targets() if screened else rows.frame, columns("s", rows.width)
            if dimensions:
                keys = (key for d in dimensions for key in self._keys[d])
                extra = concentration.screening_sums(rows) if screened else {}
                frame = group_totals(frame, keys, **named("s", scores), **extra)
            outer = products(scores, None if dimensions else 1 / nw.col("m"))
            totals = [*outer, *(concentration.screening_totals(rows) if screened else ())]
            step = f"sums by {' and '.join(dimensions) or 'row'}"
            found = self.table.aggregate(frame, [nw.len(), *(value.sum() for value in totals)], step)
            count, triangle, screening = np.split(found, [1, 1 + len(outer)])
            self._summaries[dimensions] = count[0], symmetric(triangle), screening
        return self._summaries[dimensions]
