"""One design applied to several estimates at once."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.groups import Array, codes_on
from .._core.leave_out.contrasts import Contrasts
from .._core.leave_out.derived import SideBySide
from .._core.rescaling import rescaler, with_blocks
from .._core.small_sample.factor import Convention
from .._core.small_sample.leave_out import POWERS
from .._core.stacked_source import Layer, StackedSource
from .._design.design import Design
from .._design.frames import get_column, id_columns
from .._design.kinds import spelling
from .._design.matching import Matching, Sample, match_rows, stacked_column
from .._design.rates import rated_dimensions
from .._engine.analysis import Analysis, analyse, analyse_estimate, array_source
from .._engine.distributions import describe_dfs, dfs_differ
from .._errors import DesignError, quoted
from .._explanations.design import reasons
from .._explanations.label import label
from .._models.estimate import Estimate
from .._warnings import catalogue
from .._warnings.finding import Finding
from .._warnings.in_memory import labels_in
from .._warnings.interval import indefinite_matrix
from .._warnings.labels import unmatched_labels
from .._warnings.tests import unequal_factors
from .inference import result_of
from .one_survey import OneSurvey
from .result import Result


def joint_result(estimates: Mapping[str, Estimate], design: Design, keys: Sequence[str]) -> Result:
    for own in estimates.values():
        for d, clusters in rated_dimensions(design, own.columns.names).items():
            raise DesignError(f"'{d}' serves one model at a time. Use '{clusters}' in its place for several.")
    if len({own.observations is None for own in estimates.values()}) > 1:
        raise DesignError("A shift-share result's units are sectors, so it can be joined only with others of its kind.")
    samples = {
        name: Sample(own.data, own.data.index if own.labels is None else own.labels())
        for name, own in estimates.items()
    }
    matching, models = match_rows(samples, keys), list(estimates.values())
    owners = np.repeat(np.arange(len(models)), [len(own.names) for own in models])
    layers, results, shares = [], {}, []
    survey = OneSurvey(estimates, design)
    for k, name in enumerate(estimates):
        own = survey.subpopulation(name)
        try:
            source = array_source(own, design)
            analysis = analyse_estimate(own, design, source)
            results[name] = result_of(own, analysis, source)
        except DesignError as error:
            raise DesignError(f"In the model '{name}': {error}") from None
        layers.append(Layer(source, matching.rows[k], owners == k, own.outcomes or k))
        shares.append(analysis.settings.observed_share)
    stacked = replace(_stacked(estimates, design, matching, owners), whole=survey.every_cluster)
    analysis = _analysis(stacked, layers, design, min(shares), [name for own in models for name in own.names])
    if matching.doubt and any(not term.dimensions for term in analysis.plan().terms):
        raise DesignError(
            f"This design needs to know which rows the models share, but {matching.doubt}. Name a column that "
            "identifies the rows in `rows`."
        )
    findings = [*_unmatched(stacked, design, matching, results), *unmatched_labels.uncounted(survey.in_doubt)]
    return _result(stacked, analysis, results, owners, findings)


def _stacked(estimates: Mapping[str, Estimate], design: Design, matching: Matching, owners: Array) -> Estimate:
    models, every = list(estimates.values()), np.concatenate(matching.rows)
    names = tuple(f"{model}:{name}" for model, own in estimates.items() for name in own.names)
    if len(set(names)) < len(names):
        raise DesignError("Two coefficients would get the same name. Use model names without ':'.")
    influence = np.zeros((matching.count, len(names)))
    for k, own in enumerate(models):
        influence[np.ix_(matching.rows[k], owners == k)] = own.scores @ own.bread
    first = np.unique(every, return_index=True)[1]

    def merged(name: str, columns: list[pd.Series]) -> pd.Series:
        if len({pd.api.types.infer_dtype(column.astype(object).iloc[:100]) == "string" for column in columns}) > 1:
            raise DesignError(f"'{name}' is text in some models' data and not in others. Give it one type in all.")
        column = stacked_column(columns)
        codes = pd.factorize(column)[0]
        if not np.array_equal(codes, codes[first][every]):
            raise DesignError(f"The models share rows, but disagree about their '{name}'.")
        return column.iloc[first].reset_index(drop=True)

    wanted = id_columns(design._labelled, models[0].columns.names) + design._stratum_columns
    data = {name: merged(name, [get_column(own.data, name) for own in models]) for name in wanted}
    frequency = None
    if any(own.frequency is not None for own in models):
        copies = [pd.Series(np.ones(len(own.data)) if own.frequency is None else own.frequency) for own in models]
        frequency = merged("frequency weights", copies).to_numpy()
    return Estimate(
        names,
        np.concatenate([own.coef for own in models]),
        influence,
        np.eye(len(names)),
        pd.DataFrame(data, pd.RangeIndex(matching.count)),
        n_slopes=0,
        frequency=frequency,
        separable=all(own.separable for own in models),
    )


def _unmatched(stacked: Estimate, design: Design, matching: Matching, models: Iterable[str]) -> Iterator[Finding]:
    """Parts of one frame can only have one set of labels."""
    for dimension in () if matching.one_frame else design._labelled:
        special = spelling(dimension, stacked.columns.names)
        merged = special is not None and (special.kind != "time" or special.step is not None)
        for name in [dimension] if merged else id_columns([dimension], stacked.columns.names):
            units = stacked.columns.units(name)
            present = (np.unique(codes_on(units.groups, rows)) for rows in matching.rows)
            labels = {model: units.labels(codes).astype(object) for model, codes in zip(models, present, strict=True)}
            found = list(unmatched_labels.between_models(name, labels, doubt=matching.doubt is not None))
            yield from found or [unmatched_labels.recoded(name)] * (name in matching.recoded)


def _analysis(stacked: Estimate, layers: list[Layer], design: Design, share: float, names: list[str]) -> Analysis:
    """Without any small-sample factor, since each model then takes its own."""
    plain = design.replace(small_sample=design.small_sample if design.small_sample in (None, *POWERS) else "none")
    source = array_source(stacked, design, functools.partial(StackedSource, layers))
    return analyse(
        plain.replace(population=share or None),
        source,
        tuple(names),
        columns=design.assignment or (),
        convention=Convention.named("none"),
        separable=stacked.separable,
    )


def _result(
    stacked: Estimate, analysis: Analysis, results: Mapping[str, Result], owners: Array, findings: list[Finding]
) -> Result:
    plan, own = analysis.plan(), list(results.values())
    computed, dfs = analysis.variance(plan), np.concatenate([result._dfs for result in own])
    blocks, raw_blocks = ([result._state[key] for result in own] for key in ("matrix", "raw"))
    turn = rescaler(computed.matrix, blocks, owners)
    matrix = with_blocks(turn @ computed.matrix @ turn.T, blocks, owners)
    further: dict[str, Any] = {"dfs": dfs} if dfs_differ(dfs) else {}
    if isinstance(computed.contrasts, Contrasts):
        pieces = [replace(piece, matrix=turn @ piece.matrix @ turn.T) for piece in computed.contrasts.pieces]
        models = [result._state["contrasts"] for result in own]
        across = Contrasts(matrix, pieces, sum(model.most_df for model in models))
        further = {"dfs": dfs, "contrasts": SideBySide(across, models, owners)}
    said: dict[str, list[str]] = {}
    for name, result in results.items():
        for message in result.warnings:
            said.setdefault(message, []).append(name)
    warnings = [f"In {quoted(names)}: {message}" for message, names in said.items()]
    # A cluster can be spelt one way in one model's data and another way in the next.
    findings += catalogue.about_labels(labels_in(stacked.columns, analysis.design._labelled))
    if computed.indefinite and all(np.array_equal(*pair) for pair in zip(blocks, raw_blocks, strict=True)):
        findings.append(indefinite_matrix.between_models(analysis.design.repair))
    if computed.contrasts is None:
        findings += unequal_factors.check(matrix, computed.matrix, owners)
    warnings += [message for message in map(str, findings) if message not in said]
    sentences = [
        f"The influence rows of {quoted(results, 10)} are stacked, with clusters matched by their labels.",
        reasons(analysis, plan, computed),
        "Each model keeps its own variance, with its own small-sample step. Scaling the covariances between models "
        "to match, and the degrees of freedom of a contrast between models, are mwinfer's own.",
        f"Tests use the t distribution with {describe_dfs(dfs)} degrees of freedom.",
    ]
    return Result._from_state(
        names=stacked.names,
        coef=stacked.coef,
        matrix=matrix,
        raw=with_blocks(turn @ computed.raw @ turn.T, raw_blocks, owners),
        df=min(result.df for result in own),
        n_obs=int(analysis.source.n_obs),
        clusters={d: int(analysis.source.count((d,))) for d in analysis.design.dimensions},
        design=own[0].design,
        label=label(analysis, plan, replace(computed, dfs=dfs)),
        explanation=" ".join(sentences),
        warnings=tuple(warnings),
        **further,
    )
