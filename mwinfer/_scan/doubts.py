"""The warnings that need to look at a table's own columns."""

from __future__ import annotations

from collections.abc import Iterator

from .._engine import doubts
from .._engine.analysis import Analysis
from .source import TableSource


def about_table(analysis: Analysis, source: TableSource, regressors: list[str]) -> Iterator[str]:
    design, table = analysis.design, source.table
    yield from doubts.treatment_as_attribute(regressors, design)
    names = [name for name in regressors if name not in (*design.attributes, *design.dimensions)]
    for d in doubts.left_out_dimensions(analysis) if design.method == "design" else ():
        flags = source.constant_within(table.keys(d), [table.plain(name) for name in names])
        constant = [name for name, flag in zip(names, flags, strict=True) if flag]
        if constant:
            yield " ".join(doubts.left_out_message(d, constant))
