"""Several models' changes on one dimension, as those of one estimator.

Under the reference model their errors are independent. Models of one outcome share one error variance, as in
the fully interacted regression; between outcomes the changes themselves give the ratio, so that units do not matter.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..groups import Array
from .covariance import Covariance, Matrix
from .interface import LeftOut
from .lost import Losses
from .singly import Singles, one_by_one, singly


@dataclass(frozen=True)
class Member:
    left_out: LeftOut
    # Takes rows for its own units to rows for all of them.
    spread: sparse.csc_array
    # True for its own estimates.
    columns: Array
    outcome: Hashable

    def observed(self, contrasts: Array) -> Array:
        return np.sum((self.left_out.changes() @ contrasts) ** 2, axis=0)


class Stacked:
    def __init__(self, members: Sequence[Member], copies: Array | None) -> None:
        self._members, self._copies = members, copies
        self.approximate = any(member.left_out.approximate for member in members)
        # Each model has reported its own.
        self.losses = Losses(np.zeros((0, 0)), np.zeros(0), averages=False)

    def changes(self) -> Array:
        changes = np.zeros((self._members[0].spread.shape[0], len(self._members[0].columns)))
        for member in self._members:
            changes[:, member.columns] = member.spread @ member.left_out.changes()
        return changes

    def shares(self, contrasts: Array) -> Array:
        return np.sum(
            [
                scale * (member.spread @ member.left_out.shares(own)) * own.any(axis=0)
                for member, scale in zip(self._members, self._scales, strict=True)
                for own in [contrasts[member.columns]]
            ],
            axis=0,
        )

    def singly(self, contrasts: Array) -> Singles:
        """A contrast within one model has that model's moments, up to a factor that cancels."""
        found, across = Singles.unknown(contrasts.shape[1]), np.ones(contrasts.shape[1], bool)
        for member in self._members:
            own = np.flatnonzero(across & ~contrasts[~member.columns].any(axis=0))
            found = found.completed(own, singly(member.left_out, contrasts[np.ix_(member.columns, own)], False))
            across[own] = False
        return found.completed(np.flatnonzero(across), one_by_one(self, contrasts[:, across], False))

    def covariance(self, contrasts: Array, following: bool) -> Covariance:
        found: list[tuple[sparse.csc_array, float, Covariance]] = []
        for member, scale in zip(self._members, self._scales, strict=True):
            own = contrasts[member.columns]
            if own.any() or (member is self._members[-1] and not found):
                covariance = member.left_out.covariance(own, following)
                if following:
                    # This reference has no scale that models could share.
                    scale = member.observed(own).item() / (covariance.target.item() or 1)
                found.append((member.spread, scale, covariance))
        cuts = np.cumsum([own.loadings[0].shape[1] for *_, own in found])[:-1]

        def core(columns: Array) -> Array:
            blocks = zip(found, np.split(columns, cuts), strict=True)
            return np.vstack([scale * own.core(block) for (_, scale, own), block in blocks])

        return Covariance(
            np.sum([scale * own.target for _, scale, own in found], axis=0),
            lambda s, t: np.sum([scale * (spread @ own.diagonal(s, t)) for spread, scale, own in found], axis=0),
            [_side_by_side([spread @ own.loadings[s] for spread, _, own in found]) for s in range(contrasts.shape[1])],
            core,
            None if following else self._copies,
            sum(own.core_cost for *_, own in found),
        )

    @cached_property
    def _scales(self) -> list[float]:
        ratios: dict[Hashable, list[float]] = {member.outcome: [] for member in self._members}
        for member in self._members if len(ratios) > 1 else ():
            identity = np.eye(int(member.columns.sum()))
            expected = singly(member.left_out, identity, False).target
            ratios[member.outcome].extend(member.observed(identity)[expected > 0] / expected[expected > 0])
        return [float(np.mean(ratios[member.outcome] or 1)) or 1 for member in self._members]


def _side_by_side(blocks: list[Matrix]) -> Matrix:
    if any(map(sparse.issparse, blocks)):
        return sparse.hstack(list(map(sparse.csr_array, blocks)), format="csr")
    return np.hstack(blocks)
