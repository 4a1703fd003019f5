"""Leaving clusters out of a least-squares step: d_c = T_c' e_c, with T_c = (I - H_cc)^-p Z_c.

With p = 1 this is exactly the estimate less the estimate without cluster c. With p = 1/2 it is CR2.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._errors import DesignError
from ..batches import Batch, batches, transposed
from ..groups import Array, Groups, Pairing, constant_within, is_nested, with_values
from ..last_step import LastStep, RowsOfScores, finest, orthonormal_basis
from ..sums import in_threads
from .adjusted_rows import AdjustedRows, FoldedRows
from .effects import Effects, exact_factors
from .projection import Projection
from .routes.route import Problem
from .slopes import without_slopes


@dataclass(frozen=True, eq=False)
class LeastSquares:
    step: LastStep

    def mapped(self, gradient: Array, estimates: Array) -> LeastSquares:
        step = self.step
        direct = None if step.direct is None else step.direct @ gradient
        gradient = gradient if step.gradient is None else step.gradient @ gradient
        return LeastSquares(replace(step, estimates=estimates, gradient=gradient, direct=direct))

    def left_out(self, clusters: Groups, power: float, copies: Array | None, *, by_row: bool = False) -> AdjustedRows:
        """With `by_row`, T keeps the data's own rows, so that it can weigh other residuals."""
        step = self.step
        if step.slopes:
            return LeastSquares(_as_regressors(step, clusters)).left_out(clusters, power, copies, by_row=by_row)
        regressors = step.regressors
        if isinstance(regressors, RowsOfScores):
            raise DesignError(NEEDS_REGRESSORS)
        basis, bread = self._basis
        in_basis = bread if step.gradient is None else bread @ step.gradient
        # Fixed effects that all lie within clusters leave with them, and the regressors are already net of them.
        if not self._factors or (step.direct is None and all(leaves_whole(own, clusters) for own in self._factors)):
            if step.direct is None and not by_row and len(regressors) > 2 * clusters.count * (basis.shape[1] + 1):
                step, clusters = _compressed(step, regressors, basis, bread, clusters)
                basis = np.eye(basis.shape[1])
            projection = Projection(step.regressors[:], basis, None)
            return AdjustedRows(step, Problem(projection, False, in_basis, step.direct, power, copies), clusters)
        exact = exact_factors(self._factors)
        crossing = step.direct is not None or not leaves_whole(exact[0], clusters)
        problem = Problem(self._projection, crossing, in_basis, step.direct, power, copies)
        if len(exact) < len(self._factors):
            return FoldedRows(step, problem, clusters, self._factors)
        return AdjustedRows(step, problem, clusters)

    @cached_property
    def _factors(self) -> list[Groups]:
        return finest(self.step.effects)

    @cached_property
    def _basis(self) -> tuple[Array, Array]:
        return orthonormal_basis(self.step.regressors[:], self.step.bread)

    @cached_property
    def _projection(self) -> Projection:
        """Every dimension shares it."""
        effects = Effects(exact_factors(self._factors), self.step.root)
        return Projection(self.step.regressors[:], self._basis[0], effects)


NEEDS_REGRESSORS = (
    "The jackknife and CR2 need to know each cluster's leverage, which scores alone do not show. Give "
    "`mw.vcov_from_scores` the `regressors` and `residuals`, or use `mw.mestimate` or `mw.gmm`."
)


def _as_regressors(step: LastStep, clusters: Groups) -> LastStep:
    for slope in step.slopes:
        if not leaves_whole(slope.factor, clusters):
            raise DesignError(
                f"The jackknife and CR2 need each level of the absorbed slopes '{slope.name}' to lie within one "
                "cluster of every dimension. Put those slopes among the regressors, or set `small_sample` to 'min'."
            )
    inside = [effect for effect in step.effects if leaves_whole(effect, clusters)]
    return without_slopes(step, inside, finest([effect for effect in step.effects if effect not in inside]))


def leaves_whole(factor: Groups, clusters: Groups) -> bool:
    """Whether a cluster takes all of a level's rows or none."""
    if isinstance(clusters, Pairing):
        return constant_within(clusters.first, factor) and constant_within(clusters.second, factor)
    return is_nested(factor, clusters)


def rows_with(cross_products: Array) -> Array:
    """For each cluster's cross-product, as many rows as columns that have it. All clusters' rows are stacked."""
    values, vectors = np.linalg.eigh(cross_products)
    return (np.sqrt(np.maximum(values, 0))[..., None] * transposed(vectors)).reshape(-1, values.shape[1])


def _compressed(
    step: LastStep, regressors: Array, basis: Array, bread: Array, clusters: Groups
) -> tuple[LastStep, Groups]:
    """The same cross-products in each cluster, from a few rows of the basis, whose `bread` is given."""
    residuals, width = step.residuals, basis.shape[1] + 1
    size = float(np.linalg.norm(residuals)) or 1.0

    def cross_products(groups: Groups) -> Array:
        found = np.empty((groups.count, width, width))

        def fill(batch: Batch) -> None:
            both = np.concatenate([batch.take(regressors) @ basis, batch.take(residuals)[..., None] / size], axis=2)
            found[batch.clusters] = transposed(both) @ both

        in_threads(fill, batches(groups, width), len(residuals))
        return found

    if isinstance(clusters, Pairing):
        # One side at a time is faster. A row that pairs a member with itself goes to a spare slot the second time.
        products = np.zeros((clusters.count + 1, width, width))
        for side in (clusters.first, np.where(clusters.first == clusters.second, clusters.count, clusters.second)):
            groups, members = with_values(side)
            products[members] += cross_products(groups)
    else:
        products = cross_products(clusters)
    rows = rows_with(products[: clusters.count])
    few = LastStep(rows[:, :-1].copy(), bread, rows[:, -1] * size, None, (), step.estimates, step.gradient)
    return few, Groups(np.arange(len(rows)) // width, clusters.count)
