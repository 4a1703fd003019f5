"""The warnings that go with a variance."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from .._core.groups import Groups, constant_within
from .._core.small_sample.leave_out import LeaveOutStep
from .._core.terms import Dimensions, Plan
from .._core.variance import Variance, describe_count
from .._design.columns import as_numbers
from .._design.design import Design, assignment_dimensions
from .._design.frames import get_column
from .._errors import quoted
from .._models.estimate import Estimate
from . import blocks, shortfall
from .analysis import Analysis, sees_only_sizes
from .hints import Labelled, hints


def about_variance(analysis: Analysis, plan: Plan, computed: Variance) -> list[str]:
    return [
        *shortfall.warnings(analysis, plan, computed),
        *(" ".join(lost_message(analysis, *found)) for found in lost_estimates(computed).items()),
        *blocks.about_variance(analysis, plan, computed),
        *_doubtful_shrinkage(analysis, computed),
        *_indefinite(analysis, computed),
        *_subsampled_fixed_effects(analysis),
    ]


def about_data(estimate: Estimate, analysis: Analysis, clusters: Mapping[str, Groups]) -> list[str]:
    design = analysis.design
    messages = [*estimate.doubts, *estimate.columns.doubts(design._labelled, design.attributes)]
    if design.method == "design":
        constant = constant_regressors(estimate, analysis, clusters)
        messages += [" ".join(left_out_message(dimension, names)) for dimension, names in constant.items()]
    if sees_only_sizes(estimate, design) and not analysis.plan().customary:
        messages.append(
            "This design is jackknifed, but scores alone do not show each cluster's leverage, so only the clusters' "
            "sizes count. Give `mw.vcov_from_scores` the `regressors` and `residuals`."
        )
    return [*messages, *treatment_as_attribute(estimate.regressors, design), *about_the_design(estimate, analysis)]


def about_the_design(estimate: Estimate, analysis: Analysis) -> list[str]:
    """Signs that the data came about otherwise than the design says."""
    columns = estimate.columns

    def labels(d: str) -> pd.Index:
        return columns.units(d).labels(np.arange(columns.plain(d).count))

    def diagonal(a: str, b: str) -> float:
        twins = labels(b).astype(object).get_indexer(labels(a).astype(object))
        return float(np.sum(twins[columns.plain(a).codes] == columns.plain(b).codes))

    single = [d for d in analysis.design.dimensions if d in columns.names]
    found = Labelled(single, labels, lambda d: columns.plain(d).sizes(estimate.frequency), diagonal)
    return [*hints(analysis, found), *blocks.unequal_blocks(estimate, analysis)]


def treatment_as_attribute(regressors: Collection[str], design: Design) -> Iterator[str]:
    if regressors and set(regressors) <= set(design.attributes):
        yield (
            f"Every regressor ({quoted(regressors)}) is also in `attributes`. The treatment is not "
            "an attribute: listing it makes the interval invalid."
        )


def left_out_dimensions(analysis: Analysis) -> list[str]:
    """Those that no assignment dimension covers, and that group at least two rows."""
    source, whole = analysis.source, (*assignment_dimensions(analysis.design), *analysis.roles.whole)
    return [
        d
        for d in analysis.design.dimensions
        if d not in whole
        and d not in analysis.roles.kinds
        and source.count((d,)) < source.n_obs
        and not any(source.nested(d, a) for a in whole)
    ]


def constant_regressors(estimate: Estimate, analysis: Analysis, clusters: Mapping[str, Groups]) -> dict[str, list[str]]:
    """For each dimension left out of the assignment, the regressors that are constant within it."""
    dimensions = left_out_dimensions(analysis)
    found: dict[str, list[str]] = {}
    for name in estimate.regressors if dimensions else ():
        if name in analysis.design.attributes or name in analysis.design.dimensions:
            continue
        column = get_column(estimate.data, name)
        numbers = as_numbers(column)
        values = column.factorize()[0] if numbers is None else numbers
        for d in dimensions:
            if constant_within(values, clusters[d]) and values.min() < values.max():
                found.setdefault(d, []).append(name)
    return found


def left_out_message(dimension: str, regressors: list[str]) -> tuple[str, str]:
    return (
        f"{quoted(regressors)} is constant within '{dimension}', which is not an assignment dimension.",
        f"If it is a treatment, add '{dimension}' to `assignment`, or its standard error is too small.",
    )


def lost_estimates(computed: Variance) -> dict[Dimensions, dict[int, list[int]]]:
    """By dimension and cluster, the coefficients that cannot be estimated without it."""
    found = {}
    for dimensions, left in computed.step.dimensions().items() if isinstance(computed.step, LeaveOutStep) else ():
        covered = np.any([t.covers(len(computed.dfs)) for t in computed.parts if t.dimensions == dimensions], axis=0)
        lost = {cluster: [k for k in estimates if covered[k]] for cluster, estimates in left.lost.items()}
        # Not in the order of the clusters' codes, which follows the rows.
        clusters = sorted(filter(lost.__getitem__, lost), key=lambda cluster: (len(lost[cluster]), lost[cluster]))
        if clusters:
            found[dimensions] = {cluster: lost[cluster] for cluster in clusters}
    return found


def lost_message(analysis: Analysis, dimensions: Dimensions, lost: Mapping[int, Sequence[int]]) -> tuple[str, str]:
    (first, estimates), *others = lost.items()
    rest = dict.fromkeys(analysis.names[k] for _, more in others for k in more if k not in estimates)
    also = f" The same holds for {quoted(rest)}, each without some other one." if rest else ""
    source, unit = analysis.source, "one observation"
    for d in dimensions:
        unit = f"{source.kind(d).unit[:-1]} '{source.label(d, first)}' of '{d}'"
    return (
        f"{quoted(analysis.names[k] for k in estimates)} cannot be estimated without {unit}.{also}",
        "No variance is valid for such a coefficient. If it is a treatment, use `mw.randomization_test`; if it is a "
        "cluster's dummy, absorb it as a fixed effect.",
    )


def _doubtful_shrinkage(analysis: Analysis, computed: Variance) -> Iterator[str]:
    for dimensions, rank in computed.ranks.items():
        count = analysis.source.count(dimensions)
        if rank > count / 5:
            yield (
                f"The `attributes` and a constant have rank {rank}, more than a fifth of the "
                f"{describe_count(analysis.source, dimensions)}, so the shrinkage is noisy. Use fewer attributes."
                f"{analysis.describe_factors()}"
            )
    of_clusters = math.prod(share or 1 for share in analysis.shares.values())
    if computed.ranks and analysis.settings.observed_share > 1.5 * of_clusters:
        yield (
            f"`population` says that {analysis.settings.observed_share:.0%} of the units are observed, but "
            f"`sampling` implies about {of_clusters:.0%} at most. Too large a share shrinks too far."
        )


def _indefinite(analysis: Analysis, computed: Variance) -> Iterator[str]:
    if not computed.indefinite:
        return
    raw, repaired, names = np.diag(computed.raw), np.diag(computed.matrix), analysis.names
    if analysis.design.repair == "none":
        negative = [name for name, value in zip(names, raw, strict=True) if value < 0]
        detail = f" {quoted(negative)} has a negative variance and no standard error." if negative else ""
        yield f"The variance matrix is not positive semi-definite, and `repair` is 'none'.{detail}"
        return
    change = np.where(raw > 0, np.sqrt(repaired / np.where(raw > 0, raw, 1)) - 1, np.inf)
    moved = [
        f"'{names[k]}' by {change[k]:+.2%}"
        if raw[k] > 0
        else f"'{names[k]}' from a variance of {raw[k]:.3g} to a standard error of {np.sqrt(repaired[k]):.3g}"
        for k in np.argsort(-np.abs(change), kind="stable")[:3]
    ]
    yield (
        f"The variance matrix was not positive semi-definite and was repaired ('{analysis.design.repair}'). "
        f"Standard errors that moved most: {', '.join(moved)}."
    )


def _subsampled_fixed_effects(analysis: Analysis) -> Iterator[str]:
    if analysis.design.method == "subsample" and analysis.source.absorbed(()):
        yield (
            "Fixed effects estimated on a subsample are outside the theory of Chiang, Li and Sasaki. "
            "Demean on the full data first, then subsample."
        )
