"""An IV fit's endogenous regressors and instruments, net of its fixed effects and exogenous regressors."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._core.groups import Array


@dataclass(frozen=True, eq=False)
class FirstStage:
    """Every row is times the root of its weight."""

    # Orthonormal. The last `count` columns span the excluded instruments, net of the exogenous regressors.
    basis: Array
    count: int
    endogenous: Array
    names: tuple[str, ...]

    @classmethod
    def of(
        cls, regressors: Array, excluded: Array, endogenous: Sequence[int], names: Sequence[str], root: Array
    ) -> FirstStage:
        """From columns that are weighted, and net of the fixed effects. `endogenous` are positions in `regressors`."""
        own = regressors[:, list(endogenous)]
        every = np.hstack([np.delete(regressors, list(endogenous), axis=1), excluded])
        triangle = _triangle(every)
        kept = _independent(triangle, _rounding(every, root))
        basis = every @ (np.eye(every.shape[1])[:, kept] @ np.linalg.inv(_triangle(triangle[:, kept])))
        # Hosts go by names, so a control that is spelt otherwise among the instruments would count as endogenous.
        moves = np.linalg.norm(own - basis @ (basis.T @ own), axis=0) > _rounding(own, root)
        if not moves.all():
            return cls.of(regressors, excluded, list(itertools.compress(endogenous, moves)), names, root)
        count = sum(k >= regressors.shape[1] - len(endogenous) for k in kept)
        return cls(basis, count, own, tuple(names[k] for k in endogenous) if count else ())

    @property
    def instruments(self) -> Array:
        return self.basis[:, self.basis.shape[1] - self.count :]

    def net(self, values: Array) -> Array:
        """Of the exogenous regressors."""
        exogenous = self.basis[:, : self.basis.shape[1] - self.count]
        return values - exogenous @ (exogenous.T @ values)


def _triangle(columns: Array) -> Array:
    return np.asarray(np.linalg.qr(columns, mode="r"))


def _rounding(columns: Array, root: Array) -> Array:
    """The length that a collinear column may keep. It follows the spread, since a large mean is no collinearity."""
    spread = np.linalg.norm(columns - np.outer(root, root @ columns / (root @ root)), axis=0)
    return 1e-6 * spread + 1e-12 * np.linalg.norm(columns, axis=0)


def _independent(triangle: Array, floors: Array) -> list[int]:
    """The columns that earlier ones do not determine."""
    if len(triangle) == len(floors) and (np.abs(np.diag(triangle)) > floors).all():
        return list(range(len(floors)))
    kept: list[int] = []
    for k, floor in enumerate(floors):
        if len(kept) < len(triangle) and abs(_triangle(triangle[:, [*kept, k]])[-1, -1]) > floor:
            kept.append(k)
    return kept
