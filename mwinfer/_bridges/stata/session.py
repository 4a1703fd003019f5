"""Every call to Stata's `sfi` module, and our messages in Stata's words."""

from __future__ import annotations

import importlib
import re
import textwrap
from collections.abc import Iterable

import numpy as np

from ..._core.groups import Array
from ..._errors import DesignError
from .. import translate

# All 27 missing values are at least this large.
_MISSING = 2.0**1023

_OPTIONS = {
    "mw.check_coverage": "estat coverage",
    "mw.diagnose": "estat diagnose",
    "mw.subsample": "subsample()",
    "mw.score_test": "estat score",
    "mw.randomization_test": "estat randomization",
    "nlcom": "nlcom",
    "small_sample": "small()",
    "clusters_drawn": "drawn()",
    "variables": "ape()",
    "effects_by": "effects()",
    "effect_sd": "sd()",
    "alpha": "level()",
    "assign": "assign, in Python or R",
    "reweight": "reweight, in Python or R",
    "treatment": "the treatment",
}


class StataError(DesignError):
    def __init__(self, message: str, rc: int = 198) -> None:
        super().__init__(message)
        self.rc = rc


def in_stata_terms(message: str) -> str:
    translated = translate(message, lambda name: _OPTIONS.get(name, f"{name}()"))
    return re.sub(r"(?<=\w)\^(?=\w)", "#", translated)


class Session:
    def __init__(self) -> None:
        self._sfi = importlib.import_module("sfi")
        self._columns: dict[str, Array] = {}

    def local(self, name: str) -> str:
        return self._sfi.Macro.getLocal(name).strip()

    @property
    def answer(self) -> str:
        """The local that names where an answer goes. The first ado-files call it `table`, which is now an option."""
        return "answer" if self.local("answer") else "table"

    def words(self, name: str) -> list[str]:
        return self.local(name).split()

    def set_locals(self, **values: object) -> None:
        for name, value in values.items():
            self._sfi.Macro.setLocal(name, str(value))

    def selected_rows(self) -> Array:
        touse = self.local("touse")
        return np.flatnonzero(self._sfi.Data.getAsDict([touse])[touse])

    def column(self, variable: str) -> Array:
        """On the selected rows. One at a time, since `sfi` returns lists of Python floats."""
        if variable not in self._columns:
            values = np.array(self.marked_values(variable), float)
            self._columns[variable] = np.where(values >= _MISSING, np.nan, values)
        return self._columns[variable]

    def marked_values(self, variable: str) -> list[object]:
        return self._sfi.Data.getAsDict([variable], selectvar=self.local("touse"))[variable]

    def whole_column(self, variable: str) -> list[object]:
        """Numbers or text on every observation, with None where they are missing."""
        touse = self.local("touse")
        values = self.values_at(variable, np.arange(len(self._sfi.Data.getAsDict([touse])[touse])))
        return [None if value == "" or (isinstance(value, float) and value >= _MISSING) else value for value in values]

    def values_at(self, variable: str, rows: Array) -> list[object]:
        """Numbers or text, at these observations of the whole dataset."""
        return [self._sfi.Data.getAt(variable, row) for row in rows.tolist()]

    def store(self, local: str, rows: Array, values: Array) -> None:
        """In the temporary variable that the local names."""
        if len(rows):
            self._sfi.Data.store(self.local(local), rows.tolist(), values.tolist())

    def matrix(self, local: str) -> Array:
        return np.array(self._sfi.Matrix.get(self.local(local)), float)

    def store_matrix(self, local: str, values: Array) -> None:
        # Nested lists, since a flat one would become a column.
        self._sfi.Matrix.store(self.local(local), np.where(np.isfinite(values), values, _MISSING).tolist())

    def show(self, lines: Iterable[str]) -> None:
        for line in lines:
            self._sfi.SFIToolkit.displayln(line, asis=True)
        self._sfi.SFIToolkit.pollstd()

    def error(self, message: str) -> None:
        for line in textwrap.wrap(in_stata_terms(message), 78, break_on_hyphens=False):
            self._sfi.SFIToolkit.errprintln(line, asis=True)
