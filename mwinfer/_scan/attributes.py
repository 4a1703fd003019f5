"""The regression on attributes, for a table.

Cluster sums are collected and handed to the core. When each row is its own cluster they cannot be, so the
engine evaluates the core's projection instead.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import narwhals as nw
import numpy as np
import pandas as pd
from scipy import sparse

from .._core import shrinkage
from .._core.groups import Array, Groups
from .._design.columns import Factor, check_not_numbers_as_text, encode
from .expressions import Frame, add, columns, combine, constant, group_totals, named, products, symmetric
from .table import Table

_MOST_DUMMIES = 100


class TableAttributes:
    def __init__(self, table: Table, frame: Frame, names: Sequence[str], width: int) -> None:
        self._table, self._frame, self._width = table, frame, width
        self._numeric = {
            name: self._as_number(name)
            for name in names
            if name not in table.opened.periods
            if table.is_number(name) or table.dtype(name) in (nw.Date, nw.Datetime, nw.Duration)
        }
        self._factors = [name for name in names if name not in self._numeric]

    def _as_number(self, name: str) -> nw.Expr:
        if self._table.is_number(name):
            return self._table.number(name)
        if self._table.dtype(name) == nw.Duration:
            return nw.col(self._table.plain(name)).dt.total_microseconds().cast(nw.Float64)
        # Seconds by the calendar, since narwhals has no timestamp() for these engines.
        time = nw.col(self._table.plain(name)).cast(nw.Datetime).dt
        years = time.year().cast(nw.Float64) - 1
        days = 365 * years + (years / 4).floor() - (years / 100).floor() + (years / 400).floor() + time.ordinal_day()
        return ((days * 24 + time.hour()) * 60 + time.minute()) * 60 + time.second() + time.microsecond() / 1e6

    def missing(self) -> dict[str, nw.Expr]:
        flags = {name: value.is_null() | ~value.is_finite() for name, value in self._numeric.items()}
        return flags | {name: self._table.missing(name) for name in self._factors}

    @cached_property
    def _standardised(self) -> list[nw.Expr]:
        values = list(self._numeric.values())
        if not values:
            return []
        moments = self._table.aggregate(self._frame, [m for v in values for m in (v.mean(), v.std())], "attributes")
        return [
            (v - constant(mean)) * constant(1 / (sd or 1))
            for v, (mean, sd) in zip(values, moments.reshape(-1, 2), strict=True)
        ]

    @cached_property
    def factors(self) -> list[Factor]:
        found = []
        for name in self._factors:
            categorical = name in self._table.opened.categoricals or self._table.dtype(name) != nw.String
            levels = self._table.collect(self._frame.select(self._table.plain(name)).unique(), "levels").iloc[:, 0]
            if not categorical:
                check_not_numbers_as_text(name, levels)
            found.append(Factor(name, pd.Index(levels), categorical))
        return found

    def as_columns(self) -> dict[str, nw.Expr]:
        return named("a", self._standardised) | named("b", (nw.col(self._table.plain(f)) for f in self._factors))

    def row_sums(self, collected: pd.DataFrame, copies: Array | None) -> shrinkage.AttributeSums:
        """From the rows of `as_columns`."""
        factors = {name: collected[f"b{k}"] for k, name in enumerate(self._factors)}
        attributes = shrinkage.Attributes({}, {name: encode(levels) for name, levels in factors.items()})
        numeric = collected.iloc[:, : len(self._numeric)].to_numpy(float)
        return shrinkage.cluster_attribute_sums(attributes, numeric, None, copies)

    def cluster_sums(self, keys: list[str]) -> tuple[Array, shrinkage.AttributeSums]:
        """Of the influence and of the attributes, in the order of the keys."""
        table, m = self._table, nw.col("m")
        scores, numeric = named("s", columns("s", self._width)), named("a", (m * value for value in self._standardised))
        sums = table.collect(group_totals(self._frame, keys, m=m, **scores, **numeric), "attribute sums")
        sums = sums.sort_values(keys, ignore_index=True)
        position = sums[keys].assign(position=np.arange(len(sums)))
        counts = []
        for name in self._factors:
            plain = table.plain(name)
            found = table.collect(group_totals(self._frame, [*keys, plain], m=m), "attribute counts").merge(
                position, on=keys
            )
            counts.append(sparse.csr_array((found["m"].to_numpy(), (found["position"], pd.factorize(found[plain])[0]))))
        counts.sort(key=lambda count: -count.shape[1])
        # One level in each cluster.
        absorbed = next((count for count in counts if count.nnz == len(sums)), None)
        attribute_sums = shrinkage.AttributeSums(
            sums["m"].to_numpy(float),
            sums[list(numeric)].to_numpy(float),
            [count for count in counts if count is not absorbed],
            None if absorbed is None else Groups(absorbed.indices, absorbed.shape[1]),
        )
        return sums[list(scores)].to_numpy(float), attribute_sums

    def regress_rows(self) -> shrinkage.Residual:
        frame, n_attributes, n_levels = self._net_of_largest_factor()
        m, errors = nw.col("m"), columns("e", self._width)
        leverage = 1 / nw.col("level_size")
        rank = 0
        if n_attributes:
            frame, rank, slopes = self._orthonormalise(frame, n_attributes)
            basis = columns("q", rank)
            fitted = (combine(basis, slope) for slope in slopes.T)
            frame = frame.with_columns(**named("e", (e - fit for e, fit in zip(errors, fitted, strict=True))))
            leverage = leverage + add([q * q for q in basis])
        frame = frame.with_columns(h=leverage)
        alone = nw.col("h") > shrinkage.FULL_LEVERAGE
        scaled = (
            nw.when(alone).then(s / m).otherwise(e / (1 - nw.col("h")).sqrt())
            for s, e in zip(columns("s", self._width), errors, strict=True)
        )
        frame = frame.with_columns(**named("r", scaled))
        totals = self._table.totals(frame, [*products(errors, m), *products(columns("r", self._width), m)], "shrinkage")
        plain, inflated = map(symmetric, np.split(totals, 2))
        return shrinkage.Residual(plain, inflated, n_levels + rank)

    def _net_of_largest_factor(self) -> tuple[Frame, int, int]:
        """Attributes as a0, a1, ... and each copy's influence as e0, e1, ..., less their means in each level."""
        table, frame, m = self._table, self._frame, nw.col("m")
        levels = {factor.name: factor.levels for factor in self.factors}
        largest, *others = sorted(levels, key=lambda name: -len(levels[name])) or [""]
        attributes = list(self._standardised)
        for k, name in enumerate(others):
            if len(levels[name]) > _MOST_DUMMIES:
                raise shrinkage.TooManyAttributes(
                    f"Without an assignment dimension, `mw.scan` takes only one attribute with more than "
                    f"{_MOST_DUMMIES} levels, but '{largest}' and '{name}' both have more."
                )
            # Numbered inside the engine, so that no label enters a query.
            plain = table.plain(name)
            frame = frame.join(frame.select(plain).unique().with_row_index(f"level{k}", order_by=plain), on=plain)
            attributes += [(nw.col(f"level{k}") == level).cast(nw.Float64) for level in range(1, len(levels[name]))]
        values = named("a", attributes) | named("e", (s / m for s in columns("s", self._width)))
        frame = frame.with_columns(level=nw.col(table.plain(largest)) if largest else m * 0, **values)
        totals = group_totals(frame, ["level"], level_size=m, **{f"total_{name}": m * nw.col(name) for name in values})
        within = {name: nw.col(name) - nw.col(f"total_{name}") / nw.col("level_size") for name in values}
        return frame.join(totals, on="level").with_columns(**within), len(attributes), len(levels.get(largest, [0]))

    def _orthonormalise(self, frame: Frame, count: int) -> tuple[Frame, int, Array]:
        """Add an orthonormal basis as q0, q1, ..., and regress the influence on it.

        Cross-products square the condition number. A second pass over the roughly whitened columns wins the
        digits back, so the rank is the one that the core finds in memory.
        """
        attributes, m = columns("a", count), nw.col("m")
        *triangle, n_obs = self._table.totals(frame, [*products(attributes, m), m], "attribute rank")
        values, vectors = np.linalg.eigh(symmetric(np.array(triangle)) / n_obs)
        lengths = np.sqrt(np.maximum(values, 1e-14 * count))
        frame = frame.with_columns(**named("p", (combine(attributes, v) for v in (vectors / lengths).T)))
        rough = columns("p", count)
        gram = (
            symmetric(self._table.totals(frame, products([*rough, *columns("e", self._width)], m), "attribute fit"))
            / n_obs
        )
        values, vectors = np.linalg.eigh(gram[:count, :count])
        root = np.sqrt(np.where(values > 1e-13, values, 0))[:, None] * vectors.T * lengths
        basis = lengths[:, None] * shrinkage.orthonormaliser(root) / np.sqrt(n_obs)
        frame = (
            frame.with_columns(**named("q", (combine(rough, weights) for weights in basis.T))) if basis.size else frame
        )
        return frame, basis.shape[1], basis.T @ gram[:count, count:] * n_obs
