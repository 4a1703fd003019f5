"""One dimension's changes and their calibration, over all the parts of an estimator."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..groups import Array
from .calibration import Calibration, LiveMoments, Part
from .interface import LeftOut


class LeftOutDimension:
    def __init__(self, parts: Sequence[LeftOut], power: float) -> None:
        self._parts, self._power = parts, power
        self._moments = [LiveMoments(part) for part in parts]
        self._calibrations: dict[bool, Calibration] = {}
        changes = self.changes()
        self.gram, self._count = changes.T @ changes, len(changes)

    def changes(self) -> Array:
        """Computed anew, because with very many clusters they are as large as the scores."""
        first, *others = (part.changes() for part in self._parts)
        return sum(others, first)

    def calibration(self, following: bool) -> Calibration:
        if following not in self._calibrations:
            several = len(self._parts) > 1
            parts = [
                Part(moments, part.approximate, part.changes().T @ part.changes() if several else None)
                for part, moments in zip(self._parts, self._moments, strict=True)
            ]
            self._calibrations[following] = Calibration(parts, self._power, following, len(self.gram), self._count)
        return self._calibrations[following]

    @property
    def lost(self) -> dict[int, Array]:
        """For each cluster that some estimates cannot do without, their positions."""
        found: dict[int, Array] = {}
        for part in self._parts:
            for cluster, estimates in part.losses.estimates_by_cluster.items():
                found[cluster] = np.union1d(found.get(cluster, estimates), estimates)
        return found

    @property
    def approximate(self) -> bool:
        return any(part.approximate for part in self._parts)

    @property
    def probed(self) -> bool:
        """Whether a trace so far was estimated from random probes."""
        return not all(moments.exact for moments in self._moments)
