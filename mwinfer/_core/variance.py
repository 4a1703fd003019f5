"""Terms, shrinkage, small-sample factor and repair: the one path from cluster sums to a matrix."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._errors import DesignError
from .._progress import stage
from . import repair
from .groups import Array
from .leave_out.contrasts import Testable
from .shrinkage import TooManyAttributes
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
    dfs: Array
    step: Step
    # The rank of the attributes in each regression that shrank the variance.
    ranks: dict[Dimensions, int]
    indefinite: bool
    # Each term's weighted share of `raw`, net of shrinkage.
    parts: dict[Term, Array]
    contrasts: Testable | None
    # Under rate(g), the variance before that coefficient's was replaced.
    one_way: Variance | None = None

    @property
    def df(self) -> float:
        smallest = float(self.dfs.min())
        return int(smallest) if self.contrasts is None and smallest.is_integer() else smallest


@stage("Variance")
def variance(source: Source, plan: Plan, settings: Settings) -> Variance:
    """V = sum_T w_T S_T - f sum_d Z_d, each S and Z after the small-sample step, and V repaired if need be."""
    _require_two_clusters(source, plan)
    _require_two_in_a_stratum(source, plan)
    step = settings.small_sample.step(source, plan)
    terms = []
    for term in plan.terms:
        with stage(f"Variance by {' and '.join(term.dimensions) or 'row'}"):
            terms.append((term, term.weighted(step.meat(term))))
    raw, ranks = _sum_of_terms([matrix for _, matrix in terms], plan.clipped), {}
    for term in plan.shrinkable if settings.shrinkage else ():
        predicted, ranks[term.dimensions] = _predicted(source, step, term, settings)
        terms.append((term, -settings.observed_share * term.weighted(predicted)))
        raw = raw + terms[-1][1]
    raw, parts = (raw + raw.T) / 2, _by_cells(terms)
    matrix, indefinite = _repaired(raw, step, plan, settings.repair)
    dfs, contrasts = step.dfs(matrix, parts, ranks if settings.shrinkage == "leverage" else {})
    return Variance(matrix, raw, dfs, step, ranks, indefinite, parts, contrasts)


def _require_two_clusters(source: Source, plan: Plan) -> None:
    for dimension in plan.used:
        if source.count((dimension,)) < 2:
            raise DesignError(
                f"'{dimension}' has only one {source.kind(dimension).unit[:-1]} on the rows of the fit, and a "
                "clustered variance needs at least two. Leave it out of the design."
            )


def _require_two_in_a_stratum(source: Source, plan: Plan) -> None:
    for term in plan.terms:
        if term.centred and term.drawn is None and source.count(term.dimensions) == source.n_strata:
            raise DesignError(
                f"Every stratum holds just one cluster of '{term.dimensions[0]}', which leaves no degrees of freedom. "
                "Merge similar strata, or leave out `strata`."
            )


def _sum_of_terms(matrices: list[Array], clipped: bool) -> Array:
    first, *others = matrices
    rest = sum(others, np.zeros_like(first))
    if not np.isfinite(first + rest).all():
        raise DesignError("The scores or the bread hold missing or infinite values.")
    return first + (repair.positive_part(rest, first) if clipped else rest)


def _predicted(source: Source, step: Step, term: Term, settings: Settings) -> tuple[Array, int]:
    """Z, the part of a term that the attributes predict, and their rank."""
    left, rank = step.unexplained(term, leverage=settings.shrinkage == "leverage")
    count = source.count(term.dimensions)
    if rank >= count:
        raise TooManyAttributes(
            f"The `attributes` and a constant have rank {rank}, which fits all "
            f"{describe_count(source, term.dimensions)} exactly and would remove the whole variance. "
            "Use fewer attributes."
        )
    return step.meat(term) - left, rank


def _by_cells(terms: list[tuple[Term, Array]]) -> dict[Term, Array]:
    parts: dict[Term, Array] = {}
    for term, matrix in terms:
        key = replace(term, weight=1)
        parts[key] = parts.get(key, 0) + matrix
    return parts


def _repaired(raw: Array, step: Step, plan: Plan, how: str) -> tuple[Array, bool]:
    # Conley's form has no one-way term, and the smooth one would take another pass over the places.
    one_way = [Term((d,)) for d in plan.used if (d, d) != plan.terms[0].dimensions] or [Term(())]
    reference = np.sum([np.diag(step.meat(term)) for term in one_way], axis=0)
    indefinite = repair.needs_repair(raw, reference)
    return repair.repair(raw, reference, how) if indefinite and how != "none" else raw, indefinite


def describe_count(source: Source, dimensions: Dimensions) -> str:
    unit = f"{source.kind(dimensions[0]).unit} of '{dimensions[0]}'" if dimensions else "observations"
    return f"{source.count(dimensions):,.0f} {unit}"
