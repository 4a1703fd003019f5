"""A fitted regression's rows, still inside the query engine."""

from __future__ import annotations

from dataclasses import dataclass

import narwhals as nw
import numpy as np

from .._core.groups import Array
from .expressions import Frame, columns, combine, named


@dataclass(frozen=True)
class Rows:
    """`frame` has the influence as s0, s1, ..., the residual as u, the weight as w, and the copies as m.

    q0, q1, ... are an orthonormal basis of the weighted regressors, and level_w is the weight of a row's level.
    """

    frame: Frame
    coef: Array
    # From the basis to the rows' weights on their errors.
    to_targets: Array
    # About the length of the weighted residuals.
    residual_scale: float
    n_obs: float
    fixed_effect: list[str]
    n_levels: int

    @property
    def width(self) -> int:
        return len(self.coef)

    @property
    def basis(self) -> list[nw.Expr]:
        return columns("q", self.width)

    @property
    def unit_targets(self) -> dict[str, nw.Expr]:
        """z0, z1, ...: each estimate's weights on the errors, scaled to length 1."""
        units = self.to_targets / np.linalg.norm(self.to_targets, axis=0)
        return named("z", (combine(self.basis, weights) for weights in units.T))

    def with_unit_targets(self) -> Frame:
        return self.frame.with_columns(**self.unit_targets)
