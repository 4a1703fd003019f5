"""Two plain dimensions that are really the two sides of a pair."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..case import Case
from ..finding import Finding
from . import signs


def check(case: Case) -> Iterator[Finding]:
    for a, b in itertools.combinations(signs.tested_dimensions(case), 2):
        if _are_two_sides(case, a, b):
            yield Finding(
                "shared-members",
                f"'{a}' and '{b}' share their labels, as exporters and importers do. If a label means the same "
                "member in both, its rows on the two sides are dependent, which this design misses.",
                f"Use 'pair({a}, {b})' in `assignment`.",
            )


def _are_two_sides(case: Case, a: str, b: str) -> bool:
    data, source, positions = case.data, case.source, case.positions
    fewer, more = sorted(source.count((d,)) for d in (a, b))
    first, second = (data.cluster_labels(d) if more <= 10 * fewer else None for d in (a, b))
    if first is None or second is None:
        return False
    left = np.flatnonzero(first.isin(second))
    if len(left) < max(signs.FEWEST, fewer / 2):
        return False
    shared, right = first[left], second.astype(object).get_indexer(first[left].astype(object))
    if not _could_be_serial_numbers(shared):
        return True
    # Two unrelated counters overlap by accident. But they would meet on some rows, and have unrelated errors.
    expected = data.cluster_sizes(a)[left] @ data.cluster_sizes(b)[right] / source.n_obs
    if len(left) >= 0.8 * more and expected >= 10 and not data.rows_with_equal_labels(a, b):
        return True
    one, other = (signs.tamed(source.unit_sums(d)[own][:, positions]) for d, own in ((a, left), (b, right)))
    return bool((signs.ratio(one * other) > signs.threshold(len(positions)) + 0.5).any())


def _could_be_serial_numbers(labels: pd.Index) -> bool:
    """Dense numbers or dates, perhaps after one prefix, or single letters."""
    if labels.dtype.kind in "mM" or pd.api.types.infer_dtype(labels) in ("date", "period"):
        return True
    parts = [re.fullmatch(r"(\D*)(\d+)(\.0)?", str(label)) for label in labels[:1000]]
    if not all(parts):
        return all(len(str(label)) == 1 or re.fullmatch(r"[-\d.]+", str(label)) for label in labels[:1000])
    numbers = [int(part[2]) for part in parts if part]
    return len({part[1] for part in parts if part}) == 1 and max(numbers) - min(numbers) < 3 * len(labels)
