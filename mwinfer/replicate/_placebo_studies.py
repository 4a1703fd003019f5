"""The studies of the placebo map. The warnings' constants were chosen on `TUNING`, and `HELD_OUT` has other data.

One exception: the weighted areas of `mathpnl` helped to set the constants of dominant-weights.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from . import _placebo_draws as draws


@dataclass(frozen=True, eq=False)
class Study:
    data: str
    # Like the controls and the endogenous regressor, an expression for DataFrame.eval.
    outcome: str
    mechanism: draws.Mechanism
    assignment: str | list[str]
    # The dimensions that habit would cluster on.
    habit: str | None
    controls: tuple[str, ...] = ()
    effects: tuple[str, ...] = ()
    weights: str | None = None
    family: str = "linear"
    # For IV: a real variable, and how many of its standard deviations the placebo instrument adds to it.
    endogenous: str | None = None
    strength: float = 0
    # The unit within which the outcome and the treatment are taken in changes.
    differenced: str | None = None
    # Whether to try the randomization test; and by name, the changes to the model that its warning names.
    swapped: bool = False
    changes: dict[str, dict[str, Any]] = field(default_factory=dict)

    def changed(self, name: str) -> Study:
        return replace(self, **self.changes[name])


def _law(data: str, outcome: str, unit: str, treated: int, **options: Any) -> Study:
    mechanism, habit = draws.staggered(treated, unit), f"{unit} + year"
    return Study(data, outcome, mechanism, unit, habit, effects=(unit, "year"), **options)


def _skewed_law(data: str, outcome: str, unit: str, treated: int, log: str = "log") -> Study:
    changes = {"logs": {"outcome": f"{log}({outcome})"}}
    return _law(data, outcome, unit, treated, swapped=True, changes=changes)


def _trial(data: str, outcome: str, treated: int, unit: str | None = None, **options: Any) -> Study:
    return Study(data, outcome, draws.chosen(treated, unit), unit or [], unit, **options)


def _national(data: str, outcome: str, persistence: float, unit: str = "state", period: str = "year") -> Study:
    mechanism, design, habit = draws.series(persistence, period), f"{unit} + time({period})", f"{unit} + {period}"
    changes: dict[str, dict[str, Any]] = {"trend": {"controls": (period,)}, "changes": {"differenced": unit}}
    needs_them = persistence > 0 and outcome != "growth"
    return Study(data, outcome, mechanism, design, habit, effects=(unit,), changes=changes if needs_them else {})


def _places(data: str, outcome: str, km: float) -> Study:
    return Study(data, outcome, draws.field(km), f"space(lat, lon, {km})", None)


def _iv(data: str, outcome: str, endogenous: str, strength: float, *units: str) -> Study:
    design = " + ".join(units)
    return Study(data, outcome, draws.shocks(*units), design, design, endogenous=endogenous, strength=strength)


_POISSON = {"Poisson": {"family": "poisson"}}
_MURDERS: dict[str, Any] = {"controls": ("lpopul",), "swapped": True}

TUNING = {
    "citations, 30 of 452 firms": _skewed_law("InstInnovation", "cites", "company", 30, "log1p"),
    "murders, 40 of 2,197 counties": _trial("countymurders", "murders", 40, changes=_POISSON, **_MURDERS),
    "murders, 200 of 2,197 counties": _trial("countymurders", "murders", 200, changes=_POISSON, **_MURDERS),
    "murders by Poisson, 23 of 46 states": _trial(
        "countymurders", "murders", 23, "statefips", controls=("lpopul",), family="poisson", swapped=True
    ),
    "traffic deaths, 8 of 48 states": _skewed_law("driving", "totfat", "state", 8),
    "homicide rate, weighted, 10 of 50 states": _law("castle", "homicide", "sid", 10, weights="popwt"),
    "log income, weighted, 23 of 46 states": _trial(
        "countymurders", "log(income)", 23, "statefips", weights="popul", swapped=True
    ),
    "union member by logit, 30 of 545 men": _trial("wagepan", "union", 30, "nr", family="logit"),
    "log citations, 30 of 452 firms": _law("InstInnovation", "log1p(cites)", "company", 30),
    "log homicide, 3 of 50 states": _law("castle", "l_homicide", "sid", 3),
    "log homicide, 25 of 50 states": _law("castle", "l_homicide", "sid", 25),
    "log traffic deaths, 10 of 48 states": _law("driving", "log(totfatrte)", "state", 10),
    "log wages, 20 of 545 men": _law("wagepan", "lwage", "nr", 20),
    "log traffic deaths, series of persistence 0": _national("driving", "log(totfatrte)", 0),
    "log traffic deaths, series of persistence 0.8": _national("driving", "log(totfatrte)", 0.8),
    "log traffic deaths, series of persistence 0.95": _national("driving", "log(totfatrte)", 0.95),
    "growth of traffic deaths, series of persistence 0.8": _national("driving", "growth", 0.8),
    "depth of 1,000 earthquakes": _places("quakes", "depth", 150),
    "magnitude of 1,000 earthquakes": _places("quakes", "mag", 150),
    "weak IV, log traffic deaths, 48 states": _iv("driving", "log(totfatrte)", "log(nghtfatrte)", 0.15, "state"),
    "strong IV, log homicide, 50 states": _iv("castle", "l_homicide", "log(robbery)", 2, "sid"),
}
HELD_OUT = {
    "patents, 30 of 346 firms": _skewed_law("PatentsHGH", "pat", "obsno", 30, "log1p"),
    "population, 20 of 142 countries": _skewed_law("gapminder", "pop", "country", 20),
    "net assets, 100 of 9,275 families": _trial("401ksubs", "nettfa", 100, controls=("inc",), swapped=True),
    "hospital stays, 40 of 4,406 patients": _trial("NMES1988", "hospital", 40, swapped=True, changes=_POISSON),
    "robbery rate, 10 of 51 states": _skewed_law("Guns", "robbery", "state", 10),
    "pass rate, 28 of 57 areas": _trial("mathpnl", "math4", 28, "intid", controls=("lunch",)),
    "on Medicaid, 40 of 4,406 patients": _trial("NMES1988", "medicaid", 40, swapped=True),
    "pass rate, weighted, 28 of 57 areas": _trial("mathpnl", "math4", 28, "intid", weights="enrol", swapped=True),
    "log spending, weighted, 28 of 57 areas": _trial("mathpnl", "lexpp", 28, "intid", weights="enrol", swapped=True),
    "log spending, 250 of 564 districts": _trial("meap01", "lexppp", 250, "dcode", swapped=True),
    "log pay, weighted, 25 of 51 states": _trial("States", "log(pay)", 25, weights="pop", swapped=True),
    "log air fares, 100 of 1,149 routes": _law("airfare", "lfare", "id", 100),
    "log income, 5 of 142 countries": _law("gapminder", "log(gdpPercap)", "country", 5),
    "log violent crime, 25 of 51 states": _law("Guns", "log(violent)", "state", 25),
    "log employment, 20 of 140 firms": _law("EmplUK", "log(emp)", "firm", 20),
    "log crime, 10 of 90 counties": _law("crime4", "lcrmrte", "county", 10),
    "log cigarette sales, series of persistence 0": _national("Cigar", "log(sales)", 0),
    "log cigarette sales, series of persistence 0.9": _national("Cigar", "log(sales)", 0.9),
    "log house prices, 187 months, persistence 0.95": _national("txhousing", "log(median)", 0.95, "city", "t"),
    "growth of cigarette sales, series of persistence 0.8": _national("Cigar", "growth", 0.8),
    "altitude of 1,195 airports": _places("airports", "alt", 300),
    "log prices of 932 houses": _places("Sacramento", "log(price)", 5),
    "weak IV, log violent crime, 51 states": _iv("Guns", "log(violent)", "log(robbery)", 0.25, "state"),
    "weak IV, log cigarette sales, two-way": _iv("Cigar", "log(sales)", "log(price / cpi)", 0.1, "state", "year"),
}
STUDIES = TUNING | HELD_OUT
