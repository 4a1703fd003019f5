"""A random number for each cell of two dimensions, the same in memory and in any query engine.

Cells are numbered by the sorted ranks of their labels, and hashed by a random polynomial modulo a prime.
That needs only integer arithmetic, and makes any six cells independent.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, Protocol

import pandas as pd

from .._core.groups import Array

# Products of two residues fit a signed 64-bit integer.
MODULUS = 2**31 - 1


class Cells(Protocol):
    counts: tuple[int, int]
    # About the ids.
    warnings: list[str]

    @property
    def total(self) -> int:
        """The number of non-empty cells."""

    def below(self, key: Sequence[int], bound: int) -> pd.DataFrame:
        """The "cell" and random "number" of each row whose number is below `bound`."""

    def take(self, positions: Array) -> Any:
        """The user's data at `positions` among the rows that `below` last returned."""


def cell_point(first_rank: Any, second_rank: Any, key: Sequence[int]) -> Any:
    return (first_rank * key[0] + second_rank) % MODULUS


def cell_number(point: Any, key: Sequence[int]) -> Any:
    return functools.reduce(lambda number, term: (point * number + term) % MODULUS, key[2:], key[1])
