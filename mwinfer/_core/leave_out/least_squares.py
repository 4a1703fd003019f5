"""Leaving clusters out of a least-squares step: d_c = T_c' e_c, with T_c = (I - H_cc)^-p Z_c.

With p = 1 this is exactly the estimate less the estimate without cluster c. With p = 1/2 it is CR2.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._errors import DesignError
from ..batches import Batch, batches, transposed
from ..groups import Array, Groups, Pairing, constant_within, intersect, is_nested, with_values
from ..last_step import LastStep, RowsOfScores, cross_product, finest, orthonormal_basis
from ..sums import group_sums, in_threads
from . import many_levels
from .covariance import Covariance, Matrix, following_errors, scaled_rows
from .kernel import adjust
from .lost import Losses
from .projection import Projection
from .slopes import without_slopes

_DENSE_CELLS = 4_000_000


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
        step = _as_regressors(self.step, clusters) if self.step.slopes else self.step
        regressors = step.regressors
        if isinstance(regressors, RowsOfScores):
            raise DesignError(NEEDS_REGRESSORS)
        factors, (basis, bread) = finest(step.effects), orthonormal_basis(regressors, step.bread)
        # Fixed effects that all lie within clusters leave with them, and the regressors are already net of them.
        if step.direct is None and all(_leaves_whole(factor, clusters) for factor in factors):
            factors = []
            if not by_row and len(regressors) > 2 * clusters.count * (basis.shape[1] + 1):
                step, clusters = _compressed(step, regressors, basis, bread, clusters)
                basis = np.eye(basis.shape[1])
        return AdjustedRows(step, basis, factors, clusters, power, copies)


NEEDS_REGRESSORS = (
    "The jackknife and CR2 need to know each cluster's leverage, which scores alone do not show. Give "
    "`mw.vcov_from_scores` the `regressors` and `residuals`, or use `mw.mestimate` or `mw.gmm`."
)


def _as_regressors(step: LastStep, clusters: Groups) -> LastStep:
    for slope in step.slopes:
        if not _leaves_whole(slope.factor, clusters):
            raise DesignError(
                f"The jackknife and CR2 need each level of the absorbed slopes '{slope.name}' to lie within one "
                "cluster of every dimension. Put those slopes among the regressors, or set `small_sample` to 'min'."
            )
    inside = [effect for effect in step.effects if _leaves_whole(effect, clusters)]
    return without_slopes(step, inside, finest([effect for effect in step.effects if effect not in inside]))


def _leaves_whole(factor: Groups, clusters: Groups) -> bool:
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


class AdjustedRows:
    def __init__(
        self, step: LastStep, basis: Array, factors: list[Groups], clusters: Groups, power: float, copies: Array | None
    ) -> None:
        self._regressors, self._basis, self._root = step.regressors[:], basis, step.root
        self._to_targets, self._direct = step.to_targets, step.direct
        self._clusters, self._copies = clusters, copies
        # T has a row for each entry of the clusters' codes.
        self._entries = clusters.rows if isinstance(clusters, Pairing) else slice(None)
        self._residuals = step.residuals[self._entries]
        if step.direct is None:
            self._variance = cross_product(self._regressors, self._to_targets)
        else:
            self._variance = self._targets().T @ self._targets()
        self.losses = Losses(self._variance, step.estimates, averages=step.gradient is not None)

        exact = many_levels.exact_factors(factors, clusters)
        crossing = bool(exact) and (step.direct is not None or not _leaves_whole(exact[0], clusters))
        self._projection = Projection(self._regressors, basis, self._root, exact, crossing)
        self.adjusted = np.empty((len(clusters.codes), len(self._variance)))
        in_threads(self._filler(power), batches(clusters, self._projection.width + 1), len(self._root))
        self.approximate = len(exact) < len(factors)
        self._iterative = None
        if self.approximate:
            # The kernel has found which estimates rest on one cluster. The rest of its work is replaced.
            self._iterative = many_levels.IterativeProjection(factors, self._root, self._regressors @ basis)
            slopes = self._identified((self._regressors @ self._to_targets)[self._entries])
            self.adjusted = self._iterative.adjust(slopes, clusters, power, copies)
            self.adjusted += 0 if step.direct is None else step.direct[self._entries]
        self.adjusted = self._identified(self.adjusted)
        self._factors = factors if self.approximate else self._projection.factors

    @cached_property
    def _cells(self) -> list[tuple[Groups, Groups]]:
        return [(intersect(self._clusters, factor), factor) for factor in self._factors]

    def _identified(self, targets: Array) -> Array:
        for cluster in self.losses.estimates_by_cluster:
            rows = np.flatnonzero(self._clusters.codes == cluster)
            targets[rows] = self.losses.kept(cluster, targets[rows])
        return targets

    def _targets(self, contrasts: Array | None = None) -> Array:
        contrasts = np.eye(self._to_targets.shape[1]) if contrasts is None else contrasts
        targets = self._regressors @ (self._to_targets @ contrasts)
        return targets if self._direct is None else targets + self._direct @ contrasts

    def _filler(self, power: float) -> Callable[[Batch], None]:
        def fill(batch: Batch) -> None:
            regressors = batch.take(self._regressors)
            basis, levels = self._projection.rows(batch, regressors), self._projection.levels(batch)
            targets = regressors @ self._to_targets
            if self._direct is not None:
                targets += batch.take(self._direct)
            if self._copies is not None:
                each = self._copies[batch.clusters, None] ** -0.5
                basis, levels = basis * each[..., None], levels and replace(levels, entries=levels.entries * each)
            adjusted, dropped = adjust(basis, targets, levels, power)
            self.adjusted[batch.entries[batch.real]] = adjusted[batch.real]
            self.losses.record(batch.clusters, dropped)

        return fill

    def changes(self) -> Array:
        entries = Groups(self._clusters.codes, self._clusters.count)
        return self.losses.added_to(self._per_copy(group_sums(self.adjusted, entries, self._residuals)))

    def shares(self, contrasts: Array) -> Array:
        return group_sums(self._targets(contrasts) ** 2, self._clusters)

    def covariance(self, contrasts: Array, following: bool) -> Covariance:
        """Under equal errors, L_cd = [c = d] t_c't_c - t_c' H_cd t_d, with t = T l."""
        clusters, adjusted = self._clusters, [self.adjusted @ contrast for contrast in contrasts.T]
        target, cost = contrasts.T @ self._variance @ contrasts, self._iterative.cost if self._iterative else 0
        solve = (self._iterative or self._projection).solve

        def lost(s: int, t: int) -> Array | float:
            return self.losses.variances(contrasts[:, s], contrasts[:, t], clusters.count)

        if following:
            plain = self._targets(contrasts)[:, 0]
            own, whole = clusters.sizes(adjusted[0] * plain), np.sum(clusters.sizes(plain**2) ** 2)
            found = following_errors(own, self._loadings(adjusted[0]), self._loadings(plain), solve)
            diagonal = own**2 + lost(0, 0) * whole / (target[0, 0] or 1)
            return replace(found, target=np.array([[whole]]), diagonal=lambda s, t: diagonal, core_cost=2 * cost)
        copies = 1 if self._copies is None else self._copies
        return Covariance(
            target,
            lambda s, t: clusters.sizes(adjusted[s] * adjusted[t]) / copies + lost(s, t),
            [self._per_copy(self._loadings(values)) for values in adjusted],
            lambda columns: -solve(columns),
            self._copies,
            cost,
            None if self._iterative else lambda left, right: -self._projection.own_trace(left, right),
        )

    def _per_copy(self, rows: Matrix) -> Matrix:
        return rows if self._copies is None else scaled_rows(rows, self._copies**-0.5)

    def _loadings(self, values: Array) -> Matrix:
        """For each cluster, the products of `values` with each dummy and with the regressors' basis."""
        clusters = self._clusters
        slopes = group_sums(self._regressors, clusters, values)
        # In place, because with very many clusters this is as large as the scores.
        for start in range(0, len(slopes), 65_536):
            block = slopes[start : start + 65_536]
            block[:, : self._basis.shape[1]] = block @ self._basis
        slopes = slopes[:, : self._basis.shape[1]]
        few = clusters.count * sum(factor.count for _, factor in self._cells) <= _DENSE_CELLS
        blocks: list[Matrix] = []
        for cells, factor in self._cells:
            totals, shape = cells.sizes(values * self._root), (clusters.count, factor.count)
            where = cells.value_of(clusters.codes), cells.value_of(factor.codes)
            if few:
                blocks.append(np.zeros(shape))
                blocks[-1][where] = totals
            else:
                blocks.append(sparse.csr_array((totals, where), shape=shape))
        if not blocks:
            return slopes
        return np.hstack([*blocks, slopes]) if few else sparse.hstack([*blocks, sparse.csr_array(slopes)], format="csr")
