"""Read the prepared variables, fit the model, and apply the design."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import linalg

from ..._core.groups import Array, Groups
from ..._core.last_step import LastStep
from ..._core.leave_out.least_squares import LeastSquares
from ..._core.repair import needs_repair
from ..._core.small_sample.leave_out import POWERS
from ..._design.columns import encode, read_dimension
from ..._engine.inference import infer, quiet_result
from ..._engine.result import Result
from ..._estimators.effects import ape
from ..._estimators.subsample import subsample
from ..._models.estimate import Estimate
from ..._models.model import Instruments, Model
from ..._models.regression import Regression, glm, informative_rows, least_squares
from .options import Command
from .session import Session, StataError
from .terms import Terms


@dataclass(frozen=True)
class Fit:
    command: Command
    model: Model
    result: Result
    # What is posted: every term, with zeros for base and omitted ones.
    names: list[str]
    coef: Array
    matrix: Array
    raw: Array
    dropped_rows: Array
    n_singletons: int
    seed: int | None


def estimate(session: Session, command: Command) -> Fit:
    selected = session.selected_rows()
    if not len(selected):
        raise StataError("no observations", 2000)
    if len(session.words("yvar")) != 1:
        raise StataError("Give one dependent variable.")
    frame, outcome = _read_frame(session, command), session.column(session.local("yvar"))
    weights = session.column(session.local("wvar")) if session.local("weight") else np.ones(len(frame))
    counted = session.local("weight") == "fweight"
    _check_outcome(command.family, outcome)

    rows, seed = np.arange(len(frame)), None
    if command.subsample is not None:
        options = {"seed": int(float(session.local("randomseed"))), **command.subsample}
        drawn = subsample(frame.assign(**{"row number": rows}), command.design.dimensions, **options)
        rows, seed = drawn.data["row number"].to_numpy(), drawn.seed
    effects = [read_dimension(frame.iloc[rows], name) for name in command.absorb]
    frequency = weights[rows] if counted else None
    useful, n_separated = informative_rows(effects, outcome[rows], command.family, frequency, command.drop_singletons)
    rows, n_singletons = rows[useful], int((~useful).sum()) - n_separated
    if len(rows) < 2:
        raise StataError("insufficient observations", 2001)

    names, model, constant = _fit_model(session, command, frame.iloc[rows], rows, outcome[rows], weights[rows], counted)
    originals = functools.cache(lambda name: _original_ids(session, model.estimate.data[name], selected[rows]))
    model = replace(model, n_separated=n_separated, estimate=replace(model.estimate, original_ids=originals))
    if command.ape:
        result = ape(
            model, None if command.ape in (["*"], ["_all"]) else command.ape, command.design, over=command.over
        )
        names, shown = _effect_names(model, result)
        coef, matrix, raw = result.coef().to_numpy(), np.asarray(result), result.raw.to_numpy()
    else:
        result, shown = infer(model.estimate, command.design, keep=True), list(model.estimate.names)
        coef, matrix, raw = model.estimate.coef, np.asarray(result), result.raw.to_numpy()
        if command.absorb:
            coef, matrix, raw = _with_absorbed_constant(model.estimate, result, constant)
            shown.append("_cons")
    if (np.diag(matrix) < 0).any():
        raise StataError("A variance is negative, and Stata cannot post it. Leave out repair(none).", 506)
    spread = np.eye(len(names))[:, [names.index(name) for name in shown]]
    matrix, raw = (spread @ ((block + block.T) / 2) @ spread.T for block in (matrix, raw))
    return Fit(command, model, result, names, spread @ coef, matrix, raw, np.delete(selected, rows), n_singletons, seed)


def _read_frame(session: Session, command: Command) -> pd.DataFrame:
    """Under the user's own names, so that messages use them."""
    sources = dict(zip(session.words("idvars"), session.words("idcodes"), strict=True))
    sources = {name: name for name in session.words("extravars")} | sources
    # An id that is also a regressor keeps its own values, which the terms' levels refer to.
    sources |= {name: name for name in [*session.words("basevars"), *session.words("attrvars"), command.over] if name}
    frame = pd.DataFrame({name: session.column(variable) for name, variable in sources.items()})
    return frame.astype(dict.fromkeys(command.factor_attributes, "category"))


def _check_outcome(family: str, outcome: Array) -> None:
    if family in ("logit", "probit") and set(np.unique(outcome)) != {0, 1}:
        raise StataError(f"family({family}) needs an outcome that takes both 0 and 1, and nothing else.", 450)
    if family == "poisson" and (outcome.min() < 0 or outcome.max() == 0):
        raise StataError("family(poisson) needs an outcome that is never negative and sometimes positive.", 459)


@dataclass(frozen=True)
class _Constant:
    """The constant is `level` minus `means` times the slopes; `influence` is that of `level`."""

    level: float
    means: Array
    influence: Array


def _fit_model(
    session: Session, command: Command, frame: pd.DataFrame, rows: Array, outcome: Array, weights: Array, counted: bool
) -> tuple[list[str], Model, _Constant]:
    lists = [session.words(name) for name in ("terms", "columns", "kinds", "omitted")]
    if len({len(words) for words in lists}) > 1:
        raise StataError("Stata expanded the regressors into a different number of variables than terms.", 498)
    terms = list(zip(*lists, strict=True))

    def read(*kinds: str) -> tuple[list[str], Array]:
        chosen = [
            (term, column) for wanted in kinds for term, column, kind, omit in terms if kind == wanted and omit != "1"
        ]
        values = np.array([session.column(column)[rows] for _, column in chosen]).reshape(len(chosen), len(rows)).T
        if not np.isfinite(values).all():
            raise StataError("A regressor is missing on rows that were marked for use.", 416)
        return [term for term, _ in chosen], values

    names, regressors = read("exog", "endog")
    excluded = read("instruments")
    effects = tuple(read_dimension(frame, name) for name in command.absorb)
    # Absorbing the constant too centres the regressors, which keeps digits when their means are large.
    centring = effects or [Groups(np.zeros(len(rows), np.intp), 1)][: command.constant]
    if command.family == "linear":
        instruments = np.hstack([read("exog")[1], excluded[1]]) if command.endog else None
        fit = least_squares(regressors, outcome, weights, centring, instruments)
    else:
        fit = glm(command.family, regressors, outcome, weights, centring, hessian=command.design.hessian)
    collinear = Terms([name for k, name in enumerate(names) if k not in fit.kept], regressors, frame).variables
    names, regressors = [names[k] for k in fit.kept], regressors[:, fit.kept]
    if not names and (effects or not command.constant):
        raise StataError("No regressor is left once the collinear ones are omitted.", 102)

    constant, coef, sandwich = _constant(fit, regressors), fit.coef, fit.sandwich
    scores, bread = sandwich.scores, sandwich.bread
    step = LastStep.of(sandwich, effects, coef)
    if command.constant and not effects:
        names, coef = [*names, "_cons"], np.append(coef, constant.level - constant.means @ coef)
        regressors, to_constant = np.column_stack([regressors, np.ones(len(rows))]), _to_constant(constant)
        scores = np.column_stack([scores @ bread, constant.influence])
        whole = linalg.block_diag(bread, 1 / np.sum(step.root**2)) @ to_constant
        step = replace(step, regressors=np.column_stack([step.regressors[:], step.root]), bread=whole, estimates=coef)
        sandwich, bread = replace(sandwich, bread=bread @ to_constant[:-1]), to_constant
    formula = Terms(names, regressors, frame)
    endogenous = Terms([term for term, _, kind, _ in terms if kind == "endog"], regressors, frame).variables
    estimate = Estimate(
        tuple(names),
        coef,
        scores,
        bread,
        frame,
        n_slopes=len(names),
        fixed_effects=effects,
        frequency=weights if counted else None,
        weights=weights,
        partialled=sandwich,
        outcomes=frozenset([session.local("depvar"), *endogenous]),
        regressors=formula.variables,
        separable=command.family == "linear",
        parts=(LeastSquares(step),),
    )
    model = Model(
        estimate,
        "iv" if command.endog else command.family,
        outcome,
        fit.index,
        weights,
        formula.regressors,
        categorical=formula.categorical,
        hidden=formula.with_lags | {part for name in command.absorb for part in name.split("^")},
        collinear=frozenset(collinear),
        hessian=command.design.hessian,
        instruments=lambda: Instruments(
            pd.DataFrame(dict(zip(excluded[0], excluded[1].T, strict=True))),
            tuple(names.index(term) for term, _, kind, _ in terms if kind == "endog" and term in names),
        ),
    )
    posted = [term for term, _, kind, _ in terms if kind != "instruments"]
    return posted + ["_cons"] * command.constant, model, constant


def _original_ids(session: Session, codes: pd.Series, observations: Array) -> pd.Series:
    """The ado passes an id as the number that egen's group() gives it. One row of each shows its own value."""
    groups = encode(codes)
    try:
        labels = pd.Index(session.values_at(str(codes.name), groups.value_of(observations)))
        return pd.Series(pd.Categorical.from_codes(groups.codes, labels), name=codes.name)
    except Exception:  # What sfi does with a binary strL is not documented, and the codes serve without labels.
        return codes


def _constant(fit: Regression, regressors: Array) -> _Constant:
    weights = np.asarray(fit.sandwich.weights)
    shares = weights / weights.sum()
    return _Constant(shares @ fit.index, shares @ regressors, shares * fit.sandwich.residuals)


def _to_constant(constant: _Constant) -> Array:
    """Takes a row of (slopes, level) to one of (slopes, constant)."""
    transform = np.eye(len(constant.means) + 1)
    transform[:-1, -1] = -constant.means
    return transform


def _with_absorbed_constant(estimate: Estimate, result: Result, constant: _Constant) -> tuple[Array, Array, Array]:
    """The average fixed effect, as reghdfe reports it. It must not change the slopes' variance by forcing a repair."""
    coef, parts = np.append(estimate.coef, constant.level), []
    if result.design.small_sample in POWERS and estimate.partialled is not None:
        step, width = LastStep.of(estimate.partialled, estimate.fixed_effects, coef), len(coef)
        direct = np.outer(step.root / np.sum(step.root**2), np.eye(width)[-1])
        parts = [LeastSquares(replace(step, gradient=np.eye(width - 1, width), direct=direct))]
    joint = replace(
        estimate,
        names=(*estimate.names, "_cons"),
        coef=coef,
        scores=np.column_stack([estimate.scores @ estimate.bread, constant.influence]),
        bread=np.eye(len(estimate.names) + 1),
        partialled=None,
        parts=tuple(parts),
    )
    raw = np.asarray(quiet_result(joint, result.design.replace(repair="none")))
    raw[:-1, :-1] = result.raw
    matrix = raw.copy()
    matrix[:-1, :-1] = result
    if result.design.repair != "none" and needs_repair(matrix, np.diag(matrix)):
        matrix[-1, :-1] = matrix[:-1, -1] = 0
        matrix[-1, -1] = max(matrix[-1, -1], 0)
    transform = _to_constant(constant)
    return joint.coef @ transform, transform.T @ matrix @ transform, transform.T @ raw @ transform


def _effect_names(model: Model, result: Result) -> tuple[list[str], list[str]]:
    """The names to post, with each factor's base level as margins has it; and those of the effects."""
    posted: list[str] = []
    shown: list[str] = []
    labels = [name.removesuffix("]").partition("[T.") for name in result.coef().index]
    for variable in dict.fromkeys(label[0] for label in labels):
        if variable not in model.categorical:
            if any(name == variable and level for name, _, level in labels):
                raise StataError(
                    f"ape() cannot treat '{variable}' as continuous while attributes() has i.{variable}. "
                    "Give attributes() a copy of it."
                )
            own = listed = [variable]
        else:
            levels = [int(float(level or 1)) for name, _, level in labels if name == variable]
            present = sorted(int(level) for level in set(model.estimate.data[variable]))
            own = [f"{level}.{variable}" for level in levels]
            listed = [f"{level}{'' if level in levels else 'b'}.{variable}" for level in present]
        posted, shown = posted + listed, shown + own
    return posted, shown
