"""Chiang, Li and Sasaki, "Algorithmic Subsampling under Multiway Clustering": Tables 1, 2 and 5 to 8.

"As printed" is the paper's variance: its sums, taken on a separate 10% subsample.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

import mwinfer as mw

from ._simulation import Draw, Experiment, Figure, Interval, Table, interval

_SIZES = (40, 80, 160, 320, 640)
_EHW = mw.Design(small_sample="none")


def array(rng: np.random.Generator, design: int, size: int) -> pd.DataFrame:
    a, b, noise = rng.normal(size=(size, 1)), rng.normal(size=size), rng.normal(size=(size, size))
    if design <= 2:
        skewed = (np.exp(a) - np.exp(0.5)) / np.sqrt(np.e * (np.e - 1))
        y = (design == 1) * (np.sqrt(0.5) * skewed + np.sqrt(0.1) * b) + np.sqrt(0.2) * noise
    else:
        mean = design == 3
        y = (a - mean) * (b - mean) - mean + noise
    return pd.DataFrame({"g": np.repeat(np.arange(size), size), "h": np.tile(np.arange(size), size), "y": y.ravel()})


def mean_of(data: pd.DataFrame, design: mw.Design = _EHW) -> mw.Result:
    y = data["y"].to_numpy()
    return mw.vcov_from_scores(y - y.mean(), 1 / len(y), data, design, coef=y.mean(), names=["mean"])


def subsampling(rng: np.random.Generator, _: object, design: int, size: int) -> Draw:
    full, seeds = array(rng, design, size), iter(rng.integers(2**31, size=5))
    tenth = mean_of(mw.subsample(full, "g + h", p=0.1, seed=next(seeds)).data)
    by_g, by_h = (float(np.asarray(mw.vcov(tenth, _EHW.replace(cluster=d)))[0, 0]) for d in "gh")
    own = np.asarray(tenth)[0, 0] * tenth.n_obs

    shares = {"p = 1": 1.0, "c = 1": 1 / size, "c = 2": 2 / size}
    if design in (2, 4):
        try:
            shares["c*"] = mw.choose_subsample(full, "g + h", mean_of, se=np.sqrt(0.5 / size), seed=next(seeds)) / size
        except mw.DesignError:
            shares["c*"] = 1
    draw = {}
    for name, p in shares.items():
        data = full if p == 1 else mw.subsample(full, "g + h", p=p, seed=next(seeds)).data
        draw[name] = interval(mean_of(data, mw.Design("g + h", method="subsample")), 0, "mean")
        draw[f"{name} as printed"] = Interval(draw[name].error, np.sqrt(by_g + by_h + own * (1 - p) / (p * size**2)))
    draw["0-way"] = interval(mean_of(full), 0, "mean")
    draw["1-way as printed"] = Interval(draw["0-way"].error, np.sqrt(by_g))
    return draw


# fmt: off
# For each design and share: bias, SD and coverage at each size. The paper's RMSE equals its SD to 0.001.
_PAPER = {
    (1, "p = 1"): ([.006, -.001, -.001, .001, .001], [.127, .087, .060, .044, .032], [.885, .902, .918, .916, .922]),
    (1, "c = 1"): ([.005, .002, 0, 0, 0], [.194, .131, .094, .068, .047], [.926, .925, .925, .932, .948]),
    (1, "c = 2"): ([-.002, -.002, .002, 0, -.001], [.155, .110, .079, .057, .040], [.908, .916, .923, .927, .934]),
    (2, "p = 1"): ([0, 0, 0, 0, 0], [.011, .006, .003, .001, .001], [.999, 1, 1, 1, 1]),
    (2, "c = 1"): ([-.001, -.001, .001, 0, 0], [.105, .051, .036, .025, .018], [.981, .963, .959, .959, .944]),
    (2, "c = 2"): ([-.001, .001, 0, 0, 0], [.049, .036, .026, .018, .013], [.986, .970, .961, .960, .950]),
    (2, "c*"): ([.001, .001, -.001, 0, .001], [.071, .050, .036, .025, .017], [.987, .972, .964, .953, .955]),
    (3, "p = 1"): ([-.002, .008, -.002, 0, -.002], [.221, .160, .113, .079, .055], [.943, .943, .942, .944, .956]),
    (3, "c = 1"): ([.007, -.004, .001, .004, -.001], [.382, .272, .190, .140, .096], [.955, .949, .952, .940, .954]),
    (3, "c = 2"): ([.003, .003, .001, .004, .001], [.316, .221, .158, .110, .079], [.944, .956, .945, .953, .949]),
    (4, "p = 1"): ([0, 0, 0, 0, 0], [.036, .018, .009, .005, .002], [1, 1, 1, .999, .999]),
    (4, "c = 1"): ([-.004, -.001, .002, 0, .001], [.221, .155, .113, .078, .057], [.980, .971, .956, .956, .946]),
    (4, "c = 2"): ([-.004, .001, -.001, 0, -.001], [.160, .110, .078, .057, .039], [.980, .975, .966, .952, .952]),
    (4, "c*"): ([0, 0, -.001, .001, 0], [.084, .067, .051, .038, .027], [.990, .984, .966, .957, .958]),
}
# Coverage with no clustering and with one-way clustering. None where our copy of the paper is unreadable.
_CONVENTIONAL: dict[int, tuple[list[float | None], list[float | None]]] = {
    1: ([.270, .192, .140, .097, .074], [.834, .837, .854, .846, .845]),
    2: ([.952, .960, None, None, None], [1, 1, None, None, None]),
    3: ([.341, .240, .170, .122, .089], [.914, .927, .924, .916, .923]),
    4: ([.950, .940, None, None, None], [1, 1, None, None, None]),
}
# fmt: on


def _estimates(designs: tuple[int, ...], shares: tuple[str, ...]) -> Iterator[Figure]:
    for design in designs:
        for share in shares:
            for size, bias, sd, coverage in zip(_SIZES, *_PAPER[design, share], strict=True):  # type: ignore[call-overload]
                row, experiment = f"design {design}, {share}, N = {size}", Experiment(subsampling, (design, size))
                yield Figure(row, "bias", experiment, share, "bias", bias)
                yield Figure(row, "SD", experiment, share, "sd", sd)
                yield Figure(row, "RMSE", experiment, share, "rmse")
                yield Figure(row, "coverage, as printed", experiment, f"{share} as printed", "coverage", coverage)
                yield Figure(row, "coverage, our default", experiment, share, "coverage")


def _coverages(designs: tuple[int, ...]) -> Iterator[Figure]:
    for design in designs:
        papers = {"0-way": _CONVENTIONAL[design][0], "1-way as printed": _CONVENTIONAL[design][1]}
        for k, size in enumerate(_SIZES):
            row, experiment = f"design {design}, N = {size}", Experiment(subsampling, (design, size))
            for name, paper in papers.items():
                yield Figure(row, name, experiment, name, "coverage", paper[k])
            for share in ("p = 1", "c = 1", "c = 2"):
                name = f"{share} as printed"
                yield Figure(row, name, experiment, name, "coverage", _PAPER[design, share][2][k])
            yield Figure(row, "c = 1, our default", experiment, "c = 1", "coverage")


_FIXED, _CHOSEN = ("p = 1", "c = 1", "c = 2"), ("p = 1", "c*")
TABLES = {
    f"cls{number}": Table(f"Chiang, Li and Sasaki, Table {number}: {title}", list(figures))
    for number, title, figures in [
        (1, "additively separable designs", _estimates((1, 2), _FIXED)),
        (2, "nonseparable designs", _estimates((3, 4), _FIXED)),
        (5, "a chosen c, design 2", _estimates((2,), _CHOSEN)),
        (6, "a chosen c, design 4", _estimates((4,), _CHOSEN)),
        (7, "conventional methods, designs 1 and 2", _coverages((1, 2))),
        (8, "conventional methods, designs 3 and 4", _coverages((3, 4))),
    ]
}
