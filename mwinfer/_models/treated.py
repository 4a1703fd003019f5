"""A binary regressor of a linear fit, and what the data show about how it was assigned within clusters."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core import patterns
from .._core.groups import Array, Groups, constant_within, intersect, singletons
from .._core.rates import Treated
from .._design.calendar.naming import looks_like_a_time
from .._design.frames import get_column
from .._design.rates import Stated
from .._errors import DesignError
from .estimate import Estimate

# Of the changes that independence would give.
_FEW_SWITCHES, _FEWER_SWITCHES = 0.6, 0.8
# Within a fixed effect or a group inside the clusters; and within any other column, which the treatment may affect.
_CORRELATED, _STRONGLY_CORRELATED = 0.1, 0.5
_MOST_COLUMNS = 100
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


def treated_rows(estimate: Estimate, stated: Stated) -> Treated:
    step, x, d = estimate.last_step, stated.regressor, stated.dimension
    if not (estimate.ordinary and estimate.separable) or step is None or step.gradient is not None:
        raise DesignError(
            f"'{d}' needs the coefficients of a linear regression, without instruments or slopes. {stated.remedy}"
        )
    if x not in estimate.columns.names:
        raise DesignError(f"'{d}' needs the treatment '{x}' to be a column of the data. Make it one, of 0 and 1.")
    arms, values = pd.factorize(get_column(estimate.data, x))
    if len(values) != 2 or arms.min() < 0:
        raise DesignError(f"'{d}' needs a binary treatment, but '{x}' takes {len(values):,} values. {stated.remedy}")
    targets = step.regressors[:] @ step.to_targets[:, stated.position]
    # The estimate's weights take the regressor to 1, so they take its arms to the inverse of their gap.
    numbers = np.asarray(values, float) if pd.api.types.is_numeric_dtype(values) else np.array([0, 1])
    if not np.isclose(abs((targets * step.root) @ arms), 1 / np.ptp(numbers), rtol=1e-3) and not np.isclose(
        abs((targets * step.root) @ arms), 1, rtol=1e-3
    ):
        raise DesignError(f"The column '{x}' is not the regressor that the fit used. Fit the model again.")
    return Treated(arms * 1.0, targets, step.root, estimate.columns.plain(d), estimate.frequency)


def patterns_in(estimate: Estimate, rows: Treated, regressor: str) -> Iterator[Pattern]:
    """The model's own effects first, then the other columns, and the rows' order last."""
    arms, clusters = rows.arms, rows.clusters
    for effect in estimate.fixed_effects:
        yield from _along(arms, clusters, _Column(effect, FIXED_EFFECT, timely=True, ordered=False))
    for name, values in _candidates(estimate, regressor):
        column = _read(name, values, arms)
        if column is not None:
            for found in _along(arms, clusters, column):
                yield found._replace(defining=not column.timely and constant_within(arms, column.levels))
    if (share := patterns.switches(arms, clusters, singletons(len(arms)))) < _FEW_SWITCHES:
        yield Pattern(True, ROW_ORDER, share)


class _Column(NamedTuple):
    levels: Groups
    where: str
    timely: bool
    ordered: bool


def _read(name: str, values: pd.Series, arms: Array) -> _Column | None:
    """None for a column that cannot group the rows, or that only restates the treatment."""
    try:
        codes, labels = pd.factorize(values, sort=True, use_na_sentinel=False)
    except TypeError:
        return None
    dated, timely = values.dtype.kind in "mM", looks_like_a_time(name, pd.Index(labels[:50]))
    if len(labels) < 2 or (len(labels) == len(arms) and not dated) or _NAME_OF_AN_ARM.search(name):
        return None
    for own in (np.unique(codes[arms == arm]) for arm in (0, 1)):
        # Such as the date of treatment, or the dose. But a law may also start in the last period.
        blank = len(own) == 1 and (pd.isna(labels[own[0]]) or labels[own[0]] in (0, ""))
        if blank or (len(own) == 1 and len(labels) == 2 and not timely):
            return None
    ordered = dated or (values.dtype.kind in "iuf" and len(labels) <= 0.7 * len(arms))
    return _Column(Groups(codes, len(labels)), f"'{name}'", timely, ordered)


def _candidates(estimate: Estimate, regressor: str) -> Iterator[tuple[str, pd.Series]]:
    others = estimate.other_columns or {}
    names = [name for name in (*estimate.columns.names, *others) if isinstance(name, str) and name[:1] != "\0"]
    names = [name for name in dict.fromkeys(names) if name != regressor and name not in estimate.outcomes]
    for name in sorted(names, key=lambda name: not looks_like_a_time(name))[:_MOST_COLUMNS]:
        if name in others:
            yield name, others[name]()
        elif list(estimate.data.columns).count(name) < 2:
            yield name, get_column(estimate.data, name)


def _along(arms: Array, clusters: Groups, column: _Column) -> Iterator[Pattern]:
    levels, where, timely, ordered = column
    cells = intersect(clusters, levels)
    if cells.count == clusters.count:
        return
    determined = constant_within(arms, cells)
    if timely or determined or cells.count > 0.9 * len(arms):
        # A period's own order needs no allowance for having been chosen.
        orders = [(levels, _FEWER_SWITCHES if timely else _FEW_SWITCHES)] * ordered
        orders += [(patterns.by_rising_share(arms, clusters, levels), _FEW_SWITCHES)] * _is_shared(levels, cells)
        for order, few in orders:
            share = (
                0
                if timely and patterns.never_reverts(arms, clusters, order)
                else patterns.switches(arms, clusters, order)
            )
            if share < few:
                yield Pattern(True, where, share)
    found = patterns.correlation(arms, clusters, levels)
    if determined and (found or cells.count < len(arms) / 3):
        yield Pattern(False, where, 1)
    elif found > (
        _CORRELATED if patterns.mostly_nested(levels, cells) or where == FIXED_EFFECT else _STRONGLY_CORRELATED
    ):
        yield Pattern(False, where, found)


def _is_shared(levels: Groups, cells: Groups) -> bool:
    """With fewer clusters in a level, sorting the levels by their share would itself make runs."""
    return cells.count >= 5 * levels.count
