"""Leaving clusters out of estimating equations: d_c = (I - P_c)^-p s_c.

s_c is the cluster's influence, and P_c minus its derivative in the parameters, so that the P_c sum to I. With
p = 1 this is one Newton step towards the estimate without cluster c. Under equal errors s_c has the variance
B_c: the positive part of P_c, in coordinates where the estimates' reference variance is I.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._errors import DesignError
from ..batches import transposed
from ..groups import Array, Groups, Pairing, one_group
from ..sums import group_sums
from .covariance import Covariance, following_errors
from .interface import JACKKNIFE
from .lost import Losses

# Numerical derivatives cannot tell a leverage closer to 1 than this from 1.
_ALONE = 1e-6


@dataclass(frozen=True, eq=False)
class Equations:
    """In coordinates where the reference variance is I. `to_targets` takes a row of them to the estimates."""

    influence: Array
    # Clusters by equations by parameters, up to a common factor on the left.
    jacobians: Callable[[Groups], Array]
    to_targets: Array
    estimates: Array
    averages: bool = False
    # Whether the equations are the gradient of an objective, which should then have an optimum without any cluster.
    optimum: bool = False

    def mapped(self, gradient: Array, estimates: Array) -> Equations:
        return replace(self, to_targets=self.to_targets @ gradient, estimates=estimates, averages=True)

    def left_out(self, clusters: Groups, power: float, copies: Array | None) -> AdjustedSums:
        leverages = self.leverages(clusters)
        if self.optimum:
            _require_curvature(leverages if copies is None else leverages / copies[:, None, None])
        return AdjustedSums(self, group_sums(self.influence, clusters), leverages, power, copies)

    def leverages(self, clusters: Groups) -> Array:
        """P_c."""
        jacobians = whole = self.jacobians(clusters)
        if isinstance(clusters, Pairing):
            whole = self.jacobians(one_group(len(self.influence)))
        if not np.isfinite(jacobians).all() or np.linalg.cond(whole.sum(axis=0)) > 1e8:
            raise DesignError(
                "The clusters' estimating equations have no usable derivatives. An estimate may lie on a boundary, "
                "as a negative binomial's dispersion does when it is zero."
            )
        return np.linalg.solve(whole.sum(axis=0), jacobians)


class AdjustedSums:
    approximate = False

    def __init__(self, equations: Equations, sums: Array, leverages: Array, power: float, copies: Array | None) -> None:
        self._copies, self._to_targets = copies, equations.to_targets
        self._each = np.ones(len(sums)) if copies is None else copies
        self._sums, self._leverages = sums / np.sqrt(self._each)[:, None], leverages / self._each[:, None, None]
        values, vectors = np.linalg.eigh(self._leverages + transposed(self._leverages))
        self._variances = vectors * np.maximum(values / 2, 0)[:, None, :] @ transposed(vectors)
        self._total = np.einsum("c,cij->ij", self._each, self._variances)
        variance = self._to_targets.T @ self._total @ self._to_targets
        self.losses = Losses(variance, equations.estimates, averages=equations.averages)

        left = np.eye(sums.shape[1]) - self._leverages
        _, lengths, directions = np.linalg.svd(left)
        directions *= (lengths < _ALONE)[..., None]
        self.losses.record(np.arange(len(sums)), directions @ self._to_targets)
        alone = transposed(directions) @ directions
        inverse = _inverse_power(left + alone, power)
        # u_c for each estimate, such that its change is u_c' s_c.
        self._weights = transposed(inverse - alone @ inverse) @ self._to_targets
        for cluster in self.losses.estimates_by_cluster:
            self._weights[cluster] = self.losses.kept(cluster, self._weights[cluster])

    def changes(self) -> Array:
        return self.losses.added_to(np.einsum("ci,cik->ck", self._sums, self._weights))

    def shares(self, contrasts: Array) -> Array:
        chosen = self._to_targets @ contrasts
        return np.einsum("ik,cij,jk->ck", chosen, self._variances, chosen)

    def covariance(self, contrasts: Array, following: bool) -> Covariance:
        """L_cd = [c = d] u_c'B_c u_c - u_c'B_c p_d - p_c'B_d u_d + p_c'B p_d, with p_c = P_c' u_c."""
        weights, chosen = self._weights @ contrasts, self._to_targets @ contrasts
        pulls, target = transposed(self._leverages) @ weights, chosen.T @ self._total @ chosen

        def lost(s: int, t: int) -> Array | float:
            return self.losses.variances(contrasts[:, s], contrasts[:, t], len(weights))

        if following:
            shocks = self._variances @ chosen[:, 0]
            own, whole = np.einsum("ci,ci->c", weights[..., 0], shocks), np.sum((shocks @ chosen) ** 2)
            found = following_errors(own, pulls[..., 0], shocks, lambda columns: columns)
            diagonal = own**2 + lost(0, 0) * whole / (target[0, 0] or 1)
            return replace(found, target=np.array([[whole]]), diagonal=lambda s, t: diagonal)
        spreads, identity = self._variances @ weights, np.eye(len(self._total))
        core = np.block([[self._total, -identity], [-identity, 0 * identity]])
        loadings = np.concatenate([pulls, spreads], axis=1) * np.sqrt(self._each)[:, None, None]
        return Covariance(
            target,
            lambda s, t: np.einsum("ci,ci->c", weights[..., s], spreads[..., t]) + lost(s, t),
            list(np.moveaxis(loadings, 2, 0)),
            lambda columns: core @ columns,
            self._copies,
        )


def _require_curvature(leverages: Array) -> None:
    values = np.linalg.eigvalsh(leverages + transposed(leverages)) / 2
    if values.max() > 1.01 or values.min() < -0.5:
        raise DesignError(
            "The objective is so flat that one cluster can reverse its curvature, so one step cannot find the estimate "
            "without that cluster. An estimate may lie near a boundary, as a zero-inflated model's does when there are "
            "no excess zeros. Simplify the model."
        )


def _inverse_power(matrices: Array, power: float) -> Array:
    if power == JACKKNIFE:
        return np.linalg.inv(matrices)
    if (np.linalg.eigvals(matrices).real <= 0).any():
        raise DesignError(
            "Without one of the clusters the estimating equations slope the other way, so CR2 is not defined. "
            "Set `small_sample` to 'jackknife'."
        )
    # The iteration of Denman and Beavers, which needs no eigenvectors.
    root, inverse = matrices, np.broadcast_to(np.eye(matrices.shape[1]), matrices.shape)
    for _ in range(100):
        previous = inverse
        root, inverse = (root + np.linalg.inv(inverse)) / 2, (inverse + np.linalg.inv(root)) / 2
        if np.abs(inverse - previous).max() < 1e-9 * np.abs(inverse).max():
            break
    return inverse
