"""What a route is given, and what it answers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from ...batches import Batch
from ...groups import Array, Groups
from ..effects import dummies
from ..projection import Projection
from .kernel import Levels


@dataclass(frozen=True)
class Shape:
    """All that an estimate of cost may use."""

    clusters: int
    regressors: int
    targets: int
    # The further factors, and their levels.
    factors: int
    levels: int
    # The absorbed factor's levels, if they cross the clusters.
    crossing: int
    # The further levels that one of those meets on average, and the cost of a product with all those means.
    met: float
    means: float
    # The entries of S that are not zero.
    block_cells: int
    power: float
    # The share of a level that one cluster may hold, which bounds its leverage if the clusters are alike.
    leverage: float = 1


@dataclass(frozen=True, eq=False)
class Problem:
    """Z = regressors @ basis @ in_basis + direct."""

    projection: Projection
    # Whether the absorbed factor's part of H_cc counts. If not, it lies within the clusters and Z is net of it.
    crossing: bool
    in_basis: Array
    direct: Array | None
    power: float
    copies: Array | None

    @property
    def factors(self) -> Sequence[Groups]:
        """Those whose dummies lead the columns that the projection's `solve` takes."""
        effects = self.projection.effects
        return [] if effects is None else effects.factors if self.crossing else effects.further

    @cached_property
    def to_targets(self) -> Array:
        return self.projection.basis @ self.in_basis

    @cached_property
    def directions(self) -> tuple[Array, Array]:
        """Orthonormal A, and B, such that Z less `direct` is Q A B."""
        return np.linalg.qr(self.projection.coordinates(self.in_basis))


class Rows:
    """A problem on one batch. Arrays are clusters by rows by columns."""

    def __init__(self, problem: Problem, batch: Batch) -> None:
        self.problem, self.batch, self.projection = problem, batch, problem.projection
        self.regressors = batch.take(self.projection.regressors)
        flat = self.regressors.reshape(-1, self.regressors.shape[2])
        self.targets = (flat @ problem.to_targets).reshape(*batch.rows.shape, -1)
        if problem.direct is not None:
            self.targets += batch.take(problem.direct)

    def absorbed(self) -> Levels:
        effects = self.projection.effects
        assert effects is not None
        codes = effects.absorbed.codes[self.batch.rows]
        return Levels(codes, self.batch.take(effects.root) / np.sqrt(effects.sizes[codes]))

    def basis(self) -> tuple[Array, Levels | None]:
        """U, and the absorbed factor if it crosses: for one copy of each cluster."""
        basis = self.projection.rows(self.batch, self.regressors)
        levels = self.absorbed() if self.problem.crossing else None
        if self.problem.copies is None:
            return basis, levels
        each = self.problem.copies[self.batch.clusters, None] ** -0.5
        return basis * each[..., None], levels and replace(levels, entries=levels.entries * each)

    def dummies(self, *, absorbed: bool = False) -> sparse.csr_array:
        """Those of the further factors, after the `absorbed` one's, with columns of its own for each cluster."""
        effects, (count, length) = self.projection.effects, self.batch.rows.shape
        assert effects is not None
        factors, root = effects.factors if absorbed else effects.further, self.batch.take(effects.root).ravel()
        return apart(dummies(factors, root, self.batch.rows.ravel()), np.repeat(np.arange(count), length), count)


def apart(matrix: sparse.csr_array, owners: Array, count: int) -> sparse.csr_array:
    """Each row in the columns of its owner, of which there are `count` sets."""
    columns = matrix.indices + np.repeat(owners * matrix.shape[1], np.diff(matrix.indptr))
    return sparse.csr_array((matrix.data, columns, matrix.indptr), shape=(matrix.shape[0], count * matrix.shape[1]))


class Route(Protocol):
    """A module. `rows` are clusters' sizes."""

    def cost(self, shape: Shape, rows: Array) -> Array:
        """Nanoseconds on one core for each such cluster, or infinity where the route does not apply."""

    def cells(self, shape: Shape, rows: int) -> int:
        """How many numbers it holds for each row, which sets the size of a batch."""

    def prepare(self, problem: Problem) -> None:
        """What the batches share."""

    def adjust(self, rows: Rows) -> tuple[Array, Array]:
        """T with the pseudo-inverse; and for each cluster, rows whose cross-product is that of the Z left out."""
