"""The warnings that need to look at a table's own columns."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import narwhals as nw
import numpy as np
import pandas as pd

from .._design.columns import doubts_about_ids, doubts_about_members, doubts_about_rounding, labelled_columns
from .._engine import blocks, doubts
from .._engine.analysis import Analysis
from .._engine.hints import Labelled, hints
from .expressions import Frame, group_totals
from .source import TableSource
from .table import Table

# The hints bring a dimension's sums into memory.
_MOST_HINTED = 10_000


def about_table(analysis: Analysis, source: TableSource, regressors: list[str]) -> Iterator[str]:
    design, table, factors = analysis.design, source.table, analysis.factors()
    yield from about_labels(table, source.rows.frame, design._labelled, [factor.name for factor in factors])
    for factor in factors:
        yield from factor.doubts()
    for d, kind in analysis.roles.kinds.items():
        if kind == "pair":
            found = source.aggregated(d)
            yield from doubts_about_members(d, found.columns.units(d), found.sizes)
    names = [name for name in regressors if name not in (*design.attributes, *design.dimensions)]
    for d in doubts.left_out_dimensions(analysis) if design.method == "design" else ():
        flags = source.constant_within(table.keys(d), [table.plain(name) for name in names])
        constant = [name for name, flag in zip(names, flags, strict=True) if flag]
        if constant:
            yield " ".join(doubts.left_out_message(d, constant))
    yield from doubts.treatment_as_attribute(regressors, design)
    yield from hints(analysis, _labelled(analysis, source))
    yield from _unequal_blocks(analysis, source, regressors)


def _labelled(analysis: Analysis, source: TableSource) -> Labelled:
    def labels(d: str) -> pd.Index:
        return pd.Index(source.aggregated(d).labels[d])

    def diagonal(a: str, b: str) -> float:
        first, second = (nw.col(source.table.plain(d)) for d in (a, b))
        return source.table.totals(source.rows.frame, [(first == second).cast(nw.Int64)], "shared labels")[0]

    few = [d for d in analysis.design.dimensions if d in source.table.names and source.count((d,)) <= _MOST_HINTED]
    return Labelled(few, labels, lambda d: source.aggregated(d).sizes, diagonal)


def _unequal_blocks(analysis: Analysis, source: TableSource, regressors: list[str]) -> Iterator[str]:
    dimension, strata, table, rows = (
        blocks.randomised_units(analysis),
        analysis.design.strata,
        source.table,
        source.rows,
    )
    if dimension is None or strata is None or source.absorbed((strata,))[-1:] == [(rows.n_levels, True)]:
        return
    for name in blocks.candidate_treatments(analysis, regressors, table.names):
        value, keys = table.number(name), table.keys(strata)
        frame = rows.frame.with_columns(treated=value, odd=(~value.is_in([0.0, 1.0])).cast(nw.Int64))
        if dimension:
            units = frame.group_by(*dict.fromkeys([*keys, *table.keys(dimension)]))
            frame = units.agg(nw.col("treated", "odd").max()).with_columns(m=nw.lit(1.0))
        totals = group_totals(frame, keys, treated=nw.col("treated") * nw.col("m"), m=nw.col("m"), odd=nw.col("odd"))
        share = nw.col("treated") / nw.col("m")
        odd, low, high = table.aggregate(totals, [nw.col("odd").sum(), share.min(), share.max()], "treated shares")
        if not odd and high - low > blocks.UNEQUAL:
            yield blocks.unequal_blocks_message(analysis, name, low, high)
            return


def about_labels(table: Table, frame: Frame, dimensions: Iterable[str], factors: Iterable[str] = ()) -> Iterator[str]:
    units = dict.fromkeys(factors, "level") | dict.fromkeys(labelled_columns(dimensions, table.names), "cluster")
    yield from table.opened.doubts
    for name, unit in units.items():
        found = table.label_counts(frame, name)
        if name in table.opened.single_precision and found.index.dtype.kind == "f":
            yield from doubts_about_rounding(name, found.index.to_numpy(np.float32))
        yield from doubts_about_ids(name, found.index, found.to_numpy, unit)
