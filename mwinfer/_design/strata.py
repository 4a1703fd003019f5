"""Resolve `strata` against the data: the dimensions that lie within them, and each stratum's sampling share."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from .._core.dimensions.clusters import CLUSTERS
from .._core.groups import Array
from .._core.source import Source
from .._errors import DesignError, quoted
from .design import Design, assignment_dimensions


@dataclass(frozen=True)
class Strata:
    count: int = 0
    # Assignment dimensions that were randomised within them.
    blocked: tuple[str, ...] = ()
    # Other dimensions that were sampled within them.
    sampled: tuple[str, ...] = ()
    # For a dimension whose share is a column, each stratum's.
    shares: dict[str, Array] = field(default_factory=dict)
    # For a sampled dimension with clusters outside the fit: the number drawn in each of the fit's strata, and in all.
    drawn: dict[str, Array] = field(default_factory=dict)
    n_drawn: dict[str, float] = field(default_factory=dict)


def resolve_strata(design: Design, source: Source) -> Strata:
    if design.strata is None:
        return Strata()
    assigned, sampling = assignment_dimensions(design), design.sampling or {}
    named = tuple(dict.fromkeys([*assigned, *sampling]))
    inside = [d for d in named if source.strata_of(d) is not None]
    required = [d for d, share in sampling.items() if isinstance(share, str) and d not in inside]
    for d in required or _restarting(source, sampling, inside, assigned) or ([] if inside else named[:1]):
        raise DesignError(
            f"Each of the {source.kind(d).unit} of '{d}' must lie within one stratum of '{design.strata}', but "
            f"'{source.label(d, source.straddling(d))}' lies in several. If labels restart in each stratum, write "
            f"the dimension as '{design.strata}^{d}'."
        )
    # A later stage of sampling is drawn within the earlier stage's clusters, not within the strata.
    first_stage = [d for d in inside if not any(source.nested(d, e) and not source.nested(e, d) for e in inside)]
    blocked, sampled = tuple(d for d in inside if d in assigned), tuple(d for d in first_stage if d not in assigned)
    if design.clusters_drawn is not None and len(sampled) != 1:
        raise DesignError(
            f"`clusters_drawn` needs one dimension that was sampled within the strata and not assigned, but there "
            f"are {len(sampled)}."
        )
    counts = {d: _drawn(design, source, d) for d in sampled}
    drawn = {d: own for d, (own, _) in counts.items() if own.sum() > source.count((d,))}
    shares = {
        d: _shares(design, source, d, column, drawn.get(d, _present(source, d)))
        for d, column in sampling.items()
        if isinstance(column, str)
    }
    return Strata(source.n_strata, blocked, sampled, shares, drawn, {d: total for d, (_, total) in counts.items()})


def _restarting(source: Source, sampling: Collection[str], inside: list[str], assigned: Collection[str]) -> list[str]:
    """An earlier stage of sampling that crosses the strata, although it is no union of them."""
    later = [d for d in inside if d in sampling and d not in assigned]
    crossing = (d for d in sampling if d not in inside and source.kind(d) is CLUSTERS)
    return [d for d in crossing if any(source.nested(e, d) for e in later) and not source.holds_strata(d)]


def _present(source: Source, dimension: str) -> Array:
    strata = source.strata_of(dimension)
    assert strata is not None
    return strata.sizes()


def _drawn(design: Design, source: Source, dimension: str) -> tuple[Array, float]:
    stated, present = design.clusters_drawn, _present(source, dimension)
    if stated is None:
        seen, total = source.in_whole_sample(dimension) or (present, 0)
        return np.maximum(seen, present), max(total, present.sum())
    lowest, highest = source.range_by_stratum(stated) if isinstance(stated, str) else [present * 0 + stated] * 2
    problems = {
        "varies within": lowest != highest,
        "is not a whole number in": lowest % 1 != 0,
        f"is below the fit's number of clusters of '{dimension}' in": lowest < present,
    }
    _refuse(design, source, "`clusters_drawn`", problems, "its number of clusters in the whole sample")
    return lowest, lowest.sum()


def _shares(design: Design, source: Source, dimension: str, column: str, drawn: Array) -> Array:
    lowest, highest = source.range_by_stratum(column)
    problems = {
        "varies within": lowest != highest,
        "is not a positive number in": ~(lowest > 0),
        f"is above 1 but below the number of clusters of '{dimension}' in": (lowest > 1) & (lowest < drawn),
    }
    _refuse(
        design, source, f"'{column}'", problems, "one share of at most 1, or its number of clusters in the population"
    )
    return np.where(lowest > 1, drawn / lowest, lowest)


def _refuse(design: Design, source: Source, subject: str, problems: Mapping[str, Array], wanted: str) -> None:
    for problem, where in problems.items():
        if where.any():
            listed = quoted(sorted((source.stratum_label(k) for k in np.flatnonzero(where).tolist()), key=str))
            raise DesignError(
                f"{subject} {problem} these strata of '{design.strata}': {listed}. It must give each stratum {wanted}."
            )
