"""What a score test gives."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._core.groups import Array
from ..._core.score.curve import Curve
from ..._core.score.quadratic import Quadratic
from ..._core.score.statistic import Statistic
from ..._engine.distributions import critical_value
from ..._errors import DesignError
from ..._results.printing import as_text, interval_ends
from ..tested import Tested

_FORMAT = 3


class ScoreTest(Tested):
    """A test of one coefficient with the null imposed. `mw.score_test` returns it."""

    __module__ = "mwinfer"

    _statistic: Statistic

    def __init__(self) -> None:
        raise TypeError("A ScoreTest comes from mw.score_test.")

    @classmethod
    def _from_state(cls, statistic: Statistic, **state: Any) -> ScoreTest:
        test = cls.__new__(cls)
        test._statistic, test._state = statistic, state
        return test

    @property
    def statistic(self) -> float:
        """The chi-squared statistic."""
        return self._statistic.at(self.null - self.estimate)

    @property
    def df(self) -> int:
        """Its degrees of freedom: 1, or after IV the number of excluded instruments."""
        return self._statistic.df

    @property
    def pvalue(self) -> float:
        """The chance of so large a statistic under the null."""
        return float(special.chdtrc(self.df, self.statistic))

    def confint(self, alpha: float = 0.05) -> pd.DataFrame:
        """The values that the test does not reject, with a row for each piece of that set.

        An interval has one row, two rays have two, and an empty set has none. An end is infinite if there is none.
        """
        critical_value(alpha, 1)
        ends = self.estimate + np.reshape(self._statistic.accepted(special.chdtri(self.df, alpha)), (-1, 2))
        return pd.DataFrame(ends, pd.Index([self.name] * len(ends), name="Coefficient"), interval_ends(alpha))

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """The test, and the shape of the set, in a row for each of its pieces. An empty set has missing ends."""
        pieces = self.confint(alpha)
        test = {"Estimate": self.estimate, "chi2": self.statistic, "df": self.df, "Pr(>chi2)": self.pvalue}
        rows = pieces if len(pieces) else pieces.reindex([self.name])
        return rows.assign(**test, Set=_shape(pieces.to_numpy()))[[*test, *pieces, "Set"]]

    def plot(self, alpha: float = 0.05) -> Any:
        """Draw the p-value of each effect, and shade the set. Returns the matplotlib figure."""
        from ..plots import plot_pvalues

        return plot_pvalues(self._curve(alpha), f"{self.name}: {self._describe(alpha)}", alpha)

    def __repr__(self) -> str:
        return f"{self.label}\n{self._heading}\n{as_text(self.tidy())}"

    def __getstate__(self) -> dict[str, Any]:
        # A nonlinear model's usual sets are then stored with their exact ends.
        for alpha in (0.05, 0.1, 0.01):
            self.confint(alpha)
        return {**self._state, "statistic": self._statistic.stored(), "format": _FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _FORMAT:
            raise DesignError("This test was stored by a later mwinfer. Upgrade to open it.")
        self._state, stored = state, state["statistic"]
        if "sums" in stored:
            self._statistic = Quadratic(np.array(stored["sums"]), np.array(stored["matrices"]), stored["clipped"])
        else:
            self._statistic = Curve(stored["unit"], dict(zip(stored["shifts"], stored["roots"], strict=True)))

    @property
    def _heading(self) -> str:
        return f"Null: {self.name} = {self.null:g}"

    def _describe(self, alpha: float) -> str:
        pieces = self.confint(alpha).to_numpy()
        listed = " and ".join(f"{low:.4g} to {high:.4g}" for low, high in pieces)
        return f"the {100 - 100 * alpha:g}% set is {listed or 'empty'}"

    def _curve(self, alpha: float) -> pd.Series:
        """P-values by effect, to a little beyond the set's finite ends."""
        ends = self.confint(alpha).to_numpy().ravel() - self.estimate
        finite, statistic = ends[np.isfinite(ends)], self._statistic
        reach = 2 if len(ends) and len(finite) == len(ends) else 10
        low, high = min([-reach * statistic.unit, *1.5 * finite]), max([reach * statistic.unit, *1.5 * finite])
        shifts = np.unique([*np.linspace(low, high, 200), 0, *finite])
        statistic = statistic.frozen() if isinstance(statistic, Curve) else statistic
        return pd.Series(special.chdtrc(self.df, list(map(statistic.at, shifts))), self.estimate + shifts)


def _shape(pieces: Array) -> str:
    unbounded = int(np.isinf(pieces).sum())
    if len(pieces) == 1:
        return ("interval", "one ray", "whole line")[unbounded]
    return "empty" if not len(pieces) else "two rays" if len(pieces) == unbounded else f"{len(pieces)} pieces"
