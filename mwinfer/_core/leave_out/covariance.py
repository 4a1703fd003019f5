"""Traces of L, the G x G covariance of the clusters' changes under a reference model, without forming it.

For contrasts s and t, L(s, t) = diag(D(s, t)) + Y_s C Y_t'. With few columns in Y, traces follow from its
cross-products. Otherwise L is applied to probes X with E[X X'] = I: the identity while that is affordable.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..._progress import steps
from ..groups import Array

# Dense or sparse.
Matrix = Any
Four = tuple[int, int, int, int]

_BLOCK_CELLS = 2_000_000
_WIDEST_CORE = 1500
_EXACT_WORK = 2e9
# Beyond this, a difference of cross-products has lost too many digits.
_CANCELLATION = 1e8


@dataclass(frozen=True)
class Covariance:
    # v0: the covariance of the contrasts themselves.
    target: Array
    diagonal: Callable[[int, int], Array]
    loadings: Sequence[Matrix]
    core: Callable[[Array], Array]
    copies: Array | None = None
    # The multiplications that `core` takes for each column, if more than a dense matrix would.
    core_cost: float = 0
    # tr(Y_s C Y_t'), where it can be had exactly although probes are random.
    own_trace: Callable[[Matrix, Matrix], float] | None = None
    # Y_s C Y_t' for dense loadings, where that is quicker than through `core`.
    gram: Callable[[Array, Array], Array] | None = None

    def traces(self, pairs: Sequence[tuple[int, int]], products: Sequence[Four]) -> tuple[Array, Array, bool]:
        """tr L(s, t) for `pairs`, tr(L(s, t) L(u, v)) for `products`, and whether both are exact."""
        count, width = self.loadings[0].shape
        found = None
        if width < count and width <= _WIDEST_CORE and not self.core_cost:
            found = self._by_cross_products(pairs, products)
        elif self.gram and count <= width and len(self.loadings) == 1 and not sparse.issparse(self.loadings[0]):
            whole = self.gram(self.loadings[0], self.loadings[0]) + np.diag(self.diagonal(0, 0))
            found = np.full(len(pairs), np.trace(whole)), np.full(len(products), np.vdot(whole, whole)), True
        first, second, exact = found or self._by_probes(pairs, products)
        if self.copies is not None:
            # Differences between a cluster's copies see the diagonal alone.
            first += [(self.copies - 1) @ self.diagonal(*pair) for pair in pairs]
            second += [(self.copies - 1) @ (self.diagonal(s, t) * self.diagonal(u, v)) for s, t, u, v in products]
        return first, second, exact

    def _by_cross_products(
        self, pairs: Sequence[tuple[int, int]], products: Sequence[Four]
    ) -> tuple[Array, Array, bool] | None:
        core = self.core(np.eye(self.loadings[0].shape[1]))
        kept = functools.lru_cache(max(2, 10 * _BLOCK_CELLS // max(core.size, self.loadings[0].shape[0])))
        diagonal = kept(self.diagonal)
        own = kept(lambda s, t: row_products(self.loadings[s], core, self.loadings[t]))
        turned = kept(lambda s, t: core @ dense(self.loadings[s].T @ self.loadings[t]))
        first = np.array([np.sum(diagonal(*pair) + own(*pair)) for pair in pairs])
        second, largest = np.zeros(len(products)), 0.0
        for k, (s, t, u, v) in enumerate(steps(products)):
            squares = diagonal(s, t) @ diagonal(u, v)
            crossed = diagonal(s, t) @ own(u, v) + own(s, t) @ diagonal(u, v)
            second[k], largest = squares + crossed + np.sum(turned(t, u) * turned(v, s).T), max(largest, float(squares))
        return None if largest > _CANCELLATION * second.max(initial=0) else (first, second, True)

    def _by_probes(self, pairs: Sequence[tuple[int, int]], products: Sequence[Four]) -> tuple[Array, Array, bool]:
        first, second = np.zeros(len(pairs)), np.zeros(len(products))
        singly, n_random = self._choose_probes()
        diagonal = functools.cache(self.diagonal)
        for probes in steps(self._probes(singly, n_random)):
            applied = self._applied_to(probes, diagonal)
            first += [np.vdot(probes, applied(*pair)) for pair in pairs]
            second += [np.vdot(applied(t, s), applied(u, v)) for s, t, u, v in products]
        if n_random and self.own_trace is not None:
            first[:] = [diagonal(s, t).sum() + self.own_trace(self.loadings[s], self.loadings[t]) for s, t in pairs]
        return first, second, not n_random

    def _applied_to(self, probes: Array, diagonal: Callable[[int, int], Array]) -> Callable[[int, int], Array]:
        inner = [self.core(loadings.T @ probes) for loadings in self.loadings]
        return functools.cache(lambda s, t: diagonal(s, t)[:, None] * probes + self.loadings[s] @ inner[t])

    def _choose_probes(self) -> tuple[Array, int]:
        """The clusters that get a probe of their own, and the number of random probes for the rest."""
        count = self.loadings[0].shape[0]
        weights = sum(self.diagonal(s, s) for s in range(len(self.loadings))) + np.full(count, 1e-300)
        weights /= weights.sum()
        heavy = np.flatnonzero(weights > 0.01)
        n_random = int(np.clip(20_000 * weights @ weights, 8, 64))
        affordable = count * (self.loadings[0].size + self.core_cost) <= _EXACT_WORK
        return (np.arange(count), 0) if affordable or count <= len(heavy) + n_random else (heavy, n_random)

    def _probes(self, singly: Array, n_random: int) -> Iterator[Array]:
        (count, width), rng = self.loadings[0].shape, np.random.default_rng(0)
        step = max(1, 4 * _BLOCK_CELLS // (len(self.loadings) * max(width, count * len(self.loadings))))
        for start in range(0, len(singly), step):
            chosen = singly[start : start + step]
            probes = np.zeros((count, len(chosen)))
            probes[chosen, np.arange(len(chosen))] = 1
            yield probes
        for start in range(0, n_random, step):
            probes = rng.choice([-1, 1], (count, min(step, n_random - start))) / np.sqrt(n_random)
            probes[singly] = 0
            yield probes


def following_errors(own: Array, adjusted: Matrix, plain: Matrix, solve: Callable[[Array], Array]) -> Covariance:
    """L = N N', where N = diag(own) - adjusted S plain' takes each cluster's one shock to the changes.

    The caller sets the target.
    """
    width, gram = plain.shape[1], plain.T @ plain if plain.shape[1] <= _WIDEST_CORE else None

    def core(columns: Array) -> Array:
        solved = solve(columns[:width])
        turned = plain.T @ (plain @ solved) if gram is None else gram @ solved
        return np.vstack([solve(turned - columns[width:]), -solved])

    if sparse.issparse(plain):
        loadings = sparse.hstack([adjusted, scaled_rows(plain, own)], format="csr")
    else:
        loadings = np.hstack([adjusted, plain])
        loadings[:, width:] *= own[:, None]
    return Covariance(np.zeros((1, 1)), lambda s, t: own**2, [loadings], core)


def row_products(left: Matrix, core: Array, right: Matrix) -> Array:
    """diag(left core right')."""
    step = max(1, _BLOCK_CELLS // len(core))
    blocks = (slice(start, start + step) for start in range(0, left.shape[0], step))
    return np.concatenate([np.einsum("ij,ij->i", left[rows] @ core, dense(right[rows])) for rows in blocks])


def dense(matrix: Matrix) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def scaled_rows(matrix: Matrix, factors: Array) -> Matrix:
    if not sparse.issparse(matrix):
        return matrix * factors[:, None]
    return sparse.dia_array((factors[None], [0]), shape=(len(factors),) * 2).tocsr() @ matrix
