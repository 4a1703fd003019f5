"""Small pieces of the queries."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import narwhals as nw
import numpy as np

from .._core.groups import Array

Frame = nw.LazyFrame[Any]


def named(prefix: str, expressions: Iterable[nw.Expr]) -> dict[str, nw.Expr]:
    return {f"{prefix}{k}": expression for k, expression in enumerate(expressions)}


def columns(prefix: str, count: int) -> list[nw.Expr]:
    return [nw.col(f"{prefix}{k}") for k in range(count)]


def group_totals(frame: Frame, keys: Iterable[str], **values: nw.Expr) -> Frame:
    keys = list(dict.fromkeys(keys))
    return frame.select(*keys, **values).group_by(keys).agg(nw.col(*values).sum())


def constant(value: float) -> nw.Expr:
    # Through text, because DuckDB reads a plain literal as a decimal and rounds it.
    return nw.lit(repr(float(value))).cast(nw.Float64)


def times(value: nw.Expr, column: str, needed: bool) -> nw.Expr:
    """The engine would multiply even by a column of ones."""
    return value * nw.col(column) if needed else value


def combine(values: list[nw.Expr], weights: Array) -> nw.Expr:
    terms = [
        value if weight == 1 else value * constant(weight)
        for value, weight in zip(values, weights, strict=True)
        if weight
    ]
    return add(terms)


def add(terms: list[nw.Expr]) -> nw.Expr:
    """Pairwise, since engines limit the depth of an expression."""
    if len(terms) <= 1:
        return terms[0] if terms else constant(0)
    return add(terms[: len(terms) // 2]) + add(terms[len(terms) // 2 :])


def products(values: list[nw.Expr], weight: nw.Expr | None = None) -> list[nw.Expr]:
    """The upper triangle of the outer product, for `symmetric` to unpack."""
    left = values if weight is None else [value * weight for value in values]
    return [left[i] * values[j] for i, j in zip(*np.triu_indices(len(values)), strict=True)]


def symmetric(triangle: Array) -> Array:
    size = int(np.sqrt(2 * len(triangle)))
    matrix = np.zeros((size, size))
    matrix[np.triu_indices(size)] = triangle
    return matrix + np.triu(matrix, 1).T
