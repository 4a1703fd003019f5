"""Real outcomes, with treatments that are drawn as the design says and have no effect. Does the interval cover zero?"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

import mwinfer as mw

from .._models.model import Model
from ._placebo_fit import drawn, fitted, prepared
from ._placebo_studies import STUDIES, Study
from ._simulation import Draw, Experiment, Figure, Interval, Table, interval

# Beside few-clusters, the warnings that say that an interval may miss, and name a remedy.
RELEVANT = {
    "low-coverage",
    "one-cluster",
    "heavy-clusters",
    "dominant-weights",
    "persistent-series",
    "clumped-places",
    "weak-instrument",
    "persistent-errors",
}
ESTIMATORS = ("habit", "default", "jackknife")
_SWAPS = 39


def designs(study: Study) -> dict[str, mw.Design]:
    own, habit = mw.Design(assignment=study.assignment), mw.Design(study.habit, method="cgm" if study.habit else "ehw")
    return {"habit": habit, "default": own, "jackknife": own.replace(small_sample="jackknife")}


def _warned(found: mw.Result | mw.ScoreTest) -> bool:
    """A warning about a control does not count."""
    named = ((mw.InferenceWarning(text).name, "'x'" in text) for text in found.warnings)
    return any(name == "few-clusters" or (name in RELEVANT and about_x) for name, about_x in named)


def _model(rng: np.random.Generator, name: str, change: str | None) -> tuple[Study, Model]:
    """Drawn again if the fit has no finite estimate, which nobody would report."""
    study, data = prepared(name, change)
    while True:
        with suppress(mw.DesignError):
            return study, fitted(study, drawn(study, data, rng))


def intervals(rng: np.random.Generator, _: object, name: str, change: str | None = None) -> Draw:
    study, model = _model(rng, name, change)
    results = {key: mw.vcov(model, own) for key, own in designs(study).items() if not change or key == "jackknife"}
    return {key: interval(result, 0, "x")._replace(warned=_warned(result)) for key, result in results.items()}


def tests(rng: np.random.Generator, _: object, name: str) -> Draw:
    study, model = _model(rng, name, None)
    design = designs(study)["default"]
    score = mw.score_test(model, "x", design)
    draw = {"score": Interval(0, np.nan, warned=_warned(score), pvalue=score.pvalue)}
    if study.swapped:
        test = mw.randomization_test(model, "x", design, _SWAPS, int(rng.integers(2**31)), progress=False)
        draw["randomization"] = Interval(0, np.nan, pvalue=test.pvalue)
    return draw


def _map() -> Iterator[Figure]:
    for statistic in ("coverage", "width over needed", "warned", "silent"):
        for name in STUDIES:
            for estimator in ESTIMATORS:
                yield Figure(name, f"{statistic}: {estimator}", Experiment(intervals, (name,)), estimator, statistic)


def _remedies() -> Iterator[Figure]:
    for name, study in STUDIES.items():
        tested = Experiment(tests, (name,))
        yield Figure(name, "score test", tested, "score", "not rejected")
        yield Figure(name, "score test, silent", tested, "score", "silent")
        if study.swapped:
            yield Figure(name, "randomization test", tested, "randomization", "not rejected")
        for change in study.changes:
            changed = Experiment(intervals, (name, change))
            yield Figure(name, change, changed, "jackknife", "coverage")
            yield Figure(name, f"{change}, silent", changed, "jackknife", "silent")


TABLE = Table(
    "placebo treatments on real outcomes: coverage of the 95% interval, its median width over the needed one, the "
    "share of draws with a relevant warning, and the share that miss without one",
    list(_map()),
)
REMEDIES = Table(
    "coverage of each remedy in the placebo studies; a changed model takes the jackknife", list(_remedies())
)
