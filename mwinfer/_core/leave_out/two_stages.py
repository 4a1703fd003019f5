"""Leaving clusters out of both of Gardner's stages, exactly. See `imputation` for the notation.

With M_c = (X2'X2 less cluster c's part)^-1, and P_c = (I - H_cc)^-1 X10_c (X10'X10)^+ (X1'X2 less c's part),

    d_c = T_c' u1_c - M_c X2_c'X2_c b        T_c = (X2_c - P_c) M_c

Each d_c is thus a cluster's own errors, less multiples of the first stage's error and of the estimate's.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..._errors import DesignError
from ..batches import Batch, transposed
from ..groups import Array, Groups, Pairing, intersect
from ..sums import group_sums, in_threads
from .covariance import Covariance, Matrix, following_errors
from .effects import dummies
from .imputation import FirstStage
from .interface import JACKKNIFE
from .least_squares import LeastSquares, leaves_whole
from .loadings import Loadings
from .lost import Losses
from .routes.choice import planned
from .routes.kernel import ALONE
from .routes.route import Problem, Route, Rows, apart

# A cluster that alone can impute this share of an estimate's reference variance leaves no estimate without it.
_MOST_UNIMPUTED = 0.25


@dataclass(frozen=True, eq=False)
class TwoStages(LeastSquares):
    """For the checks, `step` is a regression on Z itself, which weighs the rows as the estimate does."""

    first: FirstStage
    terms: Array
    first_residuals: Array

    def left_out(  # type: ignore[override]
        self, clusters: Groups, power: float, copies: Array | None, *, by_row: bool = False
    ) -> LeftOutStages:
        if power != JACKKNIFE:
            raise DesignError("CR2 is not defined for two stages. Set `small_sample` to 'jackknife'.")
        return LeftOutStages(self, clusters)


class LeftOutStages:
    def __init__(self, stages: TwoStages, clusters: Groups) -> None:
        self._stages, self._first, self._clusters, first = stages, stages.first, clusters, stages.first
        self._targets: Array = stages.step.regressors[:]
        self._variance, size = self._targets.T @ self._targets, stages.terms.shape[1]
        self.losses = Losses(self._variance, stages.step.estimates, averages=False)
        self._crossing = not leaves_whole(first.effects.absorbed, clusters)
        self._entries = clusters.rows if isinstance(clusters, Pairing) else slice(None)
        self._touches = Groups(clusters.codes, clusters.count)
        # Where the absorbed levels leave with their cluster, each one's effect is folded into its own rows.
        self._folded = stages.terms if self._crossing else stages.terms - self._on_levels(stages.terms, first.root)
        self._whitener = np.linalg.inv(np.linalg.cholesky(stages.terms.T @ stages.terms)).T
        self._pull = self._folded - self._targets @ (stages.terms.T @ stages.terms)
        self._problem = Problem(first.projection, self._crossing, np.zeros((first.basis.shape[1], size)), None, 1, None)
        self.adjusted, self._own = np.empty((len(clusters.codes), size)), np.empty((clusters.count, size, size))
        # Whether some treated rows cannot be imputed without some cluster. The scale must then make up for them.
        self.approximate = any(in_threads(self._fill, planned(self._problem, clusters), self.adjusted.size))
        factors = self._problem.factors
        self._on_all, self._on_untreated = (
            Loadings(
                basis[self._entries], np.eye(basis.shape[1]), root[self._entries], self._on(factors), self._touches
            )
            for basis, root in ((first.basis, first.root), (first.projection.regressors, first.effects.root))
        )
        self._whole = self._loadings_of_targets()

    def _on(self, factors: Sequence[Groups]) -> list[Groups]:
        return [Groups(factor.codes[self._entries], factor.count) for factor in factors]

    def _on_levels(self, values: Array, root: Array, entries: Array | slice = slice(None)) -> Array:
        """Each absorbed level's sum of `root` times `values`, spread over its untreated rows."""
        effects = self._first.effects
        levels = Groups(effects.absorbed.codes[entries], effects.absorbed.count)
        if isinstance(entries, np.ndarray):
            # A level of a pair belongs to both of its members.
            cells = intersect(levels, self._touches)
            sums = group_sums(values, cells, root[entries])[cells.codes]
        else:
            sums = group_sums(values, levels, root)[levels.codes]
        return sums * (effects.root[entries] / effects.sizes[levels.codes])[:, None]

    def _fill(self, task: tuple[Route, Batch]) -> bool:
        (route, batch), whitener = task, self._whitener
        terms, folded, rows = batch.take(self._stages.terms), batch.take(self._folded), Rows(self._problem, batch)
        rows.targets = batch.take(self._pull) - self._own_pull(batch, rows, folded)
        rows.problem = replace(rows.problem, direct=self._pull)
        pulled, unimputed = route.adjust(rows)
        leverage = transposed(terms @ whitener) @ (terms @ whitener)
        values, vectors = np.linalg.eigh(leverage)
        alone, turned = values > 1 - ALONE, whitener @ vectors
        inverse = turned * (~alone / np.where(alone, 1, 1 - values))[:, None] @ transposed(turned)
        own = transposed(terms) @ terms @ inverse
        adjusted, unimputed = (folded - pulled) @ inverse, unimputed @ inverse
        shares = np.einsum("crk,crk->ck", unimputed, unimputed) / np.diag(self._variance)
        directions = transposed(turned * alone[:, None])
        directions /= np.maximum(np.linalg.norm(directions / np.diag(self._variance) ** 0.5, axis=2), 1e-300)[..., None]
        directions = np.concatenate([directions, unimputed * (shares > _MOST_UNIMPUTED)[:, None]], axis=1)
        for c in self.losses.record(batch.clusters, directions):
            adjusted[c], own[c] = (self.losses.kept(batch.clusters[c], part[c]) for part in (adjusted, own))
        batch.put(self.adjusted, adjusted)
        self._own[batch.clusters] = own
        return bool(((shares > 1e-10) & (shares <= _MOST_UNIMPUTED)).any())

    def _own_pull(self, batch: Batch, rows: Rows, folded: Array) -> Array:
        """X10_c (X10'X10)^+ X1_c'X2_c, net of any absorbed levels that leave with the cluster."""
        first, (count, length, size) = self._first, folded.shape
        pull = rows.regressors @ (transposed(batch.take(first.basis)) @ folded)
        if not self._problem.factors:
            return pull
        own = dummies(self._problem.factors, batch.take(first.root).ravel(), batch.rows.ravel())
        own = apart(own, np.repeat(np.arange(count), length), count)
        sums = transposed((own.T @ folded.reshape(-1, size)).reshape(count, -1, size))
        coef = first.effects.solve_rows(sums.reshape(count * size, -1), self._crossing).reshape(sums.shape)
        fitted = (own @ transposed(coef).reshape(-1, size)) * batch.take(first.untreated).reshape(-1, 1)
        if not self._crossing:
            unit = rows.absorbed().projection()
            fitted -= unit @ (unit.T @ fitted)
        return pull + fitted.reshape(pull.shape)

    def _untreated_loadings(self, values: Array) -> Matrix:
        """X10_c' times `values`, which has a row for each entry."""
        if not self._crossing:
            values = values - self._on_levels(values[:, None], self._first.effects.root, self._entries)[:, 0]
        return self._on_untreated.of(values)

    def _loadings_of_targets(self) -> Array:
        """X10'Z."""
        first, targets = self._first, self._targets
        if not self._crossing:
            targets = targets - self._on_levels(targets, first.effects.root)
        levels = dummies(self._problem.factors, first.effects.root).T @ targets
        return np.vstack([levels, first.projection.regressors.T @ targets])

    def changes(self) -> Array:
        own = group_sums(self.adjusted, self._touches, self._stages.first_residuals[self._entries])
        return self.losses.added_to(own - self._stages.step.estimates @ self._own)

    def shares(self, contrasts: Array) -> Array:
        return group_sums((self._targets @ contrasts) ** 2, self._clusters)

    def covariance(self, contrasts: Array, following: bool) -> Covariance:
        """L = diag(t_c't_c) - Y K' - K Y' + Y V Y'. Y takes the two stages' errors, of variance V, to the changes.

        K holds those errors' covariances with each cluster's own term.
        """
        touches, targets = self._touches, self._targets[self._entries]
        adjusted, target = list((self.adjusted @ contrasts).T), contrasts.T @ self._variance @ contrasts
        errors = [_beside(self._on_all.of(t), self._own @ own) for t, own in zip(adjusted, contrasts.T, strict=True)]

        def covariances(values: Array) -> Matrix:
            return _beside(self._untreated_loadings(values), group_sums(targets, touches, values))

        def lost(s: int, t: int) -> Array | float:
            return self.losses.variances(contrasts[:, s], contrasts[:, t], touches.count)

        if following:
            plain = targets @ contrasts[:, 0]
            own, whole = touches.sizes(adjusted[0] * plain), np.sum(touches.sizes(plain**2) ** 2)
            found = following_errors(own, errors[0], covariances(plain), self._solve)
            diagonal = own**2 + lost(0, 0) * whole / (target[0, 0] or 1)
            return replace(found, target=np.array([[whole]]), diagonal=lambda s, t: diagonal)
        return Covariance(
            target,
            lambda s, t: touches.sizes(adjusted[s] * adjusted[t]) + lost(s, t),
            [_beside(own, covariances(t)) for own, t in zip(errors, adjusted, strict=True)],
            self._core,
        )

    def _solve(self, columns: Array) -> Array:
        """(X10'X10)^+ on the first stage's part. The estimate's part stays."""
        first, second = np.split(columns, [len(self._whole)])
        return np.vstack([self._first.projection.solve(first, self._crossing), second])

    def _core(self, columns: Array) -> Array:
        errors, covariances = np.split(columns, 2)
        first, second = np.split(solved := self._solve(errors), [len(self._whole)])
        variance = self._solve(np.vstack([self._whole @ second, self._whole.T @ first + self._variance @ second]))
        variance[: len(first)] += first
        return np.vstack([variance - self._solve(covariances), -solved])


def _beside(left: Matrix, right: Matrix) -> Matrix:
    if sparse.issparse(left) or sparse.issparse(right):
        return sparse.hstack([sparse.csr_array(left), sparse.csr_array(right)], format="csr")
    return np.hstack([left, right])
