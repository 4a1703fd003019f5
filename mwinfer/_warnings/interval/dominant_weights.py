"""A few clusters that hold much of the weight, and whose errors the fit has taken for an effect.

The jackknife's df assume that a heavy cluster's mean is precise in proportion, but a populous state's is not. Its
residual cannot show that, so the check asks what the errors would be if the truth lay at an end of the interval.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._core.concentration import SCREENED_ROWS
from ..._core.dimensions.clusters import CLUSTERS
from ..._core.groups import Array
from ..._core.small_sample.factor import Factor
from ..._core.swap_spread import SwapSpread
from ..._core.terms import Dimensions
from ..._core.variance import describe_count
from ..._engine import predicted_coverage
from ..._engine.distributions import critical_value
from ..._engine.lost_estimates import lost_positions
from ..case import Case
from ..finding import Finding, also_affected, worst_first
from . import heavy_clusters

# The fewest standard deviations, under swaps, that an interval must reach on each side.
_REACH = 1.77
# The weights must be unequal, and their squares must rest on few clusters.
_MOST_EVEN, _MOST_IN_SQUARES = 0.75, 15
# Swaps stand for the design only if the regressor belongs to whole clusters, or to their paths; and if it does not
# follow their size, as the log of the population does.
_LEAST_BETWEEN, _LEAST_ALONG_ONE_PATH, _MOST_TILT = 0.8, 0.97, 4


def of_a_test(case: Case) -> Iterator[Finding]:
    """For the score test and the wild bootstrap, which do not raise low-coverage."""
    return check(case, of_a_test=True)


def check(case: Case, *, of_a_test: bool = False) -> Iterator[Finding]:
    # A survey's strata make an interval narrower than swaps would, and rightly.
    if case.design.strata and case.design.sampling:
        return
    seen = lost_positions(case.variance)
    for dimensions in [*((d,) for d in case.plan.used if case.source.kind(d) is CLUSTERS), ()]:
        positions = [k for k in case.clustered_on(dimensions) if k not in seen]
        suspect = positions and not _clearly_even(case, dimensions, positions)
        found = case.data.swap_spread(dimensions) if suspect else None
        if found is None or found.effective > _MOST_EVEN * found.count or found.effective_in_squares > _MOST_IN_SQUARES:
            continue
        needed = _needed(case, dimensions, positions, found, _half_widths(case, dimensions, calibrated=of_a_test))
        reach = _REACH / max(int(np.count_nonzero(needed)), 1) ** heavy_clusters.FOR_MANY
        harmed = worst_first(positions, np.where(needed * reach > 1, needed, 0))
        harmed = harmed and _not_warned_already(case, harmed, of_a_test=of_a_test)
        if harmed:
            seen.update(harmed)
            yield _finding(case, dimensions, harmed, found)


def _needed(case: Case, dimensions: Dimensions, positions: list[int], found: SwapSpread, half_widths: Array) -> Array:
    """Each estimate's standard deviation under swaps, over its half-width. 0 where swaps do not describe it."""
    deviations = _deviations(found, half_widths, _LEAST_BETWEEN)
    within = [k for k in positions if found.between[k] <= _LEAST_BETWEEN]
    paths = case.data.swap_spreads_of_paths(dimensions[0], within) if dimensions and within else {}
    for k, own in paths.items():
        deviations[k] = _deviations(own, half_widths[[k]], _LEAST_ALONG_ONE_PATH)[0]
    needed = np.zeros(len(half_widths))
    needed[positions] = deviations[positions] / np.maximum(half_widths[positions], 1e-300)
    return needed


def _deviations(found: SwapSpread, half_widths: Array, least_between: float) -> Array:
    return np.where((found.between > least_between) & (found.tilt < _MOST_TILT), found.deviation(half_widths), 0)


def _clearly_even(case: Case, dimensions: Dimensions, positions: list[int]) -> bool:
    """Spares long data a pass."""
    if case.source.n_obs <= SCREENED_ROWS:
        return False
    return case.source.concentration(dimensions, screen=True).df[1, positions].min() > 2 * _MOST_IN_SQUARES


def _half_widths(case: Case, dimensions: Dimensions, *, calibrated: bool) -> Array:
    """A test that imposes the null allows for the variance's bias and noise, much as a calibration does."""
    # Swaps know nothing of the attributes.
    variance = case.analysis.variance(case.plan, shrink=False) if case.design.attributes else case.variance
    variances, dfs = np.diag(variance.matrix).clip(0), variance.dfs
    if calibrated and isinstance(variance.step, Factor):
        found = case.source.concentration(dimensions, screen=False)
        variances, dfs = variances / np.maximum(found.bias[0], 1e-12), np.minimum(dfs, found.df[0])
    return critical_value(0.05, dfs) * np.sqrt(variances)


def _not_warned_already(case: Case, harmed: list[int], *, of_a_test: bool) -> list[int]:
    """heavy-clusters names the same remedy. Where low-coverage names the jackknife, that comes first."""
    warned = {k for _, own, _ in heavy_clusters.too_narrow(case) for k in own}
    if isinstance(case.variance.step, Factor) and not of_a_test:
        predicted = predicted_coverage.predict(case.analysis, case.plan, case.variance, case.positions)
        warned.update(predicted.low(harmed) if predicted else ())
    return [k for k in harmed if k not in warned]


def _finding(case: Case, dimensions: Dimensions, harmed: list[int], found: SwapSpread) -> Finding:
    name, *others = (case.names[k] for k in harmed)
    return Finding(
        "dominant-weights",
        f"The interval for '{name}' may be too narrow.{also_affected(others)} The "
        f"{describe_count(case.source, dimensions)} differ so much in weight that they count as {found.effective:.0f} "
        "equal ones, and the fit may have taken the errors of the largest for an effect.",
        f"Use {case.randomization_test}.",
        "".join(dimensions),
        name,
        found.effective,
    )
