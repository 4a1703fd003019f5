"""Draw cells inside the query engine, so that only the drawn rows leave it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import narwhals as nw
import numpy as np
import pandas as pd

from .._core.groups import Array
from .._design.columns import require_plain
from .._errors import DesignError
from .._warnings.catalogue import about_labels
from .cells import cell_number, cell_point
from .data import labels_in
from .table import Table


class TableCells:
    def __init__(self, table: Table, dimensions: Sequence[str]) -> None:
        self._table, self._ranked = table, table.frame
        for dimension in dimensions:
            require_plain(dimension, table.names)
        missing = table.missing_ids(dimensions)
        table.watch(missing)
        table.check_present(table.frame, missing)
        self._keys, counts = list(map(table.plain, missing)), []
        for k, dimension in enumerate(dimensions):
            keys = table.keys(dimension)
            clusters = table.frame.select(keys).unique()
            counts.append(int(table.aggregate(clusters, [nw.len()], "clusters")[0]))
            # An ENUM sorts by its categories, but a frame's clusters are ranked by their labels.
            schema = clusters.collect_schema()
            order = {
                f"{key}_order": nw.col(key).cast(nw.String) if schema[key] == nw.Enum else nw.col(key) for key in keys
            }
            ranks = clusters.with_columns(**order).with_row_index(f"rank{k}", order_by=list(order)).drop(list(order))
            self._ranked = self._ranked.join(ranks, on=keys)
        if not counts[0]:
            raise DesignError("The data have no rows.")
        self.counts = counts[0], counts[1]
        self.warnings = [*table.opened.warnings, *map(str, about_labels(labels_in(table, table.frame, dimensions)))]

    @cached_property
    def total(self) -> int:
        return int(self._table.aggregate(self._table.frame.select(self._keys).unique(), [nw.len()], "cells")[0])

    def below(self, key: Sequence[int], bound: int) -> pd.DataFrame:
        first, second = (nw.col(f"rank{k}").cast(nw.Int64) for k in range(2))
        frame = self._ranked.with_columns(point=cell_point(first, second, key), cell=first * self.counts[1] + second)
        frame = frame.with_columns(number=cell_number(nw.col("point"), key)).filter(nw.col("number") < bound)
        self._rows = self._table.collect(frame, "drawing").sort_values("cell", kind="stable", ignore_index=True)
        return self._rows[["cell", "number"]]

    def take(self, positions: Array) -> pd.DataFrame:
        table = self._table
        table.check_types()
        drawn = self._rows[table.frame.columns].iloc[positions].set_axis(table.names, axis=1).reset_index(drop=True)
        drawn = drawn.loc[:, ~drawn.columns.isin(table.opened.incidental)]
        for name, frequency in table.opened.periods.items():
            ordinals = drawn[name].to_numpy(np.int64, na_value=np.iinfo(np.int64).min)
            drawn[name] = pd.arrays.PeriodArray(ordinals, pd.PeriodDtype(frequency))
        for name, read_type in table.opened.categoricals.items():
            stored = read_type()
            others = pd.Index(drawn[name].dropna().unique()).difference(stored.categories)
            drawn[name] = pd.Categorical(drawn[name], stored.categories.append(others), stored.ordered)
        return drawn
