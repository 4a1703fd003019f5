"""The coverage of the default and of the jackknife, over studies, cluster counts and cluster sizes."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ._map_studies import DESIGNS, few_treated, in_blocks, of_a_design, of_a_model
from ._simulation import Draw, Experiment, Figure, Table

COUNTS = (10, 20, 50, 200)
SIZES = ("balanced", "unbalanced")
_COLUMNS = [(count, sizes) for sizes in SIZES for count in COUNTS]
# Each row's study, its argument, and the columns in which it makes sense.
STUDIES: dict[str, tuple[Callable[..., Draw], Hashable, list[tuple[int, str]]]] = {
    **{name: (of_a_design, name, _COLUMNS) for name in DESIGNS},
    "pairs": (in_blocks, 2, _COLUMNS),
    "blocks of four": (in_blocks, 4, _COLUMNS),
    **{f"{k} treated states": (few_treated, k, [(50, sizes) for sizes in SIZES]) for k in (3, 10)},
    "population weights": (of_a_model, "population weights", [(count, "unbalanced") for count in COUNTS]),
    "a dozen controls": (of_a_model, "controls", [column for column in _COLUMNS if column[0] >= 20]),
    **{name: (of_a_model, name, _COLUMNS) for name in ("IV", "logit", "Poisson")},
}
# Each block of the table: its estimator and its statistic.
_BLOCKS = {
    "coverage": ("default", "coverage"),
    "warned": ("default", "warned"),
    "jackknife": ("jackknife", "coverage"),
    "width": ("jackknife", "relative width"),
}


def _figures() -> Iterator[Figure]:
    for block, (name, (study, argument, columns)) in itertools.product(_BLOCKS, STUDIES.items()):
        for count, sizes in columns:
            experiment = Experiment(study, (argument, count, sizes))
            yield Figure(f"{block}: {name}", f"{count}, {sizes}", experiment, *_BLOCKS[block])


TABLE = Table(
    "coverage of the default 95% interval, the share of draws in which it warned, coverage of the jackknife, and "
    "its median width over the default's",
    list(_figures()),
)


def plot(figures: pd.DataFrame) -> Any:
    import matplotlib.pyplot as plt
    from matplotlib.colors import TwoSlopeNorm

    wide = figures.pivot(index="row", columns="column", values="ours")
    columns = [f"{count}, {sizes}" for count, sizes in _COLUMNS]
    grid = {block: wide.loc[[f"{block}: {name}" for name in STUDIES], columns].to_numpy() for block in _BLOCKS}
    titles = {
        "coverage": "Default: coverage, %\n* warns in most draws",
        "jackknife": "Jackknife: coverage, %\n",
        "width": "Jackknife: median width\nover the default's",
    }
    figure, axes = plt.subplots(1, len(titles), figsize=(16, 8), sharey=True, layout="constrained")
    for axis, (block, title) in zip(axes, titles.items(), strict=True):
        is_width = block == "width"
        colours = (
            {"cmap": "Greys", "vmin": 1, "vmax": 8}
            if is_width
            else {"cmap": "RdBu", "norm": TwoSlopeNorm(0.93, 0.5, 1.08)}
        )
        axis.imshow(grid[block], aspect="auto", **colours)
        for row, column in np.argwhere(np.isfinite(grid[block])):
            value, star = grid[block][row, column], "*" * int(block == "coverage" and grid["warned"][row, column] > 0.5)
            text, low = f"{value:.2f}" if is_width else f"{100 * value:.1f}{star}", not is_width and value < 0.93
            axis.text(column, row, text, ha="center", va="center", fontsize=9, weight="bold" if low else "normal")
        axis.axvline(len(COUNTS) - 0.5, color="black")
        axis.set(title=title, xlabel="Clusters on each dimension: equal sizes | very unequal sizes")
        axis.set_xticks(range(len(columns)), COUNTS * len(SIZES))
        axis.set_yticks(range(len(STUDIES)), STUDIES)
    figure.suptitle("95% intervals. Bold: coverage below 93%.")
    return figure
