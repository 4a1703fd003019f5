"""What names and labels say about time."""

from __future__ import annotations

import re

import pandas as pd

from ..._errors import DesignError

_NAME_OF_A_TIME = re.compile(r"(?i)year|quarter|month|week|date|period|time|wave|(?<![a-z])(t|yr|day)(?![a-z])")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_SEASONS = {"autumn": 2, "fall": 2, "spring": 0, "summer": 1, "winter": 3}


def looks_like_a_time(name: str, labels: pd.Index | None = None) -> bool:
    """By its name, its type, or labels that all start with a year."""
    if _NAME_OF_A_TIME.search(name):
        return True
    if labels is None:
        return False
    if pd.api.types.infer_dtype(labels) in ("date", "datetime", "datetime64", "period"):
        return True
    return all(starts_with_a_year(str(label)) for label in labels)


def starts_with_a_year(text: str) -> bool:
    return bool(re.match(r"\D*(1[7-9]|2[01])\d\d", text))


def check_not_alphabetical(name: str, categories: pd.Index) -> None:
    """pandas and R order categories by the alphabet unless told otherwise."""
    if pd.api.types.infer_dtype(categories) != "string" or not categories.is_monotonic_increasing:
        return
    keys = list(map(_place_in_time, categories))
    if seasons := _seasons(categories):
        keys = [[*key, season] for key, season in zip(keys, seasons, strict=True)]
    for k in range(1, len(keys) * all(keys)):
        if len(keys[k]) == len(keys[k - 1]) and keys[k] < keys[k - 1]:
            raise DesignError(
                f"The categories of '{name}' are in the order of the alphabet, which puts '{categories[k - 1]}' before "
                f"'{categories[k]}'. Put them in the order of time, or convert the column to dates."
            )


def _place_in_time(label: str) -> list[int]:
    numbers = list(map(int, re.findall(r"\d+", label)))
    years = [number for number in numbers if 1700 <= number <= 2200]
    months = [_MONTHS.index(word[:3]) for word in re.findall("[a-z]+", label.lower()) if word[:3] in _MONTHS]
    return [*years, *months, *(number for number in numbers if number not in years)]


def _seasons(labels: pd.Index) -> list[int]:
    """Counted from the first of the alphabet, since an academic year starts in the fall. Empty unless all name one."""
    words = labels.str.lower().str.extract(f"({'|'.join(_SEASONS)})")[0]
    return [] if words.hasnans else ((words.map(_SEASONS) - _SEASONS[words.min()]) % 4).tolist()
