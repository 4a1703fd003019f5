"""One draw of a placebo study, fitted on arrays, since parsing a formula would take most of its time."""

from __future__ import annotations

import functools

import numpy as np
import pandas as pd

from .._core.groups import Array
from .._design.columns import read_dimension
from .._design.design import Design
from .._design.frames import id_columns
from .._models.estimate import Estimate
from .._models.model import Instruments, Model, with_first_stage
from .._models.regression import glm, least_squares
from ._placebo_data import load
from ._placebo_studies import STUDIES, Study


@functools.cache
def prepared(name: str, change: str | None = None) -> tuple[Study, pd.DataFrame]:
    """The complete rows, with the outcome as y, the weights as w, and the controls as c0, c1 and so on."""
    study = STUDIES[name] if change is None else STUDIES[name].changed(change)
    data = load(study.data)
    terms = {"y": study.outcome, "w": study.weights, "real": study.endogenous}
    terms |= {f"c{k}": control for k, control in enumerate(study.controls)}
    ids = id_columns([*Design(study.assignment).dimensions, *study.effects], data.columns)
    columns = {key: data.eval(text).astype(float) for key, text in terms.items() if text}
    return study, data[ids].assign(**{"w": 1.0, **columns}).dropna().reset_index(drop=True)


def drawn(study: Study, data: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """With the treatment as x, and any instrument as z. Neither has any effect on y."""
    values = study.mechanism(data, rng)
    if study.differenced:
        # Each unit's rows are in order of time.
        changes = data.assign(x=values).groupby(study.differenced)[["x", "y"]].diff()
        return data.assign(**changes).dropna().reset_index(drop=True)
    if study.endogenous is None:
        return data.assign(x=values)
    return data.assign(z=values, x=data["real"] + study.strength * data["real"].std() * values)


def fitted(study: Study, data: pd.DataFrame) -> Model:
    variables = ("x", *(f"c{k}" for k in range(len(study.controls))))
    effects, constant = tuple(read_dimension(data, name) for name in study.effects), not study.effects
    outcome, weights = data["y"].to_numpy(), data["w"].to_numpy()
    observed = np.column_stack([*(data[name] for name in variables), *[np.ones(len(data))] * constant])

    def regressors(variable: str | None, values: object) -> Array:
        return observed if variable is None else np.column_stack([np.asarray(values, float), observed[:, 1:]])

    def instruments() -> Instruments:
        return Instruments(data[["z"]], (0,))

    if study.family == "linear":
        every = regressors("x", data["z"]) if study.endogenous else None
        fit = least_squares(observed, outcome, weights, effects, every)
    else:
        fit = glm(study.family, observed, outcome, weights, effects, hessian="observed")
    estimate = Estimate(
        (*variables, *["Intercept"] * constant),
        fit.coef,
        fit.sandwich.scores,
        fit.sandwich.bread,
        data,
        n_slopes=len(fit.coef),
        fixed_effects=effects,
        weights=weights,
        partialled=fit.sandwich,
        regressors=variables,
        outcomes=frozenset(["y"]),
        ordinary=study.family == "linear" and not study.endogenous,
    )
    return Model(
        with_first_stage(estimate, lambda: observed, instruments) if study.endogenous else estimate,
        "iv" if study.endogenous else study.family,
        outcome,
        fit.index,
        weights,
        regressors,
        hidden=frozenset(study.effects),
        instruments=instruments,
    )
