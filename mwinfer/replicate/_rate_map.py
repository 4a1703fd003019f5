"""The placebo map for rate(g): real outcomes, to which effects are added that differ between the clusters."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

import mwinfer as mw

from .._core.groups import Array
from . import _placebo_draws as draws
from ._placebo_data import load
from ._placebo_fit import fitted
from ._placebo_studies import Study
from ._simulation import Draw, Experiment, Figure, Interval, Table, interval


@dataclass(frozen=True)
class RateStudy:
    data: str
    outcome: str
    cluster: str
    # The largest so many clusters.
    count: int | None = None
    control: str | None = None
    weights: str | None = None
    absorbed: bool = True
    # The effects' standard deviation, in those of the outcome.
    spread: float = 1
    # "uniform" from 0.2 to 0.8; "equal"; "wide", a beta that reaches both ends; or "correlated" with the effects.
    rates: str = "uniform"
    # The shares of the clusters, and of their rows, that each draw samples.
    sampled: float = 1
    observed: float = 1


_MATH, _WAGES = ("MathAchieve", "MathAch", "School"), ("CPS1988", "wage", "cell")
_SCHOOLS, _MURDERS = ("mathpnl", "math4", "intid"), ("countymurders", "murders", "statefips")
STUDIES = {
    "pupils' scores, 160 schools": RateStudy(*_MATH, control="SES"),
    "the same, no school effects": RateStudy(*_MATH, control="SES", absorbed=False),
    "the same, constant effect": RateStudy(*_MATH, spread=0),
    "the same, rates from 0 to 1": RateStudy(*_MATH, rates="wide"),
    "the same, rates follow effects": RateStudy(*_MATH, rates="correlated"),
    "the same, no school effects, rates follow effects": RateStudy(*_MATH, absorbed=False, rates="correlated"),
    "the same, half of the schools sampled": RateStudy(*_MATH, sampled=0.5),
    "pupils' scores, 10 schools": RateStudy(*_MATH, 10),
    "wages in levels, 16 cells of 404 to 3,191 men": RateStudy(*_WAGES, control="education"),
    "wages in levels, 10 cells, no cell effects": RateStudy(*_WAGES, 10, absorbed=False),
    "wages in levels, 10 cells, rates follow effects": RateStudy(*_WAGES, 10, rates="correlated"),
    "districts' scores, 57 regions of 2 to 34": RateStudy(*_SCHOOLS, absorbed=False),
    "the same, weighted by pupils": RateStudy(*_SCHOOLS, weights="enrol"),
    "counties' murders, 46 states": RateStudy(*_MURDERS, control="lpopul"),
    "counties' murders, 10 states, constant effect": RateStudy(*_MURDERS, 10, spread=0),
    "murder rates, weighted, 46 states": RateStudy("countymurders", "murdrate", "statefips", weights="popul"),
    "wages, a tenth of the men sampled, equal rates": RateStudy(*_WAGES, spread=2, rates="equal", observed=0.1),
    "pupils' scores, half of the schools and pupils sampled": RateStudy(*_MATH, sampled=0.5, observed=0.5),
}
ESTIMATORS = {"rate": "rate(g)", "default": "g", "jackknife": "g"}


@functools.cache
def prepared(name: str) -> tuple[pd.DataFrame, Array]:
    """The rows, and each cluster's effect in units of the study's spread."""
    study = STUDIES[name]
    data = load(study.data)
    columns = {"y": study.outcome, "w": study.weights, "c0": study.control}
    rows = pd.DataFrame({"w": 1.0, **{key: data[own] for key, own in columns.items() if own}}).astype(float)
    rows = rows.assign(g=data[study.cluster]).dropna()
    rows = rows[rows["g"].isin(rows["g"].value_counts().index[: study.count])].reset_index(drop=True)
    rows = rows.assign(g=pd.factorize(rows["g"], sort=True)[0], y=rows["y"] / rows["y"].std())
    effects = np.random.default_rng(0).normal(size=rows["g"].max() + 1)
    return rows, (effects - effects.mean()) / effects.std()


def drawn(name: str, rng: np.random.Generator) -> pd.DataFrame:
    study, (rows, effects) = STUDIES[name], prepared(name)
    count = len(effects)
    rates = {
        "uniform": rng.uniform(0.2, 0.8, count),
        "equal": np.full(count, 0.5),
        "wide": rng.beta(0.7, 0.7, count),
        "correlated": np.clip(0.5 + 0.15 * effects + rng.uniform(-0.2, 0.2, count), 0.05, 0.95),
    }[study.rates]
    treated = rng.random(len(rows)) < rates[rows["g"]]
    rows = rows.assign(x=treated * 1.0, y=rows["y"] + study.spread * effects[rows["g"]] * treated)
    in_sample = (rng.permutation(count) < study.sampled * count)[rows["g"]]
    return rows[in_sample & (rng.random(len(rows)) < study.observed)].reset_index(drop=True)


def intervals(rng: np.random.Generator, _: object, name: str) -> Draw:
    """The target is the regression's own estimand, so the errors are centred later."""
    study, data = STUDIES[name], drawn(name, rng)
    terms = Study("", "y", draws.chosen(0), "g", "g", ("c0",) * bool(study.control), ("g",) * study.absorbed)
    model, found = fitted(terms, data), dict.fromkeys(ESTIMATORS, Interval(np.nan, np.nan))
    sampling, share = {"g": study.sampled} if study.sampled < 1 else None, study.sampled * study.observed
    for key, dimension in ESTIMATORS.items():
        step = "jackknife" if key == "jackknife" else None
        # A draw with too few mixed clusters is refused.
        with suppress(mw.DesignError):
            design = mw.Design(assignment={"x": dimension}, sampling=sampling, population=share, small_sample=step)
            result = mw.vcov(model, design)
            found[key] = interval(result, 0, "x")._replace(warned=any("'x'" in text for text in result.warnings))
    return found


def _figures() -> Iterator[Figure]:
    for name in STUDIES:
        experiment = Experiment(intervals, (name,))
        for estimator in ESTIMATORS:
            yield Figure(name, f"coverage: {estimator}", experiment, estimator, "centred coverage")
            yield Figure(name, f"width: {estimator}", experiment, estimator, "centred width over needed")
        yield Figure(name, "warned: rate", experiment, "rate", "warned")


TABLE = Table(
    "rates of treatment by cluster, on real outcomes with added effects: coverage of the mean estimate, and the median "
    "width over the needed one",
    list(_figures()),
)
