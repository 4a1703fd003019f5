"""Gardner's estimator, from the columns of its two stages to an Estimate."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.groups import Array, Groups, from_integers
from .._core.last_step import LastStep, finest
from .._core.leave_out.effects import MOST_LEVELS, exact_factors
from .._core.leave_out.imputation import FirstStage
from .._core.leave_out.two_stages import TwoStages
from .._errors import DesignError
from .estimate import Estimate
from .event_times import Event, event_times
from .regression import independent_columns, inverse


@dataclass(frozen=True)
class Stages:
    """One row for each row of the data. Numbers may be missing, and so may a fixed effect, whose code is then -1."""

    data: pd.DataFrame
    outcome: Array
    treated: Array
    weights: Array
    effects: Sequence[Array]
    covariates: Array
    terms: Array
    names: Sequence[str]
    outcomes: frozenset[str] = frozenset()


@dataclass(frozen=True)
class TwoStageFit:
    estimate: Estimate
    # Treated rows that could not be imputed; and for each fixed effect, its levels that have no untreated row.
    unimputed: int
    empty_levels: list[int]
    collinear: list[str]
    # Terms that the first stage fits exactly.
    zero: list[str]
    # Terms that are present on both treated and untreated rows.
    mixed: list[str]
    events: dict[str, Event]
    terms: Array


def fit_two_stages(stages: Stages) -> TwoStageFit:
    rows = _usable_rows(stages)
    first, factors = _first_stage(stages, rows)
    imputable = first.imputable()
    empty = [int(np.sum(factor.sizes(first.untreated) == 0)) for factor in factors]
    if not imputable.all():
        rows = rows[imputable]
        if not stages.treated[rows].any():
            raise DesignError("No treated row can be imputed: its unit or its period has no untreated row.")
        first, factors = _first_stage(stages, rows)
    terms = np.nan_to_num(stages.terms[rows]) * first.root[:, None]
    gram = terms.T @ terms
    pull = first.pull(terms)
    # The event time of the never treated is one: their own effects leave it nothing.
    fitted = np.linalg.norm(terms - pull, axis=0) < 1e-7 * np.sqrt(np.diag(gram))
    kept = independent_columns(gram * np.outer(~fitted, ~fitted), np.diag(gram))
    if not kept:
        raise DesignError("The second stage has no term that varies on the rows that can be imputed.")
    terms, pull, names = terms[:, kept], pull[:, kept], tuple(stages.names[k] for k in kept)
    bread = inverse(gram[np.ix_(kept, kept)])
    residuals = first.residuals((stages.outcome[rows] * first.root)[:, None])[:, 0]
    coef = bread @ (terms.T @ residuals)
    second, targets = residuals - terms @ coef, (terms - pull) @ bread
    variance = targets.T @ targets
    step = LastStep(targets, np.linalg.pinv(variance, hermitian=True), second, first.root**2, (), coef, variance)
    estimate = Estimate(
        names,
        coef,
        terms * second[:, None] - pull * residuals[:, None],
        bread,
        stages.data.iloc[rows],
        n_slopes=len(names) + first.rank,
        fixed_effects=tuple(factors),
        weights=stages.weights[rows],
        outcomes=stages.outcomes,
        separable=False,
        parts=(TwoStages(step, first, terms, residuals),),
        score_slopes=terms[:, 0] ** 2 * bread[0, 0] if len(names) == 1 else None,
    )
    dropped = [name for k, name in enumerate(stages.names) if k not in kept and gram[k, k] and not fitted[k]]
    zero, plain = list(itertools.compress(stages.names, fitted)), np.nan_to_num(stages.terms[rows][:, kept])
    mixed = [name for name, own in zip(names, plain.T, strict=True) if np.ptp(1 * first.untreated[own != 0])]
    events = event_times(names, plain, ~first.untreated, first.root**2)
    return TwoStageFit(estimate, int(np.sum(~imputable)), empty, dropped, zero, mixed, events, terms)


def _usable_rows(stages: Stages) -> Array:
    """An untreated row whose terms are missing, as the never treated's event time is, serves the first stage."""
    treated, weights = stages.treated, stages.weights
    if not np.isin(treated[~np.isnan(treated)], [0, 1]).all():
        raise DesignError("`treatment` must be 0 or 1, or false or true: whether the row is under treatment.")
    if (weights < 0).any() or np.isinf(weights).any():
        raise DesignError("`weights` is negative or infinite on some rows.")
    usable = np.isfinite(stages.outcome + treated + stages.covariates.sum(axis=1)) & (weights > 0)
    usable &= np.all([codes >= 0 for codes in stages.effects], axis=0)
    rows = np.flatnonzero(usable & ((treated == 0) | np.isfinite(stages.terms).all(axis=1)))
    if len(np.unique(treated[rows])) < 2:
        raise DesignError("The complete rows must include both treated and untreated ones.")
    if np.isinf(stages.terms[rows]).any():
        raise DesignError("A term of the second stage is infinite. Make the event time a factor, with i().")
    return rows


def _first_stage(stages: Stages, rows: Array) -> tuple[FirstStage, list[Groups]]:
    factors = [from_integers(codes[rows]) for codes in stages.effects]
    if len(exact_factors(finest(factors))) < len(finest(factors)):
        raise DesignError(f"The first stage takes at most {MOST_LEVELS:,} levels beside its largest fixed effect.")
    return FirstStage(
        factors, stages.covariates[rows], np.sqrt(stages.weights[rows]), stages.treated[rows] == 0
    ), factors
