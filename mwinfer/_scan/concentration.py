"""The totals behind the bias and df of the plain variance, computed by a query engine. See `_core.concentration`."""

from __future__ import annotations

from collections.abc import Sequence

import narwhals as nw
import numpy as np

from .._core.concentration import Concentration, summands
from .._core.groups import Array
from .expressions import Frame, add, columns, constant, group_totals, named
from .rows import Rows
from .table import Table

# A screen reads the cells of about this many rows, or of this many levels if that is more.
_SCREENED_ROWS, _SCREENED_LEVELS = 500_000, 200


def screening_sums(rows: Rows) -> dict[str, nw.Expr]:
    """To be summed in each cluster. Its whole leverage bounds the share of any t_c that the slopes fit."""
    return named("t", (z * z for z in columns("z", rows.width))) | {"h": add([q * q for q in rows.basis])}


def screening_totals(rows: Rows) -> list[nw.Expr]:
    return _summands(columns("t", rows.width), [t * nw.col("h") for t in columns("t", rows.width)])


def bounded(leverages: Array, width: int) -> Concentration:
    """The worst case, from the clusters' leverages alone. No t_c exceeds its cluster's, and the t_c sum to 1."""
    most = min(leverages.max(), 1)
    dfs = (1 - most) ** 2 * np.array([1 / most, 1 / (len(leverages) * most**2)])
    return Concentration(np.full((2, width), 1 - most), np.repeat(dfs.clip(1)[:, None], width, axis=1))


def screen(table: Table, rows: Rows, keys: list[str], found: Concentration, crossing: bool) -> Concentration:
    if not crossing:
        return found
    frame, effect = rows.with_unit_targets(), rows.fixed_effect
    stride = int(min(rows.n_obs / _SCREENED_ROWS, rows.n_levels / _SCREENED_LEVELS))
    if stride > 1:
        levels = frame.select(effect).unique().with_row_index("rank", order_by=effect)
        frame = frame.join(levels.filter(nw.col("rank") % stride == 0), on=effect)
    sums = [*columns("t", rows.width), *columns("f", rows.width)]
    own, fitted = np.split(table.totals(_cells(frame, rows, keys), sums, "leverage of the fixed effect"), 2)
    # Levels that hold much less than their share of an estimate cannot speak for it.
    left = np.where(own * max(stride, 1) > 0.5, 1 - fitted / np.maximum(own, 1e-300), 0)
    return Concentration(found.bias * left, found.df * np.maximum(left, 1e-9))


def measure(table: Table, rows: Rows, keys: list[str], crossing: bool) -> Concentration:
    frame, width, targets = rows.with_unit_targets(), rows.width, columns("z", rows.width)
    if not keys:
        m = nw.col("m")
        leverage = add([q * q for q in rows.basis] + [nw.col("w") / nw.col("level_w")] * crossing)
        frame = frame.with_columns(h=leverage / m, **named("t", (z * z / m for z in targets)))
        return from_totals(table.totals(frame, [m * part for part in screening_totals(rows)], "leverages"))
    products = named("p", (z * q for z in targets for q in rows.basis))
    clusters = group_totals(frame, keys, **named("t", (z * z for z in targets)), **products)
    squares = [nw.col(name) * nw.col(name) for name in products]
    fitted = [add(squares[k * width : (k + 1) * width]) for k in range(width)]
    if crossing:
        absorbed = columns("f", width)
        clusters = clusters.join(group_totals(_cells(frame, rows, keys), keys, **named("f", absorbed)), on=keys)
        fitted = [slopes + effect for slopes, effect in zip(fitted, absorbed, strict=True)]
    clusters = clusters.with_columns(**named("g", fitted))
    return from_totals(table.totals(clusters, _summands(columns("t", width), columns("g", width)), "leverages"))


def _cells(frame: Frame, rows: Rows, keys: list[str]) -> Frame:
    """For each cell of a cluster and a level, z'z as t0, t1, ..., and the part that the level fits as f0, f1, ..."""
    targets, entry = columns("z", rows.width), (nw.col("w") / nw.col("level_w")).sqrt()
    sums = named("t", (z * z for z in targets)) | named("f", (z * entry for z in targets))
    cells = group_totals(frame, [*keys, *rows.fixed_effect], **sums)
    return cells.with_columns(**named("f", (f * f for f in columns("f", rows.width))))


def _summands(own: Sequence[nw.Expr], fitted: Sequence[nw.Expr]) -> list[nw.Expr]:
    left = (nw.when(t > g).then(t - g).otherwise(constant(0)) for t, g in zip(own, fitted, strict=True))
    return [part for t, r in zip(own, left, strict=True) for part in summands(t, r)]


def from_totals(totals: Array) -> Concentration:
    return Concentration.of(totals.reshape(-1, 5).T)
