"""A plain dimension that is really periods whose shocks persist."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._core.groups import Array
from ..case import Case
from ..finding import Finding
from . import signs

_MOST_PERIODS = 10_000


def check(case: Case) -> Iterator[Finding]:
    for d in signs.tested_dimensions(case):
        labels = case.data.cluster_labels(d) if case.source.count((d,)) <= _MOST_PERIODS else None
        found = _in_the_sums(case, d, labels.argsort()) if labels is not None and _has_an_order(labels) else None
        if found is not None:
            yield Finding(
                "persistent-errors",
                f"Neighbouring values of '{d}' have correlated errors for '{case.names[found[0]]}' (autocorrelation "
                f"{found[1]:.2f}), but the design takes them as independent, so the interval is too narrow.",
                f"If '{d}' is a time, use 'time({d})' in `assignment`. For places, see space().",
            )


def _in_the_sums(case: Case, d: str, order: Array) -> tuple[int, float] | None:
    """The coefficient whose ordered sums are most clearly autocorrelated, and their first autocorrelation."""
    source, positions = case.source, case.positions
    sums, threshold = source.unit_sums(d)[order][:, positions], signs.threshold(len(positions))
    first = np.einsum("ik,ik->k", sums[1:], sums[:-1]) / np.maximum(np.einsum("ik,ik->k", sums, sums), 1e-300)
    if first.max() < 0.2:
        return None
    tamed = signs.tamed(sums)
    ratios = signs.ratio(np.vstack([tamed[1:] * tamed[:-1], tamed[2:] * tamed[:-2] / 2])) * (first >= 0.2)
    if ratios.max() < threshold:
        return None
    # Pair effects alone make neighbouring clusters' sums alike, by as much as they take from the variance.
    ratios *= first - (1 - source.concentration((d,), screen=False).bias[0, positions]) >= 0.2
    for other in (e for e in case.plan.used if e != d and e not in case.analysis.roles.kinds):
        # Errors that persist only within firms also make the years' sums persist, but firms already cover them.
        own, cells = (np.diag(source.meat(dimensions))[positions] for dimensions in ((d,), tuple(sorted((d, other)))))
        ratios *= own > 2 * cells
    worst = int(ratios.argmax())
    return (positions[worst], float(first[worst])) if ratios[worst] >= threshold else None


def _has_an_order(labels: pd.Index) -> bool:
    """Numbers, dates, or text of one length that starts with a year, as "2001Q3" does."""
    kind = pd.api.types.infer_dtype(labels)
    if kind == "string":
        return all(len(text) == len(labels[0]) and re.match(r"\D*(1[7-9]|2[01])\d\d", text) for text in labels)
    return kind in ("integer", "floating", "decimal", "date", "datetime", "datetime64", "period")
