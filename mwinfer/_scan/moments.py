"""The usable rows, centred and net of the fixed effect, and their cross-products: one pass, or two with an effect."""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence
from dataclasses import dataclass

import narwhals as nw
import numpy as np

from .._core.groups import Array
from .._design.columns import missing_error
from .._design.design import Design
from .._errors import DesignError
from .attributes import TableAttributes
from .expressions import Frame, columns, constant, group_totals, named, products, symmetric, times
from .formula import Formula, Term
from .table import Table

_FIRST_ROWS = 2000
# A sum of squares about the first rows' median may exceed that about the mean by this factor.
_MOST_CANCELLED = 100


@dataclass(frozen=True)
class Moments:
    # With each term centred, and net of the fixed effect, as v0, v1, ...; the weight as w, and the copies as m.
    rows: Frame
    # The same rows with the table's own columns, which may be quicker to read.
    plain: Frame
    means: Array
    gram: Array
    # Each term's sum of squares about its mean, before the fixed effect.
    sizes: Array
    weight: float
    n_obs: float
    n_levels: int
    # "aweights", "fweights" or None.
    weights_type: str | None
    # The range of each integer id that fits 16 bits.
    narrow: dict[str, range]


class Reader:
    def __init__(self, table: Table, weights: str | None, counted: bool, design: Design) -> None:
        self._table, self._weights, self._counted = table, weights, counted
        # Flags for the missing values of columns that no usable row may lack.
        self._required = table.missing_ids([*design._labelled, *design._stratum_columns])
        self._required |= TableAttributes(table, table.frame, design.attributes, 0).missing()
        self._integers = table.integer_ids(design._labelled)
        self._narrow: dict[str, range] = {}
        self._type = weights and ("fweights" if counted else "aweights")

    def moments(self, model: Formula, terms: Sequence[Term]) -> Moments:
        rows, effect = self._usable(model, terms), list(map(self._table.plain, model.fixed_effect))
        medians = (value.median() for value in columns("v", len(terms)))
        first = self._table.aggregate(rows.head(_FIRST_ROWS), medians, "first rows")
        if np.isnan(first).any():
            raise DesignError("No row of the table has all of the model's variables.")
        # Centring keeps the cross-products exact when a regressor has a large mean.
        centre = first * (model.constant or bool(effect))
        if effect:
            return self._within(rows, centre, effect)
        found, cancelled = self._pooled(rows, centre, model.constant)
        return self._pooled(rows, found.means, True)[0] if cancelled else found

    def _usable(self, model: Formula, terms: Sequence[Term]) -> Frame:
        table = self._table
        weight = constant(1) if self._weights is None else table.number(self._weights)
        values = named("v", (functools.reduce(operator.mul, map(table.number, term)) for term in terms))
        rows = table.frame.with_columns(w=weight, m=weight if self._counted else constant(1), **values)
        present = [nw.col(name).is_finite() for name in (*values, "w")]
        return rows.filter(*present, *(~table.missing(name) for name in model.fixed_effect), nw.col("w") != 0)

    def _pooled(self, rows: Frame, centre: Array, has_constant: bool) -> tuple[Moments, bool]:
        values, w, count = columns("v", len(centre)), nw.col("w"), len(centre)
        totals = self._checked_totals(
            _less(rows, centre), [w, nw.col("m"), *(times(v, "w", self._weights is not None) for v in values)], count
        )
        drift, about_centre = totals[2 : 2 + count] / totals[0] * has_constant, symmetric(totals[2 + count :])
        gram, least = about_centre - totals[0] * np.outer(drift, drift), np.diag(about_centre) / _MOST_CANCELLED
        means, sizes = centre + drift, np.maximum(np.diag(gram), least)
        # In two steps, since the mean itself is rounded.
        found = Moments(
            _less(_less(rows, centre), drift),
            rows,
            means,
            gram,
            sizes,
            totals[0],
            totals[1],
            0,
            self._type,
            self._narrow,
        )
        return found, bool((np.diag(gram) < least).any())

    def _within(self, plain: Frame, centre: Array, effect: list[str]) -> Moments:
        count, rows = len(centre), _less(plain, centre)
        values, w, sums = columns("v", count), nw.col("w"), columns("t", count)
        own = {"level_w": w, "level_m": nw.col("m"), **named("t", (w * value for value in values))}
        # A singleton is fitted exactly, and counts nowhere.
        several = nw.col("level_m") > 1
        wanted = [several.cast(nw.Int64), (~several).cast(nw.Int64), nw.col("bad"), nw.col("level_w"), *sums]
        totals = self._table.totals(group_totals(rows, effect, **own, bad=self._bad_weight), wanted, "fixed effect")
        self._check_weights(totals[2])
        if not totals[0]:
            raise DesignError("Every level of the fixed effect has one row, which leaves nothing to estimate.")
        drift = totals[4:] / totals[3]
        about_mean = [value - constant(shift) for value, shift in zip(values, drift, strict=True)]
        within = (value - total / nw.col("level_w") for value, total in zip(values, sums, strict=True))
        rows = rows.join(group_totals(rows, effect, **own).filter(several), on=effect)
        rows = rows.with_columns(**named("v", within), **named("square", (w * own * own for own in about_mean)))
        found = self._checked_totals(rows, [w, nw.col("m"), *columns("square", count)], count)
        gram, sizes = symmetric(found[2 + count :]), found[2 : 2 + count]
        plain = rows if totals[1] else plain
        return Moments(
            rows, plain, centre + drift, gram, sizes, found[0], found[1], int(totals[0]), self._type, self._narrow
        )

    def _checked_totals(self, rows: Frame, values: list[nw.Expr], count: int) -> Array:
        """Of the `values`, and then of the cross-products."""
        flags = [*(flag.cast(nw.Int64) for flag in self._required.values()), *[self._bad_weight] * bool(self._type)]
        wanted = [*flags, *values, *products(columns("v", count), None if self._weights is None else nw.col("w"))]
        ends = [end for name in self._integers for end in (nw.col(name).min(), nw.col(name).max())]
        found = self._table.aggregate(rows, [*(value.sum() for value in wanted), *ends], "cross-products")
        counts, totals, ranges = np.split(found, [len(flags), len(wanted)])
        for name, (low, high) in zip(self._integers, ranges.reshape(-1, 2), strict=True):
            if high - low < 2**16 and abs(low) < 2**31 - 2**16:
                self._narrow[name] = range(int(low), int(high) + 1)
        self._check_weights(counts[len(self._required) :].sum())
        for name, missing in zip(self._required, counts, strict=False):
            if missing:
                raise missing_error(name, int(missing))
        return totals

    @property
    def _bad_weight(self) -> nw.Expr:
        return ((nw.col("w") < 0) | (nw.col("m") != nw.col("m").floor())).cast(nw.Int64)

    def _check_weights(self, count: float) -> None:
        if count > 0:
            whole = " or not a whole number" * self._counted
            raise DesignError(f"'{self._weights}' is negative{whole} on {count:,.0f} rows.")


def _less(rows: Frame, shifts: Array) -> Frame:
    values = columns("v", len(shifts))
    return rows.with_columns(**named("v", (v - constant(shift) for v, shift in zip(values, shifts, strict=True))))
