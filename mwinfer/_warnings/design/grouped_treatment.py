"""Under rate(g), a treatment that smaller groups of rows share."""

from __future__ import annotations

from collections.abc import Iterator

from ..._engine.rates import describe_doubt
from ..case import Case
from ..finding import Finding


def check(case: Case) -> Iterator[Finding]:
    rate = case.rate
    if rate and rate.pattern and not rate.pattern.lasting:
        problem = describe_doubt(rate.stated, rate.pattern)
        yield Finding("grouped-treatment", problem, f"{rate.stated.remedy} Or fit the groups' means.")
