"""T_c = (I - H_cc)^-p Z_c for a batch of clusters, where H_cc is a cluster's block of the hat matrix.

H_cc = U U' + the absorbed factor's part. That part is, in each cell of the cluster and a level, the cell's share
of the level times the projection on the cell's own mean. So E, the identity less that part, has any power in
closed form, and no matrix of a large cluster's size is needed.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special

from ...batches import transposed
from ...groups import Array, Groups, from_integers
from ...sums import group_sums
from ..interface import JACKKNIFE

# Closer than this to leverage 1, a direction is identified by its cluster alone.
ALONE = 1e-9
# Below this a few products are quicker than a decomposition.
_LOW_LEVERAGE, _LOW_NORM = 0.08, 0.35
_SERIES_ERROR = 1e-10


@dataclass(frozen=True)
class Levels:
    """Clusters by rows: each row's level, and its entry in that level's dummy of unit length."""

    codes: Array
    entries: Array

    def power(self, values: Array, power: float, shift: float = 0) -> Array:
        """(E + shift)^-power times the values. A cell that holds its whole level drops out."""
        cells, shares = self._cells
        whole = shares > 1 - ALONE
        outside = (1 + shift) ** -power
        extra = (np.where(whole, 1, 1 + shift - shares) ** -power * ~whole - outside) / np.maximum(shares, 1e-300)
        entries, flat = self.entries.reshape(-1, 1), values.reshape(-1, values.shape[2])
        moved = (group_sums(flat * entries, cells) * extra[:, None])[cells.codes]
        moved *= entries
        moved += outside * flat
        return moved.reshape(values.shape)

    def projection(self) -> sparse.csr_array:
        """Each cell's part of its level's dummy, as a column."""
        cells = self._cells[0]
        entries = (self.entries.ravel(), cells.codes, np.arange(self.codes.size + 1))
        return sparse.csr_array(entries, shape=(self.codes.size, cells.count))

    def of_cells(self) -> tuple[Array, Array]:
        """The cluster and the level of each of those columns."""
        cells = self._cells[0]
        return cells.value_of(np.arange(self.codes.size) // self.codes.shape[1]), cells.value_of(self.codes.ravel())

    def dense(self) -> Array:
        """The same for each cluster, with as many columns as the cluster that has most levels."""
        if (self.codes == self.codes[:, :1]).all():
            return self.entries[..., None]
        order = np.argsort(self.codes, axis=1)
        ranks, ascending = np.zeros_like(order), np.take_along_axis(self.codes, order, axis=1)
        np.put_along_axis(ranks, order[:, 1:], np.cumsum(np.diff(ascending, axis=1) > 0, axis=1), axis=1)
        return (ranks[..., None] == np.arange(ranks.max() + 1)) * self.entries[..., None]

    @property
    def shares(self) -> Array:
        return self._cells[1]

    @cached_property
    def _cells(self) -> tuple[Groups, Array]:
        cells = from_integers((self.codes * len(self.codes) + np.arange(len(self.codes))[:, None]).ravel())
        return cells, cells.sizes(self.entries.ravel() ** 2)


def adjust(basis: Array, targets: Array, levels: Levels | None, power: float) -> tuple[Array, Array]:
    """T with the pseudo-inverse, for U = `basis` and Z = `targets`; and Z along the unit directions left out."""
    bound = np.einsum("cij,cij->c", basis, basis).max() + (0 if levels is None else levels.shares.max())
    few_rows = basis.shape[1] <= basis.shape[2]

    def times(term: Array) -> Array:
        fitted = basis @ (transposed(basis) @ term)
        return fitted if levels is None else fitted + term - levels.power(term, -1)

    if bound < _LOW_LEVERAGE and not (few_rows and basis.shape[1] < 8 * targets.shape[2]):
        return _by_series(times, targets, power), targets[:, :0]
    if not few_rows:
        return _by_columns(basis, targets, levels, power)
    hat = basis @ transposed(basis)
    if levels is not None:
        same = levels.codes[:, :, None] == levels.codes[:, None, :]
        hat += same * levels.entries[:, :, None] * levels.entries[:, None, :]
    return adjust_blocks(hat, targets, power)


def adjust_blocks(hat: Array, targets: Array, power: float) -> tuple[Array, Array]:
    """The same from each H_cc itself."""
    high = np.einsum("cij,cij->c", hat, hat) > _LOW_NORM**2
    if high.all() or hat.size < 2000:
        return _by_decomposition(hat, targets, power)
    if not high.any():
        return _by_series(lambda term: hat @ term, targets, power), targets[:, :0]
    adjusted, low = np.empty_like(targets), hat[~high]
    adjusted[~high] = _by_series(lambda term: low @ term, targets[~high], power)
    adjusted[high], some = _by_decomposition(hat[high], targets[high], power)
    dropped = np.zeros((len(hat), *some.shape[1:]))
    dropped[high] = some
    return adjusted, dropped


def _by_series(hat: Callable[[Array], Array], targets: Array, power: float) -> Array:
    """The binomial series in H_cc, whose eigenvalues are so low that the last term bounds the rest."""
    total, term, k = targets.copy(), targets, 0
    # The units of the columns must not matter.
    weights = 1 / np.maximum(_squares(targets), 1e-300)
    while k < 2 or _squares(term) @ weights > _SERIES_ERROR**2:
        term = hat(term)
        if power != JACKKNIFE:
            term *= (power + k) / (k + 1)
        total += term
        k += 1
    return total


def _squares(values: Array) -> Array:
    flat = values.reshape(-1, values.shape[2])
    return np.diag(flat.T @ flat) if flat.shape[1] < 20 else np.einsum("ik,ik->k", flat, flat)


def _by_decomposition(hat: Array, targets: Array, power: float) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(hat)
    turned, alone = transposed(vectors) @ targets, values > 1 - ALONE
    return vectors @ (turned * gain(values, power)[..., None]), (turned * alone[..., None])[:, alone.any(axis=0)]


def _by_columns(basis: Array, targets: Array, levels: Levels | None, power: float) -> tuple[Array, Array]:
    """With W = E^-1/2 U, I - H_cc = E^1/2 (I - W W') E^1/2, and W'W is small."""

    def half(values: Array) -> Array:
        return values if levels is None else levels.power(values, 0.5)

    scaled = half(basis)
    values, vectors = np.linalg.eigh(transposed(scaled) @ scaled)
    alone = values > 1 - ALONE
    some = alone.any(axis=0)
    dropped = np.zeros((len(basis), 0, targets.shape[2]))
    if some.any():
        directions = _orthonormal(half(scaled @ (vectors * alone[:, None, :])[..., some]), alone[:, some])
        dropped = transposed(directions) @ targets
        targets = targets - directions @ dropped
    if levels is not None and power != JACKKNIFE:
        lowest = (1 - levels.shares[levels.shares <= 1 - ALONE].max(initial=0)) * (1 - values[~alone].max(initial=0))
        return _inverse_root(basis, targets, levels, lowest), dropped
    # (gain - 1) / value, whose limit at 0 is the power.
    excess = np.where(values > 1e-8, (gain(values, power) - 1) / np.maximum(values, 1e-8), power)
    targets = half(targets)
    inner = vectors @ (transposed(vectors) @ (transposed(scaled) @ targets) * excess[..., None])
    return half(targets + scaled @ inner), dropped


def gain(leverages: Array, power: float) -> Array:
    alone = leverages > 1 - ALONE
    return np.where(alone, 1, 1 - leverages) ** -power * ~alone


def _orthonormal(columns: Array, used: Array) -> Array:
    """Columns that are not `used` are zero, and stay so."""
    gram = transposed(columns) @ columns + np.eye(used.shape[1]) * ~used[:, None, :]
    return columns @ transposed(np.linalg.inv(np.linalg.cholesky(gram)))


def _inverse_root(basis: Array, targets: Array, levels: Levels, lowest: float) -> Array:
    """A weighted sum of the inverses of I - H_cc + shift, each by the Woodbury identity."""
    total = np.zeros_like(targets)
    for shift, weight in zip(*inverse_root_rule(lowest), strict=True):
        divided = levels.power(basis, 1, shift)
        inner = np.linalg.solve(np.eye(basis.shape[2]) - transposed(basis) @ divided, transposed(divided) @ targets)
        total += weight * (levels.power(targets, 1, shift) + divided @ inner)
    return total


def inverse_root_rule(lowest: float, digits: int = 10) -> tuple[Array, Array]:
    """x^-1/2 = sum of weight / (x + shift) to about so many digits, for x from `lowest` to 1.

    It is the midpoint rule for (2 / pi) times the integral of 1 / (x + t^2), with t = sqrt(lowest) sn(u) / cn(u).
    """
    lowest = min(max(lowest, ALONE), 0.99)
    quarter = special.ellipkm1(lowest)
    count = math.ceil(0.4 * digits * quarter / special.ellipk(lowest))
    sn, cn, dn, _ = special.ellipj((np.arange(count) + 0.5) * quarter / count, 1 - lowest)
    return lowest * (sn / cn) ** 2, 2 / np.pi * quarter / count * np.sqrt(lowest) * dn / cn**2
