"""Stata's expanded terms, such as 2.k#c.x, evaluated with one variable changed."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._core.groups import Array


class _Part(NamedTuple):
    variable: str
    level: int | None
    lagged: bool


def _parts(term: str) -> list[_Part]:
    parts = []
    for part in term.split("#"):
        operator, _, variable = part.rpartition(".")
        level = re.match(r"\d+", operator)
        parts.append(_Part(variable, level and int(level[0]), not re.fullmatch(r"\d*[bnoc]*", operator)))
    return parts


class Terms:
    def __init__(self, terms: Sequence[str], fitted: Array, frame: pd.DataFrame) -> None:
        self._parts = [[] if term == "_cons" else _parts(term) for term in terms]
        self._fitted, self._frame = fitted, frame
        flat = [part for parts in self._parts for part in parts]
        self.variables = tuple(dict.fromkeys(part.variable for part in flat if not part.lagged))
        self.categorical = frozenset(part.variable for part in flat if part.level is not None)
        self.with_lags = frozenset(p.variable for parts in self._parts if any(p.lagged for p in parts) for p in parts)

    def regressors(self, variable: str | None, values: object) -> Array:
        matrix = self._fitted.copy()
        for k, parts in enumerate(self._parts):
            if not any(part.lagged for part in parts):
                matrix[:, k] = 1
                for part in parts:
                    column = np.asarray(values if part.variable == variable else self._frame[part.variable], float)
                    matrix[:, k] *= column if part.level is None else column == part.level
        return matrix


def identity_of(term: str) -> tuple[str, ...]:
    """The same for every spelling of a term: as a base or not, omitted or not, and in any order."""
    parts = (part.rpartition(".") for part in term.split("#"))
    return tuple(sorted(f"{re.sub('[bnoci]', '', operator)}.{variable}" for operator, _, variable in parts))
