"""Labels that probably do not mean what they say: missing values in disguise, and one label spelt two ways.

Nothing is ever merged or dropped, since "NA" may be Namibia. Only the distinct labels are read.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from .._core.groups import Array

# As spreadsheets, Stata, SAS, R, pandas and databases write a missing value.
_MISSING = re.compile(
    r"[-.?_*/ ]*|\.[a-z_]|[(<\[#]?(n[ ./]? ?a\.?|-?nan|nat|null|none|nil|missing( value| data)?|blank|empty"
    r"|unknown|undefined|not (available|applicable|known|reported|stated|specified)|no data|-?inf)[)>\]!]?"
    r"|n\.d|#n[vd]|#n/[bd]|\\n|na (character|integer|real)_|#n/a n/a|-?1\.#(ind|qnan)"
    r"|#(value|ref|div/0|name|num|spill|calc)[!?]|0000 00 00|1899 12 3[01]|9999 12 31"
)
_NUMBER = re.compile(r"-?\d+(\.\d+)?")
_CODE = re.compile(r"-[1789]|-(7{2,}|8{2,}|9+[6-9]?)|9{2,}[78]?")
# What Stata's and R's missing values become when they are read as plain numbers.
_RAW_MISSING = {-(2**31), 2**31 - 1, -(2**63), 32_741, 2_147_483_621}
_LARGEST_REAL_ID = 1e38
_SHOWN = 3

_ONE_CHARACTER = str.maketrans(
    {
        **dict.fromkeys("\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\xad"),
        **dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"),
        **dict.fromkeys("\u2018\u2019\u02bc", "'"),
        **dict.fromkeys("\u201c\u201d", '"'),
    }
)
# Each applies to all labels at once, one on each line, and only if its first item occurs in them.
_REWRITES: list[tuple[str, str, Any]] = [
    (" ", r"^ | $", ""),
    ("'", r"^b'(.*)'$|^' ?(.*?) ?'?$", r"\1\2"),
    ('"', r'^=?" ?(.*?) ?"$', r"\1"),
    (":", r"[ t]00:00(:00(\.0+)?)?$", ""),
    ("/", r"^(\d{4})/(\d\d)/(\d\d)$", r"\1-\2-\3"),
    (",", r"^-?\d{1,3}(,\d{3})+(\.\d*)?$", lambda found: found[0].replace(",", "")),
    (",", r"^(-?\d+),(\d+)$", r"\1.\2"),
    ("e", r"^-?\d(\.\d+)?e[-+]\d\d?$", lambda found: f"{Decimal(found[0]):f}"),
    ("+", r"^\+(?=\d+(\.\d*)?$)", ""),
    ("\n0", r"^0+(?=\d+(\.\d*)?$)", ""),
    (".", r"^(-?\d+)(\.\d*[1-9]|\.)0*$", lambda found: found[1] + found[2].rstrip(".")),
    (".", r"(?<=[^\W\d])\.(?= |$)", ""),
    ("-", r"(?<=[^\W_]) ?- ?(?=[^\W_])", " "),
    ("_", r"(?<=[^\W_])_(?=[^\W_])", " "),
    ("&", r" & ", " and "),
]


def doubts_about_labels(name: str, labels: pd.Index, counts: Callable[[], Array], unit: str) -> Iterator[str]:
    """`counts()` gives the rows of each of the distinct `labels`, each of which counts as one `unit`."""
    if labels.dtype.kind in "bm":
        return
    keys: list[str] | Array | None
    if labels.dtype.kind in "iuf":
        numbers = labels.to_numpy(float if labels.dtype.kind == "f" else getattr(labels.dtype, "numpy_dtype", None))
        missing, keys = _missing_codes(numbers), _rounded(numbers)
    else:
        keys = words = comparable(labels)
        missing = np.union1d(_missing_words(words), _missing_codes_in_text(words)).astype(int)

    def shown(k: int) -> str:
        label, count = labels[k : k + 1].tolist()[0], counts()[k]
        return f"{label!r} ({count:,.0f} row{'s' * int(count != 1)})"

    def listed(items: list[Any], show: Callable[[Any], str]) -> str:
        return "; ".join(map(show, items[:_SHOWN])) + f"; and {len(items) - _SHOWN:,} more" * (len(items) > _SHOWN)

    def in_order(positions: Iterable[int]) -> list[int]:
        return sorted(positions, key=lambda k: repr(labels[k]))

    if len(missing):
        yield (
            f"'{name}' has labels that look like missing values: {listed(in_order(missing), shown)}. Each counts as "
            f"one {unit}. If they are missing, fill them in or drop those rows before fitting."
        )
    twins = _twins(keys, missing)
    if twins:
        examples = listed(twins, lambda group: " and ".join(map(shown, in_order(group)[:_SHOWN])))
        yield (
            f"'{name}' seems to spell {len(twins):,} of its labels in more than one way: {examples}. Each spelling "
            f"counts as its own {unit}, which makes {len(labels):,} in place of "
            f"{len(labels) - sum(len(group) - 1 for group in twins):,}. If they are the same, spell them alike."
        )


def comparable(labels: Iterable[Any]) -> list[str]:
    """Each label without what appending and exporting change: case, spacing, accents, quotes and number formats."""
    words = [label if type(label) is str else _as_text(label) for label in pd.Index(labels, dtype=object).tolist()]
    text = "\0".join(words)
    if text.count("\0") >= len(words):
        text = "\0".join(word.replace("\0", "") for word in words)
    if not text.isascii():
        text = "\0".join(word if word.isascii() else _decoded_twice(word) for word in text.split("\0"))
        text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text.translate(_ONE_CHARACTER)))
    text = "\n" + " ".join(text.casefold().split()).replace("\0", "\n")
    for needed, pattern, replacement in _REWRITES:
        if needed in text:
            text = re.sub(pattern, replacement, text, flags=re.M)
    return text.split("\n")[1:]


def looks_missing(key: str) -> bool:
    """For a label as `comparable` writes it."""
    return bool(_MISSING.fullmatch(key))


def _as_text(label: Any) -> str:
    return label.decode("utf-8", "replace") if isinstance(label, bytes) else str(label)


def _decoded_twice(word: str) -> str:
    """Undo the reading of UTF-8 as a Windows code page."""
    for encoding in ("cp1252", "latin-1"):
        with suppress(UnicodeError):
            return word.encode(encoding).decode("utf-8")
    return word


def _missing_words(keys: list[str]) -> Array:
    found = {match[0] for match in re.finditer(f"^(?:{_MISSING.pattern})$", "\n".join(keys), re.M)}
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


def _rounded(numbers: Array) -> Array | None:
    """Fractions in single precision, since an appended file may have stored them so."""
    if numbers.dtype.kind != "f" or (numbers == np.round(numbers)).all():
        return None
    with np.errstate(over="ignore"):
        # Larger numbers differ by less than single precision in earnest, as times and coordinates do.
        single = numbers.astype(np.float32).astype(float)
    exact = np.isin(single, numbers) & (np.abs(numbers) < 2**16)
    return np.where(exact, single, [float(f"{number:.15g}") for number in numbers])


def _twins(keys: list[str] | Array | None, missing: Array) -> list[list[int]]:
    if keys is None or len(set(keys)) == len(keys):
        return []
    groups: dict[Any, list[int]] = {}
    for k in np.setdiff1d(np.flatnonzero(pd.Index(keys).duplicated(keep=False)), missing):
        groups.setdefault(keys[k], []).append(int(k))
    return [groups[key] for key in sorted(groups) if len(groups[key]) > 1]
