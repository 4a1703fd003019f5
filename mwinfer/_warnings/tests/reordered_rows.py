"""An `assign` function that returned its rows in another order."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..finding import Finding

REORDERED = (
    "`assign` returned its rows in another order than it was given them. Add .sort_index() to match them by their "
    "index, or .to_numpy() to take them as they stand."
)


def check(given: Any) -> Iterator[Finding]:
    if is_reordered(given):
        yield Finding("reordered-rows", f"{REORDERED} They were taken as they stand.")


def is_reordered(given: Any) -> bool:
    """`assign` is given the rows numbered from 0. Whether it returned those numbers in another order."""
    if not isinstance(given, pd.Series | pd.DataFrame) or not pd.api.types.is_integer_dtype(given.index):
        return False
    return not given.index.is_monotonic_increasing and np.array_equal(np.sort(given.index), np.arange(len(given)))
