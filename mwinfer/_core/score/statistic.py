"""U' V^-1 U for each null, and the nulls that it does not reject. A shift is the null's value less the estimate."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy import optimize

from ..groups import Array
from ..repair import correlation, positive_part

Pieces = list[tuple[float, float]]


class Statistic(Protocol):
    @property
    def df(self) -> int: ...

    @property
    def unit(self) -> float:
        """About one standard error."""

    def at(self, shift: float) -> float: ...

    def accepted(self, critical: float) -> Pieces:
        """The shifts at which the statistic is below `critical`, in ascending order."""

    def stored(self) -> dict[str, Any]:
        """As plain lists."""


def chosen_variance(matrices: Array, clipped: bool) -> Array:
    """From the design's variance and its replacement. Where the terms are `clipped`, that is their first."""
    own, other = matrices
    if clipped and np.diag(other).all():
        return other + positive_part(own - other, other)
    return own if is_definite(own) else other


def is_definite(matrix: Array) -> bool:
    return bool((np.diag(matrix) > 0).all() and np.linalg.eigvalsh(correlation(matrix))[0] > 1e-10)


def accepted_between(function: Callable[[float], float], bound: float, probes: Array, tolerance: float) -> Pieces:
    """Where `function` is below `bound`. It crosses at most once between two probes, and not beyond the last."""
    inside = np.array([function(probe) < bound for probe in probes])
    ends = [
        optimize.brentq(lambda shift: min(function(shift), 1e12) - bound, *probes[k : k + 2], xtol=tolerance)
        for k in np.flatnonzero(inside[1:] != inside[:-1])
    ]
    ends = [*[-np.inf] * int(inside[0]), *ends, *[np.inf] * int(inside[-1])]
    return list(zip(ends[::2], ends[1::2], strict=True))
