"""What the data's columns show about how a binary treatment was assigned within clusters."""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core import patterns
from .._core.groups import Array, Groups, constant_within, intersect, is_nested, singletons
from .._core.rates import Treated
from .._design.calendar.naming import looks_like_a_time
from .._design.frames import get_column
from .coded_periods import with_periods_decoded
from .estimate import Estimate

# Of the changes that independence would give.
_FEW_SWITCHES, _FEWER_SWITCHES = 0.6, 0.8
# Within a fixed effect, a period or a group inside the clusters; and within any other column, which may be an outcome.
_CORRELATED, _STRONGLY_CORRELATED = 0.1, 0.5
# Within several columns together, which may all be outcomes.
_ALMOST_DETERMINED = 0.7
# A weaker correlation counts in larger groups, by this much for a row's fellows together.
_WITH_ALL_FELLOWS = 1
# Of the rows. An outcome that the treatment raises leaves fewer than this below the lowest treated one.
_LATE_START = 0.2
_MOST_COMBINED, _MOST_ARMS = 5, 12
_NAME_OF_AN_ARM = re.compile(r"(?i)(?<![a-z])(arm|treat(ment|ed)?|condition|assign(ment|ed)?)(_?(arm|group|type))?$")
FIXED_EFFECT, ROW_ORDER = "a fixed effect of the model", "the order of the rows"


class Pattern(NamedTuple):
    # Whether the treatment lasts along `where`, rather than being shared within it.
    lasting: bool
    where: str
    # The share of the expected switches, 0 if it never reverts; or the correlation.
    size: float
    # Whether the treatment may simply have been computed from that column, as a degree is from years of school.
    defining: bool = False
    # Whether `size` is the share of rows before the treatment's start, after which it reaches only some.
    partial: bool = False


def patterns_in(estimate: Estimate, rows: Treated, regressor: str) -> Iterator[Pattern]:
    """The model's own effects first, then the other columns, and the rows' order last."""
    arms, clusters = rows.arms, rows.clusters
    for effect in estimate.fixed_effects:
        if not is_nested(clusters, effect):
            own = _Column(effect, FIXED_EFFECT, timely=True, ordered=False)
            yield from _along(arms, clusters, own, patterns.correlation(arms, clusters, effect))
    related: list[tuple[float, _Column]] = []
    for name, values in with_periods_decoded(_candidates(estimate, regressor), arms):
        column = _read(name, values, arms)
        if column is None or is_nested(clusters, column.levels) or _are_weights_by_arm(estimate, values, rows, column):
            continue
        size = patterns.correlation(arms, clusters, column.levels)
        for found in _along(arms, clusters, column, size):
            yield found._replace(defining=not column.timely and constant_within(arms, column.levels))
        related = sorted([*related, *[(size, column)] * bool(size)], key=lambda own: -own[0])[:_MOST_COMBINED]
    yield from _in_combinations(arms, clusters, [column for _, column in related])
    if (share := patterns.switches(arms, clusters, singletons(len(arms)))) < _FEW_SWITCHES:
        yield Pattern(True, ROW_ORDER, share)


class _Column(NamedTuple):
    levels: Groups
    where: str
    timely: bool
    ordered: bool


def _read(name: str, values: pd.Series, arms: Array) -> _Column | None:
    """None for a column that cannot group the rows, or that only restates the treatment."""
    dated = values.dtype.kind in "mM"
    try:
        if not dated and values.is_unique:
            return None
        codes, labels = pd.factorize(values, sort=True, use_na_sentinel=False)
    except TypeError:
        return None
    timely = looks_like_a_time(name, pd.Index(labels[:50]))
    if len(labels) < 2 or (len(labels) <= _MOST_ARMS and _NAME_OF_AN_ARM.search(name)):
        return None
    for own in (np.unique(codes[arms == arm]) for arm in (0, 1)):
        # Such as the date of treatment, or the dose. But a law may also start in the last period.
        blank = len(own) == 1 and (pd.isna(labels[own[0]]) or labels[own[0]] in (0, ""))
        if blank or (len(own) == 1 and len(labels) == 2 and not timely):
            return None
    ordered = dated or (values.dtype.kind in "iuf" and len(labels) <= 0.7 * len(arms))
    return _Column(Groups(codes, len(labels)), f"'{name}'" if name else "the data's index", timely, ordered)


def _are_weights_by_arm(estimate: Estimate, values: pd.Series, rows: Treated, column: _Column) -> bool:
    """Inverse chances of treatment take one value in each arm of a cluster."""
    if estimate.weights is None or not np.array_equal(values, estimate.weights):
        return False
    return intersect(rows.clusters, column.levels).count <= 2 * rows.clusters.count


def _candidates(estimate: Estimate, regressor: str) -> Iterator[tuple[str, pd.Series]]:
    others = estimate.other_columns or {}
    names = [name for name in (*estimate.columns.names, *others) if isinstance(name, str) and name[:1] != "\0"]
    names = [name for name in dict.fromkeys(names) if name != regressor and name not in estimate.outcomes]
    for name in sorted(names, key=lambda name: not looks_like_a_time(name)):
        if name in others:
            yield name, others[name]()
        elif list(estimate.data.columns).count(name) < 2:
            yield name, get_column(estimate.data, name)
    index = estimate.labels() if estimate.labels else estimate.data.index
    # Named levels are among the columns.
    if index is not None:
        yield from (("", pd.Series(index.get_level_values(k))) for k, own in enumerate(index.names) if own is None)


def _along(arms: Array, clusters: Groups, column: _Column, found: float) -> Iterator[Pattern]:
    """`found` is the treatment's correlation within the column's levels."""
    levels, where, timely, ordered = column
    cells = intersect(clusters, levels)
    determined, shared = constant_within(arms, cells), _is_shared(levels, cells)
    if timely or determined or cells.count > 0.9 * len(arms):
        # A period's own order needs no allowance for having been chosen.
        orders = [(levels, _FEWER_SWITCHES if timely else _FEW_SWITCHES)] * ordered
        orders += [(patterns.by_rising_share(arms, clusters, levels), _FEW_SWITCHES)] * shared
        for order, few in orders:
            never = (timely or (shared and order is levels)) and patterns.never_reverts(arms, clusters, order)
            share = 0 if never else patterns.switches(arms, clusters, order)
            if share < few:
                yield Pattern(True, where, share)
    nested, fellows = patterns.mostly_nested(levels, cells), len(arms) / cells.count - 1
    least = _CORRELATED if nested or timely else _STRONGLY_CORRELATED
    if (nested or timely) and where != FIXED_EFFECT:
        least = min(least, _WITH_ALL_FELLOWS / max(fellows, 1))
    if determined and (found or cells.count < len(arms) / 3):
        yield Pattern(False, where, 1)
    elif found > least:
        yield Pattern(False, where, found)
    elif shared and where != FIXED_EFFECT and (ordered or _fills(arms, levels)):
        order = levels if ordered else patterns.by_rising_share(arms, clusters, levels)
        if (share := patterns.starts_late(arms, clusters, order)) > _LATE_START:
            yield Pattern(True, where, share, partial=True)


def _in_combinations(arms: Array, clusters: Groups, related: list[_Column]) -> Iterator[Pattern]:
    """Groups that several columns name together, as school and grade do a class."""
    for columns in (own for count in (2, 3) for own in itertools.combinations(related, count)):
        cells = functools.reduce(intersect, (column.levels for column in columns), clusters)
        if (found := patterns.correlation(arms, clusters, cells)) > _ALMOST_DETERMINED:
            yield Pattern(False, " and ".join(column.where for column in columns), found)


def _is_shared(levels: Groups, cells: Groups) -> bool:
    """With fewer clusters in a level, sorting the levels by their share would itself make runs."""
    return cells.count >= 5 * levels.count


def _fills(arms: Array, levels: Groups) -> bool:
    """With fewer rows of an arm in a level, sorting the levels by their share would itself make a late start."""
    return min(arms.sum(), len(arms) - arms.sum()) >= 20 * levels.count
