"""The cells of whatever the user passed: a frame in memory, or a table in a query engine."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from .cells import Cells
from .frame_cells import FrameCells
from .table import is_table, open_table
from .table_cells import TableCells


@contextmanager
def open_cells(data: Any, dimensions: Sequence[str]) -> Iterator[Cells]:
    if is_table(data):
        with open_table(data, dimensions) as table:
            yield TableCells(table, dimensions)
    else:
        yield FrameCells(data, dimensions)
