"""Under rate(g), a treatment that stays on from one period to the next."""

from __future__ import annotations

from collections.abc import Iterator

from ..._engine.rates import describe_doubt
from ..case import Case
from ..finding import Finding


def check(case: Case) -> Iterator[Finding]:
    rate = case.rate
    if rate and rate.pattern and rate.pattern.lasting:
        yield Finding("lasting-treatment", describe_doubt(rate.stated, rate.pattern), rate.stated.remedy)
