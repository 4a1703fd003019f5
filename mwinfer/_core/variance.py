"""Terms, shrinkage, small-sample factor and repair: the one path from cluster sums to a matrix."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._errors import DesignError
from . import repair
from .groups import Array
from .small_sample import Convention
from .source import Source
from .terms import Dimensions, Plan, Term


@dataclass(frozen=True)
class Settings:
    convention: Convention
    # "leverage", "paper", or None without attributes.
    shrinkage: str | None
    observed_share: float
    repair: str


@dataclass(frozen=True)
class Variance:
    matrix: Array
    raw: Array
    df: float
    n_parameters: int
    # The rank of the attributes in each regression that shrank the variance.
    ranks: dict[Dimensions, int]
    indefinite: bool


def variance(source: Source, plan: Plan, settings: Settings) -> Variance:
    for dimension in plan.used:
        if source.count((dimension,)) < 2:
            raise DesignError(
                f"'{dimension}' has only one cluster on the rows of the fit, and a clustered variance needs "
                "at least two. Leave it out of the design."
            )
    n_obs, convention = source.n_obs, settings.convention
    fewest = min((source.count((d,)) for d in plan.used), default=None)
    n_parameters = convention.parameter_count(source.n_slopes, source.absorbed(plan.used))
    if n_obs <= n_parameters:
        raise DesignError(f"{n_obs:.0f} observations leave no degrees of freedom for {n_parameters} parameters.")
    df = n_obs - n_parameters if fewest is None else fewest - 1

    def scaled(term: Term, meat: Array) -> Array:
        factor = convention.factor(n_obs, n_parameters, fewest, source.count(term.dimensions))
        if term.selection is not None:
            selected = np.isin(np.arange(len(meat)), list(term.selection))
            meat = meat * np.outer(selected, selected)
        return term.weight * factor * meat

    raw, *others = (scaled(term, source.meat(term.dimensions)) for term in plan.terms)
    rest = sum(others, np.zeros_like(raw))
    if not np.isfinite(raw + rest).all():
        raise DesignError("The scores or the bread hold missing or infinite values.")
    raw = raw + (repair.positive_part(rest, raw) if plan.clipped else rest)

    ranks = {}
    for term in plan.shrinkable if settings.shrinkage else ():
        count, fit = source.count(term.dimensions), source.residual(term.dimensions)
        if fit.rank >= count:
            raise DesignError(
                f"The `attributes` and a constant have rank {fit.rank}, which fits all "
                f"{describe_count(term.dimensions, count)} exactly and would remove the whole variance. "
                "Use fewer attributes."
            )
        left = fit.plain
        if settings.shrinkage == "leverage":
            left, df = (count - 1) / count * fit.inflated, min(df, count - fit.rank)
        raw = raw - settings.observed_share * scaled(term, source.meat(term.dimensions) - left)
        ranks[term.dimensions] = fit.rank
    raw = (raw + raw.T) / 2

    one_way = [Term((d,)) for d in plan.used] or [Term(())]
    reference = np.sum([np.diag(scaled(term, source.meat(term.dimensions))) for term in one_way], axis=0)
    indefinite = repair.needs_repair(raw, reference)
    repairing = indefinite and settings.repair != "none"
    matrix = repair.repair(raw, reference, settings.repair) if repairing else raw
    return Variance(matrix, raw, int(df) if df == int(df) else df, n_parameters, ranks, indefinite)


def describe_count(dimensions: Dimensions, count: float) -> str:
    return f"{count:,.0f} clusters of '{dimensions[0]}'" if dimensions else f"{count:,.0f} observations"
