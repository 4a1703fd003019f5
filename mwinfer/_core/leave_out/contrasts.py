"""The variance and df of estimates, or of any contrasts of them, from their calibrated dimensions.

A df is v / (sum over d of v_d / K_d), where v_d is dimension d's weighted part of the variance, and v the larger
of the whole variance and the sum of the v_d. For several contrasts, v_d / v is the mean of tr(V^-1 V_d).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..groups import Array
from .calibration import Calibrated, Calibration


class Testable(Protocol):
    """What gives any contrasts of some estimates their own variance and df."""

    @property
    def quick(self) -> bool:
        """Whether a test of all the estimates would take only a moment."""

    @property
    def hotelling(self) -> bool:
        """Whether a joint test's df are Hotelling's, and not simply its denominator's."""

    def variance(self, contrasts: Array) -> Array:
        """The variance matrix of the columns, each with its own a."""

    def joint(self, contrasts: Array) -> tuple[Array, float]:
        """That matrix, and their Hotelling df."""

    def stored(self) -> dict[str, Any] | None: ...


@dataclass(frozen=True)
class Piece:
    """One dimension's weighted part of the variance matrix, after each estimate's own division by a."""

    matrix: Array
    calibration: Calibrated
    # False for the estimates that the dimension does not cover.
    covered: Array


@dataclass(frozen=True)
class Contrasts:
    matrix: Array
    pieces: Sequence[Piece]
    # No df exceeds that of the residuals.
    most_df: float
    hotelling = True

    def dfs(self) -> Array:
        found = [(np.diag(piece.matrix), piece.calibration.of_estimates[1], piece.covered) for piece in self.pieces]
        return self._combined(np.diag(self.matrix), found)

    def variance(self, contrasts: Array) -> Array:
        return self._matrix_and_parts(contrasts)[0]

    def _matrix_and_parts(self, contrasts: Array) -> tuple[Array, list[Array]]:
        matrix, parts = contrasts.T @ self.matrix @ contrasts, []
        for piece in self.pieces:
            own, calibration = contrasts * piece.covered[:, None], piece.calibration
            lifted = own / calibration.of_estimates[0][:, None] * calibration.of(own)[0]
            parts.append(lifted.T @ piece.matrix @ lifted)
            matrix += parts[-1] - own.T @ piece.matrix @ own
        return matrix, parts

    def joint(self, contrasts: Array) -> tuple[Array, float]:
        matrix, parts = self._matrix_and_parts(contrasts)
        scale = np.sqrt(np.maximum(np.diag(matrix), 1e-300))
        inverse = np.linalg.pinv(matrix / np.outer(scale, scale), hermitian=True) / np.outer(scale, scale)
        found = []
        for piece, part in zip(self.pieces, parts, strict=True):
            own = contrasts * piece.covered[:, None]
            df = piece.calibration.joint_df(own) if own.any() else np.inf
            found.append((np.array([np.vdot(inverse, part) / len(matrix)]), np.array([df]), np.array([own.any()])))
        return matrix, self._combined(np.ones(1), found).item()

    def _combined(self, whole: Array, found: Sequence[tuple[Array, Array, Array]]) -> Array:
        # The floor gives an estimate with no variance at all the df of its dimensions.
        parts = np.array([np.maximum(part, 1e-300) * covered for part, _, covered in found]).reshape(-1, len(whole))
        dfs = np.array([df for _, df, _ in found]).reshape(parts.shape)
        shares = parts / np.maximum(np.maximum(whole, parts.sum(axis=0)), 1e-300)
        return 1 / np.maximum((shares / dfs).sum(axis=0), 1 / self.most_df)

    @property
    def quick(self) -> bool:
        return all(piece.calibration.quick for piece in self.pieces)

    def stored(self) -> dict[str, Any] | None:
        pieces = [[p.matrix.tolist(), p.calibration.stored(), p.covered.tolist()] for p in self.pieces]
        whole = {"matrix": self.matrix.tolist(), "pieces": pieces, "most_df": self.most_df}
        return None if any(piece[1] is None for piece in pieces) else whole

    @classmethod
    def restored(cls, state: dict[str, Any]) -> Contrasts:
        pieces = [Piece(np.array(m), Calibration.restored(c), np.array(covered)) for m, c, covered in state["pieces"]]
        return cls(np.array(state["matrix"]), pieces, state["most_df"])


def echelon(restrictions: Array, values: Array, scale: Array) -> tuple[Array, Array]:
    """The same hypothesis in reduced row echelon form, so that its calibration does not depend on its spelling."""
    rows, done = np.column_stack([restrictions * scale, values]), 0
    rows /= np.maximum(np.abs(rows[:, :-1]).max(axis=1, keepdims=True), 1e-300)
    for column in range(len(scale)):
        sizes = np.abs(rows[done:, column])
        if sizes.max(initial=0) > 1e-10:
            best = done + sizes.argmax()
            rows[[done, best]] = rows[[best, done]]
            pivot = rows[done] / rows[done, column]
            rows -= np.outer(rows[:, column], pivot)
            rows[done], done = pivot, done + 1
    rows[done:] = 0
    return rows[:, :-1] / scale, rows[:, -1]
