"""T_c = (I - H_cc)^-p Z_c for a batch of clusters, where H_cc is a cluster's block of the hat matrix.

H_cc = U U' + the absorbed factor's part. That part is, in each cell of the cluster and a level, the cell's share
of the level times the projection on the cell's own mean. So E, the identity less that part, has any power in
closed form, and no matrix of a large cluster's size is needed.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..batches import transposed
from ..groups import Array, Groups, from_integers
from ..sums import group_sums
from .interface import JACKKNIFE

# Closer than this to leverage 1, a direction is identified by its cluster alone.
ALONE = 1e-9
# Below this a few products are quicker than a decomposition.
_LOW_LEVERAGE = 0.08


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
        gain = (np.where(whole, 1, 1 + shift - shares) ** -power * ~whole - outside) / np.maximum(shares, 1e-300)
        entries, flat = self.entries.reshape(-1, 1), values.reshape(-1, values.shape[2])
        moved = (group_sums(flat * entries, cells) * gain[:, None])[cells.codes]
        moved *= entries
        moved += outside * flat
        return moved.reshape(values.shape)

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
    if bound < _LOW_LEVERAGE:
        return _by_series(basis, targets, levels, power, bound), targets[:, :0]
    if basis.shape[1] <= basis.shape[2]:
        return _by_rows(basis, targets, levels, power)
    return _by_columns(basis, targets, levels, power)


def _by_series(basis: Array, targets: Array, levels: Levels | None, power: float, bound: float) -> Array:
    """The binomial series in H_cc, whose eigenvalues are below `bound`."""
    total, term = targets.copy(), targets
    for k in range(math.ceil(math.log(1e-13) / math.log(max(bound, 1e-13)))):
        fitted = basis @ (transposed(basis) @ term)
        term = (power + k) / (k + 1) * (fitted if levels is None else fitted + term - levels.power(term, -1))
        total += term
    return total


def _by_rows(basis: Array, targets: Array, levels: Levels | None, power: float) -> tuple[Array, Array]:
    hat = basis @ transposed(basis)
    if levels is not None:
        same = levels.codes[:, :, None] == levels.codes[:, None, :]
        hat += same * levels.entries[:, :, None] * levels.entries[:, None, :]
    values, vectors = np.linalg.eigh(hat)
    turned, alone = transposed(vectors) @ targets, values > 1 - ALONE
    return vectors @ (turned * _gain(values, power)[..., None]), (turned * alone[..., None])[:, alone.any(axis=0)]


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
    excess = np.where(values > 1e-8, (_gain(values, power) - 1) / np.maximum(values, 1e-8), power)
    targets = half(targets)
    inner = vectors @ (transposed(vectors) @ (transposed(scaled) @ targets) * excess[..., None])
    return half(targets + scaled @ inner), dropped


def _gain(leverages: Array, power: float) -> Array:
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
