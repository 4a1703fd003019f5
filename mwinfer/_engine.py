"""One design applied to one set of estimates."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

from . import _columns, _doubts, _explain, _roles
from ._core.groups import Array
from ._core.small_sample import Convention
from ._core.source import ArraySource, Source
from ._core.terms import Plan, Roles, compile_plan
from ._core.variance import Settings, Variance, variance
from ._design import Design, require_design
from ._errors import DesignError, emit, quoted
from ._estimate import Estimate
from ._result import Result


@dataclass(frozen=True)
class Analysis:
    """A design resolved against the data, from which any estimator can be computed."""

    design: Design
    source: Source
    names: tuple[str, ...]
    roles: Roles
    shares: dict[str, float | None]
    settings: Settings

    def plan(self, method: str | None = None) -> Plan:
        return compile_plan(method or self.design.method, self.roles, self.source.nested)

    def variance(self, plan: Plan, *, shrink: bool = True) -> Variance:
        return variance(self.source, plan, self.settings if shrink else replace(self.settings, shrinkage=None))

    def result(self, coef: Array, doubts: Collection[str] = ()) -> Result:
        plan = self.plan()
        computed = self.variance(plan)
        return Result._from_state(
            names=self.names,
            coef=coef,
            matrix=computed.matrix,
            raw=computed.raw,
            df=computed.df,
            n_obs=int(self.source.n_obs),
            clusters={d: int(self.source.count((d,))) for d in self.design.dimensions},
            design=self.design,
            label=_explain.label(self, plan, computed),
            explanation=_explain.paragraph(self, plan, computed),
            warnings=(*doubts, *_doubts.about_variance(self, plan, computed)),
        )


def analyse(
    design: Design,
    source: Source,
    names: tuple[str, ...],
    *,
    columns: Collection[object],
    outcomes: Collection[str] = (),
    convention: Convention | None = None,
    separable: bool = True,
) -> Analysis:
    affected = [name for name in design.attributes if name in outcomes]
    if affected:
        raise DesignError(
            f"{quoted(affected)} is an outcome or endogenous variable of the model, so it cannot be in "
            "`attributes`, which must be fixed before treatment."
        )
    shares = _roles.sampling_shares(design, source)
    settings = Settings(
        Convention.named(design.small_sample) if design.small_sample else convention or Convention(),
        design.shrinkage if design.attributes else None,
        _roles.observed_share(design, source.n_obs, shares),
        design.repair,
    )
    roles = _roles.resolve_roles(design, shares, names, columns, separable)
    return Analysis(design, source, names, roles, shares, settings)


def array_source(estimate: Estimate, design: Design) -> ArraySource:
    data = estimate.data
    return ArraySource(
        estimate.scores,
        estimate.bread,
        {d: _columns.read_dimension(data, d) for d in require_design(design).dimensions},
        n_slopes=estimate.n_slopes,
        fixed_effects=estimate.fixed_effects,
        frequency=estimate.frequency,
        partialled=estimate.partialled,
        attributes=lambda: _columns.read_attributes(data, design.attributes),
    )


def analyse_estimate(estimate: Estimate, design: Design, source: Source | None = None) -> Analysis:
    return analyse(
        design,
        source or array_source(estimate, design),
        estimate.names,
        columns=estimate.data.columns,
        outcomes=estimate.outcomes,
        convention=estimate.convention,
        separable=estimate.separable,
    )


def quiet_result(estimate: Estimate, design: Design) -> Result:
    source = array_source(estimate, design)
    analysis = analyse_estimate(estimate, design, source)
    return analysis.result(estimate.coef, _doubts.about_data(estimate, analysis, source.clusters))


def infer(estimate: Estimate, design: Design, *, keep: bool = False) -> Result:
    """With `keep`, the result holds on to the influence rows, because no host's fit does."""
    result = quiet_result(estimate, design)
    result._estimate = estimate if keep else None
    emit(result.warnings)
    return result
