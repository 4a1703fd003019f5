"""Under rate(g), a treatment that stays on from one period to the next."""

from __future__ import annotations

from collections.abc import Iterator

from ..._engine.rates import describe_pattern
from ..._models.treated import ROW_ORDER
from ..case import Case
from ..finding import Finding


def check(case: Case) -> Iterator[Finding]:
    rate = case.rate
    if rate and rate.pattern and rate.pattern.lasting:
        harmless = " This is harmless if the rows were only sorted by treatment." * (rate.pattern.where == ROW_ORDER)
        problem = f"{describe_pattern(rate.stated, rate.pattern)} Its standard error may be far too small.{harmless}"
        yield Finding("lasting-treatment", problem, rate.stated.remedy)
