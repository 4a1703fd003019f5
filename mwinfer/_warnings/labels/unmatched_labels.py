"""Two sets of labels that must match, but barely meet."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from ..._design.calendar.dates import Dates
from ..._design.calendar.naming import looks_like_a_time
from ..._design.columns import shown_labels
from ..._errors import quoted
from ..finding import Finding
from .distinct import Labels

# Of the smaller set.
_LEAST_SHARED = 0.25
_DATES = {"date", "datetime"}


def check(labels: Labels) -> Iterator[Finding]:
    """Of a pair's two sides."""
    if labels.sides is not None and _barely_meet(*labels.sides):
        yield Finding(
            "unmatched-labels",
            f"The two columns of '{labels.name}' {_overlap(*labels.sides)}. A member with two labels counts as two.",
            "Spell each member alike in both, or list the columns as two plain dimensions.",
        )


def between_models(name: str, labels: Mapping[str, pd.Index], *, doubt: bool) -> Iterator[Finding]:
    """`doubt` says that the models' rows look alike, and yet could not be matched."""
    largest = max(labels, key=lambda model: len(labels[model]))
    for model, own in labels.items():
        first = labels[largest]
        # Samples may well hold different clusters, as two regions do.
        if _days_apart(first, own) or (
            _barely_meet(first, own)
            and (doubt or own.isin(first).any() or _styles_differ(first, own) or _same_times(name, first, own))
        ):
            yield Finding(
                "unmatched-labels",
                f"In '{name}', the models '{largest}' and '{model}' {_overlap(first, own)}. A cluster with two labels "
                "counts as two, which makes tests across the models wrong.",
                "If they are the same clusters, label them alike in all the data.",
            )
            return


def recoded(name: str) -> Finding:
    return Finding(
        "unmatched-labels",
        f"Some rows are the same in two models, but have different labels in '{name}'. That makes tests across the "
        "models wrong.",
        "Label each cluster alike in all the data.",
    )


def uncounted(models: Sequence[str]) -> Iterator[Finding]:
    if models:
        yield Finding(
            "unmatched-labels",
            f"The strata of {quoted(models)} hold clusters that only other models have. Those were not counted, which "
            "is right for separate waves. For parts of one survey the standard errors may be too small.",
            "For parts, fit each model on the whole sample, or state `clusters_drawn`.",
        )


def _barely_meet(first: pd.Index, second: pd.Index) -> bool:
    return bool(first.isin(second).sum() < _LEAST_SHARED * min(len(first), len(second)))


def _days_apart(first: pd.Index, second: pd.Index) -> bool:
    """Whether some periods have two dates, as month ends and last trading days do when a month ends on a Sunday."""
    if min(len(first), len(second)) < 2 or not {pd.api.types.infer_dtype(own) for own in (first, second)} <= _DATES:
        return False
    one, other = (np.unique(Dates.of(own).counted_in("day")) for own in (first, second))
    step = min(np.diff(own).min(initial=10**6) for own in (one, other))
    return bool(np.diff(np.union1d(one, other)).min(initial=10**6) < step / 2)


def _overlap(first: pd.Index, second: pd.Index) -> str:
    one, other = (shown_labels(a[~a.isin(b)][:1])[0] for a, b in ((first, second), (second, first)))
    return (
        f"share {first.isin(second).sum():,} of their {len(first):,} and {len(second):,} labels: one has "
        f"'{one}', and the other '{other}'"
    )


def _styles_differ(first: pd.Index, second: pd.Index) -> bool:
    """As codes and names do, or numbers and dates."""
    one, other = (Counter(map(_style, shown_labels(own[:1000]))) for own in (first, second))
    return one.most_common(1)[0][0] not in other and other.most_common(1)[0][0] not in one


def _style(label: object) -> str:
    text = re.sub(r"\d+", "9", str(label))
    return re.sub(r"(.)\1+", r"\1", "".join("A" if c.isupper() else "a" if c.isalpha() else c for c in text))


def _same_times(name: str, first: pd.Index, second: pd.Index) -> bool:
    """Dates that alternate, as the first and last days of months do; or periods that are counted in two ways."""
    kinds = {pd.api.types.infer_dtype(own) for own in (first, second)}
    if kinds <= _DATES:
        one, other = (Dates.of(own).instants for own in (first, second))
        return bool(max(one.min(), other.min()) < min(one.max(), other.max()))
    if not looks_like_a_time(name) or not kinds <= {"integer", "floating"}:
        return False
    ends = np.sort([first.min(), first.max(), second.min(), second.max()])
    return bool(ends[2] - ends[1] > 2 * max(ends[1] - ends[0], ends[3] - ends[2]))
