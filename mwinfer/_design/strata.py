"""Resolve `strata` against the data: the dimensions that lie within them, and each stratum's sampling share."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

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


def resolve_strata(design: Design, source: Source) -> Strata:
    if design.strata is None:
        return Strata()
    assigned, sampling = assignment_dimensions(design), design.sampling or {}
    named = tuple(dict.fromkeys([*assigned, *sampling]))
    inside = [d for d in named if source.strata_of(d) is not None]
    required = [d for d, share in sampling.items() if isinstance(share, str) and d not in inside]
    for d in required or ([] if inside else named[:1]):
        raise DesignError(
            f"Each of the {source.kind(d).unit} of '{d}' must lie within one stratum of '{design.strata}', but "
            f"'{source.label(d, source.straddling(d))}' lies in several. If labels restart in each stratum, write "
            f"the dimension as '{design.strata}^{d}'."
        )
    # A later stage of sampling is drawn within the earlier stage's clusters, not within the strata.
    first_stage = [d for d in inside if not any(source.nested(d, e) and not source.nested(e, d) for e in inside)]
    shares = {d: _shares(design, source, d, column) for d, column in sampling.items() if isinstance(column, str)}
    blocked, sampled = (d for d in inside if d in assigned), (d for d in first_stage if d not in assigned)
    return Strata(source.n_strata, tuple(blocked), tuple(sampled), shares)


def _shares(design: Design, source: Source, dimension: str, column: str) -> Array:
    lowest, highest = source.range_by_stratum(column)
    strata = source.strata_of(dimension)
    assert strata is not None
    present = strata.sizes()
    problems = {
        "varies within": lowest != highest,
        "is not a positive number in": ~(lowest > 0),
        f"is above 1 but below the number of clusters of '{dimension}' in": (lowest > 1) & (lowest < present),
    }
    for problem, where in problems.items():
        if where.any():
            listed = quoted(sorted((source.stratum_label(k) for k in np.flatnonzero(where).tolist()), key=str))
            raise DesignError(
                f"'{column}' {problem} these strata of '{design.strata}': {listed}. It must give each stratum one "
                "share of at most 1, or its number of clusters in the population."
            )
    return np.where(lowest > 1, present / lowest, lowest)
