"""rate(g): its spelling, and the designs that it cannot be part of."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from .._core.source import Source
from .._errors import DesignError, quoted
from .design import Design, assignment_dimensions
from .kinds import rated_clusters
from .roles import coefficients_of, mentions


class Stated(NamedTuple):
    regressor: str
    position: int
    dimension: str
    # The dimension without rate().
    clusters: str
    # Of the population's clusters; 0 if it is not known.
    share: float
    # Of those clusters' units.
    of_units: float = 1

    @property
    def remedy(self) -> str:
        return f"Use '{self.clusters}' in place of '{self.dimension}', for the one-way variance."


def rated_dimensions(design: Design, columns: Collection[Any]) -> dict[str, str]:
    found = {d: rated_clusters(d, columns) for d in design.dimensions}
    return {d: clusters for d, clusters in found.items() if clusters}


def without_rates(design: Design, columns: Collection[Any]) -> Design:
    """The same design with g for rate(g), which is valid too."""
    plain = rated_dimensions(design, columns)
    if not plain or not isinstance(design.assignment, Mapping):
        return design
    return design.replace(assignment={x: [plain.get(d, d) for d in own] for x, own in design.assignment.items()})


def check_placed(design: Design, columns: Collection[Any]) -> None:
    for d in rated_dimensions(design, columns):
        if not isinstance(design.assignment, Mapping) or d in (*design.cluster, *(design.sampling or ())):
            raise DesignError(
                f"'{d}' describes how one regressor was assigned, so it belongs in `assignment` under that "
                "regressor's name, and nowhere else."
            )


def stated_rate(
    design: Design, source: Source, names: Sequence[str], columns: Collection[Any], shares: Mapping[str, float | None]
) -> Stated | None:
    """None if no coefficient of this model has one."""
    rated = rated_dimensions(design, columns)
    if not rated or not isinstance(design.assignment, Mapping):
        return None
    present = [x for x, own in design.assignment.items() if rated.keys() & own and any(mentions(n, x) for n in names)]
    if not present:
        return None
    x, terms = present[0], [name for name in names if mentions(name, present[0])]
    d = next(d for d in design.assignment[x] if d in rated)
    same = [e for e in shares if source.kind(e).name == "clusters" and source.nested(d, e) and source.nested(e, d)]
    share = min((shares[e] or 0 for e in same), default=1)
    stated = Stated(x, next(iter(coefficients_of(x, names)), 0), d, rated[d], share)
    crossing = [e for e in assignment_dimensions(design) if not (source.nested(d, e) or source.nested(e, d))]
    sampled = [e for e in shares if e not in same and shares[e] != 1]
    problems = {
        f"takes one regressor in a model, not {quoted(present)}": len(present) > 1,
        f"needs '{x}' to enter the model once and alone, not as {quoted(terms)}": len(terms) > 1
        or not coefficients_of(x, names),
        f"says that rows are treated independently, so '{x}' can have no other dimension": len(design.assignment[x])
        > 1,
        f"cannot be combined with {quoted(crossing)}, which crosses its clusters": crossing,
        f"allows a sample of its own clusters, but not of {quoted(sampled)}": sampled,
        "cannot be combined with `strata`": design.strata,
        "already removes what `attributes` could, so it cannot be combined with them": design.attributes,
    }
    for problem in (problem for problem, found in problems.items() if found):
        raise DesignError(f"'{d}' {problem}. {stated.remedy}")
    return stated
