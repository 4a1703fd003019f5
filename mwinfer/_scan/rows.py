"""A fitted regression's rows, still inside the query engine."""

from __future__ import annotations

from dataclasses import dataclass

import narwhals as nw
import numpy as np

from .._core.groups import Array
from .expressions import Frame, columns, constant, named, times


@dataclass(frozen=True)
class Rows:
    """`frame` has the influence as s0, s1, ..., the residual as u, the weight as w, and the copies as m.

    l0, l1, ... times w u are the influence. q0, q1, ... are an orthonormal basis of the weighted regressors, and
    level_w is the weight of a row's level.
    """

    frame: Frame
    # The same rows with the table's own columns, which may be quicker to read.
    plain: Frame
    coef: Array
    # From the basis to the rows' weights on their errors.
    to_targets: Array
    # About the length of the weighted residuals.
    residual_scale: float
    n_obs: float
    fixed_effect: list[str]
    n_levels: int
    weights_type: str | None
    # The range of each integer id that fits 16 bits.
    narrow: dict[str, range]

    @property
    def counted(self) -> bool:
        return self.weights_type == "fweights"

    @property
    def squares(self) -> nw.Expr:
        """The weighted squared residuals, which sum to about 1."""
        residuals = nw.col("u") * constant(1 / self.residual_scale)
        return times(residuals * residuals, "w", self.weights_type is not None)

    @property
    def tails(self) -> list[nw.Expr]:
        """To be summed: the residuals' second and fourth powers, and then the same with their weights."""
        plain = self.squares / nw.col("m") if self.counted else self.squares
        both = [plain, plain * nw.col("w")] if self.weights_type == "aweights" else [plain]
        return [times(part, "m", self.counted) for own in both for part in (own, own * own)]

    @property
    def width(self) -> int:
        return len(self.coef)

    @property
    def basis(self) -> list[nw.Expr]:
        return columns("q", self.width)

    @property
    def unit_targets(self) -> dict[str, nw.Expr]:
        """z0, z1, ...: each estimate's weights on the errors, scaled to length 1."""
        lengths = np.linalg.norm(self.to_targets, axis=0)
        scaled = (own * constant(1 / length) for own, length in zip(columns("l", self.width), lengths, strict=True))
        return named("z", (times(own, "root", self.weights_type is not None) for own in scaled))

    def with_unit_targets(self) -> Frame:
        return self.frame.with_columns(**self.unit_targets)
