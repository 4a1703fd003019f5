"""The scale and df of a sum of squared changes (Hansen's for the jackknife, Bell and McCaffrey's for CR2).

With L the reference covariance of the clusters' l'd_c, and v0 the reference variance of l'b:

    K = (tr L)^2 / tr(L^2)        a^2 = max(1, tr L / v0) for the jackknife, and 1 for CR2

For q contrasts, scaled so that their expected variance matrix is I, Hotelling's df is q (q + 1) over the sum of
the variances of that matrix's entries (Pustejovsky and Tipton). With q = 1 it is K.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ..._progress import stage
from ..groups import Array
from .covariance import Covariance, Four
from .interface import JACKKNIFE, LeftOut
from .singly import Singles, singly

# The moments that a stored result keeps grow with the fourth power of its estimates, and a joint test with the square.
_MOST_STORED, _STORED_WORK = 8, 5e6
_MOST_QUICK, _QUICK_WORK = 30, 1e6


class Calibrated(Protocol):
    """The scale and df of one term, for its estimates and for any contrasts of them."""

    @property
    def of_estimates(self) -> tuple[Array, Array]: ...

    @property
    def quick(self) -> bool:
        """Whether a test of all the estimates would take only a moment."""

    def of(self, contrasts: Array) -> tuple[Array, Array]:
        """The factor on each column's standard error, and its df."""

    def joint_df(self, contrasts: Array) -> float: ...

    def stored(self) -> dict[str, Any] | None:
        """As plain lists, or None where no summary of a few numbers serves every contrast."""


def standardised(contrasts: Array, variance: Array) -> Array:
    """Combinations of the contrasts whose `variance` is I. Those without any variance are left out."""
    scale = np.sqrt(np.maximum(np.diag(variance), 1e-300))
    values, vectors = np.linalg.eigh(variance / np.outer(scale, scale))
    kept = values > 1e-10
    root = vectors[:, kept] / np.sqrt(values[kept])
    return contrasts / scale @ (root @ vectors.T if kept.all() else root)


class Moments(Protocol):
    """Of one part of an estimator on one dimension, for any contrasts."""

    def of(self, contrasts: Array, products: Sequence[Four], following: bool) -> tuple[Array, Array, Array]:
        """v0, tr L(s, t) for every s and t, and tr(L(s, t) L(u, v)) for the `products`."""

    def singly(self, contrasts: Array, following: bool) -> Singles: ...


class LiveMoments:
    def __init__(self, left_out: LeftOut) -> None:
        self._left_out, self.probed, self.bounded = left_out, False, False

    def of(self, contrasts: Array, products: Sequence[Four], following: bool) -> tuple[Array, Array, Array]:
        covariance: Covariance = self._left_out.covariance(contrasts, following)
        count = contrasts.shape[1]
        first, second, exact = covariance.traces(list(itertools.product(range(count), range(count))), products)
        self.probed |= not exact
        return covariance.target, first.reshape(count, count), second

    def singly(self, contrasts: Array, following: bool) -> Singles:
        found = singly(self._left_out, contrasts, following)
        self.probed, self.bounded = self.probed or found.probed, self.bounded or found.bounded
        return found


@dataclass(frozen=True)
class StoredMoments:
    """Under equal errors, the moments of any contrasts follow from those of the estimates."""

    target: Array
    first: Array
    second: Array

    def of(self, contrasts: Array, products: Sequence[Four], following: bool) -> tuple[Array, Array, Array]:
        second = self.second
        for _ in range(4):
            second = np.tensordot(second, contrasts, (0, 0))
        target, first = (contrasts.T @ matrix @ contrasts for matrix in (self.target, self.first))
        return target, first, np.array([second[four] for four in products])

    def singly(self, contrasts: Array, following: bool) -> Singles:
        found = [[own.item() for own in self.of(column[:, None], [(0, 0, 0, 0)], following)] for column in contrasts.T]
        return Singles(*np.reshape(found, (-1, 3)).T)


@dataclass(frozen=True)
class Part:
    moments: Moments
    # Whether the scale must also make up for fixed effects whose leverage was approximated.
    approximate: bool
    # The sum of d_c d_c' over this part's own changes. None if it is the only part.
    gram: Array | None


@dataclass(frozen=True)
class Calibration:
    """An average has two parts, its coefficients and its mean. They count by their shares of the variance."""

    parts: Sequence[Part]
    power: float
    following: bool
    size: int
    # The number of clusters; 0 once the moments are stored.
    count: int = 0
    # What centring within strata leaves of the df.
    df_share: float = 1

    @property
    def quick(self) -> bool:
        exact = not any(part.approximate for part in self.parts)
        return exact and self.size <= _MOST_QUICK and self.count * self.size**2 <= _QUICK_WORK

    @cached_property
    def of_estimates(self) -> tuple[Array, Array]:
        return self.of(np.eye(self.size))

    @stage("Degrees of freedom")
    def of(self, contrasts: Array) -> tuple[Array, Array]:
        """1 / a and K, for each column."""
        squares, dfs = np.array([self._of_each(part, contrasts) for part in self.parts]).swapaxes(0, 1)
        shares = self._shares(contrasts)
        return np.sqrt((shares / squares).sum(axis=0)), self.df_share / (shares / dfs).sum(axis=0)

    @stage("Degrees of freedom")
    def joint_df(self, contrasts: Array) -> float:
        dfs = np.array([self._joint_df(part, contrasts) for part in self.parts])
        return float(self.df_share / (self._shares(contrasts).mean(axis=1) / dfs).sum())

    def _shares(self, contrasts: Array) -> Array:
        sizes = np.ones((len(self.parts), contrasts.shape[1]))
        for k, part in enumerate(self.parts):
            if part.gram is not None:
                sizes[k] = np.maximum(np.einsum("is,is->s", contrasts, part.gram @ contrasts), 1e-300)
        return sizes / sizes.sum(axis=0)

    def _of_each(self, part: Part, contrasts: Array) -> tuple[Array, Array]:
        """a^2 and K."""
        found = part.moments.singly(contrasts, self.following)
        usable = np.minimum(np.minimum(found.target, found.first), found.second) > 0
        dfs = np.maximum(1, found.first**2 / np.where(usable, found.second, np.inf))
        if part.approximate and self.following and self.power != JACKKNIFE:
            found = part.moments.singly(contrasts, False)
        ratios = np.divide(found.first, found.target, out=np.ones(len(dfs)), where=usable)
        if part.approximate:
            return ratios, dfs
        return np.maximum(1, ratios) if self.power == JACKKNIFE else np.ones(len(dfs)), dfs

    def _joint_df(self, part: Part, contrasts: Array) -> float:
        if contrasts.shape[1] == 1 and part.moments.singly(contrasts, False).first.item() > 0:
            return self._of_each(part, contrasts)[1].item()
        whitened = standardised(contrasts, part.moments.of(contrasts, [(0, 0, 0, 0)], False)[1])
        count = whitened.shape[1]
        if not count:
            return np.inf
        if self.following:
            # This reference model belongs to one contrast at a time.
            return count / np.sum(1 / self._of_each(part, whitened)[1])
        pairs = list(itertools.product(range(count), repeat=2))
        products = [*((s, t, s, t) for s, t in pairs), *((s, s, t, t) for s, t in pairs)]
        return count * (count + 1) / part.moments.of(whitened, products, False)[2].sum()

    def stored(self) -> dict[str, Any] | None:
        if self.following or self.size > _MOST_STORED or self.count * self.size**4 > _STORED_WORK:
            return None
        products: Any = list(itertools.product(range(self.size), repeat=4))
        parts = [
            {
                "moments": [found.tolist() for found in part.moments.of(np.eye(self.size), products, False)],
                "approximate": part.approximate,
                "gram": None if part.gram is None else part.gram.tolist(),
            }
            for part in self.parts
        ]
        return {"parts": parts, "power": self.power, "size": self.size, "df_share": self.df_share}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> Calibration:
        parts = []
        for part in state["parts"]:
            target, first, second = map(np.array, part["moments"])
            moments = StoredMoments(target, first, second.reshape((state["size"],) * 4))
            parts.append(Part(moments, part["approximate"], None if part["gram"] is None else np.array(part["gram"])))
        return cls(parts, state["power"], False, state["size"], df_share=state["df_share"])
