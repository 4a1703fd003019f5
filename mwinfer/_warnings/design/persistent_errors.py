"""A plain dimension that is really periods whose shocks persist."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from ..._core.groups import Array
from ..._core.profile import autocorrelation
from ..._core.sums import group_sums
from ..._design.calendar.naming import looks_like_a_time, starts_with_a_year
from ..case import Case
from ..finding import Finding
from ..interval.persistent_series import LEAST_BETWEEN, LEAST_PERSISTENT
from . import signs

_MOST_PERIODS = 10_000
_NEARLY_ALL = 0.9


def check(case: Case) -> Iterator[Finding]:
    for d in signs.tested_dimensions(case):
        labels = case.data.cluster_labels(d) if case.source.count((d,)) <= _MOST_PERIODS else None
        if labels is None or not _has_an_order(labels):
            continue
        order, timely = labels.argsort(), looks_like_a_time(d, labels)
        found = _in_the_sums(case, d, order, timely) or (_in_the_means(case, d, order) if timely else None)
        if found is not None:
            yield Finding(
                "persistent-errors",
                f"Neighbouring values of '{d}' have correlated errors for '{case.names[found[0]]}' (autocorrelation "
                f"{found[1]:.2f}), but the design takes them as independent, so the interval is too narrow.",
                f"If '{d}' is a time, use 'time({d})' in `assignment`. For places, see space().",
            )


def _in_the_sums(case: Case, d: str, order: Array, timely: bool) -> tuple[int, float] | None:
    """The coefficient whose ordered sums are most clearly autocorrelated, and their first autocorrelation."""
    source, positions = case.source, case.positions
    sums, threshold = _as_the_design_takes_them(case, d)[order][:, positions], signs.threshold(len(positions))
    first = autocorrelation(sums)
    if first.max() < 0.2:
        return None
    tamed = signs.tamed(sums)
    ratios = signs.ratio(np.vstack([tamed[1:] * tamed[:-1], tamed[2:] * tamed[:-2] / 2])) * (first >= 0.2)
    if ratios.max() < threshold:
        return None
    # Pair effects alone make neighbouring clusters' sums alike, by as much as they take from the variance.
    ratios *= first - (1 - source.concentration((d,), screen=False).bias[0, positions]) >= 0.2
    for other in (e for e in case.plan.used if e != d and e not in case.analysis.roles.kinds):
        # Errors that persist only within firms also make the years' sums persist, but firms already cover them.
        own, cells = (np.diag(source.meat(dimensions))[positions] for dimensions in ((d,), tuple(sorted((d, other)))))
        ratios *= own > 2 * cells
    ratios *= _could_be_the_cause(case, d, timely)[positions]
    worst = int(ratios.argmax())
    return (positions[worst], float(first[worst])) if ratios[worst] >= threshold else None


def _as_the_design_takes_them(case: Case, d: str) -> Array:
    """Clusters are often numbered stratum by stratum, and what a stratum's clusters share is no error."""
    sums = case.source.unit_sums(d)
    strata = case.source.strata_of(d) if d in case.analysis.roles.centred else None
    return sums if strata is None else sums - (group_sums(sums, strata) / strata.sizes()[:, None])[strata.codes]


def _could_be_the_cause(case: Case, d: str, timely: bool) -> Array:
    """For each coefficient. With a national series, states' sums follow their own trends, which may be alike."""
    kinds, count = case.analysis.roles.kinds, len(case.names)
    others = [other for other in case.plan.used if other != d and kinds.get(other) != "pair"]
    profile = case.data.profile(d)
    varies = np.ones(count, bool) if profile is None else profile.between > LEAST_BETWEEN
    if not timely:
        named = (other in kinds or looks_like_a_time(other, case.data.cluster_labels(other)) for other in others)
        return varies * (not any(named))
    elsewhere = [own.between > _NEARLY_ALL for own in map(case.data.profile, others) if own is not None]
    return varies | ~np.any(elsewhere, axis=0)


def _in_the_means(case: Case, d: str, order: Array) -> tuple[int, float] | None:
    """The fit can absorb the errors' drift, which then shows only in the regressor and the outcome."""
    positions, profile = case.clustered_on((d,)), case.data.profile(d)
    if not positions or profile is None or autocorrelation(profile.residuals[order, None]) < LEAST_PERSISTENT:
        return None
    regressor, outcome = (autocorrelation(own[order]) for own in (profile.regressors, profile.outcomes))
    clear = regressor > -special.ndtri(0.05 / len(positions)) / np.sqrt(len(order))
    both = (regressor * outcome * clear * (profile.between > LEAST_BETWEEN))[positions]
    return (positions[both.argmax()], float(both.max())) if both.max() > LEAST_PERSISTENT else None


def _has_an_order(labels: pd.Index) -> bool:
    """Numbers, dates, or text of one length that starts with a year, as "2001Q3" does."""
    kind = pd.api.types.infer_dtype(labels)
    if kind == "string":
        return all(len(text) == len(labels[0]) and starts_with_a_year(text) for text in labels)
    return kind in ("integer", "floating", "decimal", "date", "datetime", "datetime64", "period")
