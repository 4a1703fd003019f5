"""Fit the model on the prepared variables, and apply the design."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from ..._core.groups import Array
from ..._estimators.effects import ape
from ..._estimators.subsample import subsample
from ..._models import counterfactual
from ..._models.model import Model
from ..._results.inference import infer
from ..._results.result import Result
from .constant import with_absorbed_constant
from .fitting import Fitted, fit_model
from .options import Command
from .reading import Data, original_ids, other_variables, read_data, whole_sample
from .session import Session, StataError


@dataclass(frozen=True)
class Fit:
    command: Command
    data: Data
    fitted: Fitted
    model: Model
    result: Result
    # The result's estimates, as Stata names them.
    shown: list[str]
    # What is posted: every term, with zeros for base and omitted ones.
    names: list[str]
    coef: Array
    matrix: Array
    raw: Array
    seed: int | None


def estimate(session: Session, command: Command) -> Fit:
    data = read_data(session, command)
    rows, seed = np.arange(len(data.frame)), None
    # On e(sample), the rows are those of the draw already.
    if command.subsample is not None and session.local("refit") != "1":
        options = {"seed": int(float(session.local("randomseed"))), **command.subsample}
        drawn = subsample(data.frame.assign(**{"row number": rows}), command.design.dimensions, **options)
        rows, seed = drawn.data["row number"].to_numpy(), drawn.seed
    fitted = fit_model(command, data, rows, session.local("depvar"))
    model, observations = fitted.model, data.observations[fitted.rows]
    originals = functools.cache(lambda name: original_ids(session, fitted.model.estimate.data[name], observations))
    whole = functools.partial(whole_sample, session)
    others = other_variables(session, fitted.rows)
    model = replace(model, estimate=replace(model.estimate, original_ids=originals, whole=whole, other_columns=others))
    if command.ape:
        variables = None if command.ape in (["*"], ["_all"]) else command.ape
        result = ape(model, variables, command.design, over=command.over)
        names, shown = _effect_names(model, result)
    else:
        result, shown = infer(model.estimate, command.design, keep=True), list(model.estimate.names)
        names = [term.name for term in data.terms if term.kind != "instruments"] + ["_cons"] * command.constant
    coef, matrix, raw, posted = result.coef().to_numpy(), np.asarray(result), result.raw.to_numpy(), shown
    if command.absorb and not command.ape:
        (coef, matrix, raw), posted = with_absorbed_constant(model.estimate, result, fitted.constant), [*shown, "_cons"]
    if (np.diag(matrix) < 0).any():
        raise StataError("A variance is negative, and Stata cannot post it. Leave out repair(none).", 506)
    spread = np.eye(len(names))[:, [names.index(name) for name in posted]]
    matrix, raw = (spread @ ((block + block.T) / 2) @ spread.T for block in (matrix, raw))
    return Fit(command, data, fitted, model, result, shown, names, spread @ coef, matrix, raw, seed)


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
            present = sorted(int(level) for level in counterfactual.levels(model, variable) or ())
            own = [f"{level}.{variable}" for level in levels]
            listed = [f"{level}{'' if level in levels else 'b'}.{variable}" for level in present]
        posted, shown = posted + listed, shown + own
    return posted, shown
