"""Sums by cluster, period, dyad or stratum, brought into memory so that the core can treat them as rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import narwhals as nw
import numpy as np
import pandas as pd
from scipy import sparse

from .._core.groups import Array, Groups, Pairing
from .._core.shrinkage import AttributeSums
from .._design.calendar.periods import AS_TIMES
from .._design.columns import Columns
from .expressions import columns, group_totals, named
from .leave_out import check_size
from .rows import Rows
from .table import Table
from .times import as_times


@dataclass(frozen=True)
class Aggregated:
    """A row for each combination of some columns, in their order."""

    sums: Array
    sizes: Array
    labels: pd.DataFrame
    columns: Columns

    def numbered(self, names: list[str]) -> Groups:
        """In the order of those columns, so that the codes agree between any two aggregates."""
        codes = self.labels.groupby(names, sort=True, observed=True).ngroup().to_numpy()
        return Groups(codes, int(codes.max()) + 1)


def aggregate(table: Table, rows: Rows, names: tuple[str, ...], count: float) -> Aggregated:
    keys, scores = list(map(table.plain, names)), named("s", columns("s", rows.width))
    check_size(count * (rows.width + len(keys)), f"the sums of {count:,.0f} cells of {' and '.join(names)}")
    found = table.collect(group_totals(rows.frame, keys, m=nw.col("m"), **scores), "sums by unit")
    return from_sums(table, names, found.sort_values(keys, ignore_index=True), rows.width)


def from_sums(table: Table, names: tuple[str, ...], found: pd.DataFrame, width: int) -> Aggregated:
    keys, scores = list(map(table.plain, names)), [f"s{k}" for k in range(width)]
    labels = found[keys].set_axis(names, axis=1)
    labels.attrs[AS_TIMES] = {name: _restorer(table, name) for name in names}
    sizes = found["m"].to_numpy(float)
    return Aggregated(found[scores].to_numpy(float), sizes, labels, Columns(labels, frequency=sizes))


def _restorer(table: Table, name: str) -> Callable[[pd.Index], pd.Index]:
    # pandas copies `attrs` deeply, which would reach the table through a partial, but not through a closure.
    return lambda labels: as_times(table, name, labels)


def regrouped(sums: AttributeSums, units: Groups) -> AttributeSums:
    """From the sums of cells to those of the `units` that they belong to."""
    n_cells = len(sums.sizes)
    cells = units.rows if isinstance(units, Pairing) else np.arange(n_cells)
    adding = sparse.csr_array((np.ones(len(cells)), (units.codes, cells)), shape=(units.count, n_cells))
    counts = list(sums.counts)
    if sums.absorbed is not None:
        counts.append(sparse.csr_array((sums.sizes, (np.arange(n_cells), sums.absorbed.codes))))
    return AttributeSums(adding @ sums.sizes, adding @ sums.numeric, [adding @ count for count in counts])
