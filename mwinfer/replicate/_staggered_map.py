"""The placebo map for `did2s`: laws with no effect, adopted at staggered dates, on real state panels."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

import mwinfer as mw

from .._estimators.did2s import event_study
from .._models.two_stage import Stages
from . import _placebo_draws as draws
from ._placebo_data import load
from ._placebo_map import RELEVANT
from ._simulation import Draw, Experiment, Figure, Interval, Table, interval

# The data, the outcome, the unit and the weights.
PANELS = {
    "log homicide, 50 states": ("castle", "l_homicide", "sid", None),
    "the same, weighted": ("castle", "l_homicide", "sid", "popwt"),
    "log traffic deaths, 48 states": ("driving", "log(totfatrte)", "state", None),
    "log cigarette sales, 46 states": ("Cigar", "log(sales)", "state", None),
}
STEPS = {"no factor": "none", "jackknife": "jackknife"}
_LEADS = 3


def intervals(rng: np.random.Generator, _: object, name: str, count: int, events: bool = False) -> Draw:
    source, outcome, unit, weights = PANELS[name]
    data = load(source)
    treated, years = draws.staggered(count, unit)(data, rng), data["year"].to_numpy()
    since = years - data["year"].where(treated == 1).groupby(data[unit]).transform("min").to_numpy()
    # The earliest periods are the reference.
    times: Any = np.unique(since[since >= -_LEADS].clip(max=3)) if events else []
    stages = Stages(
        data[[unit]],
        data.eval(outcome).to_numpy(float),
        treated,
        np.ones(len(data)) if weights is None else data[weights].to_numpy(float),
        [pd.factorize(data[own])[0] for own in (unit, "year")],
        np.zeros((len(data), 0)),
        1.0 * np.equal.outer(since.clip(max=3), times) if events else treated[:, None],
        [f"since::{time:g}" for time in times] or ["x"],
    )
    found = {}
    for key, step in STEPS.items():
        result = event_study(stages, (unit, "year"), mw.Design(unit, small_sample=step))
        warned = any(mw.InferenceWarning(text).name in RELEVANT for text in result.warnings)
        if events:
            found[key] = Interval(np.nan, np.nan)
            # The test is refused in a draw whose leads share too few degrees of freedom.
            with suppress(mw.DesignError):
                found[key] = Interval(0, np.nan, pvalue=result.test_leads()["pvalue"])
        else:
            found[key] = interval(result, 0, "x")._replace(warned=warned)
    return found


_FIGURES = [
    ("no factor", "coverage"),
    ("no factor", "silent"),
    ("jackknife", "coverage"),
    ("jackknife", "width over needed"),
]
TABLE = Table(
    "placebo laws on real state panels: coverage of did2s, and the size of the 5% test of three leads",
    [
        Figure(f"{name}, {count} treated", f"{statistic}: {key}", Experiment(intervals, (name, count)), key, statistic)
        for name in PANELS
        for count in (3, 5, 10, 25)
        for key, statistic in _FIGURES
    ]
    + [
        Figure(f"{name}, 10 treated", f"leads: {key}", Experiment(intervals, (name, 10, True)), key, "size")
        for name in PANELS
        for key in STEPS
    ],
)
