"""Pictures of comparisons, diagnoses, coverage checks and tests. matplotlib comes with pyfixest."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

_STYLES = {
    "the design's choice": {"color": "#D55E00", "linewidth": 3.0, "linestyle": "-"},
    "valid": {"color": "#0072B2", "linewidth": 1.6, "linestyle": "-"},
    "not valid under the design": {"color": "#888888", "linewidth": 1.6, "linestyle": ":"},
}


def _style(method: object, valid: bool) -> dict[str, Any]:
    return list(_STYLES.values())[0 if method == "design" else 1 if valid else 2]


def _finish(figure: Any, axes: Any, methods: pd.Index) -> Any:
    for axis in axes.flat:
        axis.set_yticks(range(len(methods)), list(methods), parse_math=False)
        axis.set_ylim(len(methods) - 0.5, -0.5)
        axis.spines[["top", "right"]].set_visible(False)
    handles = [Line2D([], [], label=label, **style) for label, style in _STYLES.items()]  # type: ignore[arg-type]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    return figure


def plot_comparison(blocks: Mapping[str, pd.DataFrame], alpha: float) -> Any:
    methods = next(iter(blocks.values())).index
    n_columns = min(len(blocks), 3)
    n_rows = math.ceil(len(blocks) / n_columns)
    size = (max(6.5, 1.5 + 3.5 * n_columns), 0.6 + n_rows * (1 + 0.28 * len(methods)))
    figure, axes = plt.subplots(n_rows, n_columns, figsize=size, sharey=True, squeeze=False, layout="constrained")
    for axis, (name, block) in zip(axes.flat, blocks.items(), strict=False):
        for height, row in enumerate(block.itertuples()):
            style = _style(row.Index, row.valid)
            axis.plot([row.lower, row.upper], [height, height], **style)
            axis.plot(row.estimate, height, "o", color=style["color"], markersize=5)
        axis.axvline(0, color="black", linewidth=0.6)
        axis.set_title(name, parse_math=False)
        axis.set_xlabel(f"Estimate and {100 - 100 * alpha:g}% interval")
    for axis in axes.flat[len(blocks) :]:
        axis.set_visible(False)
    return _finish(figure, axes, methods)


def plot_coverage(table: pd.DataFrame, title: str, alpha: float) -> Any:
    size = (9, 1.9 + 0.28 * len(table))
    figure, axes = plt.subplots(1, 2, figsize=size, sharey=True, squeeze=False, layout="constrained")
    left, right = axes.flat
    for height, row in enumerate(table.itertuples()):
        style = _style(row.Index, row.valid)
        left.plot([row.coverage - 2 * row.mc_error, min(1, row.coverage + 2 * row.mc_error)], [height] * 2, **style)
        left.plot(row.coverage, height, "o", color=style["color"], markersize=5)
        right.barh(height, row.width_ratio, color=style["color"], height=0.6)
    left.axvline(1 - alpha, color="black", linewidth=0.6)
    left.set_xlabel(f"Coverage of the {100 - 100 * alpha:g}% interval, ± 2 simulation errors")
    right.axvline(1, color="black", linewidth=0.6)
    right.set_xlabel("Width relative to the true spread")
    # matplotlib's own wrapping would read a name with dollar signs as mathematics.
    figure.suptitle(textwrap.fill(title, 110), fontsize="medium", parse_math=False)
    return _finish(figure, axes, table.index)


def plot_leave_one_out(without: pd.DataFrame, positions: list[int]) -> Any:
    blocks = {d: block.droplevel(0) for d, block in without.groupby(level=0, sort=False)}
    size = (1 + 5 * len(blocks), 0.4 + 2.8 * len(positions))
    figure, axes = plt.subplots(
        len(positions), len(blocks), figsize=size, sharey="row", squeeze=False, layout="constrained"
    )
    for row, k in zip(axes, positions, strict=True):
        estimate = without.attrs["estimates"][k]
        row[0].set_ylabel(f"{without.columns[k]} without the cluster", parse_math=False)
        for axis, (dimension, block) in zip(row, blocks.items(), strict=True):
            values = block.iloc[:, k].sort_values()
            axis.plot(np.arange(len(values)) + 1, values.to_numpy(), "o", color="#0072B2", markersize=4)
            axis.axhline(estimate, color="black", linewidth=0.6)
            for rank in np.argsort(-np.abs(values.to_numpy() - estimate))[:3]:
                side = 1 if rank < len(values) / 2 else -1
                place = {"xytext": (6 * side, 0), "textcoords": "offset points", "ha": "left" if side > 0 else "right"}
                axis.annotate(
                    str(values.index[rank]), (rank + 1, values.iloc[rank]), va="center", parse_math=False, **place
                )
            axis.set_xlabel(f"Clusters of {dimension}, in order. The line uses them all.", parse_math=False)
            axis.xaxis.set_major_locator(MaxNLocator(integer=True))
            axis.spines[["top", "right"]].set_visible(False)
    return figure


def plot_resampling(draws: Any, statistic: float, title: str, curve: pd.Series | None, alpha: float) -> Any:
    count = 1 if curve is None else 2
    figure, axes = plt.subplots(1, count, figsize=(1 + 4.5 * count, 3.6), squeeze=False, layout="constrained")
    left, finite = axes[0, 0], draws[np.isfinite(draws)]
    left.hist(finite, bins=int(np.clip(np.sqrt(len(finite)), 15, 60)), color="#0072B2")
    left.axvline(statistic, color="#D55E00", linewidth=2)
    left.axvline(-statistic, color="#D55E00", linewidth=1, linestyle=":")
    left.set(xlabel=f"t statistic under the null. The line is the data's, {statistic:.3g}.", ylabel="Draws")
    left.yaxis.set_major_locator(MaxNLocator(integer=True))
    if curve is not None:
        _draw_pvalues(axes[0, 1], curve, alpha)
    for axis in axes.flat:
        axis.spines[["top", "right"]].set_visible(False)
    figure.suptitle(title, fontsize="medium", parse_math=False)
    return figure


def plot_pvalues(curve: pd.Series, title: str, alpha: float) -> Any:
    figure, axis = plt.subplots(figsize=(6.5, 3.6), layout="constrained")
    _draw_pvalues(axis, curve, alpha)
    axis.spines[["top", "right"]].set_visible(False)
    figure.suptitle(textwrap.fill(title, 75), fontsize="medium", parse_math=False)
    return figure


def _draw_pvalues(axis: Any, curve: pd.Series, alpha: float) -> None:
    axis.plot(curve.index, curve.to_numpy(), color="#0072B2")
    accepted = f"not rejected at {100 * alpha:g}%"
    axis.fill_between(curve.index, curve.to_numpy(), where=curve > alpha, color="#0072B2", alpha=0.15, label=accepted)
    axis.axhline(alpha, color="black", linewidth=0.6)
    axis.set(xlabel="Effect under the null", ylabel="p-value", ylim=(0, 1.15))
    axis.legend(frameon=False)
