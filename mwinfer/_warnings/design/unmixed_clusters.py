"""Under rate(g), too few clusters that hold both treated and untreated rows."""

from __future__ import annotations

from collections.abc import Iterator

from ..._engine.rates import Rate, describe_unmixed
from ..case import Case
from ..finding import Finding

# Of the clusters, and of their weight.
_MOST_CLUSTERS, _MUCH_WEIGHT = 0.5, 0.3
_FEWEST_SIMULATED = 6


def check(case: Case) -> Iterator[Finding]:
    if case.rate:
        yield from findings(case.rate)


def findings(rate: Rate) -> Iterator[Finding]:
    (count, weight), total = rate.unmixed, rate.rows.clusters.count
    if count > _MOST_CLUSTERS * total or weight > _MUCH_WEIGHT:
        problem = f"{describe_unmixed(rate)} Their effects are taken to vary as the others' do."
        yield Finding("unmixed-clusters", problem, rate.stated.remedy)
    elif total - count < _FEWEST_SIMULATED:
        problem = (
            f"Only {total - count} clusters of '{rate.stated.clusters}' have both arms, too few to show how rates vary."
        )
        yield Finding("unmixed-clusters", problem, "Use `mw.randomization_test`.")
