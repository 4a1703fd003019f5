"""Signs that plain dimensions are really two sides of a pair, or periods whose shocks persist."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from .._core.groups import Array
from .._design.roles import select_coefficients
from .analysis import Analysis

_FEWEST, _MOST_PERIODS = 10, 10_000
# The chance that independent clusters draw either warning.
_FALSE_ALARMS = 0.004


@dataclass(frozen=True)
class Labelled:
    """Plain dimensions of one column each. Labels, sizes and the source's sums are in one order."""

    names: list[str]
    labels: Callable[[str], pd.Index]
    sizes: Callable[[str], Array]
    # The number of rows whose two labels are equal.
    diagonal: Callable[[str, str], float]


def hints(analysis: Analysis, found: Labelled) -> Iterator[str]:
    used = [d for d in analysis.plan().used if d in found.names and analysis.source.count((d,)) >= _FEWEST]
    if analysis.design.method == "subsample":
        return
    positions = select_coefficients(analysis.names, None)
    for a, b in itertools.combinations(used, 2):
        if _are_two_sides(analysis, found, a, b, positions):
            yield (
                f"'{a}' and '{b}' share their labels, as exporters and importers do. If a label means the same "
                f"member in both, its rows on the two sides are dependent, which this design misses. Use 'pair({a}, "
                f"{b})' in `assignment`."
            )
    for d in used:
        persistent = (
            _persistent(analysis, found, d, positions) if analysis.source.count((d,)) <= _MOST_PERIODS else None
        )
        if persistent is not None:
            yield (
                f"Neighbouring values of '{d}' have correlated errors for '{analysis.names[persistent[0]]}' "
                f"(autocorrelation {persistent[1]:.2f}), but the design takes them as independent, so the interval "
                f"is too narrow. If '{d}' is a time, use 'time({d})' in `assignment`. For places, see space()."
            )


def _are_two_sides(analysis: Analysis, found: Labelled, a: str, b: str, positions: list[int]) -> bool:
    fewer, more = sorted(analysis.source.count((d,)) for d in (a, b))
    if more > 10 * fewer:
        return False
    first, second = found.labels(a), found.labels(b)
    left = np.flatnonzero(first.isin(second))
    if len(left) < max(_FEWEST, fewer / 2):
        return False
    shared, right = first[left], second.astype(object).get_indexer(first[left].astype(object))
    if not _could_be_serial_numbers(shared):
        return True
    # Two unrelated counters overlap by accident. But they would meet on some rows, and have unrelated errors.
    expected = found.sizes(a)[left] @ found.sizes(b)[right] / found.sizes(a).sum()
    if len(left) >= 0.8 * more and expected >= 10 and not found.diagonal(a, b):
        return True
    products = _tamed(analysis.source.unit_sums(a)[left][:, positions]) * _tamed(
        analysis.source.unit_sums(b)[right][:, positions]
    )
    return bool((_ratio(products) > _threshold(len(positions)) + 0.5).any())


def _could_be_serial_numbers(labels: pd.Index) -> bool:
    """Dense numbers or dates, perhaps after one prefix, or single letters."""
    if labels.dtype.kind in "mM" or pd.api.types.infer_dtype(labels) in ("date", "period"):
        return True
    parts = [re.fullmatch(r"(\D*)(\d+)(\.0)?", str(label)) for label in labels[:1000]]
    if not all(parts):
        return all(len(str(label)) == 1 or re.fullmatch(r"[-\d.]+", str(label)) for label in labels[:1000])
    numbers = [int(part[2]) for part in parts if part]
    return len({part[1] for part in parts if part}) == 1 and max(numbers) - min(numbers) < 3 * len(labels)


def _persistent(analysis: Analysis, found: Labelled, d: str, positions: list[int]) -> tuple[int, float] | None:
    """The coefficient whose ordered sums are most clearly autocorrelated, and their first autocorrelation."""
    labels, source = found.labels(d), analysis.source
    if not _has_an_order(labels):
        return None
    sums = source.unit_sums(d)[labels.argsort()][:, positions]
    first = np.einsum("ik,ik->k", sums[1:], sums[:-1]) / np.maximum(np.einsum("ik,ik->k", sums, sums), 1e-300)
    if first.max() < 0.2:
        return None
    tamed = _tamed(sums)
    ratios = _ratio(np.vstack([tamed[1:] * tamed[:-1], tamed[2:] * tamed[:-2] / 2])) * (first >= 0.2)
    if ratios.max() < _threshold(len(positions)):
        return None
    # Pair effects alone make neighbouring clusters' sums alike, by as much as they take from the variance.
    ratios *= first - (1 - source.concentration((d,), screen=False).bias[0, positions]) >= 0.2
    for other in (e for e in analysis.plan().used if e != d and e not in analysis.roles.kinds):
        # Errors that persist only within firms also make the years' sums persist, but firms already cover them.
        own, cells = (np.diag(source.meat(dimensions))[positions] for dimensions in ((d,), tuple(sorted((d, other)))))
        ratios *= own > 2 * cells
    worst = int(ratios.argmax())
    return (positions[worst], float(first[worst])) if ratios[worst] >= _threshold(len(positions)) else None


def _has_an_order(labels: pd.Index) -> bool:
    """Numbers, dates, or text of one length that starts with a year, as "2001Q3" does."""
    kind = pd.api.types.infer_dtype(labels)
    if kind == "string":
        return all(len(text) == len(labels[0]) and re.match(r"\D*(1[7-9]|2[01])\d\d", text) for text in labels)
    return kind in ("integer", "floating", "decimal", "date", "datetime", "datetime64", "period")


def _tamed(sums: Array) -> Array:
    """Signs are kept, and sizes are capped at the median, so that no few clusters decide the test."""
    cap = np.median(np.abs(sums), axis=0)
    return np.clip(sums, -cap, cap)


def _ratio(products: Array) -> Array:
    """About standard normal if the factors' signs are independent, whatever their sizes."""
    return products.sum(axis=0) / np.maximum(np.linalg.norm(products, axis=0), 1e-300)


def _threshold(n_tests: int) -> float:
    return float(-special.ndtri(_FALSE_ALARMS / n_tests))
