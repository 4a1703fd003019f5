"""Run experiments in parallel, and reduce their draws to the figures of a table."""

from __future__ import annotations

import multiprocessing
import os
import warnings
import zlib
from collections.abc import Callable, Hashable, Iterable, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import signal, special
from threadpoolctl import threadpool_limits

import mwinfer as mw

from .._core.groups import Array
from .._engine.distributions import standard_errors
from .._progress import progress_bar

_DRAWS_PER_TASK = 20
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS")


class Interval(NamedTuple):
    error: float
    se: float
    df: float = np.inf
    warned: bool = False
    # The half-width of another estimator's interval in the same draw.
    baseline: float = np.nan
    # Of a test of the truth.
    pvalue: float = np.nan


Draw = dict[str, Interval]


class Experiment(NamedTuple):
    """`draw(rng, population_seed, *arguments)` gives one interval for each estimator."""

    draw: Callable[..., Draw]
    arguments: tuple[Hashable, ...] = ()

    def key(self) -> int:
        return zlib.crc32(f"{self.draw.__name__}{self.arguments}".encode())


class Figure(NamedTuple):
    row: str
    column: str
    experiment: Experiment
    estimator: str
    statistic: str
    paper: float | None = None


@dataclass(frozen=True)
class Table:
    title: str
    figures: list[Figure]


def balanced_signs(rng: np.random.Generator, count: int) -> Array:
    return rng.permutation(np.resize([1.0, -1.0], count))


def persistent_series(rng: np.random.Generator, count: int, persistence: float) -> Array:
    """A stationary autoregression with variance 1."""
    shocks = rng.normal(size=count) * np.append(1, np.full(count - 1, np.sqrt(1 - persistence**2)))
    return signal.lfilter([1], [1, -persistence], shocks)


def interval(result: mw.Result, truth: float, name: str) -> Interval:
    # From the state, since three Series would cost as much as a small variance.
    state, k = result._state, result._state["names"].index(name)
    se = standard_errors(state["matrix"])[k]
    return Interval(state["coef"][k] - truth, se, result._dfs[k], bool(result.warnings))


def compared(fit: Any, design: mw.Design, truth: float, name: str, df: float) -> Draw:
    """Every estimator as the papers compute it: no leverage correction, no small-sample factor, and their df."""
    plain = design.replace(shrinkage="paper", small_sample="none", repair="none")
    table = mw.compare(fit, plain, keep=[name]).table
    return {row.Index[1]: Interval(row.estimate - truth, row.se, df) for row in table.itertuples()}


def least_squares(data: pd.DataFrame, outcome: Array, regressors: Mapping[str, Array], design: mw.Design) -> mw.Result:
    """The slopes on `regressors`, without the cost of parsing a formula in every draw."""
    centred = np.column_stack([values - values.mean() for values in regressors.values()])
    bread = np.linalg.inv(centred.T @ centred)
    coef = bread @ (centred.T @ outcome)
    residuals = outcome - outcome.mean() - centred @ coef
    return mw.vcov_from_scores(
        centred * residuals[:, None],
        bread,
        data,
        design,
        coef=coef,
        names=list(regressors),
        n_parameters=len(coef) + 1,
        residuals=residuals,
    )


def _run_task(task: tuple[Experiment, int, range]) -> list[Draw]:
    experiment, seed, reps = task
    key = experiment.key()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # A generator for each draw, so that it does not matter which process runs it.
        return [
            experiment.draw(np.random.default_rng([seed, key, 1 + rep]), (seed, key), *experiment.arguments)
            for rep in reps
        ]


def run(tables: Iterable[Table], reps: int, seed: int, jobs: int) -> dict[Experiment, list[Draw]]:
    draws: dict[Experiment, list[Draw]] = {figure.experiment: [] for table in tables for figure in table.figures}
    starts = range(0, reps, _DRAWS_PER_TASK)
    tasks = [
        (experiment, seed, range(reps)[start : start + _DRAWS_PER_TASK]) for start in starts for experiment in draws
    ]
    # Workers inherit these. One thread each keeps them off each other's cores, and sums in one order.
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))
    with threadpool_limits(1), ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        results = map(_run_task, tasks) if jobs == 1 else pool.map(_run_task, tasks)
        for task, done in zip(tasks, progress_bar(results, "Simulating", len(tasks)), strict=True):
            draws[task[0]] += done
    return draws


def _mean(values: Array) -> tuple[float, float]:
    return values.mean(), values.std(ddof=1) / np.sqrt(len(values))


def _root_mean(squares: Array) -> tuple[float, float]:
    mean, error = _mean(squares)
    return np.sqrt(mean), error / (2 * np.sqrt(mean))


def _ratio_of_medians(first: Array, second: Array, level: float = 0.5) -> tuple[float, float]:
    """The median of `first` over that quantile of `second`."""
    resampled = np.random.default_rng(0).integers(len(first), size=(100, len(first)))
    ratios = np.nanmedian(first[resampled], axis=1) / np.nanquantile(second[resampled], level, axis=1)
    return float(np.nanmedian(first) / np.nanquantile(second, level)), ratios.std()


def _statistic(name: str, intervals: list[Interval]) -> tuple[float, float]:
    draws = np.array(intervals, float)
    error, se, df, warned, baseline, pvalue = draws[np.isfinite(draws[:, 0])].T
    critical = special.stdtrit(df, 0.975)
    if name.startswith("centred "):
        name, error = name.removeprefix("centred "), error - error.mean()
    missed = np.where(np.isnan(pvalue), ~(np.abs(error) <= critical * se), pvalue <= 0.05)
    statistics = {
        "bias": lambda: _mean(error),
        "sd": lambda: _root_mean((error - error.mean()) ** 2),
        "rmse": lambda: _root_mean(error**2),
        "se": lambda: _mean(se[np.isfinite(se)]),
        "variance": lambda: _mean(se[np.isfinite(se)] ** 2),
        "coverage": lambda: _mean(np.abs(error) <= critical * se),
        "oracle": lambda: _mean(np.abs(error) <= critical * error.std()),
        "warned": lambda: _mean(warned),
        "size": lambda: _mean(pvalue <= 0.05),
        "not rejected": lambda: _mean(pvalue > 0.05),
        "silent": lambda: _mean(missed & (warned == 0)),
        "width over needed": lambda: _ratio_of_medians(critical * se, np.abs(error), 0.95),
        "relative width": lambda: _ratio_of_medians(critical * se, baseline),
    }
    return statistics[name]()


def summarise(tables: Mapping[str, Table], draws: Mapping[Experiment, list[Draw]]) -> pd.DataFrame:
    rows = []
    for name, table in tables.items():
        for figure in table.figures:
            intervals = [draw[figure.estimator] for draw in draws[figure.experiment]]
            rows.append(
                (
                    name,
                    figure.row,
                    figure.column,
                    figure.statistic,
                    *_statistic(figure.statistic, intervals),
                    figure.paper,
                )
            )
    return pd.DataFrame(rows, columns=["table", "row", "column", "statistic", "ours", "mc_error", "paper"])


def render(figures: pd.DataFrame) -> str:
    """A Markdown table, which also reads well in a terminal."""

    def cell(figure: Any) -> str:
        digits = 4 if figure.statistic in ("bias", "sd", "rmse", "se", "variance") else 3
        paper = "" if pd.isna(figure.paper) else f" ({figure.paper:g})"
        return f"{figure.ours:.{digits}f} ±{figure.mc_error:.{digits}f}{paper}"

    cells = figures.assign(cell=[cell(figure) for figure in figures.itertuples()])
    wide = cells.pivot(index="row", columns="column", values="cell").loc[
        cells["row"].unique(), cells["column"].unique()
    ]
    return wide.fillna("").rename_axis(None).to_markdown()
