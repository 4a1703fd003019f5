"""Labels without what appending and exporting change, and the words for a missing value."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from typing import Any

import pandas as pd

# As spreadsheets, Stata, SAS, R, pandas and databases write a missing value.
MISSING = re.compile(
    r"[-.?_*/ ]*|\.[a-z_]|[(<\[#]?(n[ ./]? ?a\.?|-?nan|nat|null|none|nil|missing( value| data)?|blank|empty"
    r"|unknown|undefined|not (available|applicable|known|reported|stated|specified)|no data|-?inf)[)>\]!]?"
    r"|n\.d|#n[vd]|#n/[bd]|\\n|na (character|integer|real)_|#n/a n/a|-?1\.#(ind|qnan)"
    r"|#(value|ref|div/0|name|num|spill|calc)[!?]|0000 00 00|1899 12 3[01]|9999 12 31"
)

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
    return bool(MISSING.fullmatch(key))


def _as_text(label: Any) -> str:
    return label.decode("utf-8", "replace") if isinstance(label, bytes) else str(label)


def _decoded_twice(word: str) -> str:
    """Undo the reading of UTF-8 as a Windows code page."""
    for encoding in ("cp1252", "latin-1"):
        with suppress(UnicodeError):
            return word.encode(encoding).decode("utf-8")
    return word
