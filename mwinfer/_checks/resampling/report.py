"""What a randomization test or a wild bootstrap gives."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._core.groups import Array
from ..._core.resampling.statistics import Statistics
from ..._engine.distributions import critical_value
from ..._errors import DesignError
from ..._results.printing import as_text, interval_ends
from ..tested import Tested

_FORMAT = 2


class ResamplingTest(Tested):
    """A two-sided test of one coefficient. `mw.randomization_test` and `mw.wild_test` return it."""

    __module__ = "mwinfer"

    def __init__(self) -> None:
        raise TypeError("A ResamplingTest comes from mw.randomization_test or mw.wild_test.")

    @classmethod
    def _from_state(cls, **state: Any) -> ResamplingTest:
        test = cls.__new__(cls)
        test._state = state
        return test

    @property
    def pvalue(self) -> float:
        """(1 + the draws at least as extreme as the data) / (1 + the draws)."""
        return self._pvalue(self.null)

    @property
    def statistic(self) -> float:
        """The t statistic of the data."""
        return float(self._at_the_null[0])

    @property
    def draws(self) -> Array:
        """The t statistic of each draw."""
        return self._at_the_null[1:]

    @property
    def reps(self) -> int:
        """The number of draws that count."""
        return len(self._state["estimates"]) - 1

    @property
    def enumerated(self) -> bool:
        """Whether the draws are all the possible ones, so that the seed plays no part."""
        return self._state["enumerated"]

    @property
    def seed(self) -> int:
        """The seed that gives these draws again."""
        return self._state["seed"]

    def confint(self, alpha: float = 0.05) -> pd.Series:
        """The lowest and the highest effect that the test does not reject. An end is infinite if there is none."""
        if not self._invertible:
            raise DesignError(
                "An interval needs a linear model: other outcomes can be kept only if the effect is zero. "
                "Use the p-value, or fit a linear model."
            )
        critical_value(alpha, 1)
        ends = self.estimate + np.array(self._statistics.interval(alpha))
        return pd.Series(ends, interval_ends(alpha), name=self.name)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """The estimate, the statistic, the p-value and, for a linear model, the interval."""
        row = {"Estimate": self.estimate, "t value": self.statistic, "Pr(>|t|)": self.pvalue}
        row |= self.confint(alpha).to_dict() if self._invertible else {}
        return pd.DataFrame(row, pd.Index([self.name], name="Coefficient"))

    def plot(self, alpha: float = 0.05) -> Any:
        """Draw the statistics of the draws, and the p-value of each effect. Returns the matplotlib figure."""
        from ..plots import plot_resampling

        curve = self._curve(alpha) if self._invertible else None
        return plot_resampling(self.draws, self.statistic, self._heading, curve, alpha)

    def __repr__(self) -> str:
        return f"{self.label}\n{self._heading}\n{as_text(self.tidy())}"

    def __getstate__(self) -> dict[str, Any]:
        # Plain lists, so that a pickle depends on neither our internals nor numpy's.
        return {key: v.tolist() if isinstance(v, np.ndarray) else v for key, v in self._state.items()} | {
            "format": _FORMAT
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _FORMAT:
            raise DesignError("This test was stored by a later mwinfer. Upgrade to open it.")
        self._state = state | {key: np.array(state[key]) for key in ("estimates", "variances")}

    @property
    def _heading(self) -> str:
        drawn = f"all {self.reps + 1:,} possible draws" if self.enumerated else f"{self.reps:,} draws, seed {self.seed}"
        return f"Null: {self.name} = {self.null:g}; {drawn}"

    @property
    def _invertible(self) -> bool:
        return self._state["invertible"]

    @property
    def _statistics(self) -> Statistics:
        return Statistics(self._state["estimates"], self._state["variances"])

    @property
    def _at_the_null(self) -> Array:
        return self._statistics.at(self.null - self.estimate)

    def _pvalue(self, null: float) -> float:
        return self._statistics.pvalue(null - self.estimate)

    def _curve(self, alpha: float) -> pd.Series:
        """P-values by effect, to a little beyond the interval."""
        reach = np.abs(self.confint(alpha).to_numpy() - self.estimate)
        reach = np.where(np.isfinite(reach), 1.5 * reach, 10 * self._statistics.unit)
        effects = self.estimate + np.append(
            np.linspace(-reach[0], 0, 100, endpoint=False), np.linspace(0, reach[1], 101)
        )
        return pd.Series(map(self._pvalue, effects), effects)
