"""Missing values in disguise, each of which counts as one large cluster."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from ..._core.groups import Array
from ..._design.labels import MISSING
from ..finding import Finding
from .distinct import Labels, listed

_NUMBER = re.compile(r"-?\d+(\.\d+)?")
_CODE = re.compile(r"-[1789]|-(7{2,}|8{2,}|9+[6-9]?)|9{2,}[78]?")
# What Stata's and R's missing values become when they are read as plain numbers.
_RAW_MISSING = {-(2**31), 2**31 - 1, -(2**63), 32_741, 2_147_483_621}
_LARGEST_REAL_ID = 1e38


def check(labels: Labels) -> Iterator[Finding]:
    missing = positions(labels)
    if len(missing):
        yield Finding(
            "missing-labels",
            f"'{labels.name}' has labels that look like missing values: {listed(labels.shown(missing), len(missing))}. "
            f"Each counts as one {labels.unit}.",
            "If they are missing, fill them in or drop those rows before fitting.",
        )


def positions(labels: Labels) -> Array:
    if labels.words is not None:
        return np.union1d(_missing_words(labels.words), _missing_codes_in_text(labels.words)).astype(int)
    return np.zeros(0, int) if labels.numbers is None else _missing_codes(labels.numbers)


def _missing_words(keys: list[str]) -> Array:
    found = {match[0] for match in re.finditer(f"^(?:{MISSING.pattern})$", "\n".join(keys), re.M)}
    return np.flatnonzero([key in found for key in keys]) if found else np.zeros(0, int)


def _missing_codes_in_text(keys: list[str]) -> Array:
    text = "\n".join(keys)
    if not re.search(f"^(?:{_CODE.pattern})$", text, re.M):
        return np.zeros(0, int)
    numeric = np.flatnonzero([bool(_NUMBER.fullmatch(key)) for key in keys])
    if len(numeric) < len(keys) / 2:
        return np.array([k for k in numeric if _CODE.fullmatch(keys[k])], int)
    return numeric[_missing_codes(np.array([float(keys[k]) for k in numeric]))]


def _missing_codes(numbers: Array) -> Array:
    """Codes such as -9 and 999, where they stand apart from all the ordinary ids."""
    order = np.argsort(numbers)
    ends = np.unique(np.append(order[:5], order[-5:]))
    suspects = {k: numbers[k].item() for k in ends if _is_code(numbers[k].item())}
    ordinary = numbers[order[~np.isin(order, list(suspects))]] if suspects else numbers[:0]
    if len(ordinary) < 2:
        return np.zeros(0, int)
    low, high = ordinary[0].item(), ordinary[-1].item()
    # Ids spread at random leave a gap this wide less than once in a thousand.
    apart = max(8 * (high - low) / (len(ordinary) - 1), 0.05 * (high - low))
    # A short scale may well start at -1.
    below_zero = low >= 0 and len(ordinary) >= 10 and -2 not in numbers
    return np.array([k for k, v in suspects.items() if max(low - v, v - high) > apart or (v < 0 and below_zero)], int)


def _is_code(value: float) -> bool:
    return abs(value) > _LARGEST_REAL_ID or value in _RAW_MISSING or bool(_CODE.fullmatch(f"{value:.17g}"))
