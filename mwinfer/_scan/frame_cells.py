"""Draw cells from a data frame in memory."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._core.groups import Array, intersect
from .._design.columns import Columns, read_dimension
from .._design.frames import as_frame, column_names, id_columns, with_index_as_columns
from .._errors import DesignError
from .._warnings.catalogue import about_labels
from .._warnings.in_memory import labels_in
from .cells import cell_number, cell_point


class FrameCells:
    def __init__(self, data: Any, dimensions: Sequence[str]) -> None:
        self._data, self._frame = data, as_frame(data)
        if not len(self._frame):
            raise DesignError("The data have no rows.")
        self._first, self._second = (read_dimension(self._frame, d, ranked=True) for d in dimensions)
        self.warnings = list(map(str, about_labels(labels_in(Columns(self._frame), dimensions))))
        self._dimensions = dimensions
        self.counts = self._first.count, self._second.count

    @functools.cached_property
    def total(self) -> int:
        return intersect(self._first, self._second).count

    def below(self, key: Sequence[int], bound: int) -> pd.DataFrame:
        first, second = self._first.codes.astype(np.int64, copy=False), self._second.codes
        numbers = cell_number(cell_point(first, second, key), key)
        self._rows = rows = np.flatnonzero(numbers < bound)
        return pd.DataFrame({"cell": first[rows] * self.counts[1] + second[rows], "number": numbers[rows]})

    def take(self, positions: Array) -> Any:
        rows = self._rows[positions]
        if isinstance(self._data, pd.DataFrame | dict):
            drawn = self._frame.iloc[rows]
            if not set(id_columns(self._dimensions, column_names(drawn))) <= set(drawn.columns):
                drawn = with_index_as_columns(drawn).rename_axis([None] * drawn.index.nlevels)
            return drawn if drawn.index.is_unique else drawn.reset_index(drop=True)
        import narwhals as nw

        return nw.from_native(self._data, eager_only=True)[rows].to_native()
