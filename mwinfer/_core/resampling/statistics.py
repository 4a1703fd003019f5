"""The t statistics of the data and of each draw, under every null at once.

Under a null that lies s beyond the estimate, the outcome is y - s x. So a draw's estimate is b_y - s b_x, and its
variance is v_yy - 2 s v_yx + s^2 v_xx. Inverting the test then needs no further draws.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..groups import Array
from ..rates import floored

# Statistics that agree this closely are tied.
_TIED = 1e-7
# In standard errors. Beyond the last, an interval counts as unbounded.
_SHIFTS = np.concatenate([np.linspace(0, 8, 161), np.geomspace(8, 1e5, 120)[1:]])


@dataclass(frozen=True)
class Statistics:
    """The first row is the data's own."""

    # b_y and b_x.
    estimates: Array
    # v_yy, v_yx and v_xx of the design's variance, and of what replaces it where it is not positive.
    # Under rate(g) there are three such rows, which are the parts of one variance.
    variances: Array

    @classmethod
    def of(cls, estimates: Array, variances: Array) -> Statistics:
        # Where x is fitted exactly, what is left is rounding, which a distant null would magnify.
        variances = variances.copy()
        variances[np.abs(variances[..., 2]).max(axis=1) < 1e-13 * estimates[:, 1] ** 2, :, 1:] = 0
        return cls(estimates, variances)

    def at(self, shift: float) -> Array:
        estimates = self.estimates @ [1, -shift]
        parts = (self.variances.reshape(-1, 3) @ [1, -2 * shift, shift**2]).reshape(len(estimates), -1)
        variances = floored(parts) if parts.shape[1] == 3 else np.where(parts[:, 0] > 0, *parts.T)
        positive = variances > 1e-18 * estimates**2
        infinite = np.where(estimates == 0, 0, np.copysign(np.inf, estimates))
        return np.where(positive, estimates / np.sqrt(np.where(positive, variances, 1)), infinite)

    def pvalue(self, shift: float) -> float:
        """(1 + the draws at least as extreme) / (1 + the draws)."""
        sizes = np.abs(self.at(shift))
        return float(np.mean(sizes >= sizes[0] * (1 - _TIED) - 1e-10))

    def interval(self, alpha: float) -> tuple[float, float]:
        """The lowest and the highest shift whose p-value exceeds alpha."""
        return self._last_accepted(-self.unit, alpha), self._last_accepted(self.unit, alpha)

    @property
    def unit(self) -> float:
        """About one standard error."""
        own = np.sqrt(np.abs(self.variances[0, :, 0]).max())
        spread = float(np.std(self.estimates[:, 0]))
        return max(own, spread / 10) / (abs(self.estimates[0, 1]) or 1) or 1.0

    def _last_accepted(self, unit: float, alpha: float) -> float:
        def accepted(shift: float) -> bool:
            return self.pvalue(shift * unit) > alpha * (1 + 1e-12)

        last = next((k for k in reversed(range(len(_SHIFTS))) if accepted(_SHIFTS[k])), 0)
        if last == len(_SHIFTS) - 1:
            return float(np.copysign(np.inf, unit))
        inside, outside = _SHIFTS[last : last + 2]
        for _ in range(36):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if accepted(middle) else (inside, middle)
        return float(inside * unit)


def by_draw(matrices: Array) -> Array:
    """From variance matrices over each draw's y and then each draw's x, the rows of `Statistics.variances`."""
    y = np.arange(matrices.shape[-1] // 2)
    x = y + len(y)
    return np.stack([matrices[:, y, y], matrices[:, y, x], matrices[:, x, x]], axis=-1).swapaxes(0, 1)
