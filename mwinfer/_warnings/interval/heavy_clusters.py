"""A few clusters with very large residuals, on which the estimate happens to put little weight.

They move the estimate through the comparison group, but its standard error comes from the others. The constants were
chosen on the first half of the placebo map in docs/evidence.md.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._core.concentration import SCREENED_ROWS
from ..._core.dimensions.clusters import CLUSTERS
from ..._core.groups import Array
from ..._core.small_sample.factor import Factor
from ..._core.terms import Dimensions
from ..._core.variance import describe_count
from ..._engine import predicted_coverage
from ..._engine.distributions import critical_value
from ..._engine.lost_estimates import lost_positions
from ..case import Case
from ..finding import Finding, also_affected, worst_first

# The fewest standard errors, under an even spread, that an interval must reach on each side.
_REACH_IF_HEAVY, _REACH, _REACH_IF_JACKKNIFED = 1.55, 1.45, 1.25
_HEAVY_KURTOSIS = 8
# A binary outcome with a share below 0.28 has no long tail, but a few treated rows may hold too few of its events.
_SKEWED = 1
# With less room for chance than this, small residuals among the treated are a fact about the treatment.
_LEAST_CHANCE, _LEAST_CHANCE_IF_SKEWED = 0.25, 0.2
_LEAST_KEPT = 0.25
# The reach falls with this power of the number of coefficients, or one of 40 dummies would often draw a warning.
FOR_MANY = 0.08


def check(case: Case) -> Iterator[Finding]:
    for dimensions, harmed, times in too_narrow(case):
        yield _finding(case, dimensions, harmed, times)


def too_narrow(case: Case) -> Iterator[tuple[Dimensions, list[int], float]]:
    """A dimension, its harmed coefficients, and the worst one's standard error under an even spread over its own."""
    critical, seen = critical_value(0.05, case.variance.dfs), lost_positions(case.variance)
    for dimensions in [*((d,) for d in case.plan.used), ()]:
        positions = [k for k in case.clustered_on(dimensions) if k not in seen]
        suspect = positions and not _clearly_light(case, dimensions, positions)
        found = case.data.error_spread(dimensions) if suspect else None
        if found is None:
            continue
        skewed = not dimensions and abs(found.skewness) > _SKEWED
        heavy = found.kurtosis > _HEAVY_KURTOSIS or skewed
        reach = _REACH_IF_HEAVY if heavy else _REACH_IF_JACKKNIFED if case.jackknifed else _REACH
        at_risk = found.chance > (_LEAST_CHANCE_IF_SKEWED if skewed else _LEAST_CHANCE)
        reach /= max(at_risk[positions].sum(), 1) ** FOR_MANY
        short = (found.ratio > (critical / reach) ** 2) & at_risk
        if short.any() and isinstance(case.variance.step, Factor):
            short &= ~_too_few_anyway(case, dimensions, heavy)
        harmed = worst_first(positions, np.where(short, found.ratio, 0))
        if harmed:
            seen.update(harmed)
            yield dimensions, harmed, np.sqrt(found.ratio[harmed[0]])


def _too_few_anyway(case: Case, dimensions: Dimensions, heavy: bool) -> Array:
    """Few clusters have small residuals by chance. That has its own warning, and the jackknife does allow for it."""
    # A cluster's own dummy has no variance to speak of, whatever the tails.
    dummies = case.source.concentration(dimensions, screen=False).bias[0] < _LEAST_KEPT
    found = None if heavy else predicted_coverage.predict(case.analysis, case.plan, case.variance, case.positions)
    return dummies if found is None else dummies | (found.coverage < predicted_coverage.LOW_COVERAGE)


def _clearly_light(case: Case, dimensions: Dimensions, positions: list[int]) -> bool:
    """Spares long data a pass: clusters' mean squares vary no more than the rows' do."""
    source = case.source
    if source.n_obs <= SCREENED_ROWS or any(source.kind(d) is not CLUSTERS for d in dimensions):
        return False
    kurtosis = case.data.row_kurtosis()
    if kurtosis is None:
        return True
    return 2 * (kurtosis - 1) < _LEAST_CHANCE**2 * source.concentration(dimensions, screen=True).df[0, positions].min()


def _finding(case: Case, dimensions: Dimensions, harmed: list[int], times: float) -> Finding:
    name, *others = (case.names[k] for k in harmed)
    size = f"{times:.1f}" if times < 100 else "over 100"
    return Finding(
        "heavy-clusters",
        f"The interval for '{name}' may be {'far ' * int(times >= 2)}too narrow.{also_affected(others)} "
        f"Some of the {describe_count(case.source, dimensions)} have much larger residuals than those that carry the "
        f"estimate. With its weight spread evenly, the standard error would be {size} times as large.",
        f"Use {case.randomization_test}, or the log of a skewed outcome. Neither the jackknife nor the wild bootstrap "
        "allows for this.",
        "".join(dimensions),
        name,
        times,
    )
