"""Fewer clusters, periods or members than the small-sample step needs."""

from __future__ import annotations

from collections.abc import Iterator

from ..._core.small_sample.factor import Factor
from ..._core.variance import describe_count
from ..case import Case
from ..finding import Finding

# The fewest at which the maps in docs/evidence.md reach 93%: with a factor, and under the jackknife.
FEW_CLUSTERS = 20
_FEWEST_LEFT_OUT = {"time": 25, "pair": 20}
USE_THE_JACKKNIFE = "Set `small_sample` to 'jackknife', which allows for this."


def check(case: Case) -> Iterator[Finding]:
    source, plain = case.source, isinstance(case.variance.step, Factor)
    for d in case.plan.used:
        count, kind = source.count((d,)), source.kind(d)
        fewest = FEW_CLUSTERS if plain else _FEWEST_LEFT_OUT.get(kind.name, 0)
        if count < fewest:
            has = (
                f"'{d}' has only {count:.0f} {kind.unit}" if plain else f"There are only {describe_count(source, (d,))}"
            )
            yield Finding(
                "few-clusters",
                f"{has}. With fewer than {fewest}, intervals may cover less than 93%.",
                f"{USE_THE_JACKKNIFE} " * plain + "See `mw.check_coverage`.",
            )
