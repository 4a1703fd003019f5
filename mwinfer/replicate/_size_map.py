"""How often the wild bootstrap, the randomization test and tests across models reject a true null at 5%."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

import mwinfer as mw

from .._core.groups import Array
from .._models.model import Instruments, Model
from ._coverage_map import STUDIES
from ._map_studies import fitted, ids_of
from ._simulation import Draw, Experiment, Figure, Interval, Table

_BY_G = mw.Design(assignment="g")
_YEARS = 8
_LINEAR = [name for name in STUDIES if name not in ("logit", "Poisson")]


def _model(result: mw.Result, outcome: Array, regressors: Mapping[str, Array], **model: Any) -> Model:
    """What a host's fit would give, without the cost of its formula."""
    estimate, ones = result._estimate, np.ones(len(outcome))
    assert estimate is not None and estimate.partialled is not None
    instrument = model.get("instrument")

    def columns(variable: str | None, values: Any) -> Array:
        given = {"Intercept": ones, **regressors, str(variable): values}
        return np.column_stack([np.asarray(given[name], float) for name in estimate.names])

    return Model(
        replace(estimate, data=estimate.data.assign(x=regressors["x"]), regressors=("x",)),
        "linear" if instrument is None else "iv",
        outcome,
        outcome - estimate.partialled.residuals,
        model.get("weights", ones),
        columns,
        hidden=frozenset(model.get("effects", ())),
        instruments=lambda: Instruments(pd.DataFrame({"z": instrument}), (0,)),
    )


def _tested(pvalue: float, warnings: tuple[str, ...] = ()) -> Interval:
    return Interval(0, np.nan, warned=bool(warnings), pvalue=pvalue)


def _by_t(result: mw.Result, truth: float) -> Interval:
    lost = any("'x'" in text and "cannot be estimated" in text for text in result.warnings)
    return Interval(np.nan, np.nan) if lost else _tested(result.lincom(f"x - {truth}").pvalue().item())


def _wild(
    data: pd.DataFrame, outcome: Array, regressors: Mapping[str, Array], design: mw.Design, truth: float, **model: Any
) -> Draw:
    result = fitted(data, outcome, regressors, design, **model)
    fit, jackknife = _model(result, outcome, regressors, **model), design.replace(small_sample="jackknife")
    draw = {"jackknife": _by_t(mw.vcov(result, jackknife), truth), "both": Interval(np.nan, np.nan)}
    for name, own in {"wild": design, "both": jackknife}.items():
        if name == "wild" or np.isfinite(draw["jackknife"].error):
            # A seed that changes with the data, or every draw would share one set of weights.
            test = mw.wild_test(fit, "x", own, 199, int(abs(outcome.sum()) * 1e6), null=float(truth), progress=False)
            draw[name] = _tested(test.pvalue, tuple(text for text in test.warnings if "bootstrap" in text))
    return draw


def on_the_map(rng: np.random.Generator, population: object, name: str, count: int) -> Draw:
    study, argument, _ = STUDIES[name]
    return study(rng, population, argument, count, "unbalanced", _wild)


def _permuted(
    rng: np.random.Generator, data: pd.DataFrame, untreated: Array, x: Array, design: mw.Design, **model: Any
) -> Draw:
    result = fitted(data, untreated + x, {"x": x}, design, **model)
    fit = _model(result, untreated + x, {"x": x}, **model)
    test = mw.randomization_test(fit, "x", design, 99, int(rng.integers(2**31)), null=1, progress=False)
    return {"t": _tested(result.lincom("x - 1").pvalue().item()), "randomization": _tested(test.pvalue)}


def states(rng: np.random.Generator, _: object, count: int, starts: tuple[int, ...], missing: float = 0) -> Draw:
    """Very unequal states, of which some adopt a policy in these years. Their shocks persist, and differ in size."""
    people = np.append(np.arange(count), ids_of(rng, count, 3 * count, "unbalanced"))
    g, year = np.repeat(people, _YEARS), np.tile(np.arange(_YEARS), 4 * count)
    shocks = signal.lfilter([1], [1, -0.8], rng.normal(size=(count, _YEARS))) * rng.lognormal(0, 0.5, (count, 1))
    start = rng.permutation([*starts, *[_YEARS] * (count - len(starts))])
    kept = (rng.random((count, _YEARS)) >= missing)[g, year]
    g, year = g[kept], year[kept]
    untreated, x = shocks[g, year] + rng.normal(size=len(g)), (year >= start[g]) * 1.0
    return _permuted(rng, pd.DataFrame({"g": g, "year": year}), untreated, x, _BY_G, effects=("g", "year"))


def matched_pairs(rng: np.random.Generator, _: object, count: int) -> Draw:
    g, place = ids_of(rng, 2 * count, 40 * count, "unbalanced"), rng.permutation(2 * count)
    data = pd.DataFrame({"g": g, "block": place[g] // 2})
    untreated = rng.normal(size=count)[data.block] + rng.normal(size=2 * count)[g] + rng.normal(size=len(g))
    design = mw.Design(assignment="g", strata="block", small_sample="min")
    return _permuted(rng, data, untreated, place[g] % 2 * 1.0, design, effects=("block",))


def two_way(rng: np.random.Generator, _: object, count: int, n_rows: int) -> Draw:
    """A unit is treated if both of its clusters are. With few rows, many cells are empty."""
    g, h = (ids_of(rng, count, n_rows, "unbalanced") for _ in range(2))
    x = (rng.permutation(count) < 0.7 * count)[g] * (rng.permutation(count) < 0.7 * count)[h] * 1.0
    untreated = rng.normal(size=count)[g] + rng.normal(size=count)[h] + rng.normal(size=n_rows)
    return _permuted(rng, pd.DataFrame({"g": g, "h": h}), untreated, x, mw.Design(assignment="g + h"))


def trading_pairs(rng: np.random.Generator, _: object, count: int) -> Draw:
    """A pair is treated if both of its members are."""
    (a, b), chosen, shocks = np.triu_indices(count, 1), rng.permutation(count) < count / 2, rng.normal(size=count)
    design = mw.Design(assignment="pair(a, b)", small_sample="min")
    untreated = shocks[a] + shocks[b] + rng.normal(size=len(a))
    return _permuted(rng, pd.DataFrame({"a": a, "b": b}), untreated, chosen[a] * chosen[b] * 1.0, design)


def across_models(rng: np.random.Generator, _: object, how: str, count: int, sizes: str) -> Draw:
    """Half of the clusters are treated, and two models' coefficients on the treatment are equal."""
    g = ids_of(rng, count, 20 * count, sizes)
    data, x = pd.DataFrame({"g": g, "z": rng.normal(size=count)[g]}), (rng.permutation(count) % 2 * 1.0)[g]
    common, half = rng.normal(size=count)[g], rng.random(len(g)) < 0.4
    y, other = (x + common + rng.normal(size=count)[g] + rng.normal(size=len(g)) for _ in range(2))
    everyone = np.ones(len(g), bool)
    if how == "two regions":
        half = np.isin(g, np.concatenate([rng.permutation(np.unique(g[x == arm]))[: count // 5] for arm in (0, 1)]))
    models: Any = {
        "two outcomes": [(everyone, y, {}), (everyone, other, {})],
        "with and without a control": [
            (everyone, y + data.z.to_numpy(), own) for own in ({}, {"z": data.z.to_numpy()})
        ],
    }.get(how, [(half, y, {}), (~half, other, {})])
    fits = [
        fitted(
            data[rows].assign(row=np.flatnonzero(rows)),
            outcome[rows],
            {name: values[rows] for name, values in {"x": x, **controls}.items()},
            _BY_G,
        )
        for rows, outcome, controls in models
    ]
    designs = {"default": _BY_G, "jackknife": _BY_G.replace(small_sample="jackknife")}
    return {
        name: _tested(mw.joint(fits, design, rows="row").lincom("`1:x` - `2:x`").pvalue().item())
        for name, design in designs.items()
    }


def _wild_figures() -> Iterator[Figure]:
    for name in _LINEAR:
        for count in (count for count, sizes in STUDIES[name][2] if sizes == "unbalanced" and count < 200):
            experiment, row = Experiment(on_the_map, (name, count)), f"{name}, {count}"
            yield Figure(row, "jackknife", experiment, "jackknife", "size")
            yield Figure(row, "wild", experiment, "wild", "size")
            yield Figure(row, "it warns", experiment, "wild", "warned")
            yield Figure(row, "wild with the jackknife", experiment, "both", "size")


RANDOMIZED: dict[str, tuple[Any, ...]] = {
    "1 of 40 states treated": (states, 40, (4,)),
    "2 of 40 states treated": (states, 40, (4, 4)),
    "staggered adoption, 6 of 20 states": (states, 20, (2, 3, 3, 4, 5, 6)),
    "the same, a tenth of the state-years missing": (states, 20, (2, 3, 3, 4, 5, 6), 0.1),
    "10 matched pairs of villages": (matched_pairs, 10),
    "two-way assignment, 10 x 10": (two_way, 10, 1000),
    "two-way assignment, 20 x 20, most cells empty": (two_way, 20, 150),
    "pairs of 12 countries": (trading_pairs, 12),
}
WILD = Table("size of a 5% test on the coverage map's very unequal clusters", list(_wild_figures()))
RANDOMIZATION = Table(
    "size of a 5% test of the true constant effect",
    [
        Figure(row, name, Experiment(study, tuple(arguments)), name, "size")
        for row, (study, *arguments) in RANDOMIZED.items()
        for name in ("t", "randomization")
    ],
)
JOINT = Table(
    "size of a 5% test that two models' coefficients are equal",
    [
        Figure(how, f"{name}, {count} {sizes}", Experiment(across_models, (how, count, sizes)), name, "size")
        for how in ("two samples", "two regions", "two outcomes", "with and without a control")
        for count, sizes in ((50, "balanced"), (20, "unbalanced"))
        for name in ("default", "jackknife")
    ],
)
