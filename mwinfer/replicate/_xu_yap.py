"""Xu and Yap, "Clustering with Potential Multidimensionality": Tables 3, 4, 5 and 8."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

import mwinfer as mw

from . import _yap
from ._simulation import Draw, Experiment, Figure, Table, balanced_signs, compared, interval, least_squares

Seed = tuple[int, int]


def _grid(size: int) -> pd.DataFrame:
    g, h = np.divmod(np.arange(size**2), size)
    return pd.DataFrame({"g": g, "h": h})


def _coins(rng: np.random.Generator, ids: pd.Series) -> np.ndarray:
    return rng.integers(2, size=ids.max() + 1)[ids].astype(float)


def _probit(units: pd.DataFrame, design: mw.Design) -> tuple[object, mw.Result]:
    import pyfixest as pf

    outcome = (units.x + 2 * units.z * units.x + units.e > 0).astype(int)
    fit = pf.feglm("y ~ x + z", units.assign(y=outcome), "probit")
    return fit, mw.ape(fit, "x", design)


@functools.cache
def _probit_population(seed: Seed, two_way: bool) -> tuple[pd.DataFrame, float, float]:
    rng, units = np.random.default_rng(seed), _grid(50)
    z = (1 if two_way else 2) * balanced_signs(rng, 50)[units.g] + balanced_signs(rng, 50)[units.h]
    noise = rng.normal(size=len(units))
    units = units.assign(z=z, e=noise - np.polyval(np.polyfit(z, noise, 1), z))
    # The estimand solves the expected score: each unit in each arm, in proportion to its probability.
    fit, effect = _probit(pd.concat([units.assign(x=x) for x in ([1, 0, 0, 0] if two_way else [1, 0])]), mw.Design())
    return units, mw.vcov(fit, mw.Design()).coef()["x"], effect.coef()["x"]


def probit(rng: np.random.Generator, seed: Seed, two_way: bool) -> Draw:
    units, coefficient, effect = _probit_population(seed, two_way)
    design = mw.Design("g + h" if two_way else "g", attributes="z", population=1)
    fit, effects = _probit(units.assign(x=_coins(rng, units.g) * (_coins(rng, units.h) if two_way else 1)), design)
    draw: Draw = {}
    for name, estimate, truth in [("APE", effects, effect), ("coefficient", fit, coefficient)]:
        intervals = {
            **compared(estimate, design, truth, "x", 49),
            "default": interval(mw.vcov(estimate, design), truth, "x"),
        }
        draw |= {f"{name} {method}": found for method, found in intervals.items()}
    return draw


def two_regressors(rng: np.random.Generator, seed: Seed, crossed: bool) -> Draw:
    fixed, units = np.random.default_rng(seed), _grid(100)
    by_g, by_h = balanced_signs(fixed, 100)[units.g], balanced_signs(fixed, 100)[units.h]
    first, second = (by_h, by_g) if crossed else (by_g, by_h)
    regressors = {"Xg": _coins(rng, units.g), "Xh": _coins(rng, units.h)}
    outcome = first * regressors["Xg"] + second * regressors["Xh"] + fixed.normal(size=len(units))
    result = least_squares(units, outcome, regressors, mw.Design(assignment={"Xg": "g", "Xh": "h"}))
    draw: Draw = {}
    for name in regressors:
        intervals = {**compared(result, mw.Design("g + h"), 0, name, 99), "default": interval(result, 0, name)}
        draw |= {f"{name} {method}": found for method, found in intervals.items()}
    return draw


def triple_differences(rng: np.random.Generator, seed: Seed, both: bool) -> Draw:
    import pyfixest as pf

    fixed, units = np.random.default_rng(seed), _grid(100)
    effect = 1.5 * balanced_signs(fixed, 100)[units.g] + balanced_signs(fixed, 100)[units.h]
    exposed = _coins(rng if both else fixed, units.g)
    units["tau"] = effect - (0 if both else effect[exposed == 1].mean())
    panel = pd.concat([units.assign(t=0, d=0.0), units.assign(t=1, d=exposed * _coins(rng, units.h))])
    panel = panel.assign(gh=panel.index, gt=2 * panel.g + panel.t, ht=2 * panel.h + panel.t)
    panel["y"] = panel.tau * panel.d + fixed.normal(size=len(panel))
    fit = pf.feols("y ~ d | gh + gt + ht", panel)
    design = mw.Design("g + h", attributes="tau", population=1)
    default = mw.vcov(fit, design.replace(assignment="g + h" if both else "h"))
    return {**compared(fit, design, 0, "d", 99), "default": interval(default, 0, "d")}


def _column(
    column: str, experiment: Experiment, prefix: str, rows: Sequence[tuple[str, str]], paper: Sequence[float]
) -> Iterator[Figure]:
    """`paper` lists the SD and the oracle's coverage, then each row's standard error and coverage."""
    labels = [("SD", "ehw", "sd"), ("coverage, oracle", "ehw", "oracle")]
    for label, estimator in [*rows, ("our default", "default")]:
        labels += [(f"s.e., {label}", estimator, "se"), (f"coverage, {label}", estimator, "coverage")]
    for (row, estimator, statistic), value in zip(labels, [*paper, None, None], strict=True):
        yield Figure(row, column, experiment, prefix + estimator, statistic, value)


_ROWS_3 = [
    ("EHW", "ehw"),
    ("G", "one-way g"),
    ("G adj", "one-way g shrunk"),
    ("H", "one-way h"),
    ("H adj", "one-way h shrunk"),
    ("CGM", "cgm"),
    ("CGM adj", "cgm shrunk"),
    ("CGM2", "cgm2"),
    ("CGM2 adj", "cgm2 shrunk"),
]
_ROWS_4 = [("G", "one-way g"), ("H", "one-way h"), ("two-way", "cgm")]
_ROWS_5 = [("EHW", "ehw shrunk"), ("G", "one-way g shrunk"), ("H", "one-way h shrunk"), ("two-way 2", "cgm2 shrunk")]

# fmt: off
_PAPER_3 = {
    (True, "APE"): [.0397, .952, .0220, .755, .0446, .972, .0294, .876, .0481, .982, .0321, .909,
                    .0620, .997, .0377, .955, .0658, .999, .0437, .980],
    (True, "coefficient"): [.1065, .952, .0581, .748, .1187, .973, .0792, .879, .1284, .983, .0867, .912,
                            .1655, .998, .1022, .957, .1756, .999, .1180, .981],
    (False, "APE"): [.0225, .953, .0185, .918, .0591, 1, .0260, .993],
    (False, "coefficient"): [.0643, .953, .0531, .918, .1716, 1, .0752, .994],
}
_PAPER_4 = {
    (1, "Xg"): [.103, .950, .102, .947, .103, .953, .142, .993],
    (1, "Xh"): [.103, .953, .103, .957, .102, .950, .142, .995],
    (2, "Xg"): [.103, .950, .143, .992, .020, .305, .142, .992],
    (2, "Xh"): [.103, .954, .020, .297, .143, .993, .141, .993],
}
_PAPER_5 = {
    True: [.184, .952, .040, .337, .153, .902, .103, .730, .185, .953],
    False: [.105, .954, .038, .536, .142, .992, .105, .955, .177, .999],
}
_PAPER_8 = [.161, .925, .924, .916, .976]
# fmt: on


def _table_3() -> Iterator[Figure]:
    for (two_way, name), paper in _PAPER_3.items():
        column = f"{'two' if two_way else 'one'}-way, {name}"
        yield from _column(column, Experiment(probit, (two_way,)), f"{name} ", _ROWS_3[: 9 if two_way else 3], paper)


def _table_4() -> Iterator[Figure]:
    for (design, name), paper in _PAPER_4.items():
        yield from _column(
            f"design {design}, {name}", Experiment(two_regressors, (design == 1,)), f"{name} ", _ROWS_4, paper
        )


def _table_5() -> Iterator[Figure]:
    for both, paper in _PAPER_5.items():
        column = "Dg and Dh stochastic" if both else "Dh stochastic"
        yield from _column(column, Experiment(triple_differences, (both,)), "", _ROWS_5, paper)


# The paper gives neither the size of this population nor its noise, so they are those of Yap's D8.
_STAIRCASE = Experiment(_yap.staircase, (0.1, 0.5))

TABLES = {
    "xy3": Table("Xu and Yap, Table 3: pooled probit", list(_table_3())),
    "xy4": Table("Xu and Yap, Table 4: two assignment variables", list(_table_4())),
    "xy5": Table("Xu and Yap, Table 5: triple differences", list(_table_5())),
    "xy8": Table(
        "Xu and Yap, Table 8: CGM can be too small", list(_yap.row("coverage", _STAIRCASE, "coverage", _PAPER_8))
    ),
}
