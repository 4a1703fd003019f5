"""The bias and df of the plain clustered variance, which together predict its coverage.

For an estimate with error z'e, let t_c = z_c'z_c, and let r_c = z_c'(I - H_cc) z_c be what fitting leaves of it.

    under equal errors:                   bias = sum r / sum t          df = (sum r)^2 / sum t r
    under errors that follow z in each c: bias = sum t r / sum t^2      df = (sum t r)^2 / sum t^3 r

The first bias is exact with one fixed effect, and the rest when clusters are alike, as in pairs. Otherwise they
replace the correlations between clusters, and between fixed effects, by bounds that cost far less.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .batches import Batch, batches, transposed
from .dimensions.decaying import Decaying
from .dimensions.dimension import Kind
from .groups import Array, Groups, Pairing, from_integers, intersect
from .last_step import LastStep, cross_product, orthonormal_basis
from .leave_out.jacobians import Equations
from .sums import group_sums, in_threads

# Longer data are screened on a sample of rows first.
SCREENED_ROWS = 80_000


@dataclass(frozen=True)
class Concentration:
    """A row for each of the two reference models, and a column for each estimate."""

    bias: Array
    df: Array

    @classmethod
    def of(cls, totals: Array) -> Concentration:
        """From the sums over clusters of `summands`."""
        t, r, tr, tt, tttr = totals
        with np.errstate(all="ignore"):
            bias, df = np.array([r / t, tr / tt]), np.array([r**2 / tr, tr**2 / tttr])
        # An estimate that no error moves has nothing to undercover.
        return cls(np.where(t > 0, bias, 1), np.where(t > 0, np.nan_to_num(df, nan=1).clip(1), np.inf))


def summands(t: Any, r: Any) -> list[Any]:
    """For arrays, or for a query engine's expressions."""
    return [t, r, t * r, t * t, t * t * t * r]


def of_sizes(sizes: Array, count: int, copies: Array | None = None) -> Concentration:
    """As for a mean, when the regressors are not known."""
    t = sizes[:, None] / sizes.sum()
    return Concentration.of(np.repeat(_totals(t, t * t, copies), count, axis=1))


def of_shares(shares: Array) -> Concentration:
    return Concentration.of(_totals(shares, shares * shares, None))


def of_a_kind(kind: Kind, shares: Array, apart: Concentration) -> Concentration:
    """From each unit's `shares` of the estimates' variances, and what would hold if the units were independent."""
    if not isinstance(kind, Decaying):
        return apart
    _, kept, df = kind.traces(shares[:, :0], shares)
    # Independent units already lose the sum of their squared shares.
    further = np.clip(kept / np.maximum(1 - (shares**2).sum(axis=0), 1e-12), 0, 1)
    return Concentration(apart.bias * further, np.minimum(apart.df, df))


def of_unit_sizes(kind: Kind, sizes: Array, count: int) -> Concentration:
    """As for a mean, on periods, places or members."""
    found = of_a_kind(kind, sizes[:, None] / sizes.sum(), of_sizes(sizes, 1))
    return Concentration(np.repeat(found.bias, count, axis=1), np.repeat(found.df, count, axis=1))


def as_shares(own: Array) -> Array:
    return own / np.maximum(own.sum(axis=0), 1e-300)


def measure_a_kind(kind: Kind, step: LastStep, units: Groups, crossing: Sequence[Groups]) -> Concentration:
    regressors = step.regressors[:]
    if isinstance(units, Pairing):
        basis = orthonormal_basis(regressors, step.bread)[0]
        own, fitted = _through_slopes(regressors[units.rows], basis, step.to_targets, units.touches)
        return Concentration.of(_totals(own, fitted, None))
    shares = as_shares(group_sums((regressors @ step.to_targets) ** 2, units))
    return of_a_kind(kind, shares, measure(step, units, crossing, None))


def of_equations(equations: Equations, clusters: Groups, copies: Array | None) -> Concentration:
    """With each cluster's leverage P_c in place of its rows: t_c = l'P_c l, of which the fit takes |P_c l|^2."""
    moved = equations.leverages(clusters) @ equations.to_targets
    own = np.einsum("ik,cik->ck", equations.to_targets, moved).clip(0)
    return Concentration.of(_totals(own, np.einsum("cik,cik->ck", moved, moved), copies))


def measure(step: LastStep, clusters: Groups, crossing: Sequence[Groups], copies: Array | None) -> Concentration:
    """`crossing` are the fixed effects that do not lie within the clusters."""
    regressors, root = step.regressors[:], step.root
    own, fitted = _through_slopes(regressors, orthonormal_basis(regressors, step.bread)[0], step.to_targets, clusters)
    for effect in crossing:
        cells = intersect(clusters, effect)
        squares = (group_sums(regressors, cells, root) @ step.to_targets) ** 2
        inverse_sizes = 1 / np.maximum(effect.sizes(root**2), 1e-300)[cells.value_of(effect.codes)]
        fitted += group_sums(squares, Groups(cells.value_of(clusters.codes), clusters.count), inverse_sizes)
    return Concentration.of(_totals(own, fitted, copies))


class Sample:
    """Some rows of long data. They look more concentrated than the data do, and serve every dimension."""

    def __init__(self, step: LastStep) -> None:
        n_rows, self.step = len(step.residuals), step
        # Drawn at random because a fixed stride can fall in step with a panel.
        self.rows = np.sort(np.random.default_rng(0).choice(n_rows, round(5 * math.sqrt(n_rows)), replace=False))
        self.share, self.regressors = len(self.rows) / n_rows, np.ascontiguousarray(step.regressors[self.rows])
        self.basis = orthonormal_basis(self.regressors, step.bread)[0]
        seen = np.diag(cross_product(self.regressors, step.to_targets)) / self.share
        # Where the sample has missed the few rows that carry an estimate, or has made too much of them.
        self.misled = np.abs(np.log(np.maximum(seen, 1e-300) / np.maximum(reference_variances(step), 1e-300))) > 0.3


def screen(sample: Sample, clusters: Groups | None, crossing: Sequence[Groups]) -> Concentration:
    """What the sample cannot judge gets a bias of 0."""
    step, rows, weights = sample.step, sample.rows, sample.step.weights
    sampled = from_integers(rows if clusters is None else clusters.codes[rows])
    own, fitted = _through_slopes(sample.regressors, sample.basis, step.to_targets, sampled)
    total = np.maximum(own.sum(axis=0), 1e-300)
    for effect in crossing:
        sizes = np.maximum(effect.sizes(weights), 1e-300)[effect.codes[rows]]
        scaled = (
            sample.regressors @ step.to_targets * np.sqrt((1 if weights is None else weights[rows]) / sizes)[:, None]
        )
        alone = (scaled**2).sum(axis=0)
        together = (group_sums(scaled, intersect(sampled, from_integers(effect.codes[rows]))) ** 2).sum(axis=0)
        # Two rows of one cell are both drawn with the square of the chance.
        fitted += own * np.maximum(alone + (together - alone) / sample.share, 0) / total
    found = Concentration.of(_totals(own, fitted, None))
    trusted = ~sample.misled
    if clusters is not None and clusters.count > len(rows) ** 2 / 2000:
        # A cluster that outweighs the rest of so many could still be too small to show in the sample.
        squares = clusters.sizes() ** 2
        trusted &= squares.max() < 0.05 * squares.sum()
    return Concentration(found.bias * trusted, found.df)


def reference_variances(step: LastStep) -> Array:
    """z'z. A symmetric bread is the inverse of X'X, which saves a pass over the rows."""
    bread = step.bread
    if bread.shape[0] == bread.shape[1] and np.allclose(bread, bread.T, atol=1e-6 * np.abs(bread).max()):
        return np.diag(step.to_targets if step.gradient is None else step.gradient.T @ step.to_targets)
    return np.diag(cross_product(step.regressors[:], step.to_targets))


def _through_slopes(regressors: Array, basis: Array, to_targets: Array, clusters: Groups) -> tuple[Array, Array]:
    """t_c, and the part of it that the slopes fit."""
    own, fitted = np.empty((2, clusters.count, to_targets.shape[1]))

    def fill(batch: Batch) -> None:
        rows = batch.take(regressors)
        q, z = rows @ basis, rows @ to_targets
        own[batch.clusters] = np.einsum("cij,cij->cj", z, z)
        left, right = (q @ transposed(q) @ z, z) if q.shape[1] < q.shape[2] else (transposed(q) @ z,) * 2
        fitted[batch.clusters] = np.einsum("cij,cij->cj", left, right)

    in_threads(fill, batches(clusters, len(basis)), len(regressors))
    return own, fitted


def _totals(own: Array, fitted: Array, copies: Array | None) -> Array:
    counts = np.ones(len(own)) if copies is None else copies
    # One column at a time, since there may be millions of clusters.
    totals = np.empty((5, own.shape[1]))
    for k, unit in enumerate(np.maximum(own.sum(axis=0), 1e-300)):
        t = own[:, k] / counts / unit
        totals[:, k] = [counts @ part for part in summands(t, np.maximum(t - fitted[:, k] / counts**2 / unit, 0))]
    return totals
