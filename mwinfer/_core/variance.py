"""Terms, shrinkage, small-sample factor and repair: the one path from cluster sums to a matrix."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._errors import DesignError
from . import repair
from .groups import Array
from .small_sample.step import Rule, Step
from .source import Source
from .terms import Dimensions, Plan, Term


@dataclass(frozen=True)
class Settings:
    small_sample: Rule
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
    """V = sum_T w_T S_T - f sum_d Z_d, each S and Z after the small-sample step, and V repaired if need be."""
    _require_two_clusters(source, plan)
    step = settings.small_sample.step(source, plan)
    raw, ranks = _sum_of_terms(step, plan), {}
    for term in plan.shrinkable if settings.shrinkage else ():
        predicted, ranks[term.dimensions] = _predicted(source, step, term, settings)
        raw = raw - settings.observed_share * term.weighted(predicted)
    raw = (raw + raw.T) / 2
    matrix, indefinite = _repaired(raw, step, plan, settings.repair)
    return Variance(matrix, raw, _df(source, step, ranks, settings), step.n_parameters, ranks, indefinite)


def _require_two_clusters(source: Source, plan: Plan) -> None:
    for dimension in plan.used:
        if source.count((dimension,)) < 2:
            raise DesignError(
                f"'{dimension}' has only one cluster on the rows of the fit, and a clustered variance needs "
                "at least two. Leave it out of the design."
            )


def _sum_of_terms(step: Step, plan: Plan) -> Array:
    first, *others = (term.weighted(step.meat(term)) for term in plan.terms)
    rest = sum(others, np.zeros_like(first))
    if not np.isfinite(first + rest).all():
        raise DesignError("The scores or the bread hold missing or infinite values.")
    return first + (repair.positive_part(rest, first) if plan.clipped else rest)


def _predicted(source: Source, step: Step, term: Term, settings: Settings) -> tuple[Array, int]:
    """Z, the part of a term that the attributes predict, and their rank."""
    left, rank = step.unexplained(term, leverage=settings.shrinkage == "leverage")
    count = source.count(term.dimensions)
    if rank >= count:
        raise DesignError(
            f"The `attributes` and a constant have rank {rank}, which fits all "
            f"{describe_count(term.dimensions, count)} exactly and would remove the whole variance. "
            "Use fewer attributes."
        )
    return step.meat(term) - left, rank


def _df(source: Source, step: Step, ranks: dict[Dimensions, int], settings: Settings) -> float:
    left = [source.count(cells) - rank for cells, rank in ranks.items() if settings.shrinkage == "leverage"]
    df = min([step.df(), *left])
    return int(df) if df == int(df) else df


def _repaired(raw: Array, step: Step, plan: Plan, how: str) -> tuple[Array, bool]:
    one_way = [Term((d,)) for d in plan.used] or [Term(())]
    reference = np.sum([np.diag(step.meat(term)) for term in one_way], axis=0)
    indefinite = repair.needs_repair(raw, reference)
    return repair.repair(raw, reference, how) if indefinite and how != "none" else raw, indefinite


def describe_count(dimensions: Dimensions, count: float) -> str:
    return f"{count:,.0f} clusters of '{dimensions[0]}'" if dimensions else f"{count:,.0f} observations"
