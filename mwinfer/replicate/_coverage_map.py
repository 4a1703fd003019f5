"""The default estimator's coverage over cluster counts, cluster sizes and designs.

Each draw has a new population. Effects vary only where the estimator accounts for that exactly: with the
sampled clusters, and with an attribute. Any other variation would make it conservative and flatter the map.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import mwinfer as mw

from .._core.groups import Array
from ._simulation import Draw, Experiment, Figure, Table, interval, least_squares

COUNTS = (10, 20, 50, 200)
SIZES = ("balanced", "unbalanced")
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


def _ids(rng: np.random.Generator, count: int, n_rows: int, sizes: str) -> Array:
    """Unbalanced sizes follow the quantiles of a lognormal with log standard deviation 1."""
    weights = np.exp((sizes == "unbalanced") * special.ndtri((np.arange(count) + 0.5) / count))
    return rng.permutation(np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(n_rows) + 0.5) / n_rows))


def study(rng: np.random.Generator, _: object, name: str, count: int, sizes: str) -> Draw:
    design = DESIGNS[name]
    sampled = list(design.sampling or ())
    n_rows = round(max(2000, 20 * count) / _SHARE ** len(sampled))
    ids = {d: _ids(rng, round(count / _SHARE) if d in sampled else count, n_rows, sizes) for d in "ght"}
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
    return {"default": interval(least_squares(data, outcome, regressors, design), effect.mean(), "x")}


TABLE = Table(
    "coverage of our default 95% interval, then the share of draws in which it warned",
    [
        Figure(
            f"{statistic}: {name}", f"{count}, {sizes}", Experiment(study, (name, count, sizes)), "default", statistic
        )
        for statistic, name, sizes, count in itertools.product(("coverage", "warned"), DESIGNS, SIZES, COUNTS)
    ],
)


def plot(figures: pd.DataFrame) -> Any:
    import matplotlib.pyplot as plt
    from matplotlib.colors import TwoSlopeNorm

    shape = (len(DESIGNS), len(SIZES), len(COUNTS))
    coverage, warned = (
        figures["ours"][figures["statistic"] == s].to_numpy().reshape(shape) for s in ("coverage", "warned")
    )
    figure, axes = plt.subplots(1, len(SIZES), figsize=(9.5, 6), sharey=True, layout="constrained")
    for k, (axis, sizes) in enumerate(zip(axes, SIZES, strict=True)):
        axis.imshow(coverage[:, k], cmap="RdBu", norm=TwoSlopeNorm(0.93, 0.62, 1.08), aspect="auto")
        for (row, column), value in np.ndenumerate(coverage[:, k]):
            text = f"{100 * value:.1f}{'*' * int(warned[row, k, column] > 0.5)}"
            axis.text(column, row, text, ha="center", va="center", weight="bold" if value < 0.93 else "normal")
        axis.set(title=f"{sizes.capitalize()} cluster sizes", xlabel="Clusters on each dimension")
        axis.set_xticks(range(len(COUNTS)), COUNTS)
        axis.set_yticks(range(len(DESIGNS)), DESIGNS)
    figure.suptitle("Coverage of the default 95% interval. Bold: below 93%.  *: mw.vcov warns in most draws.")
    return figure
