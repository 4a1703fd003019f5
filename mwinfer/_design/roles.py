"""Resolve a design against the data: counts into shares, and regressors into coefficients."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from .._core.dimensions.clusters import CLUSTERS
from .._core.source import Source
from .._core.terms import Roles, Selection
from .._errors import DesignError, quoted, suggestion
from .design import Design, Names, assignment_dimensions, check_whole_population, parse_names
from .strata import Strata

CONSTANTS = frozenset({"Intercept", "(Intercept)", "const", "_cons"})


def sampling_shares(design: Design, source: Source, strata: Strata) -> dict[str, float | None]:
    shares: dict[str, float | None] = {}
    for dimension, stated in (design.sampling or {}).items():
        present = strata.n_drawn.get(dimension) or source.count((dimension,))
        if source.kind(dimension) is not CLUSTERS:
            raise DesignError(f"'{dimension}' can be an assignment dimension only, so it cannot be in `sampling`.")
        if isinstance(stated, str):
            own, groups = strata.shares[dimension], source.strata_of(dimension)
            assert groups is not None
            drawn = strata.drawn.get(dimension, groups.sizes())
            shares[dimension] = float(own[0] if np.ptp(own) == 0 else drawn.sum() / np.sum(drawn / own))
            continue
        if stated is not None and 1 < stated < present:
            raise DesignError(
                f"`sampling` says that the population has {stated:,.15g} clusters of '{dimension}', "
                f"but the data hold {present:,.0f}. Give their number, or a share of at most 1."
            )
        shares[dimension] = stated if stated is None or stated <= 1 else present / stated
    return shares


def observed_share(design: Design, n_obs: float, shares: Mapping[str, float | None]) -> float:
    if design.population is None:
        return 0.0
    if 1 < design.population < n_obs:
        raise DesignError(
            f"`population` is {design.population:,.15g} units, but the fit uses {n_obs:,.0f}. "
            "Give the number of units in the population, or a share of at most 1."
        )
    share = design.population if design.population <= 1 else n_obs / design.population
    if share == 1:
        check_whole_population(shares)
    return share


def resolve_roles(
    design: Design,
    shares: Mapping[str, float | None],
    names: Sequence[str],
    columns: Collection[object],
    separable: bool,
) -> Roles:
    assigned = assignment_dimensions(design)
    whole: dict[str, Selection] = dict.fromkeys(assigned)
    sampled = {d: share for d, share in shares.items() if share != 1}
    if not isinstance(design.assignment, Mapping):
        whole.update((d, None) for d, share in sampled.items() if share is None)
        known = {d: share for d, share in sampled.items() if share is not None and d not in whole}
        return Roles(design.dimensions, whole, known)

    unclustered: frozenset[int] = frozenset()
    if separable:
        own = _dimensions_by_coefficient(design.assignment, names, columns)
        selections = {d: frozenset(k for k in range(len(names)) if d in own.get(k, assigned)) for d in assigned}
        whole = {d: None if len(chosen) == len(names) else chosen for d, chosen in selections.items() if chosen}
        unclustered = frozenset(k for k, dimensions in own.items() if not dimensions and not sampled)
    whole.update(dict.fromkeys(sampled))
    return Roles(design.dimensions, whole, {}, unclustered)


def _dimensions_by_coefficient(
    assignment: Mapping[str, tuple[str, ...]], names: Sequence[str], columns: Collection[object]
) -> dict[int, tuple[str, ...]]:
    own = {}
    for regressor, dimensions in assignment.items():
        positions = coefficients_of(regressor, names)
        # One design often serves several models, so a listed column may be absent from this one.
        if not positions and regressor not in columns:
            raise DesignError(
                f"`assignment` names '{regressor}', which is not a regressor.{suggestion(regressor, names)}"
            )
        # In x1 * x2, the coefficient on x1 is its effect where x2 is 0, which moves with x2's assignment.
        partners = [x for x in assignment if any(mentions(name, regressor) and mentions(name, x) for name in names)]
        own.update(dict.fromkeys(positions, (*dimensions, *(d for x in partners for d in assignment[x]))))
    if not own and not CONSTANTS.issuperset(names):
        raise DesignError(
            f"`assignment` gives dimensions for {quoted(assignment)}, but the model's coefficients are "
            f"{quoted(names)}. Name one of those, or list the dimensions without regressors."
        )
    return own


def mentions(name: str, regressor: str) -> bool:
    variable, term = (re.sub(r"\[[^\]]*\]|^fit_|TRUE\b", "", text) for text in (regressor, name))
    return bool(re.search(rf"(?<!\w){re.escape(variable)}(?![\w.])", term))


def coefficients_of(regressor: str, names: Sequence[str]) -> list[int]:
    """The coefficient of that name, or those of its levels as formulaic, fixest and Stata write them."""
    x = re.escape(regressor)
    pattern = re.compile(rf"{x}|({x}|C\({x}(,.*)?\))\[[^\]]*\]|{x}::[^:]*|{x}TRUE|fit_{x}|\d+(bn)?\.{x}")
    return [k for k, name in enumerate(names) if pattern.fullmatch(name)]


def select_coefficients(names: Sequence[str], keep: Names | None) -> list[int]:
    """The positions of those in `keep`; by default, of all but the constant."""
    if keep is None:
        return [k for k, name in enumerate(names) if name not in CONSTANTS] or list(range(len(names)))
    positions: list[int] = []
    for name in [keep] if isinstance(keep, str) and keep in names else parse_names("keep", keep):
        found = coefficients_of(name, names)
        if not found:
            raise DesignError(f"There is no coefficient '{name}'.{suggestion(name, names)}")
        positions += found
    if not positions:
        raise DesignError("`keep` must name at least one coefficient.")
    return list(dict.fromkeys(positions))
