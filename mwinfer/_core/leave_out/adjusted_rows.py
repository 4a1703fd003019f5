"""The rows of T for a least-squares step, and the changes and covariances that follow from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._progress import steps
from ..batches import Batch, transposed
from ..groups import Array, Groups, Pairing
from ..last_step import LastStep
from ..sums import group_sums, in_threads
from .cluster_pairs import sweep_is_cheaper, traces_by_pairs
from .covariance import Covariance, Matrix, following_errors, scaled_rows
from .interface import JACKKNIFE
from .loadings import Loadings
from .lost import Losses
from .routes.by_folds import IterativeProjection
from .routes.choice import planned
from .routes.route import Problem, Route, Rows
from .singly import Singles, from_diagonal, one_by_one

# Multiplications for every estimate's exact df, beyond which their bounds are tried first.
_EXACT_WORK = 1e9
_FEW_CELLS = 2_000_000


class AdjustedRows:
    approximate = False

    def __init__(self, step: LastStep, problem: Problem, clusters: Groups) -> None:
        self._problem, self._clusters, self._copies = problem, clusters, problem.copies
        self._regressors, self._root = problem.projection.regressors, step.root
        # T has a row for each entry of the clusters' codes.
        self._entries = clusters.rows if isinstance(clusters, Pairing) else slice(None)
        self._residuals = step.residuals[self._entries]
        root = problem.in_basis if step.direct is None else self._targets()
        self._variance = root.T @ root
        self.losses = Losses(self._variance, step.estimates, averages=step.gradient is not None)
        self._loadings = Loadings(self._regressors, problem.projection.basis, self._root, self._factors(), clusters)
        self._bounds: Array | None = None
        # T_c' times the regressors' basis, unless the clusters are so small that this would be as large as T.
        self._slopes: Array | None = None
        self.adjusted = self._adjusted()

    def _factors(self) -> Sequence[Groups]:
        return self._problem.factors

    def _solve(self, columns: Array) -> Array:
        return self._problem.projection.solve(columns, self._problem.crossing)

    def _adjusted(self) -> Array:
        count, width, size = self._clusters.count, self._loadings.width, len(self._variance)
        bounded = count * width * min(count, width) * size > _EXACT_WORK
        adjusted, basis = np.empty((len(self._clusters.codes), size)), self._problem.projection.basis
        if 2 * count * basis.shape[1] <= len(adjusted) or count * basis.shape[1] * size <= _FEW_CELLS:
            self._slopes = np.empty((count, size, basis.shape[1]))

        def fill(task: tuple[Route, Batch]) -> Array:
            route, batch = task
            rows = Rows(self._problem, batch)
            own, dropped = route.adjust(rows)
            lost = self.losses.record(batch.clusters, dropped)
            for c in lost:
                for values in (own, rows.targets, dropped):
                    values[c] = self.losses.kept(batch.clusters[c], values[c])
            batch.put(adjusted, own)
            if self._slopes is not None:
                self._slopes[batch.clusters] = transposed(own) @ rows.regressors @ basis
            return self._diagonal_sums(rows, own, dropped, lost) if bounded else np.zeros(0)

        sums = in_threads(fill, planned(self._problem, self._clusters), adjusted.size)
        self._bounds = np.sum(sums, axis=0) if bounded else None
        return adjusted

    def _diagonal_sums(self, rows: Rows, adjusted: Array, dropped: Array, lost: Array) -> Array:
        """For each estimate, the sums of L_cc, of its square, and of L_cc t_c' H_cc t_c."""

        def products(left: Array, right: Array) -> Array:
            return np.einsum("cnk,cnk->ck", left, right)

        if self._problem.power == JACKKNIFE:
            own = products(rows.targets, adjusted)
        else:
            own = products(rows.targets, rows.targets) - products(dropped, dropped)
        fitted = np.maximum(products(adjusted, adjusted) - own, 0)
        each = np.ones(len(own)) if self._copies is None else self._copies[rows.batch.clusters]
        for c in lost:
            own[c] += each[c] * self.losses.own_variances(rows.batch.clusters[c])
        return np.array([own.sum(axis=0), 1 / each @ own**2, 1 / each @ (own * fitted)])

    def _targets(self, contrasts: Array | None = None) -> Array:
        to_targets, direct = self._problem.to_targets, self._problem.direct
        contrasts = np.eye(to_targets.shape[1]) if contrasts is None else contrasts
        targets = self._regressors @ (to_targets @ contrasts)
        return targets if direct is None else targets + direct @ contrasts

    def changes(self) -> Array:
        entries = Groups(self._clusters.codes, self._clusters.count)
        return self.losses.added_to(self._per_copy(group_sums(self.adjusted, entries, self._residuals)))

    def shares(self, contrasts: Array) -> Array:
        return group_sums(self._targets(contrasts) ** 2, self._clusters)

    def singly(self, contrasts: Array) -> Singles:
        found = Singles.unknown(contrasts.shape[1])
        if self._bounds is not None:
            found = from_diagonal(contrasts, np.diag(self._variance), self._bounds)
        rest = np.flatnonzero(np.isnan(found.second))
        if self._sweeps(len(rest)):
            return found.completed(rest, self._by_pairs(contrasts[:, rest]))
        # Threads would each hold their own loadings.
        rows = self.adjusted.size * (self._clusters.count * self._loadings.width < _FEW_CELLS // 2)
        return found.completed(rest, one_by_one(self, contrasts[:, rest], False, rows))

    def _sweeps(self, n_contrasts: int) -> bool:
        plain = not (self.approximate or self._copies is not None or isinstance(self._clusters, Pairing))
        return (
            plain and self._slopes is None and sweep_is_cheaper(self._clusters, self._regressors.shape[1], n_contrasts)
        )

    def _by_pairs(self, contrasts: Array) -> Singles:
        lost = [self.losses.variances(own, own, self._clusters.count) for own in contrasts.T]
        traces = traces_by_pairs(self._problem, self._root, self._clusters, self.adjusted @ contrasts, lost)
        return Singles(np.einsum("ks,ks->s", contrasts, self._variance @ contrasts), *traces)

    def covariance(self, contrasts: Array, following: bool) -> Covariance:
        """Under equal errors, L_cd = [c = d] t_c't_c - t_c' H_cd t_d, with t = T l."""
        clusters, target = self._clusters, contrasts.T @ self._variance @ contrasts
        adjusted = [_combined(self.adjusted, contrast) for contrast in contrasts.T]
        loadings = [
            self._loadings.of(values, None if self._slopes is None else _combined(self._slopes, contrast))
            for values, contrast in zip(adjusted, contrasts.T, strict=True)
        ]

        def lost(s: int, t: int) -> Array | float:
            return self.losses.variances(contrasts[:, s], contrasts[:, t], clusters.count)

        if following:
            plain = self._targets(contrasts)[:, 0]
            own, whole = clusters.sizes(adjusted[0] * plain), np.sum(clusters.sizes(plain**2) ** 2)
            found = following_errors(own, loadings[0], self._loadings.of(plain), self._solve)
            diagonal = own**2 + lost(0, 0) * whole / (target[0, 0] or 1)
            return replace(found, target=np.array([[whole]]), diagonal=lambda s, t: diagonal)
        copies, projection = 1 if self._copies is None else self._copies, self._problem.projection
        return Covariance(
            target,
            lambda s, t: clusters.sizes(adjusted[s] * adjusted[t]) / copies + lost(s, t),
            list(map(self._per_copy, loadings)),
            lambda columns: -self._solve(columns),
            self._copies,
            own_trace=lambda left, right: -projection.own_trace(left, right, self._problem.crossing),
            gram=lambda left, right: -projection.gram(left, right, self._problem.crossing),
        )

    def _per_copy(self, rows: Matrix) -> Matrix:
        return rows if self._copies is None else scaled_rows(rows, self._copies**-0.5)


def _combined(values: Array, contrast: Array) -> Array:
    """Along the second axis. One estimate's own contrast reads its column alone."""
    used = np.flatnonzero(contrast)
    return values[:, used[0]] * contrast[used[0]] if len(used) == 1 else np.moveaxis(values, 1, -1) @ contrast


class FoldedRows(AdjustedRows):
    """For fixed effects with more levels than the problem's projection holds."""

    approximate = True
    # A cluster that alone identifies an estimate carries much of some regressor.
    _HEAVY = 0.1

    def __init__(self, step: LastStep, problem: Problem, clusters: Groups, factors: Sequence[Groups]) -> None:
        self._all_factors, self._basis = factors, problem.projection.regressors @ problem.projection.basis
        self._iterative = IterativeProjection(factors, step.root, self._basis)
        super().__init__(step, problem, clusters)

    def _factors(self) -> Sequence[Groups]:
        return self._all_factors

    def _solve(self, columns: Array) -> Array:
        return self._iterative.solve(columns)

    def _adjusted(self) -> Array:
        problem, clusters = self._problem, self._clusters
        heavy = clusters.sizes(np.einsum("ij,ij->i", self._basis, self._basis)) > self._HEAVY
        if problem.direct is not None:
            heavy |= (self.shares(np.eye(len(self._variance))) > self._HEAVY * np.diag(self._variance)).any(axis=1)
        for route, batch in steps(list(planned(problem, clusters, heavy))):
            self.losses.record(batch.clusters, route.adjust(Rows(problem, batch))[1])
        slopes = self._identified((self._regressors @ problem.to_targets)[self._entries])
        adjusted = self._iterative.adjust(slopes, clusters, problem.power, problem.copies)
        return self._identified(adjusted if problem.direct is None else adjusted + problem.direct[self._entries])

    def _identified(self, targets: Array) -> Array:
        for cluster in self.losses.estimates_by_cluster:
            rows = np.flatnonzero(self._clusters.codes == cluster)
            targets[rows] = self.losses.kept(cluster, targets[rows])
        return targets

    def covariance(self, contrasts: Array, following: bool) -> Covariance:
        cost = self._iterative.cost * (1 + following)
        return replace(super().covariance(contrasts, following), core_cost=cost, own_trace=None, gram=None)
