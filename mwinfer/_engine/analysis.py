"""A design resolved against one set of estimates."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from .._core.array_source import ArraySource
from .._core.dimensions.clusters import CLUSTERS
from .._core.leave_out.interface import JACKKNIFE
from .._core.leave_out.mean import Means
from .._core.row_strata import RowStrata
from .._core.shrinkage import TooManyAttributes
from .._core.small_sample.factor import Convention
from .._core.small_sample.leave_out import POWERS, LeaveOut
from .._core.small_sample.step import Rule
from .._core.source import Source
from .._core.terms import Plan, Roles, compile_plan
from .._core.variance import Settings, Variance, variance
from .._design.columns import Factor, shown_labels
from .._design.design import Design, assignment_dimensions, require_design
from .._design.kinds import spelling
from .._design.rates import Stated, check_placed, stated_rate
from .._design.roles import observed_share, resolve_roles, sampling_shares
from .._design.strata import Strata, resolve_strata
from .._errors import DesignError, quoted
from .._models.estimate import Estimate
from .rates import Rate, rate_of


@dataclass(frozen=True)
class Analysis:
    """A design resolved against the data, from which any estimator can be computed."""

    design: Design
    source: Source
    names: tuple[str, ...]
    roles: Roles
    shares: dict[str, float | None]
    settings: Settings
    # The fit's own small-sample factor.
    convention: Convention
    strata: Strata
    factors: Callable[[], list[Factor]]
    # Reads a coefficient's rows for rate(g), where the fit has them. And the names of the data's columns.
    rows: Callable[[Stated], Rate] | None = None
    columns: Collection[object] = ()
    _plans: dict[str, Plan] = field(default_factory=dict, init=False)

    def plan(self, method: str | None = None) -> Plan:
        method = method or self.design.method
        if method not in self._plans:
            self._plans[method] = compile_plan(method, self.roles, self.source.nested)
        return self._plans[method]

    def rule(self, plan: Plan) -> Rule:
        return self.convention if plan.customary and self.design.small_sample is None else self.settings.small_sample

    def variance(self, plan: Plan, *, shrink: bool = True, adjust: bool = True) -> Variance:
        """Without `adjust`, no small-sample step applies."""
        rule = self.rule(plan) if adjust else Convention.named("none")
        settings = replace(self.settings, small_sample=rule, shrinkage=self.settings.shrinkage if shrink else None)
        try:
            computed = variance(self.source, plan, settings)
        except TooManyAttributes as error:
            raise DesignError(f"{error}{self.describe_factors()}") from None
        return self.rate.applied_to(computed) if plan is self._plans.get("design") and self.rate else computed

    @functools.cached_property
    def rate(self) -> Rate | None:
        """None unless a coefficient of this model was assigned by rate(g)."""
        stated = stated_rate(self.design, self.source, self.names, self.columns, self.shares)
        if stated is None:
            return None
        if self.rows is None:
            raise DesignError(f"'{stated.dimension}' needs one linear regression, fitted in memory. {stated.remedy}")
        return self.rows(stated._replace(of_units=min(self.share_of_units, 1)))

    @property
    def share_of_units(self) -> float:
        """The share sampled inside the sampled clusters; 1 unless the design pins it down."""
        if self.design.population is None or None in self.shares.values():
            return 1
        return self.settings.observed_share / math.prod(share or 1 for share in self.shares.values())

    @property
    def randomised_units(self) -> str | None:
        """The plain dimension that was randomised within blocks; "" for the rows; None if nothing was."""
        if self.design.strata is not None and not self.roles.whole and not self.design.sampling:
            return ""
        return next((d for d in self.strata.blocked if d not in self.roles.kinds), None)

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
    factors: Callable[[], list[Factor]] = list,
    rows: Callable[[Stated], Rate] | None = None,
) -> Analysis:
    check_placed(design, columns)
    affected = [name for name in design.attributes if name in outcomes]
    if affected:
        raise DesignError(
            f"{quoted(affected)} is an outcome or endogenous variable of the model, so it cannot be in "
            "`attributes`, which must be fixed before treatment."
        )
    strata = resolve_strata(design, source)
    shares = sampling_shares(design, source, strata)
    kinds = {d: source.kind(d).name for d in design.dimensions if source.kind(d) is not CLUSTERS}
    varying = {d: own for d, own in strata.shares.items() if np.ptp(own)}
    _check_combination(design, kinds, varying)
    settings = Settings(
        _small_sample(design, convention or Convention(), kinds),
        design.shrinkage if design.attributes else None,
        observed_share(design, source.n_obs, shares),
        design.repair,
    )
    roles = resolve_roles(design, shares, names, columns, separable)
    roles = replace(roles, kinds=kinds, centred=strata.sampled, shares_by_stratum=varying, drawn=strata.drawn)
    convention = convention or Convention()
    return Analysis(design, source, names, roles, shares, settings, convention, strata, factors, rows, columns)


def _check_combination(design: Design, kinds: Mapping[str, str], varying: Collection[str]) -> None:
    if kinds and design.method == "subsample":
        raise DesignError(f"`method` 'subsample' takes two plain dimensions, not {quoted(kinds)}.")
    if varying and design.attributes:
        raise DesignError(
            f"The share sampled of {quoted(varying)} differs between strata, but `attributes` needs one share of "
            "the units for all. Leave them out."
        )


def _small_sample(design: Design, of_the_fit: Convention, kinds: Collection[str]) -> Rule:
    if design.small_sample in POWERS:
        return LeaveOut(POWERS[design.small_sample])
    if design.small_sample:
        return Convention.named(design.small_sample)
    if jackknifed_by_default(design, kinds):
        return LeaveOut(JACKKNIFE)
    # A stratified sample takes the surveys' own formula, which has its factor inside.
    return Convention.named("none") if design.strata else of_the_fit


def jackknifed_by_default(design: Design, kinds: Collection[str]) -> bool:
    randomised = design.strata is not None and bool(assignment_dimensions(design) or not design.sampling)
    return design.small_sample is None and (bool(kinds) or randomised)


def sees_only_sizes(estimate: Estimate, design: Design) -> bool:
    """Whether a design that is jackknifed by default meets scores whose regressors are not known."""
    kinds = [d for d in design.dimensions if spelling(d, estimate.columns.names)]
    return jackknifed_by_default(design, kinds) and not estimate.shows_leverage


def array_source(estimate: Estimate, design: Design, build: Callable[..., ArraySource] = ArraySource) -> ArraySource:
    columns, parts = estimate.columns, estimate.refittable
    units = {d: columns.units(d) for d in require_design(design).dimensions}
    if sees_only_sizes(estimate, design):
        sizes = np.ones(len(estimate.scores)) if estimate.frequency is None else estimate.frequency
        parts = (Means(sizes / sizes.sum(), estimate.scores @ estimate.bread, estimate.coef),)

    def label(dimension: str, unit: int) -> object:
        return shown_labels(columns.units(dimension).labels(np.array([unit])))[0]

    strata = None
    if design.strata is not None:
        whole = functools.cache(functools.partial(estimate.clusters_in_whole_sample, design.strata))
        strata = RowStrata(
            columns.plain(design.strata), functools.partial(label, design.strata), columns.numbers, whole
        )
    return build(
        estimate.scores,
        estimate.bread,
        {d: own.groups for d, own in units.items()},
        kinds={d: own.kind for d, own in units.items() if own.kind is not CLUSTERS},
        labels=label,
        strata=strata,
        n_slopes=estimate.n_slopes,
        fixed_effects=estimate.fixed_effects,
        frequency=estimate.frequency,
        partialled=estimate.partialled,
        parts=parts,
        attributes=lambda: columns.attributes(design.attributes),
    )


def analyse_estimate(estimate: Estimate, design: Design, source: ArraySource | None = None) -> Analysis:
    return analyse(
        design,
        source or array_source(estimate, design),
        estimate.names,
        columns=estimate.columns.names,
        outcomes=estimate.outcomes,
        convention=estimate.convention,
        separable=estimate.separable,
        factors=lambda: estimate.columns.factors(design.attributes),
        rows=functools.partial(rate_of, estimate),
    )
