"""The projection on fixed effects: P_F + D~ S D~'.

F holds the dummies of the largest factor, which is absorbed and may have any size. D~ holds the further factors'
dummies net of F, and S is a generalised inverse of their cross-product: the one dense matrix of the levels.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from ..groups import Array, Groups, cell_keys
from .covariance import Matrix, dense, scaled_rows
from .inverse import blocks_of, inverse_of, root_of_inverse, spans

# Beside the absorbed factor. S then takes 128 MB, and about a second.
MOST_LEVELS = 4000
_DENSE_CELLS = 20_000_000


def exact_factors(factors: Sequence[Groups]) -> list[Groups]:
    """Those whose projection can be held exactly, led by the largest."""
    if not factors:
        return []
    *further, largest = sorted(factors, key=lambda factor: factor.count)
    while sum(factor.count for factor in further) > MOST_LEVELS:
        further.pop()
    return [largest, *further]


class Effects:
    def __init__(self, factors: Sequence[Groups], root: Array) -> None:
        self.factors, self.root = list(factors), root
        self.absorbed, self.further = factors[0], self.factors[1:]
        self.starts = np.cumsum([0, *(factor.count for factor in self.further)])
        self.width = int(self.starts[-1])
        self.sizes = np.maximum(self.absorbed.sizes(root**2), 1e-300)
        self.means = self._means()

    def solve(self, columns: Array, crossing: bool) -> Array:
        """A generalised inverse of the cross-product of [F, D], times `columns`; or of D~, unless `crossing`."""
        return self.solve_rows(columns.T, crossing).T

    def solve_rows(self, rows: Matrix, crossing: bool) -> Array:
        if not crossing:
            return self._times_inverse(rows)
        own, rest = np.split(rows, [len(self.sizes)], axis=1)
        rest = self._times_inverse(rest - own @ self.means)
        return np.hstack([own / self.sizes - rest @ self.means.T, rest])

    def _times_inverse(self, rows: Matrix) -> Array:
        if len(self.blocks) == 1 or sparse.issparse(rows):
            return rows @ self.inverse
        product = np.empty(rows.shape)
        for levels, block in zip(self.blocks, self._inverses, strict=True):
            product[:, levels] = rows[:, levels] @ block
        return product

    @cached_property
    def blocks(self) -> list[Array]:
        """The levels in each block of S."""
        if not sparse.issparse(self.means):
            return [np.arange(self.width)] * bool(self.width)
        count, means = len(self.sizes), self.means
        edges = (means.data, means.indices + count, np.pad(means.indptr, (0, self.width), mode="edge"))
        graph = sparse.csr_matrix(edges, shape=(count + self.width,) * 2)
        found = blocks_of(csgraph.connected_components(graph, directed=False)[1][count:])
        # A few small blocks beside a large one save nothing.
        return found if max(map(len, found)) < 0.7 * self.width else [np.arange(self.width)]

    @cached_property
    def _inverses(self) -> list[Array]:
        return self._by_block(inverse_of)

    @cached_property
    def inverse(self) -> Array:
        """S, whole."""
        if len(self.blocks) == 1:
            return self._inverses[0]
        whole = np.zeros((self.width, self.width))
        for levels, block in zip(self.blocks, self._inverses, strict=True):
            whole[np.ix_(levels, levels)] = block
        return whole

    @cached_property
    def whitener(self) -> Array:
        """W, such that D~ W is an orthonormal basis."""
        roots = self._by_block(root_of_inverse)
        if len(roots) < 2:
            return roots[0] if roots else np.zeros((0, 0))
        return linalg.block_diag(*roots)[np.argsort(np.concatenate(self.blocks))]

    @cached_property
    def sparse_means(self) -> sparse.csr_array:
        return sparse.csr_array(self.means)

    def _by_block(self, function: Callable[[Array, Array], Array]) -> list[Array]:
        if len(self.blocks) < 2:
            return [function(*_scaled(self._cross_product(), self._squares)) for _ in self.blocks]
        further = dummies(self.further, self.root)
        gram = (further.T @ further - self.means.T @ scaled_rows(self.means, self.sizes)).tocsr()
        return [function(*_scaled(gram[own][:, own].toarray(), self._squares[own])) for own in self.blocks]

    @cached_property
    def _squares(self) -> Array:
        return np.concatenate([factor.sizes(self.root**2) for factor in self.further])

    def basis(self, rows: Array, root: Array) -> Array:
        """D~ W on these rows, whose `root` weights are given."""
        if self._level_rows is not None:
            return dummies(self.factors, root, rows) @ self._level_rows
        present, position = np.unique(self.absorbed.codes[rows], return_inverse=True)
        own = dummies([Groups(position, len(present))], root)
        return dummies(self.further, root, rows) @ self.whitener - own @ (self.means[present] @ self.whitener)

    def prepare_basis(self) -> None:
        """So that threads do not each compute it."""
        _ = self.whitener, self._level_rows

    @cached_property
    def _level_rows(self) -> Array | None:
        if len(self.sizes) * self.width > _DENSE_CELLS:
            return None
        table = np.empty((len(self.sizes) + self.width, self.whitener.shape[1]))
        for rows in spans(len(self.sizes), self.width):
            table[rows] = -(self.means[rows] @ self.whitener)
        table[len(self.sizes) :] = self.whitener
        return table

    def _means(self) -> Matrix:
        """Of each further dummy, in each absorbed level. Dense where that makes products with it quicker."""
        weights, count = self.root**2 / self.sizes[self.absorbed.codes], len(self.sizes)
        if count * self.width <= min(_DENSE_CELLS, 12 * len(weights) * len(self.further)):
            blocks = [_crossed(self.absorbed, factor, weights) for factor in self.further]
            return blocks[0] if len(blocks) == 1 else np.hstack([np.zeros((count, 0)), *blocks])
        return (dummies([self.absorbed], weights).T @ dummies(self.further, np.ones(len(weights)))).tocsr()

    def _cross_product(self) -> Array:
        """Of D~."""
        gram, weights = np.zeros((self.width, self.width)), self.root**2
        places = [slice(*pair) for pair in itertools.pairwise(self.starts)]
        for (rows, first), (columns, second) in itertools.combinations(zip(places, self.further, strict=True), 2):
            gram[rows, columns] = _crossed(first, second, weights)
            gram[columns, rows] = gram[rows, columns].T
        np.fill_diagonal(gram, self._squares)
        if sparse.issparse(self.means):
            totals = scaled_rows(self.means, self.sizes).T.tocsr()
            for rows in spans(self.width, self.width):
                gram[rows] -= dense(totals[rows] @ self.means)
        else:
            for rows in spans(len(self.sizes), self.width // 4):
                part = self.means[rows] * np.sqrt(self.sizes[rows, None])
                gram -= part.T @ part
        return gram


def _scaled(gram: Array, squares: Array) -> tuple[Array, Array]:
    """In place, as if each dummy had unit length; and their lengths."""
    scale = np.sqrt(np.maximum(squares, 1e-300))
    gram /= scale
    gram /= scale[:, None]
    return gram, scale


def dummies(factors: Sequence[Groups], root: Array, rows: Array | slice = slice(None)) -> sparse.csr_array:
    """Side by side, each of the `rows` times its root weight."""
    starts = np.cumsum([0, *(factor.count for factor in factors)])
    columns = np.empty((len(root), len(factors)), np.intp)
    for k, factor in enumerate(factors):
        np.add(factor.codes[rows], starts[k], out=columns[:, k])
    entries = (np.repeat(root, len(factors)), columns.ravel(), np.arange(len(root) + 1) * len(factors))
    return sparse.csr_array(entries, shape=(len(root), starts[-1]))


def _crossed(first: Groups, second: Groups, weights: Array) -> Array:
    return np.bincount(cell_keys(first, second), weights, first.count * second.count).reshape(first.count, -1)
