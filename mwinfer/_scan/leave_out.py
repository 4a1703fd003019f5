"""Each cluster's cross-products, computed by a query engine, as a small regression that has the same ones."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import narwhals as nw
import numpy as np
import pandas as pd

from .._core.groups import Array, Groups, intersect
from .._core.last_step import LastStep
from .._core.leave_out.least_squares import LeastSquares, rows_with
from .._core.sums import group_sums
from .._design.columns import encode
from .._errors import DesignError
from .expressions import Frame, constant, group_totals, named, products
from .rows import Rows
from .table import Table

# About 300 MB, and several times that while the variance is computed.
MOST_NUMBERS = 40_000_000


@dataclass(frozen=True)
class Collected:
    fit: LeastSquares
    clusters: Groups
    copies: Array | None
    # A row for each cluster: its keys, and any further columns that were asked for.
    labels: pd.DataFrame


def collect_clusters(table: Table, rows: Rows, keys: list[str], count: float, crossing: bool) -> Collected:
    """The clusters are numbered in the order of their keys."""
    frame, values = rows.frame, _values(rows)
    size, outer = len(values), named("p", products(values))
    check_size(count * size**2, f"the cross-products of {count:,.0f} clusters")
    sums = table.collect(group_totals(frame, keys, **outer), "cross-products by cluster")
    sums = sums.sort_values(keys, ignore_index=True)
    within, (upper, lower) = np.empty((len(sums), size, size)), np.triu_indices(size)
    within[:, upper, lower] = within[:, lower, upper] = sums[list(outer)].to_numpy(float)
    codes = np.repeat(np.arange(len(sums)), size)
    if not crossing:
        return Collected(_fit(rows, rows_with(within), None, None), Groups(codes, len(sums)), None, sums[keys])

    weighted = named("p", (value * nw.col("w").sqrt() for value in values))
    cells = group_totals(frame, [*keys, *rows.fixed_effect], w=nw.col("w"), **weighted)
    n_cells = table.aggregate(cells, [nw.len()], "cells")[0]
    check_size(n_cells * (size + 3), f"the sums of {n_cells:,.0f} cells of a cluster and the fixed effect")
    found = table.collect(cells, "sums by cell").merge(sums[keys].assign(cluster=np.arange(len(sums))), on=keys)
    owners, levels = Groups(found["cluster"].to_numpy(), len(sums)), _levels(found, rows)
    weights = found["w"].to_numpy(float)
    between = found[list(weighted)].to_numpy(float) / np.sqrt(weights)[:, None]
    within -= np.stack([group_sums(between, owners, column) for column in between.T], axis=1)
    # Rows for the variation within cells have no weight in any level's dummy.
    effect = Groups(np.append(levels.codes, owners.value_of(levels.codes)[codes]), levels.count)
    fit = _fit(rows, np.vstack([between, rows_with(within)]), np.append(weights, 0 * codes), effect)
    return Collected(fit, Groups(np.append(owners.codes, codes), len(sums)), None, sums[keys])


def collect_rows(table: Table, rows: Rows, extra: dict[str, nw.Expr]) -> Collected:
    """With no dimension the rows are the clusters, so each one's sums are its own values."""
    values = named("p", _values(rows))
    frame: Frame = rows.frame.select("w", "m", *rows.fixed_effect, **values, **extra)
    n_rows = table.aggregate(frame, [nw.len()], "rows")[0]
    check_size(n_rows * len(frame.columns), f"all {n_rows:,.0f} rows, since the design has no clusters")
    found = table.collect(frame, "rows")
    effect = _levels(found, rows) if rows.fixed_effect else None
    fit = _fit(rows, found[list(values)].to_numpy(float), found["w"].to_numpy(float), effect)
    return Collected(fit, Groups(np.arange(len(found)), len(found)), found["m"].to_numpy(float), found[list(extra)])


def _values(rows: Rows) -> list[nw.Expr]:
    """The basis, then the weighted residual on the same scale."""
    return [*rows.basis, nw.col("u") * nw.col("w").sqrt() * constant(1 / rows.residual_scale)]


def _levels(found: pd.DataFrame, rows: Rows) -> Groups:
    return functools.reduce(intersect, (encode(found[name]) for name in rows.fixed_effect))


def _fit(rows: Rows, values: Array, weights: Array | None, effect: Groups | None) -> LeastSquares:
    regressors, residuals = np.ascontiguousarray(values[:, :-1]), values[:, -1] * rows.residual_scale
    step = LastStep(regressors, rows.to_targets, residuals, weights, () if effect is None else (effect,), rows.coef)
    return LeastSquares(step)


def check_size(numbers: float, what: str) -> None:
    if numbers > MOST_NUMBERS:
        raise DesignError(
            f"This design would bring {what} into memory: {numbers:,.0f} numbers, and the limit for `mw.scan` is "
            f"{MOST_NUMBERS:,}. For the jackknife, set `small_sample` to 'min', which warns if it may undercover."
        )
