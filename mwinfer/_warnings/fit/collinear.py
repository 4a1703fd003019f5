"""Regressors that `scan` or `did2s` dropped."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ..._errors import quoted
from ..finding import Finding


def check(dropped: Sequence[str]) -> Iterator[Finding]:
    if dropped:
        yield Finding("collinear", f"{quoted(dropped)} was dropped as collinear.")
