"""The calibration of a term whose weights fall with the distance between units.

With p the units' shares of an estimate's reference variance, C = diag(sqrt p) (I - 1 p') W (I - p 1') diag(sqrt p).
The term is divided by tr C, and has K = (tr C)^2 / tr(C^2). With q = W p and m = p'q,

    tr C = 1 - m        tr(C^2) = p' (W o W) p - 2 p' q^2 + m^2
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._errors import DesignError
from ..groups import Array
from ..leave_out.calibration import standardised
from ..leave_out.dimension import LeftOutDimension


class Decaying(ABC):
    @abstractmethod
    def products(self, values: Array, shares: Array) -> tuple[Array, Array]:
        """W times the columns of both, and p' (W o W) p for each column p of `shares`."""

    def gram(self, sums: Array) -> Array:
        return sums.T @ self.products(sums, sums[:, :0])[0]

    def traces(self, sums: Array, shares: Array) -> tuple[Array, Array, Array]:
        """s' W s, and tr C and K for each column of `shares`, in one pass over W."""
        weighted, squares = self.products(sums, shares)
        own, spread = np.hsplit(weighted, [sums.shape[1]])
        middle = np.einsum("ik,ik->k", shares, spread)
        second = squares - 2 * np.einsum("ik,ik,ik->k", shares, spread, spread) + middle**2
        return sums.T @ own, 1 - middle, np.maximum((1 - middle) ** 2 / np.maximum(second, 1e-14), 1)

    def scales(self, shares: Array) -> Array:
        return _scale(self.traces(shares[:, :0], shares)[1])

    def calibrated(self, left_out: LeftOutDimension, following: bool) -> tuple[Array, _Spread]:
        changes = left_out.changes()
        gram, kept, dfs = self.traces(changes, left_out.shares(np.eye(changes.shape[1])))
        if kept.max() < 1e-3:
            raise DesignError("The range of dependence spans all of the data, which leaves no variance to estimate.")
        return gram, _Spread(self, left_out, gram, (_scale(kept), dfs))


def _scale(kept: Array) -> Array:
    # An estimate that rests on one unit has no variance to scale up, and draws its own warning.
    return np.where(kept > 1e-6, kept, 1) ** -0.5


@dataclass(frozen=True)
class _Spread:
    kind: Decaying
    left_out: LeftOutDimension
    gram: Array
    of_estimates: tuple[Array, Array]

    @property
    def quick(self) -> bool:
        return self.left_out.count * len(self.gram) <= 20_000

    def of(self, contrasts: Array) -> tuple[Array, Array]:
        shares = self.left_out.shares(contrasts)
        _, kept, dfs = self.kind.traces(shares[:, :0], shares)
        return _scale(kept), dfs

    def joint_df(self, contrasts: Array) -> float:
        whitened = standardised(contrasts, contrasts.T @ self.gram @ contrasts)
        return float(1 / np.mean(1 / self.of(whitened)[1])) if whitened.size else np.inf

    def stored(self) -> dict[str, Any] | None:
        return None
