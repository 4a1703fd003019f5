"""The warnings that need to look at a table's own columns."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from .._design.columns import doubts_about_ids
from .._design.frames import id_columns
from .._engine import doubts
from .._engine.analysis import Analysis
from .expressions import Frame
from .source import TableSource
from .table import Table


def about_table(analysis: Analysis, source: TableSource, regressors: list[str]) -> Iterator[str]:
    design, table, factors = analysis.design, source.table, analysis.factors()
    yield from about_labels(table, source.rows.frame, design.dimensions, [factor.name for factor in factors])
    for factor in factors:
        yield from factor.doubts()
    names = [name for name in regressors if name not in (*design.attributes, *design.dimensions)]
    for d in doubts.left_out_dimensions(analysis) if design.method == "design" else ():
        flags = source.constant_within(table.keys(d), [table.plain(name) for name in names])
        constant = [name for name, flag in zip(names, flags, strict=True) if flag]
        if constant:
            yield " ".join(doubts.left_out_message(d, constant))
    yield from doubts.treatment_as_attribute(regressors, design)


def about_labels(table: Table, frame: Frame, dimensions: Iterable[str], factors: Iterable[str] = ()) -> Iterator[str]:
    units = dict.fromkeys(factors, "level") | dict.fromkeys(id_columns(dimensions, table.names), "cluster")
    for name, unit in units.items():
        found = table.label_counts(frame, name)
        yield from doubts_about_ids(name, found.index, found.to_numpy, unit)
