"""Gardner's two-stage difference in differences, under a design."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.groups import Array
from .._core.small_sample.leave_out import LeaveOut
from .._core.sums import group_sums
from .._design.columns import as_numbers
from .._design.design import Design, parse_names, require_design
from .._design.frames import as_frame, column_names, dimension_columns, get_column, with_index_as_columns
from .._engine.analysis import analyse_estimate, array_source
from .._errors import DesignError, emit, quoted
from .._models.two_stage import Stages, fit_two_stages
from .._results.event_study import EventStudy
from .._results.inference import result_of
from .._warnings.fit import collinear, mixed_term, not_imputed
from .._warnings.interval import one_cluster
from .second_stage import second_stage_terms


def did2s(
    data: Any,
    yname: str,
    first_stage: str,
    second_stage: str,
    treatment: str,
    design: Design,
    weights: str | None = None,
) -> EventStudy:
    """Gardner's two-stage estimator, with pyfixest's arguments and a design in place of its `cluster`.

    Parameters
    ----------
    first_stage
        Covariates and fixed effects, such as ``"~ 0 | unit + year"``. They are fitted on the untreated rows.
    second_stage
        The treatment's terms, such as ``"~ treated"`` or ``"~ i(since, ref=-1)"``.
    treatment
        A column that is 1 on the rows under treatment, and 0 on the others.
    """
    from .._hosts.pyfixest.terms import columns_of

    require_design(design)
    frame = with_index_as_columns(as_frame(data))
    covariates, bar, absorbed = _right_side("first_stage", first_stage).partition("|")
    if not bar or "|" in absorbed or "|" in _right_side("second_stage", second_stage):
        raise DesignError("Fixed effects belong in `first_stage`, and it needs some, as in '~ 0 | unit + year'.")
    if "[" in re.sub("`[^`]*`", "", absorbed):
        raise DesignError("The first stage absorbs no slopes. Put them among its covariates, as in i(state, year).")
    outcome, treated = _numbers(frame, "yname", yname), _numbers(frame, "treatment", treatment)
    # As pyfixest does, so that the terms have its names.
    coded = frame.assign(**{treatment: treated == 1}) if np.isin(treated, [0, 1]).all() else frame
    names, terms = second_stage_terms(_right_side("second_stage", second_stage), coded, treated == 1)
    effects = parse_names("first_stage", absorbed)
    stages = Stages(
        frame,
        outcome,
        treated,
        np.ones(len(frame)) if weights is None else _numbers(frame, "weights", weights),
        [_codes(frame, effect) for effect in effects],
        columns_of("first_stage", covariates, coded)[1],
        terms,
        names,
        frozenset([yname, treatment]),
    )
    return event_study(stages, effects, design)


def event_study(stages: Stages, effects: Sequence[str], design: Design) -> EventStudy:
    fit = fit_two_stages(stages)
    unimputed = list(not_imputed.check(fit.unimputed, dict(zip(effects, fit.empty_levels, strict=True))))
    note = (
        "This is Gardner's two-stage estimator, and its variance allows for the first stage. The jackknife refits both "
        "stages; its calibration for them is mwinfer's own."
    )
    zero = [f"The first stage makes {quoted(fit.zero)} zero, so it is left out."] * bool(fit.zero)
    estimate = replace(
        fit.estimate,
        warnings=tuple(map(str, [*unimputed, *collinear.check(fit.collinear), *mixed_term.check(fit.mixed)])),
        notes=(note, *(finding.problem for finding in unimputed), *zero),
    )
    source = array_source(estimate, design)
    analysis = analyse_estimate(estimate, design, source)
    # The jackknife finds these itself.
    if not isinstance(analysis.rule(analysis.plan()), LeaveOut):
        alone = one_cluster.among_terms(analysis, source.clusters, fit.terms)
        estimate = replace(estimate, warnings=(*estimate.warnings, *map(str, alone)))
    present = [group_sums(np.abs(fit.terms), source.clusters[d]) for d in analysis.plan().used] or [fit.terms]
    counts = dict(zip(estimate.names, np.min([np.count_nonzero(own, axis=0) for own in present], axis=0), strict=True))
    events = {name: [*event, int(counts[name])] for name, event in fit.events.items()}
    result = EventStudy._from_state(**result_of(estimate, analysis, source)._state, events=events)
    result._estimate = estimate
    emit(result.warnings)
    return result


def _right_side(argument: str, formula: object) -> str:
    if not isinstance(formula, str) or not formula.strip().startswith("~") or formula.count("~") > 1:
        raise DesignError(f"`{argument}` must be a formula that starts with ~, not {formula!r}.")
    return formula.strip()[1:]


def _numbers(frame: pd.DataFrame, argument: str, name: object) -> Array:
    if not isinstance(name, str):
        raise DesignError(f"`{argument}` must name a column, not be {name!r}.")
    numbers = as_numbers(get_column(frame, name))
    if numbers is None:
        raise DesignError(f"`{argument}` needs numbers, but '{name}' has the type {get_column(frame, name).dtype}.")
    return np.asarray(numbers, float)


def _codes(frame: pd.DataFrame, effect: str) -> Array:
    """-1 where a label is missing."""

    def combined(first: Array, second: Array) -> Array:
        return np.where(np.minimum(first, second) < 0, -1, pd.factorize(first * (second.max() + 1) + second)[0])

    names = dimension_columns(effect.replace("`", ""), column_names(frame))
    return functools.reduce(combined, (pd.factorize(get_column(frame, name))[0] for name in names))
