"""A design resolved against one set of estimates."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace

import numpy as np

from .._core.array_source import ArraySource
from .._core.dimensions.clusters import Clusters
from .._core.shrinkage import TooManyAttributes
from .._core.small_sample.factor import Convention
from .._core.small_sample.leave_out import POWERS, LeaveOut
from .._core.small_sample.step import Rule
from .._core.source import Source
from .._core.terms import Plan, Roles, compile_plan
from .._core.variance import Settings, Variance, variance
from .._design.columns import Factor
from .._design.design import Design, require_design
from .._design.roles import observed_share, resolve_roles, sampling_shares
from .._errors import DesignError, quoted
from .._models.estimate import Estimate


@dataclass(frozen=True)
class Analysis:
    """A design resolved against the data, from which any estimator can be computed."""

    design: Design
    source: Source
    names: tuple[str, ...]
    roles: Roles
    shares: dict[str, float | None]
    settings: Settings
    # The user's own label for a cluster of a dimension.
    label: Callable[[str, int], object]
    factors: Callable[[], list[Factor]]
    _plans: dict[str, Plan] = field(default_factory=dict, init=False)

    def plan(self, method: str | None = None) -> Plan:
        method = method or self.design.method
        if method not in self._plans:
            self._plans[method] = compile_plan(method, self.roles, self.source.nested)
        return self._plans[method]

    def variance(self, plan: Plan, *, shrink: bool = True) -> Variance:
        try:
            return variance(self.source, plan, self.settings if shrink else replace(self.settings, shrinkage=None))
        except TooManyAttributes as error:
            raise DesignError(f"{error}{self.describe_factors()}") from None

    def describe_factors(self) -> str:
        """Why the largest categorical attributes take so many columns."""
        largest = sorted(self.factors(), key=lambda factor: -len(factor.levels))[:2]
        return "".join(f" {factor.describe()}" for factor in largest)


def analyse(
    design: Design,
    source: Source,
    names: tuple[str, ...],
    *,
    columns: Collection[object],
    outcomes: Collection[str] = (),
    convention: Convention | None = None,
    separable: bool = True,
    label: Callable[[str, int], object] = lambda dimension, cluster: cluster,
    factors: Callable[[], list[Factor]] = list,
) -> Analysis:
    affected = [name for name in design.attributes if name in outcomes]
    if affected:
        raise DesignError(
            f"{quoted(affected)} is an outcome or endogenous variable of the model, so it cannot be in "
            "`attributes`, which must be fixed before treatment."
        )
    shares = sampling_shares(design, source)
    settings = Settings(
        _small_sample(design, convention),
        design.shrinkage if design.attributes else None,
        observed_share(design, source.n_obs, shares),
        design.repair,
    )
    roles = resolve_roles(design, shares, names, columns, separable)
    return Analysis(design, source, names, roles, shares, settings, label, factors)


def _small_sample(design: Design, of_the_fit: Convention | None) -> Rule:
    if design.small_sample in POWERS:
        return LeaveOut(POWERS[design.small_sample])
    return Convention.named(design.small_sample) if design.small_sample else of_the_fit or Convention()


def array_source(estimate: Estimate, design: Design) -> ArraySource:
    columns = estimate.columns
    return ArraySource(
        estimate.scores,
        estimate.bread,
        {d: Clusters(columns.dimension(d)) for d in require_design(design).dimensions},
        n_slopes=estimate.n_slopes,
        fixed_effects=estimate.fixed_effects,
        frequency=estimate.frequency,
        partialled=estimate.partialled,
        parts=estimate.refittable,
        attributes=lambda: columns.attributes(design.attributes),
    )


def analyse_estimate(estimate: Estimate, design: Design, source: ArraySource | None = None) -> Analysis:
    arrays = source or array_source(estimate, design)

    def label(dimension: str, cluster: int) -> object:
        return estimate.columns.labels(
            dimension, np.argmax(arrays.clusters[dimension].codes == cluster, keepdims=True)
        )[0]

    return analyse(
        design,
        arrays,
        estimate.names,
        columns=estimate.columns.names,
        outcomes=estimate.outcomes,
        convention=estimate.convention,
        separable=estimate.separable,
        label=label,
        factors=lambda: estimate.columns.factors(design.attributes),
    )
