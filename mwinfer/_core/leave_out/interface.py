"""What the jackknife and CR2 need from an estimator."""

from __future__ import annotations

from typing import Protocol

from ..groups import Array, Groups
from .covariance import Covariance
from .lost import Losses

JACKKNIFE, CR2 = 1.0, 0.5


class LeftOut(Protocol):
    """One estimator on one dimension. Cluster c's influence is divided by (I - its leverage)^power."""

    losses: Losses
    # Whether some fixed effects have too many levels to enter the changes exactly.
    approximate: bool

    def changes(self) -> Array:
        """d_c: one row for each cluster, one column for each estimate."""

    def shares(self, contrasts: Array) -> Array:
        """Each cluster's part of each contrast's reference variance, up to a factor."""

    def covariance(self, contrasts: Array, following: bool) -> Covariance:
        """Of the contrasts of the d_c: under equal errors, or errors `following` the one contrast's regressor."""


class Refittable(Protocol):
    """An estimator, or one additive part of it, as a function of its rows."""

    def left_out(self, clusters: Groups, power: float, copies: Array | None) -> LeftOut:
        """With `copies`, each cluster stands for that many equal ones, and its d_c carries their root."""

    def mapped(self, gradient: Array, estimates: Array) -> Refittable:
        """For `estimates` that are functions of the present ones, with this gradient."""
