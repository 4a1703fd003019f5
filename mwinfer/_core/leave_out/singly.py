"""v0, tr L and tr(L^2) for many contrasts, each taken alone.

Under equal errors L = diag(t_c't_c) - B, where B is positive semi-definite and at most that diagonal. So tr(L^2)
lies between the sum of L_cc^2, and that plus the sum of L_cc B_cc. Both come with T, for all the estimates at once.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from ..groups import Array
from ..sums import in_threads
from .interface import LeftOut

# The upper bound serves if it is this close; or, above so many df, if 1 / df is. A 95% interval's end then moves by
# at most 0.025% of its width, and a 99.9% interval's by 0.06%.
_AS_IF_EXACT = 1e-7
_MANY_DF, _IN_INVERSE_DF = 200, 4e-4


@dataclass(frozen=True)
class Singles:
    """NaN where not yet known."""

    target: Array
    first: Array
    second: Array
    # Whether some `second` is an upper bound, or comes from random probes.
    bounded: bool = False
    probed: bool = False

    @classmethod
    def unknown(cls, count: int) -> Singles:
        return cls(*np.full((3, count), np.nan))

    def completed(self, positions: Array, other: Singles) -> Singles:
        values = np.array([self.target, self.first, self.second])
        values[:, positions] = other.target, other.first, other.second
        return Singles(
            values[0], values[1], values[2], bounded=self.bounded or other.bounded, probed=self.probed or other.probed
        )


@runtime_checkable
class AtOnce(Protocol):
    def singly(self, contrasts: Array) -> Singles:
        """Under equal errors, with less work than a pass over the rows for each."""


def singly(left_out: LeftOut, contrasts: Array, following: bool) -> Singles:
    if isinstance(left_out, AtOnce) and not following:
        return left_out.singly(contrasts)
    return one_by_one(left_out, contrasts, following)


def one_by_one(left_out: LeftOut, contrasts: Array, following: bool, threaded_rows: int = 0) -> Singles:
    def moments(column: Array) -> tuple[float, float, float, bool]:
        covariance = left_out.covariance(column[:, None], following)
        first, second, exact = covariance.traces([(0, 0)], [(0, 0, 0, 0)])
        return covariance.target.item(), first.item(), second.item(), exact

    target, first, second, exact = np.reshape(in_threads(moments, contrasts.T, threaded_rows), (-1, 4)).T
    return Singles(target, first, second, probed=not exact.all())


def from_diagonal(contrasts: Array, variances: Array, sums: Array) -> Singles:
    """For the contrasts that are a multiple of one estimate, where the bounds are close enough."""
    position = np.abs(contrasts).argmax(axis=0)
    squares = contrasts[position, np.arange(len(position))] ** 2
    first, lower, gap = sums[:, position]
    close = gap <= _AS_IF_EXACT * lower
    many = (first**2 > _MANY_DF * (lower + gap)) & (gap <= _IN_INVERSE_DF * first**2)
    settled = (close | many) & (np.count_nonzero(contrasts, axis=0) == 1)
    second = np.where(settled, (lower + gap) * squares**2, np.nan)
    return Singles(variances[position] * squares, first * squares, second, bounded=bool((settled & ~close).any()))
