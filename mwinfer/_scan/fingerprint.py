"""A summary of a relation's values that changes when they do, whatever the order of the rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.groups import Array


def fingerprint(native: Any, exact: Sequence[str], floating: Sequence[str]) -> Array:
    """The count and sum of a hash of the `exact` columns; then each float's sum, weighted by it, and size.

    Floats are not hashed, since a relation that adds them up may round differently each time.
    """
    spark = hasattr(native, "selectExpr")
    hashed = f"{'xxhash64' if spark else 'hash'}({', '.join(exact) or '0'})"
    weight = f"(abs({hashed} % 1009) + 1)"
    sums = ["count(*)", f"sum({weight})"]
    for name in floating:
        value = f"CASE WHEN abs({name}) < 1e290 THEN CAST({name} AS DOUBLE) ELSE 0 END"
        sums += [f"sum({weight} * {value})", f"sum({weight} * abs({value}))"]
    found = native.selectExpr(*sums).first() if spark else native.aggregate(", ".join(sums)).fetchall()[0]
    return np.array([value or 0 for value in found], float)


def same_values(first: Array, second: Array) -> bool:
    sizes = np.append([0, 0], np.repeat(first[3::2], 2))
    return bool((np.abs(first - second) <= 1e-10 * sizes).all())
