"""Arrays and columns of one data frame, fetched from R."""

from __future__ import annotations

import functools
import json
from collections.abc import Callable, Iterable
from datetime import timedelta, timezone
from typing import Any

import numpy as np
import pandas as pd

from ..._core.groups import Array
from ..._design.columns import check_not_numbers_as_text
from ..._design.design import Design
from ..._design.frames import id_columns
from ..._design.kinds import spelling
from ..._errors import DesignError

Provide = Callable[..., str | None]

# Not a name that an R column can have.
ROW = "\0row"
_NA_INTEGER = {"<i4": -(2**31), "<i8": -(2**63)}


class Transfer:
    def __init__(self, about: dict[str, Any], design: Design, provide: Provide, *, dates: bool = False) -> None:
        """`about` has the frame's `columns` and `n_rows`, and its `prefix` if the request has several.

        With `dates`, every date comes as one, so that those of two frames can be matched.
        """
        self.design, self._provide, self._prefix = design, provide, about.get("prefix", "")
        self.available, self.n_rows = about.get("columns", []), about.get("n_rows", 0)
        self._plain = about.get("plain_columns", [])
        self._sends_dates, self._dates = "revision" in about, dates and "revision" in about
        self.whole = self._whole if about.get("n_whole", 0) > self.n_rows else None

    def array(self, what: str, name: str = "", payload: Any = ()) -> Array:
        return self._fetch(what, name, payload)[0]

    def frame(self, extra: Iterable[str | None]) -> pd.DataFrame:
        design = self.design
        named = [*design._labelled, *design._stratum_columns, *design.attributes, *extra]
        wanted = id_columns(filter(None, named), self.available)
        if isinstance(design.assignment, Iterable):
            wanted += [name for name in design.assignment if name in self.available]
        columns = {name: self._column(name) for name in dict.fromkeys(wanted)}
        return pd.DataFrame({**columns, ROW: pd.RangeIndex(self.n_rows)}, copy=False)

    def other_columns(self) -> dict[str, Callable[[], pd.Series]]:
        """Each is fetched only if it is read."""

        def fetch(name: str) -> pd.Series:
            return pd.Series(self._column(name))

        return {name: functools.partial(fetch, name) for name in self._plain if self.available.count(name) == 1}

    def _whole(self, names: list[str]) -> pd.DataFrame:
        return pd.DataFrame({name: self._column(name, "whole ") for name in names})

    def _fetch(self, what: str, name: str = "", payload: Any = ()) -> tuple[Array, dict[str, Any]]:
        reply = self._provide(self._prefix + what, name, bytearray(np.asarray(payload, "<f8").tobytes()))
        if reply is None:
            raise DesignError("R could not supply the data.")
        about = json.loads(reply)
        dtype = np.dtype(about["dtype"])
        if about["length"] < 100_000:
            return np.fromfile(about["path"], dtype, about["length"], offset=about["offset"]), about
        # Copy-on-write, because numpy copies read-only input to bincount.
        return np.asarray(np.memmap(about["path"], dtype, "c", about["offset"], about["length"])), about

    def _column(self, name: str, rows: str = "") -> Any:
        specials = (spelling(d, self.available) for d in self.design.dimensions)
        is_time = any(own and own.kind == "time" and own.columns[0] == name for own in specials)
        if is_time and not self._sends_dates:
            raise DesignError("This R package would send a date as a bare number. Upgrade it to use time().")
        values, about = self._fetch(rows + ("time" if is_time or self._dates else "column"), name)
        if "levels" in about:
            if about["text"] and name in self.design.attributes:
                check_not_numbers_as_text(name, about["levels"])
            return pd.Categorical.from_codes(np.maximum(values, 0) - 1, about["levels"], about.get("ordered", False))
        if about.get("clock"):
            return _zoned(*np.split(values, 2)) if about.get("offsets") else pd.to_datetime(values, unit="s")
        if values.dtype.kind == "i" and values.min() == _NA_INTEGER[about["dtype"]]:
            return pd.arrays.IntegerArray(np.array(values), values == values.min())
        return values


def _zoned(clock: Array, offsets: Array) -> Any:
    """Each time with its own offset, if the local clock alone would lose an hour."""
    local = pd.to_datetime(clock, unit="s")
    instants, first, codes = np.unique(clock - offsets, return_index=True, return_inverse=True)
    if np.isnan(instants).any() or local[first].normalize().is_unique:
        return local
    stamps = [local[row].tz_localize(timezone(timedelta(seconds=offsets[row]))) for row in first]
    return pd.Series(np.array(stamps, dtype=object)[codes], dtype=object)
