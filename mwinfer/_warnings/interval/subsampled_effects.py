"""Fixed effects that were estimated on a subsample."""

from __future__ import annotations

from collections.abc import Iterator

from ..case import Case
from ..finding import Finding


def check(case: Case) -> Iterator[Finding]:
    if case.design.method == "subsample" and case.source.absorbed(()):
        yield Finding(
            "subsampled-effects",
            "Fixed effects estimated on a subsample are outside the theory of Chiang, Li and Sasaki.",
            "Demean on the full data first, then subsample.",
        )
