"""The checks that go with a variance, in the order in which their warnings are raised."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from .._progress import stage, steps
from .case import Case
from .design import (
    bare_scores,
    grouped_treatment,
    labels_outside_the_fit,
    lasting_treatment,
    left_out_dimension,
    persistent_errors,
    shared_members,
    treatment_as_attribute,
    unequal_blocks,
    unmixed_clusters,
)
from .finding import Finding
from .interval import (
    clumped_places,
    dominant_weights,
    few_clusters,
    heavy_clusters,
    indefinite_matrix,
    lonely_stratum,
    low_coverage,
    many_attributes,
    one_cluster,
    persistent_series,
    population_share,
    subsampled_effects,
    weak_instrument,
)
from .labels import missing_labels, numbers_as_categories, rounded_ids, twin_labels, unmatched_labels
from .labels.distinct import Labels

Check = Callable[[Case], Iterator[Finding]]


def about_labels(columns: Iterable[Labels]) -> list[Finding]:
    checks = (
        rounded_ids.check,
        missing_labels.check,
        twin_labels.check,
        unmatched_labels.check,
        numbers_as_categories.check,
    )
    return [finding for labels in columns for check in checks for finding in check(labels)]


def _labels(case: Case) -> Iterator[Finding]:
    yield from about_labels(case.data.labels())


LABELS: tuple[Check, ...] = (_labels, labels_outside_the_fit.check)
STATEMENT: tuple[Check, ...] = (left_out_dimension.check, bare_scores.check, treatment_as_attribute.check)
# No estimator, and no simulation that follows the design, escapes these.
RATES: tuple[Check, ...] = (lasting_treatment.check, grouped_treatment.check, unmixed_clusters.check)
DEPENDENCE: tuple[Check, ...] = (*RATES, shared_members.check, persistent_errors.check, unequal_blocks.check)
VARIANCE: tuple[Check, ...] = (
    few_clusters.check,
    low_coverage.check,
    one_cluster.check,
    lonely_stratum.check,
    many_attributes.check,
    population_share.check,
    indefinite_matrix.check,
    subsampled_effects.check,
)
# What real outcomes do to an interval, under every small-sample step.
OUTCOME: tuple[Check, ...] = (
    heavy_clusters.check,
    dominant_weights.check,
    persistent_series.check,
    clumped_places.check,
    weak_instrument.check,
)
DATA = (*LABELS, *STATEMENT, *DEPENDENCE)
# The score test mends the other faults of an interval.
SCORE_TEST = (*DATA, heavy_clusters.check, dominant_weights.of_a_test, persistent_series.check)
ALL = (*DATA, *VARIANCE, *OUTCOME)


@stage("Checks for warnings")
def findings(case: Case, checks: Iterable[Check] = ALL) -> list[Finding]:
    if not case.positions:
        checks = [check for check in checks if check in (*LABELS, *RATES)]
    return [finding for check in steps(tuple(checks)) for finding in check(case)]


def messages(case: Case, checks: Iterable[Check] = ALL) -> tuple[str, ...]:
    """After those that came with the fit."""
    return (*case.data.of_the_fit, *map(str, findings(case, checks)))
