"""In a nonlinear model each null takes a fit, so the statistic is known only where it has been computed."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import interpolate

from .statistic import Pieces, accepted_between

# In standard errors. Each side is searched outwards until the signed root passes `_DECISIVE`, or a fit fails.
_PROBES = np.append([0.7, 1.4, 2, 2.8], 4 * 1.6 ** np.arange(40))
_DECISIVE = 6


class Curve:
    df = 1

    def __init__(
        self, unit: float, roots: dict[float, float], compute: Callable[[float], float | None] | None = None
    ) -> None:
        """`compute` gives U / sqrt(V) at a shift, or None if the fit fails. Without it, `roots` are interpolated."""
        self.unit, self._roots, self._compute, self._searched = unit, roots, compute, compute is None

    def at(self, shift: float) -> float:
        return self._root(shift) ** 2

    def accepted(self, critical: float) -> Pieces:
        self._search()
        probes = np.array(sorted(self._roots))
        return accepted_between(lambda shift: abs(self._root(shift)), np.sqrt(critical), probes, 1e-6 * self.unit)

    def frozen(self) -> Curve:
        """A copy that fits nothing more."""
        self._search()
        return Curve(self.unit, dict(self._roots))

    def stored(self) -> dict[str, Any]:
        self._search()
        return {"unit": self.unit, "shifts": list(self._roots), "roots": list(self._roots.values())}

    def _root(self, shift: float) -> float:
        if self._computed(shift) is not None:
            return self._roots[shift]
        self._search()
        shifts, roots = np.transpose(sorted(self._roots.items()))
        if len(shifts) == 1:
            return float(roots[0])
        return float(interpolate.PchipInterpolator(shifts, roots)(np.clip(shift, shifts[0], shifts[-1])))

    def _computed(self, shift: float) -> float | None:
        found = self._compute(shift) if self._compute and shift not in self._roots else None
        if found is not None:
            self._roots[float(shift)] = found
        return self._roots.get(shift)

    def _search(self) -> None:
        for side in () if self._searched else (-self.unit, self.unit):
            for shift in (0, *side * _PROBES):
                found = self._computed(shift)
                if found is None or abs(found) > _DECISIVE:
                    break
        self._searched = True
