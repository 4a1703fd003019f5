"""A fit as its last weighted least-squares step."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .groups import Array, Groups, is_nested
from .leverage import Partialled
from .sums import in_threads

_BLOCK_CELLS = 250_000


@dataclass(frozen=True, eq=False)
class Slope:
    """An absorbed slope in `values` for each level of a factor, such as a trend for each state."""

    name: str
    factor: Groups
    values: Array


@dataclass(frozen=True, eq=False)
class RowsOfScores:
    """The regressors as far as the scores show them: a residual of zero hides its row."""

    scores: Array
    residuals: Array

    def __getitem__(self, rows: Array | slice) -> Array:
        return self.scores[rows] / np.where(self.residuals[rows] == 0, np.inf, self.residuals[rows])[:, None]


@dataclass(frozen=True, eq=False)
class LastStep:
    """The estimates' error is Z' times the weighted errors, with Z = X @ bread @ gradient + direct.

    X holds the regressors net of the fixed effects, times the root of the weights: for a GLM the Hessian's, and
    for IV the instruments, which the bread turns into the fitted regressors.
    """

    regressors: Array | RowsOfScores
    bread: Array
    # Times the root of the weights.
    residuals: Array
    weights: Array | None
    effects: tuple[Groups, ...]
    estimates: Array
    # None where the estimates are the slopes themselves.
    gradient: Array | None = None
    # The part of Z that runs through the fixed effects.
    direct: Array | None = None
    # X is net of these too.
    slopes: tuple[Slope, ...] = ()

    @classmethod
    def of(cls, sandwich: Partialled, effects: tuple[Groups, ...], estimates: Array) -> LastStep:
        weights, regressors = sandwich.weights, sandwich.regressors
        residuals = sandwich.residuals if weights is None else sandwich.residuals * np.sqrt(weights)
        rows = RowsOfScores(sandwich.scores, residuals) if regressors is None else regressors
        return cls(rows, sandwich.bread, residuals, weights, effects, estimates)

    @property
    def to_targets(self) -> Array:
        return self.bread if self.gradient is None else self.bread @ self.gradient

    @property
    def root(self) -> Array:
        return np.ones(len(self.residuals)) if self.weights is None else np.sqrt(self.weights)


def orthonormal_basis(regressors: Array, bread: Array) -> tuple[Array, Array]:
    """B and W such that X B is orthonormal and B W is the bread. A second pass wins back the digits of the first."""
    basis, back = bread, np.eye(bread.shape[1])
    for _ in range(2):
        gram = cross_product(regressors, basis)
        scale = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
        values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
        lengths = np.sqrt(np.maximum(values, 1e-15))
        basis, back = basis @ (vectors / scale[:, None] / lengths), (vectors * scale[:, None] * lengths).T @ back
        if values[0] > 1e-3:
            break
    return basis, back


def cross_product(regressors: Array, mixing: Array) -> Array:
    """(X M)'(X M), a block of rows at a time."""
    step = max(len(mixing), _BLOCK_CELLS // len(mixing))

    def of_block(start: int) -> Array:
        block = regressors[start : start + step] @ mixing
        return block.T @ block

    # Few enough at once that their cross-products take little memory.
    starts, gram = range(0, len(regressors), step), np.zeros((mixing.shape[1],) * 2)
    for first in range(0, len(starts), 32):
        gram += sum(in_threads(of_block, starts[first : first + 32], regressors.size // 4))
    return gram


def inverts(bread: Array, regressors: Array) -> bool:
    """Whether the bread is a multiple of (X'X)^-1."""
    if bread.shape[0] != bread.shape[1] or (np.diag(bread) <= 0).any():
        return False
    variance, scale = cross_product(regressors, bread), np.sqrt(np.diag(bread))
    return bool(np.abs((variance * bread[0, 0] / variance[0, 0] - bread) / np.outer(scale, scale)).max() < 1e-4)


def finest(effects: Sequence[Groups]) -> list[Groups]:
    """Without those whose dummies are sums of another's."""
    kept: list[Groups] = []
    for effect in sorted(effects, key=lambda effect: -effect.count):
        if not any(is_nested(other, effect) for other in kept):
            kept.append(effect)
    return kept
