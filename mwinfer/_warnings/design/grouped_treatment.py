"""Under rate(g), a treatment that smaller groups of rows share."""

from __future__ import annotations

from collections.abc import Iterator

from ..._engine.rates import describe_pattern
from ..case import Case
from ..finding import Finding


def check(case: Case) -> Iterator[Finding]:
    rate = case.rate
    if rate and rate.pattern and not rate.pattern.lasting:
        problem = f"{describe_pattern(rate.stated, rate.pattern)} Its standard error may be far too small."
        yield Finding("grouped-treatment", problem, f"{rate.stated.remedy} Or fit the groups' means.")
