"""One label that is spelt in two ways."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..._core.groups import Array
from ..finding import Finding
from . import missing_labels
from .distinct import Labels, listed


def check(labels: Labels) -> Iterator[Finding]:
    twins, count = _twins(labels), len(labels.values)
    if twins:
        examples = listed((" and ".join(labels.shown(group)) for group in twins), len(twins))
        yield Finding(
            "twin-labels",
            f"'{labels.name}' seems to spell {len(twins):,} of its labels in more than one way: {examples}. Each "
            f"spelling counts as its own {labels.unit}, which makes {count:,} in place of "
            f"{count - sum(len(group) - 1 for group in twins):,}.",
            "If they are the same, spell them alike.",
        )


def _twins(labels: Labels) -> list[list[int]]:
    keys = labels.words if labels.numbers is None else _rounded(labels.numbers)
    if keys is None or len(set(keys)) == len(keys):
        return []
    groups: dict[Any, list[int]] = {}
    for k in np.setdiff1d(np.flatnonzero(pd.Index(keys).duplicated(keep=False)), missing_labels.positions(labels)):
        groups.setdefault(keys[k], []).append(int(k))
    return [groups[key] for key in sorted(groups) if len(groups[key]) > 1]


def _rounded(numbers: Array) -> Array | None:
    """Fractions in single precision, since an appended file may have stored them so."""
    if numbers.dtype.kind != "f" or (numbers == np.round(numbers)).all():
        return None
    numbers = numbers.astype(float)
    with np.errstate(over="ignore"):
        # Larger numbers differ by less than single precision in earnest, as times and coordinates do.
        single = numbers.astype(np.float32).astype(float)
    exact = np.isin(single, numbers) & (np.abs(numbers) < 2**16)
    return np.where(exact, single, [float(f"{number:.15g}") for number in numbers])
