"""The variance of a design with rate(g): the one-way matrix, with one coefficient's row and column rescaled."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._core.groups import Array
from .._core.leave_out.derived import Factored, OneApart
from .._core.rates import FEWEST_IN_AN_ARM, RateVariance, Treated
from .._core.variance import Variance
from .._design.rates import Stated
from .._errors import DesignError
from .._models.assignment_patterns import FIXED_EFFECT, ROW_ORDER, Pattern, patterns_in
from .._models.estimate import Estimate
from .._models.treated import treated_rows

# Of the weight, in clusters that have no slope of their own.
_MOST_UNMIXED = 0.5


@dataclass(frozen=True, eq=False)
class Rate:
    stated: Stated
    rows: Treated
    residuals: Array
    find_patterns: Callable[[], Iterator[Pattern]] = lambda: iter(())

    @cached_property
    def kernel(self) -> RateVariance:
        return RateVariance(self.rows, self.stated.of_units)

    @cached_property
    def pattern(self) -> Pattern | None:
        return next(self.find_patterns(), None)

    @property
    def unmixed(self) -> tuple[int, float]:
        """The clusters that have no slope of their own, and their share of the weight."""
        return int(np.sum(~self.kernel.mixed)), float(self.kernel.shares @ ~self.kernel.mixed)

    def applied_to(self, one_way: Variance) -> Variance:
        k, share = self.stated.position, self.stated.share
        own, df = self.kernel.of(self.residuals)
        # Clusters that were not sampled could have had other effects.
        parts, dfs = np.array([share * own, (1 - share) * one_way.matrix[k, k]]), one_way.dfs.copy()
        if parts.sum() > 0:
            count = len(self.residuals) if self.rows.copies is None else self.rows.copies.sum()
            dfs[k] = min(parts.sum() / (parts @ (1 / np.array([df, dfs[k]]))), count - one_way.step.n_parameters)
        matrix = _with_variance(one_way.matrix, k, parts.sum())
        raw = matrix if one_way.raw is one_way.matrix else _with_variance(one_way.raw, k, parts.sum())
        rest = one_way.contrasts or Factored(one_way.matrix, one_way.df)
        contrasts = OneApart(rest, k, float(parts.sum()), float(dfs[k]))
        return replace(one_way, matrix=matrix, raw=raw, dfs=dfs, contrasts=contrasts, one_way=one_way)


def _with_variance(matrix: Array, k: int, variance: float) -> Array:
    """The correlations stay, so the matrix stays positive semi-definite."""
    scale = np.ones(len(matrix))
    scale[k] = np.sqrt(variance / matrix[k, k]) if matrix[k, k] > 0 else 0
    matrix = matrix * np.outer(scale, scale)
    matrix[k, k] = variance
    return matrix


def rate_of(estimate: Estimate, stated: Stated) -> Rate:
    """Refused where the data plainly contradict the design."""
    rows, step = treated_rows(estimate, stated), estimate.last_step
    assert step is not None
    rate = Rate(stated, rows, step.residuals, lambda: patterns_in(estimate, rows, stated.regressor))
    if rate.unmixed[1] > _MOST_UNMIXED:
        raise DesignError(
            f"{describe_unmixed(rate)} '{stated.dimension}' needs both arms in most clusters. {stated.remedy}"
        )
    found = rate.pattern
    if found and found.where == FIXED_EFFECT and (found.lasting or found.size == 1):
        raise DesignError(f"{describe_pattern(stated, found)} {stated.remedy}")
    return rate


def describe_unmixed(rate: Rate) -> str:
    count, weight = rate.unmixed
    return (
        f"{count:,} of the {rate.rows.clusters.count:,} clusters of '{rate.stated.clusters}', with {weight:.0%} of the "
        f"weight, have fewer than {FEWEST_IN_AN_ARM} rows in one arm of '{rate.stated.regressor}'."
    )


def describe_doubt(stated: Stated, found: Pattern) -> str:
    harmless = ""
    if found.where == ROW_ORDER:
        harmless = " This is harmless if the rows were only sorted by treatment."
    elif found.defining:
        harmless = f" This is harmless if it was only computed from {found.where}, and that is each row's own trait."
    return f"{describe_pattern(stated, found)} Its standard error may be far too small.{harmless}"


def describe_pattern(stated: Stated, found: Pattern) -> str:
    x, claim = stated.regressor, f"'{stated.dimension}' says that rows are treated independently"
    if found.partial:
        return f"{claim}, but '{x}' starts late along {found.where}: {found.size:.0%} of the rows come before it."
    if found.lasting:
        how = f"it changes {found.size:.0%} as often as it would by chance" if found.size else "it never changes back"
        return f"{claim}, but '{x}' lasts along {found.where}: {how}."
    return f"{claim}, but rows that share {found.where} also share '{x}' (correlation {min(found.size, 1):.2f})."
