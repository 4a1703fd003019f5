"""The checks' questions, answered by a query engine."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence

import narwhals as nw
import numpy as np
import pandas as pd

from .._core import swap_spread
from .._core.error_spread import ErrorSpread, summands
from .._core.groups import Array
from .._core.profile import Profile
from .._core.swap_spread import SwapSpread
from .._core.terms import Dimensions
from .._design.columns import Factor, labelled_columns
from .._design.design import Design
from .._warnings.case import Instrumented
from .._warnings.in_memory import members
from .._warnings.labels.distinct import Labels
from .expressions import Frame, constant, group_totals, named
from .source import TableSource
from .table import Table

# A check that reads a dimension's labels also brings its sums into memory.
_MOST_FETCHED = 10_000


def labels_in(
    table: Table,
    frame: Frame,
    dimensions: Iterable[str],
    factors: Iterable[Factor] = (),
    known: Callable[[str], pd.Series | None] = lambda name: None,
) -> Iterator[Labels]:
    by_name, ids = {factor.name: factor for factor in factors}, labelled_columns(dimensions, table.names)
    for name in dict.fromkeys([*by_name, *ids]):
        found, unit = known(name), "cluster" if name in ids else "level"
        found = table.label_counts(frame, name) if found is None else found
        yield Labels(name, found.index, found.to_numpy, unit, by_name.get(name), name in table.opened.single_precision)


class TableData:
    sees_only_sizes = in_two_stages = False

    def __init__(
        self,
        source: TableSource,
        design: Design,
        regressors: list[str],
        of_the_fit: list[str],
        instrumented: Instrumented | None,
    ) -> None:
        self._instrumented = instrumented
        self._source, self._table, self._rows, self._design = source, source.table, source.rows, design
        self.columns, self.regressors = source.table.names, regressors
        self.of_the_fit = [*of_the_fit, *source.table.opened.warnings]

    def labels(self) -> Iterator[Labels]:
        source = self._source
        yield from labels_in(self._table, self._rows.plain, self._design._labelled, source.factors, source.label_counts)
        for d in self._design.dimensions:
            if self._source.kind(d).name == "pair":
                found = self._source.aggregated(d)
                yield members(d, found.columns.units(d), found.sizes)

    def whole_sample(self, dimension: str) -> pd.DataFrame:
        return self._source.whole_sample(dimension)

    def cluster_labels(self, dimension: str) -> pd.Index | None:
        few = dimension in self.columns and self._source.count((dimension,)) <= _MOST_FETCHED
        return pd.Index(self._source.aggregated(dimension).labels[dimension]) if few else None

    def cluster_sizes(self, dimension: str) -> Array:
        return self._source.aggregated(dimension).sizes

    def rows_with_equal_labels(self, first: str, second: str) -> float:
        one, other = (nw.col(self._table.plain(d)) for d in (first, second))
        return self._table.totals(self._rows.plain, [(one == other).cast(nw.Int64)], "shared labels")[0]

    def constant_within(self, regressors: Sequence[str], dimension: str) -> list[str]:
        flags = self._source.constant_within(self._table.keys(dimension), list(map(self._table.plain, regressors)))
        return [name for name, flag in zip(regressors, flags, strict=True) if flag]

    def has_block_effects(self) -> bool:
        return self._source.absorbed((self._design.strata or "",))[-1:] == [(self._rows.n_levels, True)]

    def treated_shares(self, regressor: str, dimension: str | None) -> tuple[float, float] | None:
        table = self._table
        value, keys = table.number(regressor), table.keys(self._design.strata or "")
        frame = self._rows.frame.with_columns(treated=value, odd=(~value.is_in([0.0, 1.0])).cast(nw.Int64))
        if dimension:
            units = frame.group_by(*dict.fromkeys([*keys, *table.keys(dimension)]))
            frame = units.agg(nw.col("treated", "odd").max()).with_columns(m=nw.lit(1.0))
        totals = group_totals(frame, keys, treated=nw.col("treated") * nw.col("m"), m=nw.col("m"), odd=nw.col("odd"))
        share = nw.col("treated") / nw.col("m")
        odd, low, high = table.aggregate(totals, [nw.col("odd").sum(), share.min(), share.max()], "treated shares")
        return None if odd else (low, high)

    def row_kurtosis(self) -> float:
        totals = self._source.tails()
        return self._source.n_obs * np.max(totals[1::2] / np.maximum(totals[::2] ** 2, 1e-300))

    def error_spread(self, dimensions: Dimensions) -> ErrorSpread:
        w, m, squares = nw.col("w"), nw.col("m"), self._rows.squares
        cubes = squares * (squares / m).sqrt() * nw.when(nw.col("u") < 0).then(-1).otherwise(1)
        sums = named("p", [*(z * z for z in self._rows.unit_targets.values()), m, w, squares, w * squares / m, cubes])
        if dimensions and self._source.kind(dimensions[0]).name != "clusters":
            found = list(self._source.sums_by_unit(dimensions[0], **sums).T)
            return ErrorSpread.of(np.sum(list(summands(found[:-5], *found[-5:])), axis=1))
        own = list(map(nw.col, sums))
        return ErrorSpread.of(self._over_units(dimensions, sums, summands(own[:-5], *own[-5:])))

    def swap_spread(self, dimensions: Dimensions) -> SwapSpread | None:
        rows, w = self._rows, nw.col("w")
        if not dimensions and rows.weights_type != "aweights":
            return None
        sums = named("p", [*(z * nw.col("root") for z in rows.unit_targets.values()), w, w * nw.col("u")])
        own = list(map(nw.col, sums))
        totals = self._over_units(dimensions, sums, swap_spread.summands(own[:-2], *own[-2:]))
        return SwapSpread.of(totals, np.sum(rows.to_targets**2, axis=0))

    def swap_spreads_of_paths(self, dimension: str, positions: list[int]) -> dict[int, SwapSpread]:
        """A scan absorbs only one effect."""
        return {}

    def _over_units(self, dimensions: Dimensions, sums: dict[str, nw.Expr], parts: Iterable[nw.Expr]) -> Array:
        """The totals of `parts`, which read each cluster's `sums`. Without clusters, each copy of a row is one."""
        frame, m = self._rows.frame, nw.col("m")
        if dimensions:
            frame, m = group_totals(frame, self._table.keys(dimensions[0]), **sums), constant(1)
        else:
            frame = frame.with_columns(**{name: values / m for name, values in sums.items()})
        return self._table.totals(frame, [m * part for part in parts], "spread of the residuals")

    def profile(self, dimension: str) -> Profile | None:
        rows, w = self._rows, nw.col("w")
        if self._source.kind(dimension).name == "clusters" and self._source.count((dimension,)) > _MOST_FETCHED:
            return None
        values = [w, w * nw.col("u"), *(z * nw.col("root") for z in rows.unit_targets.values())]
        sums, lengths = self._source.sums_by_unit(dimension, **named("p", values)), np.sum(rows.to_targets**2, axis=0)
        return Profile(sums[:, 0], sums[:, 1], sums[:, 2:] * np.sqrt(lengths), lengths, rows.coef)

    def instrumented(self) -> Instrumented | None:
        return self._instrumented
