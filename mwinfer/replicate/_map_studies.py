"""The studies of the coverage map. Each draw is a new population, with the default's and the jackknife's interval.

Effects vary only where the estimator accounts for that exactly: with the sampled clusters, and with an attribute.
Any other variation would make it conservative and flatter the map.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal, special

import mwinfer as mw

from .._core.groups import Array, from_integers
from .._models.regression import glm, least_squares
from ._simulation import Draw, Interval, interval

# From the data, outcome, regressors, design, truth and model to a draw. By default, the two intervals.
Judge = Callable[..., Draw]

_BY_G = mw.Design(assignment="g")
_YEARS = 12
_SHARE = 0.5
_SHRUNK: dict[str, Any] = {"attributes": "z", "population": 1}
DESIGNS = {
    "no clustering": mw.Design(assignment=[]),
    "one-way sampling": mw.Design(sampling={"g": _SHARE}),
    "two-way sampling": mw.Design(sampling={"g": _SHARE, "h": _SHARE}),
    "one-way assignment": mw.Design(assignment="g"),
    "one-way assignment, shrunk": mw.Design(assignment="g", **_SHRUNK),
    "two-way assignment": mw.Design(assignment="g + h"),
    "two-way assignment, shrunk": mw.Design(assignment="g + h", **_SHRUNK),
    "three-way assignment": mw.Design(assignment="g + h + t"),
    "mixed": mw.Design(assignment="h", sampling={"g": _SHARE}),
    "nested": mw.Design(assignment="part", sampling={"g": _SHARE}),
    "by regressor": mw.Design(assignment={"x": "g", "other": "h"}),
}


def _shares(count: int, sizes: str) -> Array:
    """Unbalanced sizes follow the quantiles of a lognormal with log standard deviation 1."""
    return np.exp((sizes == "unbalanced") * special.ndtri((np.arange(count) + 0.5) / count))


def ids_of(rng: np.random.Generator, count: int, n_rows: int, sizes: str) -> Array:
    weights = _shares(count, sizes)
    return rng.permutation(np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(n_rows) + 0.5) / n_rows))


def fitted(
    data: pd.DataFrame,
    outcome: Array,
    regressors: Mapping[str, Array],
    design: mw.Design,
    *,
    effects: tuple[str, ...] = (),
    weights: Array | None = None,
    instrument: Array | None = None,
    family: str = "linear",
) -> mw.Result:
    """Fitted on arrays, since parsing a formula would take most of a draw's time."""
    ones = np.ones(len(data))
    named = {**regressors, **({} if effects else {"Intercept": ones})}
    x, groups = np.column_stack(list(named.values())), [from_integers(data[name].to_numpy()) for name in effects]
    if family == "linear":
        instruments = None if instrument is None else np.column_stack([instrument, ones])
        fit = least_squares(x, outcome, ones if weights is None else weights, groups, instruments)
    else:
        fit = glm(family, x, outcome, ones, groups, hessian="observed")
    rows = fit.sandwich
    assert rows.regressors is not None and rows.weights is not None
    return mw.vcov_from_scores(
        rows.scores,
        rows.bread,
        data,
        design,
        coef=fit.coef,
        names=[list(named)[k] for k in fit.kept],
        fixed_effects=effects,
        residuals=rows.residuals,
        regressors=rows.regressors / np.sqrt(rows.weights)[:, None],
        weights=rows.weights,
    )


def _intervals(
    data: pd.DataFrame, outcome: Array, regressors: Mapping[str, Array], design: mw.Design, truth: float, **model: Any
) -> Draw:
    default = fitted(data, outcome, regressors, design, **model)
    plain, jackknife = interval(default, truth, "x"), mw.vcov(default, design.replace(small_sample="jackknife"))
    plain = plain._replace(warned=any("jackknife" in text for text in default.warnings))
    # There is no valid interval if the treatment rests on one cluster, and the jackknife says so.
    lost = any("'x'" in text and "cannot be estimated" in text for text in jackknife.warnings)
    adjusted = Interval(np.nan, np.nan) if lost else interval(jackknife, truth, "x")
    return {"default": plain, "jackknife": adjusted._replace(baseline=special.stdtrit(plain.df, 0.975) * plain.se)}


def of_a_design(
    rng: np.random.Generator, _: object, name: str, count: int, sizes: str, judge: Judge = _intervals
) -> Draw:
    design = DESIGNS[name]
    sampled = list(design.sampling or ())
    n_rows = round(max(2000, 20 * count) / _SHARE ** len(sampled))
    ids = {d: ids_of(rng, round(count / _SHARE) if d in sampled else count, n_rows, sizes) for d in "ght"}
    ids["part"] = 2 * ids["g"] + rng.integers(2, size=n_rows)

    def normal(d: str) -> Array:
        return rng.normal(size=ids[d].max() + 1)[ids[d]]

    def chosen(d: str, chance: float) -> Array:
        return (rng.random(ids[d].max() + 1) < chance)[ids[d]]

    untreated, z = normal("g") + normal("h") + rng.normal(size=n_rows), normal("g") + normal("h")
    effect = 1 + bool(design.attributes) * z + sum(map(normal, sampled))
    by_regressor = isinstance(design.assignment, Mapping)
    assigned = ["g"] if by_regressor else list(design.assignment or ())
    while True:
        rows = np.all([np.ones(n_rows, bool), *(chosen(d, _SHARE) for d in sampled)], axis=0)
        coins = [chosen(d, 0.5 ** (1 / len(assigned))) for d in assigned] or [rng.random(n_rows) < 0.5]
        regressors = {"x": np.all(coins, axis=0)[rows] * 1.0} | (
            {"other": chosen("h", 0.5) * 1.0} if by_regressor else {}
        )
        # Nobody would run a regression without both arms, or with one cluster.
        if rows.any() and all(np.ptp(v) for v in (*regressors.values(), ids["g"][rows], ids["h"][rows])):
            break
    data = pd.DataFrame({**{d: ids[d][rows] for d in design.dimensions}, "z": z[rows]})
    outcome = untreated[rows] + effect[rows] * regressors["x"]
    return judge(data, outcome, regressors, design, effect.mean())


def in_blocks(
    rng: np.random.Generator, _: object, size: int, count: int, sizes: str, judge: Judge = _intervals
) -> Draw:
    """Half of each block's villages are treated, and the model has block effects."""
    count = size * -(-count // size)
    g, place = ids_of(rng, count, max(2000, 20 * count), sizes), rng.permutation(count)
    block, x = place[g] // size, place[g] % 2 * 1.0
    outcome = x + rng.normal(size=count)[block] + rng.normal(size=count)[g] + rng.normal(size=len(g))
    return judge(pd.DataFrame({"g": g, "block": block}), outcome, {"x": x}, _BY_G, 1, effects=("block",))


def few_treated(
    rng: np.random.Generator, _: object, treated: int, count: int, sizes: str, judge: Judge = _intervals
) -> Draw:
    """A policy starts in the middle of a panel of states, whose shocks persist. Both effects are absorbed."""
    g, year = np.repeat(ids_of(rng, count, 10 * count, sizes), _YEARS), np.tile(np.arange(_YEARS), 10 * count)
    shocks = signal.lfilter([1], [1, -0.8], rng.normal(size=(count, _YEARS)))
    x = (rng.permutation(count) < treated)[g] * (year >= _YEARS // 2) * 1.0
    outcome = x + shocks[g, year] + rng.normal(size=len(g))
    return judge(pd.DataFrame({"g": g, "year": year}), outcome, {"x": x}, _BY_G, 1, effects=("g", "year"))


def of_a_model(
    rng: np.random.Generator, _: object, name: str, count: int, sizes: str, judge: Judge = _intervals
) -> Draw:
    """One-way assignment of half the clusters, on average."""
    weighted = name == "population weights"
    g = ids_of(rng, count, max(2000, 20 * count), "balanced" if weighted else sizes)
    coins = np.zeros(count, bool)
    while not 0 < coins.sum() < count:
        coins = rng.random(count) < 0.5
    data, x, shock, noise = pd.DataFrame({"g": g}), coins[g] * 1.0, rng.normal(size=count)[g], rng.normal(size=len(g))
    if weighted:
        return judge(data, x + shock + noise, {"x": x}, _BY_G, 1, weights=_shares(count, sizes)[g])
    if name == "IV":
        taken = x + (shock + 4 * noise) / 8
        return judge(data, taken + shock + noise, {"x": taken}, _BY_G, 1, instrument=x)
    if name == "logit":
        # A copula keeps the population's own coefficient at 0.5.
        outcome = special.ndtr((shock + 2 * noise) / np.sqrt(5)) < special.expit(0.5 * x)
        return judge(data, outcome * 1.0, {"x": x}, _BY_G, 0.5, family="logit")
    if name == "Poisson":
        return judge(data, rng.poisson(np.exp((x + shock) / 2)) * 1.0, {"x": x}, _BY_G, 0.5, family="poisson")
    controls = {f"control {k}": rng.normal(size=count)[g] for k in range(12)}
    return judge(data, x + shock + noise, {"x": x, **controls}, _BY_G, 1)
