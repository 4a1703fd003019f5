"""The jackknife's rows T for many draws of a linear model at once.

A draw's hat matrix is that of the terms that stay, plus V V' for an orthonormal basis V of the regressors that move.
With R = (I - the first's block)^-1 V_c, Woodbury's identity gives T_c = R (I - V_c'R)^-1 for V's own coefficients.
So one pass of the usual routes, with every draw's V as its targets, serves them all.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..groups import Array, Groups, Pairing
from ..last_step import finest
from ..leave_out.effects import Effects, exact_factors
from ..leave_out.interface import JACKKNIFE
from ..leave_out.least_squares import leaves_whole
from ..leave_out.projection import Projection
from ..leave_out.routes.choice import planned
from ..leave_out.routes.route import Problem, Rows
from ..sums import group_sums

# A draw that leans more than this on one cluster may lose its estimate, which takes the general way.
_MOST_LEVERAGE = 1 - 1e-4


@dataclass(frozen=True, eq=False)
class Staying:
    """The fixed effects, and an orthonormal basis of the regressors that stay, net of them."""

    basis: Array
    effects: tuple[Groups, ...]
    root: Array

    @cached_property
    def factors(self) -> list[Groups]:
        return finest(self.effects)

    @property
    def exact(self) -> bool:
        return len(exact_factors(self.factors)) == len(self.factors)

    @cached_property
    def projection(self) -> Projection:
        # A column of zeros stands for no regressors.
        basis = self.basis if self.basis.size else np.zeros((len(self.root), 1))
        effects = Effects(exact_factors(self.factors), self.root) if self.factors else None
        return Projection(basis, np.eye(basis.shape[1]), effects)


def adjusted_together(
    staying: Staying, moved: Sequence[Array], clusters: Groups, copies: Array | None
) -> tuple[Array, Array]:
    """T of each draw's last column of V, side by side; and whether each can be trusted."""
    size, projection = max(own.shape[1] for own in moved), staying.projection
    bases = np.zeros((len(staying.root), len(moved), size))
    for k, own in enumerate(moved):
        bases[:, k, size - own.shape[1] :] = own
    targets = bases.reshape(len(bases), -1)
    crossing = projection.effects is not None and not leaves_whole(projection.effects.absorbed, clusters)
    none = np.zeros((projection.basis.shape[1], targets.shape[1]))
    problem = Problem(projection, crossing, none, targets, JACKKNIFE, copies)
    divided: Array = np.empty((len(clusters.codes), targets.shape[1]))
    for route, batch in planned(problem, clusters):
        batch.put(divided, route.adjust(Rows(problem, batch))[0])

    divided, entries = divided.reshape(-1, len(moved), size), Groups(clusters.codes, clusters.count)
    bases = bases[clusters.rows] if isinstance(clusters, Pairing) else bases
    leverage = np.empty((clusters.count, len(moved), size, size))
    for j in range(size):
        products = (divided * bases[..., j, None]).reshape(len(bases), -1)
        leverage[:, :, j] = group_sums(products, entries).reshape(clusters.count, -1, size)
    if copies is not None:
        leverage /= copies[:, None, None, None]
    trusted = (leverage[..., 0] if size == 1 else np.linalg.eigvalsh(leverage)).max(axis=(0, 2)) < _MOST_LEVERAGE
    left = np.eye(size) - leverage * trusted[:, None, None]
    last = (1 / left if size == 1 else np.linalg.inv(left))[..., -1]
    return np.einsum("ndj,ndj->nd", divided, last[clusters.codes]), trusted
