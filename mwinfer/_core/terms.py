"""Compile a design into a short list of (set of dimensions, weight) terms.

With I_d = 1 when two rows share a cluster of d, every estimator's pair weight is a polynomial in the
I_d, and each monomial is one cluster sum S_T. For assignment dimensions A and sampled dimensions R:

    w = sum_A I_a + prod_A (1 - I_a) * (1 - prod_R (1 - (1 - rho_d) I_d))

With A empty, a row's weight with itself is raised to 1.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._errors import DesignError, quoted
from .groups import Array

Dimensions = tuple[str, ...]
# The coefficients that a term covers; None is all of them.
Selection = frozenset[int] | None
Nested = Callable[[str, str], bool]


@dataclass(frozen=True)
class Term:
    """`weight` times S over `dimensions`. No dimensions means that each row is its own cluster."""

    dimensions: Dimensions
    weight: float = 1.0
    selection: Selection = None
    # A further weight for each stratum's cells, where sampling shares differ.
    by_stratum: tuple[float, ...] | None = None
    # Whether clusters are taken about their stratum's mean.
    centred: bool = False
    # Then each stratum's clusters, if some of them have no rows in the fit.
    drawn: tuple[float, ...] | None = None

    def weighted(self, matrix: Array) -> Array:
        """w P S P, where P keeps the selected coefficients."""
        if self.selection is not None:
            matrix = matrix * np.outer(self.covers(len(matrix)), self.covers(len(matrix)))
        return self.weight * matrix

    def covers(self, count: int) -> Array:
        return np.ones(count, bool) if self.selection is None else np.isin(np.arange(count), list(self.selection))

    def covers_any(self, involved: Array) -> bool:
        """Of the coefficients in that mask."""
        return bool(self.covers(len(involved))[involved].any())


@dataclass(frozen=True)
class Roles:
    """A design resolved against the data."""

    dimensions: Dimensions
    # Dimensions that count whole: assigned, or sampled at an unknown share.
    whole: Mapping[str, Selection]
    # Shares below 1 of the other sampled dimensions.
    shares: Mapping[str, float]
    # Coefficients that are assigned independently while others are clustered.
    unclustered: frozenset[int] = frozenset()
    # The kind of each dimension that is not plain clusters.
    kinds: Mapping[str, str] = field(default_factory=dict)
    # Dimensions that were sampled within strata, and each stratum's share where that differs.
    centred: tuple[str, ...] = ()
    shares_by_stratum: Mapping[str, Array] = field(default_factory=dict)
    # For those with clusters outside the fit, the number drawn in each stratum.
    drawn: Mapping[str, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class Plan:
    terms: tuple[Term, ...]
    # Where attributes shrink: one Z for each.
    shrinkable: tuple[Term, ...]
    used: Dimensions
    # A dropped dimension, and the one that contains it.
    dropped: Mapping[str, str] = field(default_factory=dict)
    # Whether terms after the first only count by the positive semi-definite part of their sum.
    clipped: bool = False
    # Dimensions that matter only through effects that vary between their sampled clusters.
    at_known_share: frozenset[str] = frozenset()
    # Whether this is a form that other packages print, which then takes their small-sample factor by default.
    customary: bool = False

    @property
    def by_regressor(self) -> bool:
        return any(term.selection is not None for term in self.terms)

    def leaves_out(self, term: Term) -> bool:
        """Whether the term's cells are units that vary independently: clusters, or rows that have no clusters."""
        return len(term.dimensions) == 1 or not (term.dimensions or (self.used and term.selection is None))


def compile_plan(method: str, roles: Roles, nested: Nested) -> Plan:
    if method == "ehw":
        return Plan((Term(()),), (Term(()),), ())
    if method == "design":
        return _design_plan(roles, nested)
    if method == "subsample":
        g, h = sorted(roles.dimensions)
        return Plan((Term((g, h)), Term((g,)), Term((h,)), Term((g, h), -2)), (), (g, h), clipped=True)
    shrinkable = _design_plan(roles, nested).shrinkable
    everything: dict[str, Selection] = dict.fromkeys(roles.dimensions)
    if method == "cgm2":
        kept, dropped = drop_contained(everything, lambda a, b: nested(a, b) and nested(b, a))
        return Plan(tuple(Term((d,)) for d in kept), shrinkable, tuple(kept), dropped)
    kept, dropped = drop_contained(everything, nested)
    if roles.kinds.keys() & kept.keys():
        return Plan(_customary_terms(tuple(kept), roles.kinds), shrinkable, tuple(kept), dropped, customary=True)
    terms = [(Term(subset), -((-1) ** len(subset))) for subset in _subsets(kept) if subset]
    return Plan(_collect(terms, nested), shrinkable, tuple(kept), dropped, customary=True)


def _customary_terms(dimensions: Dimensions, kinds: Mapping[str, str]) -> tuple[Term, ...]:
    """A dimension that stands twice asks for that kind's own overlap: of both members, or within the cutoff."""
    (first, *others) = ordered = sorted(dimensions, key=kinds.__contains__)
    forms = {
        ("time",): [Term((first,))],
        ("pair",): [Term((first,)), Term((first, first), -1)],
        ("space",): [Term((first, first))],
        ("clusters", "time"): [Term((first,)), Term(tuple(others)), Term(tuple(ordered), -1)],
    }
    found = forms.get(tuple(kinds.get(d, "clusters") for d in ordered))
    if found is None:
        raise DesignError(
            f"`method` 'cgm' has no known form for {quoted(dimensions, 10)}. It takes time() with at most one plain "
            "dimension, or pair() or space() alone."
        )
    return tuple(found)


def one_way_plan(dimension: str) -> Plan:
    return Plan((Term((dimension,)),), (Term((dimension,)),), (dimension,))


def _design_plan(roles: Roles, nested: Nested) -> Plan:
    whole, dropped = drop_contained(roles.whole, nested)
    shares: dict[str, Any] = {}
    for d in roles.shares:
        share = roles.shares_by_stratum.get(d, roles.shares[d])
        # Two coinciding dimensions with different shares are two stages of sampling, not a repeat.
        repeated = (e for e in shares if np.all(shares[e] == share) and nested(d, e) and nested(e, d))
        container = next(itertools.chain((a for a in whole if nested(d, a)), repeated), None)
        if container is None:
            shares[d] = share
        else:
            dropped[d] = container

    one_way = [Term((d,), 1, selection) for d, selection in whole.items()]
    if not whole:
        one_way.append(Term(()))
    elif roles.unclustered:
        one_way.append(Term((), 1, roles.unclustered))
    terms = [(term, 1) for term in one_way] if whole else [(Term(()), math.prod(shares.values()))]
    # Pairs of rows that time, pair or space already cover are counted again, which errs on the safe side.
    plain = [d for d in whole if d not in roles.kinds]
    for sampled in filter(None, _subsets(shares)):
        weight = -math.prod(shares[d] - 1 for d in sampled)
        terms += [(Term(sampled + assigned), weight * (-1) ** len(assigned)) for assigned in _subsets(plain)]
    collected, shrinkable = (
        tuple(_centred(term, roles) for term in some) for some in (_collect(terms, nested), one_way)
    )
    return Plan(collected, shrinkable, (*whole, *shares), dropped, at_known_share=frozenset(shares))


def _centred(term: Term, roles: Roles) -> Term:
    if len(term.dimensions) != 1 or term.dimensions[0] not in roles.centred:
        return term
    drawn = roles.drawn.get(term.dimensions[0])
    return replace(term, centred=True, drawn=None if drawn is None else tuple(drawn))


def drop_contained(selections: Mapping[str, Selection], nested: Nested) -> tuple[dict[str, Selection], dict[str, str]]:
    """Drop a dimension that lies inside another which covers all of its coefficients."""
    kept, dropped = dict(selections), {}
    for fine in reversed(list(selections)):
        for coarse in [d for d in kept if d != fine and nested(fine, d)]:
            own, other = kept[fine], kept[coarse]
            union = None if own is None or other is None else own | other
            if union == other or nested(coarse, fine):
                kept[coarse], dropped[fine] = union, coarse
                del kept[fine]
                break
    return kept, dropped


def _subsets(dimensions: Iterable[str]) -> Iterator[Dimensions]:
    members = tuple(dimensions)
    for size in range(len(members) + 1):
        yield from itertools.combinations(members, size)


def _collect(terms: Iterable[tuple[Term, Any]], nested: Nested) -> tuple[Term, ...]:
    """Merge terms over the same cells. Each comes with its weight, which may be one for each stratum.

    Sorted, so that neighbours share their leading dimensions.
    """
    weights: dict[tuple[Dimensions, Selection], Any] = defaultdict(float)
    for term, weight in terms:
        finest = list(term.dimensions)
        for coarse in term.dimensions:
            if any(fine != coarse and nested(fine, coarse) for fine in finest):
                finest.remove(coarse)
        key = tuple(sorted(finest)), term.selection
        weights[key] = weights[key] + weight
    merged = (
        Term(cells, 1, selection, tuple(weight)) if np.ndim(weight) else Term(cells, weight, selection)
        for (cells, selection), weight in weights.items()
        if np.any(weight)
    )
    return tuple(sorted(merged, key=lambda term: term.dimensions))
