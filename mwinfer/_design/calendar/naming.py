"""Whether a plain dimension might be a time."""

from __future__ import annotations

import re

import pandas as pd

_NAME_OF_A_TIME = re.compile(r"(?i)year|quarter|month|week|date|period|time|wave|(?<![a-z])(t|yr|day)(?![a-z])")


def looks_like_a_time(name: str, labels: pd.Index | None = None) -> bool:
    """By its name, its type, or labels that all start with a year."""
    if _NAME_OF_A_TIME.search(name) or labels is None:
        return bool(_NAME_OF_A_TIME.search(name))
    if pd.api.types.infer_dtype(labels) in ("date", "datetime", "datetime64", "period"):
        return True
    return all(re.match(r"\D*(1[7-9]|2[01])\d\d", str(label)) for label in labels)
