"""A result whose coefficients may be the leads and lags of an event."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._errors import DesignError, emit
from .._warnings.tests import many_restrictions
from .result import Result


class EventStudy(Result):
    """A `Result` from `mw.did2s`. Its own methods need a second stage such as ``"~ i(since, ref=-1)"``."""

    __module__ = "mwinfer"

    def test_leads(self) -> pd.Series:
        """The joint test that the coefficients before treatment are all zero."""
        return self.wald(self._leads_to_test())

    def average_lags(self, first: float | None = None, last: float | None = None) -> Result:
        """The mean effect on the treated rows from event time `first` to `last`; by default, on all of them."""
        lags = self._events(lags=True)
        if lags["share"].sum() < 1 - 1e-9 and not {first, last} <= set(lags["time"]):
            raise DesignError(
                f"The lags hold only {lags['share'].sum():.0%} of the treated rows. The others may be in the reference "
                "level. Give each treated row an event time, or name two of the lags as `first` and `last`."
            )
        lags = lags[lags["time"].between(-np.inf if first is None else first, np.inf if last is None else last)]
        if lags.empty:
            raise DesignError("No event time under treatment lies between `first` and `last`.")
        shares = (lags["share"] / lags["share"].sum()).reindex(self._state["names"], fill_value=0).to_numpy()
        name = f"lags {lags['time'].min():g} to {lags['time'].max():g}"
        how = "This is an average of the lags, in which each counts by the weight of its rows."
        return self._derived((name,), self._state["coef"] @ shares[:, None], shares[:, None], how)

    def plot(self, alpha: float = 0.05) -> Any:
        """Draw each event time's estimate and interval. Returns the matplotlib figure."""
        import matplotlib.pyplot as plt

        events = self._events().join([self.coef(), self.confint(alpha)])
        figure, axis = plt.subplots(layout="constrained")
        for is_lag, own in events.groupby("is_lag"):
            colour = "#D55E00" if is_lag else "#0072B2"
            axis.vlines(own["time"], own.iloc[:, -2], own.iloc[:, -1], colour)
            axis.plot(own["time"], own["Estimate"], "o", color=colour, label="treated" if is_lag else "not yet treated")
        axis.axhline(0, color="#888888", linewidth=0.8)
        axis.set(xlabel="Event time", ylabel=f"Estimate and {100 - 100 * alpha:g}% interval")
        axis.spines[["top", "right"]].set_visible(False)
        axis.legend(frameon=False)
        return figure

    def _leads_to_test(self) -> list[str]:
        leads = self._events(lags=False)
        if not self._calibrated:
            emit(many_restrictions.among_leads(len(leads), int(leads["clusters"].min())))
        return list(leads.index)

    def _events(self, lags: bool | None = None) -> pd.DataFrame:
        events = pd.DataFrame.from_dict(self._state["events"], "index", columns=["time", "is_lag", "share", "clusters"])
        events = events if lags is None else events[events["is_lag"] == lags]
        if events.empty:
            wanted = {None: "event times", True: "lags", False: "leads"}[lags]
            raise DesignError(
                f"The second stage has no {wanted}. "
                "Give it one factor of event time, such as i(since), with a number in each level and no "
                "other term on its rows."
            )
        return events
