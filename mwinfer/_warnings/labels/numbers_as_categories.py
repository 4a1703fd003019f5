"""An attribute that is a quantity, but enters as dummies because a few of its values have labels."""

from __future__ import annotations

from collections.abc import Iterator

from ..._design.columns import FEW_LEVELS
from ..finding import Finding
from .distinct import Labels


def check(labels: Labels) -> Iterator[Finding]:
    factor, count = labels.factor, len(labels.values)
    if factor is not None and count > FEW_LEVELS and count / 2 < factor.count_numbers() < len(factor.levels):
        yield Finding("numbers-as-categories", factor.describe())
