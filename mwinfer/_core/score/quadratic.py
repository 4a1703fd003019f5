"""In a linear model each row's score is p - shift q, so U is linear in the shift, and V quadratic.

The set's ends are then roots of det(critical V - U U'): of a quadratic, where there is one score.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from ..groups import Array
from .statistic import Pieces, accepted_between, chosen_variance, is_definite

# In standard errors. They guard the roots against rounding, and serve where the variance is clipped.
_GRID = np.tan(np.linspace(-1.55, 1.55, 41))


@dataclass(frozen=True)
class Quadratic:
    # The sums of the columns p and then q; and for those columns, the variance and its replacement.
    sums: Array
    matrices: Array
    clipped: bool

    @property
    def df(self) -> int:
        return len(self.sums) // 2

    @property
    def unit(self) -> float:
        own, other = np.split(np.abs(np.diag(self.matrices[1])), 2)
        return float(np.sqrt(own.sum() / max(other.sum(), np.sum(self.sums[self.df :] ** 2), 1e-300))) or 1.0

    def variance(self, shift: float) -> Array:
        mixing = self._mixing(shift)
        return chosen_variance(mixing.T @ self.matrices @ mixing, self.clipped)

    def at(self, shift: float) -> float:
        total, variance = self.sums @ self._mixing(shift), self.variance(shift)
        if is_definite(variance):
            return float(total @ np.linalg.solve(variance, total))
        return float(total @ np.linalg.pinv(variance) @ total)

    def accepted(self, critical: float) -> Pieces:
        forms = [critical * matrix - np.outer(self.sums, self.sums) for matrix in self.matrices]
        # Where the design's variance stops being positive, the statistic jumps.
        roots = np.unique(np.concatenate([self._roots(form) for form in (*forms, self.matrices[0])]))
        far = 2 * np.abs(roots).max(initial=100)
        probes = np.unique([-far, *_GRID, *(roots[1:] + roots[:-1]) / 2, far])
        return accepted_between(self.at, critical, self.unit * probes, 1e-12 * self.unit)

    def stored(self) -> dict[str, Any]:
        return {"sums": self.sums.tolist(), "matrices": self.matrices.tolist(), "clipped": self.clipped}

    def _mixing(self, shift: float) -> Array:
        return np.vstack([np.eye(self.df), -shift * np.eye(self.df)])

    def _roots(self, form: Array) -> Array:
        """In standard errors: the shifts at which `form` is singular, as eigenvalues of its companion pencil."""
        count, scale = self.df, np.repeat([1, self.unit], self.df)
        form = form * np.outer(scale, scale)
        form = form / max(np.abs(form).max(), 1e-300)
        (pp, pq), (qp, qq) = (np.hsplit(rows, 2) for rows in np.vsplit(form, 2))
        zero, one = np.zeros((count, count)), np.eye(count)
        with np.errstate(all="ignore"):
            values = linalg.eigvals(np.block([[zero, one], [-pp, pq + qp]]), np.block([[one, zero], [zero, qq]]))
        return values.real[np.abs(values) < 1e9]
