"""One dimension's changes and their calibration, over all the parts of an estimator."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from ..groups import Array
from .calibration import Calibrated, Calibration, LiveMoments, Part
from .interface import LeftOut


class LeftOutDimension:
    def __init__(self, parts: Sequence[LeftOut], power: float, count: int, size: int) -> None:
        """For `count` units and `size` estimates."""
        self.parts, self.power, self.count, self._size = parts, power, count, size
        self._moments = [LiveMoments(part) for part in parts]
        # What has been made of these changes, for the plans that share them.
        self.terms: dict[Hashable, tuple[Array, Calibrated]] = {}
        self._calibrations: dict[bool, Calibration] = {}

    def shares(self, contrasts: Array) -> Array:
        """Each unit's share of each contrast's reference variance, in the first part that gives it any."""
        shares = np.full((self.count, contrasts.shape[1]), 1 / self.count)
        for part in reversed(self.parts):
            own = part.shares(contrasts)
            totals = own.sum(axis=0)
            shares[:, totals > 0] = own[:, totals > 0] / totals[totals > 0]
        return shares

    def changes(self) -> Array:
        """Computed anew, because with very many clusters they are as large as the scores."""
        first, *others = (part.changes() for part in self.parts)
        return sum(others, first)

    def calibration(self, following: bool) -> Calibration:
        if following not in self._calibrations:
            several = len(self.parts) > 1
            parts = [
                Part(moments, part.approximate, part.changes().T @ part.changes() if several else None)
                for part, moments in zip(self.parts, self._moments, strict=True)
            ]
            self._calibrations[following] = Calibration(parts, self.power, following, self._size, self.count)
        return self._calibrations[following]

    @property
    def lost(self) -> dict[int, Array]:
        """For each cluster that some estimates cannot do without, their positions."""
        found: dict[int, Array] = {}
        for part in self.parts:
            for cluster, estimates in part.losses.estimates_by_cluster.items():
                found[cluster] = np.union1d(found.get(cluster, estimates), estimates)
        return found

    @property
    def approximate(self) -> bool:
        return any(part.approximate for part in self.parts)

    @property
    def probed(self) -> bool:
        """Whether a trace so far was estimated from random probes."""
        return any(moments.probed for moments in self._moments)

    @property
    def bounded(self) -> bool:
        """Whether a df so far is a close lower bound."""
        return any(moments.bounded for moments in self._moments)
