"""Yap, "Design-Based Multi-Way Clustering": Table 1."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

import mwinfer as mw

from .._core.groups import Array
from ._simulation import Draw, Experiment, Figure, Table, balanced_signs, compared, interval, least_squares

_SIDE = 1000
_STEP = 250
# The sizes of the effects by g and by h.
_EFFECTS = {"same": (1, 1), "Hvar": (0.5, 2), "Gvar": (2, 0.5), "constant": (0, 0)}
_COLUMNS = {"EHW": "ehw", "G": "one-way g", "H": "one-way h", "CGM": "cgm", "CGM2": "cgm2", "our default": "default"}


@functools.cache
def _population(seed: tuple[int, int]) -> tuple[Array, Array, Array, Array]:
    """Signs by g and by h, a million units' noise, and the 1% of them that stand for a population seen whole."""
    rng = np.random.default_rng(seed)
    noise = rng.normal(0, np.sqrt(0.1), _SIDE**2)
    return balanced_signs(rng, _SIDE), balanced_signs(rng, _SIDE), noise, rng.choice(_SIDE**2, 10_000, replace=False)


def _difference_in_means(g: Array, h: Array, outcome: Array, treated: Array, truth: float, design: mw.Design) -> Draw:
    result = least_squares(pd.DataFrame({"g": g, "h": h}), outcome, {"w": treated}, design)
    return {**compared(result, mw.Design("g + h"), truth, "w", np.inf), "default": interval(result, truth, "w")}


def balanced(
    rng: np.random.Generator, seed: tuple[int, int], effects: str, shares: tuple[float, float, float], assigned: str
) -> Draw:
    """`shares` are those sampled of g, of h, and of the units within."""
    by_g, by_h, noise, whole = _population(seed)
    units = whole
    if min(shares) < 1:
        rows, columns = (np.flatnonzero(rng.random(_SIDE) < share) for share in shares[:2])
        units = np.add.outer(rows * _SIDE, columns).ravel()
        units = units[rng.random(len(units)) < shares[2]]
    g, h = np.divmod(units, _SIDE)
    effect = (effects == "constant") + _EFFECTS[effects][0] * by_g[g] + _EFFECTS[effects][1] * by_h[h]
    if assigned == "gh":
        treated = (rng.random(_SIDE) < 0.5**0.5)[g] & (rng.random(_SIDE) < 0.5**0.5)[h]
    else:
        treated = rng.random(len(units)) < (rng.random(_SIDE)[h] if assigned else 0.5)
    design = mw.Design(assignment=list(assigned), sampling=dict(zip("gh", shares[:2], strict=True)))
    truth = effect.mean() if units is whole else 0
    return _difference_in_means(g, h, effect * treated + noise[units], treated * 1.0, truth, design)


def staircase(rng: np.random.Generator, seed: tuple[int, int], of_clusters: float, of_units: float) -> Draw:
    """Blocks of equal size: four on each odd diagonal cell, and one on each of its neighbours. The ends wrap round."""
    odd = np.arange(1, _SIDE, 2)[:, None]
    g, h = (((odd + steps) % _SIDE).ravel() for steps in ([0, 0, 0, 0, 0, 0, -1, 1], [0, 0, 0, 0, -1, 1, 0, 0]))
    blocks = np.flatnonzero((rng.random(_SIDE) < of_clusters)[g] & (rng.random(_SIDE) < of_clusters)[h])
    units = np.add.outer(blocks * _STEP, np.arange(_STEP)).ravel()
    units = units[rng.random(len(units)) < of_units]
    g, h, treated = g[units // _STEP], h[units // _STEP], rng.integers(2, size=len(units)) * 1.0
    outcome = np.where(g == h, 1, -1) * treated + _population(seed)[2][units]
    return _difference_in_means(g, h, outcome, treated, 0, mw.Design(sampling=dict.fromkeys("gh", of_clusters)))


def row(label: str, experiment: Experiment, statistic: str, paper: Sequence[float]) -> Iterator[Figure]:
    for (column, estimator), value in zip(_COLUMNS.items(), [*paper, None], strict=True):
        yield Figure(label, column, experiment, estimator, statistic, value)


_DESIGNS = [
    Experiment(balanced, ("same", (1, 1, 1), "gh")),
    Experiment(balanced, ("Hvar", (1, 1, 1), "gh")),
    Experiment(balanced, ("same", (0.25, 0.25, 0.25), "")),
    Experiment(balanced, ("Hvar", (0.05, 1, 1), "h")),
    Experiment(balanced, ("constant", (1, 1, 1), "gh")),
    Experiment(balanced, ("Hvar", (0.1, 1, 1), "")),
    Experiment(balanced, ("Gvar", (1, 1, 1), "h")),
    Experiment(staircase, (0.25, 0.25)),
]
# fmt: off
_PAPER: dict[str, list[list[float]]] = {
    "coverage": [
        [.7736, .9880, .9884, .9990, .9994], [.7836, .8518, .9986, .9994, .9996],
        [.3258, .8802, .8790, .9680, .9706], [.2542, .9200, .9336, .9874, .9882],
        [.9562, .9502, .9540, .9476, .9946], [.3000, .9608, .9898, .9988, .9990],
        [.9902, 1, .9966, 1, 1], [.2434, .9568, .9556, .9396, .9950],
    ],
    "variance": [
        [.0004, .0018, .0018, .0032, .0036], [.0008, .0011, .0064, .0067, .0076],
        [.0004, .0054, .0054, .0103, .0107], [.0002, .0050, .0054, .0103, .0104],
        [0, 0, 0, 0, 0], [.0001, .0025, .0040, .0065, .0066],
        [.0009, .0048, .0012, .0051, .0060], [.0003, .0143, .0144, .0125, .0287],
    ],
}
# fmt: on

TABLES = {
    "yap1": Table(
        "Yap, Table 1: eight designs",
        [
            figure
            for statistic, papers in _PAPER.items()
            for k, (experiment, paper) in enumerate(zip(_DESIGNS, papers, strict=True), 1)
            for figure in row(f"D{k} {statistic}", experiment, statistic, paper)
        ],
    )
}
