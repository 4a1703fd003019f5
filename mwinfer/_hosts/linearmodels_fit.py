"""Read a linearmodels fit: PanelOLS, PooledOLS, AbsorbingLS and IV2SLS.

Its results hold no scores. So the model is fitted again from its own arrays, and must give the same estimates.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import formulaic
import numpy as np
import pandas as pd

from .._core.groups import Array, Groups
from .._core.last_step import LastStep
from .._core.leave_out.least_squares import LeastSquares
from .._design.columns import agree, as_numbers, encode
from .._design.frames import as_frame, column_names, get_column, with_index_as_columns
from .._design.whole_sample import longer_than
from .._errors import DesignError
from .._models.estimate import Estimate
from .._models.model import Instruments, Model, with_first_stage
from .._models.regression import least_squares
from .formulas import variables_in


@dataclass(frozen=True)
class _Arrays:
    outcome: pd.DataFrame
    regressors: pd.DataFrame
    weights: Array
    effects: tuple[Groups, ...] = ()
    endogenous: tuple[str, ...] = ()
    # Without the exogenous regressors.
    instruments: pd.DataFrame | None = None
    # Numbers that were absorbed like the fixed effects.
    controls: Array | None = None


def read_estimate(fit: Any, hessian: str, data: Any = None) -> Estimate:
    return read_model(fit, hessian, data).estimate


def read_model(fit: Any, hessian: str, data: Any = None) -> Model:
    arrays = _arrays(fit)
    given, outcome = arrays.regressors, arrays.outcome.to_numpy(float).ravel()
    # Beside absorbed effects a constant is their mean, which pyfixest does not report either.
    names = [name for name in fit.params.index if not arrays.effects or np.ptp(given[name].to_numpy()) > 0]
    x = given[names].to_numpy(float)
    exogenous = [name for name in names if name not in arrays.endogenous]
    z = None if arrays.instruments is None else np.hstack([given[exogenous], arrays.instruments])
    every = x if arrays.controls is None else np.hstack([x, arrays.controls])
    found = least_squares(every, outcome, arrays.weights, arrays.effects, z)
    coef, count = fit.params[names].to_numpy(float), len(names)
    sandwich = replace(found.sandwich, bread=found.sandwich.bread[:, :count])
    errors = np.linalg.norm(sandwich.scores @ sandwich.bread, axis=0)
    if (
        not names
        or found.kept[:count] != list(range(count))
        or (np.abs(found.coef[:count] - coef) > 1e-3 * errors + 1e-9 * np.abs(coef)).any()
    ):
        raise DesignError(
            "The model's own data do not give this fit's estimates, or only a constant is left. Fit again."
        )

    step, variables = (
        LastStep.of(found.sandwich, arrays.effects, coef),
        [n for n in names if np.ptp(given[n].to_numpy()) > 0],
    )
    part = (
        LeastSquares(step)
        if len(found.kept) == count
        else LeastSquares(step).mapped(np.eye(len(found.kept), count), coef)
    )
    own = pd.concat([arrays.outcome, given, arrays.instruments], axis=1)
    frame = _rows(own.loc[:, ~own.columns.duplicated()], data)
    right = [
        *(name for name in variables if name in exogenous),
        *(() if arrays.instruments is None else arrays.instruments),
    ]
    affected = [*arrays.outcome, *arrays.endogenous]
    estimate = Estimate(
        tuple(map(str, names)),
        coef,
        sandwich.scores,
        sandwich.bread,
        frame,
        n_slopes=len(found.kept),
        fixed_effects=arrays.effects,
        weights=arrays.weights,
        partialled=sandwich,
        outcomes=frozenset([*affected, *variables_in(" + ".join(map(str, affected)), frame.columns)])
        - frozenset(right),
        regressors=tuple(right),
        parts=(part,),
        ordinary=not len(arrays.endogenous),
        whole=None if data is None else longer_than(frame, [as_frame(data)]),
    )

    def regressors(variable: str | None, values: object) -> Array:
        return x if variable is None else given[names].assign(**{variable: values}).to_numpy(float)

    def instruments() -> Instruments:
        return Instruments(arrays.instruments, tuple(names.index(name) for name in arrays.endogenous))

    # The model keeps columns, not terms, so a variable cannot be followed into a product or a function.
    entangled = {name for name in variables for other in variables if other != name and variables_in(other, [name])}
    entangled |= {name for name in variables if set(variables_in(name, frame.columns)) - {name}}
    return Model(
        estimate if z is None else with_first_stage(estimate, lambda: x, instruments),
        "linear" if arrays.instruments is None else "iv",
        outcome,
        found.index,
        arrays.weights,
        regressors,
        hidden=frozenset(entangled),
        second_stage=tuple(variables),
        offset=None if arrays.controls is None else every[:, found.kept[count:]] @ found.coef[count:],
        instruments=instruments,
    )


def _arrays(fit: Any) -> _Arrays:
    model: Any = getattr(fit, "model", None)
    kind = type(model).__name__
    if kind in ("PanelOLS", "PooledOLS"):
        outcome, ids = model.dependent.dataframe, []
        if kind == "PanelOLS":
            ids += [model.dependent.entity_ids] * model.entity_effects + [model.dependent.time_ids] * model.time_effects
            ids += [model._other_effect_cats.values2d] if model.other_effects else []
        effects = tuple(encode(pd.Series(codes)) for columns in ids for codes in columns.T)
        return _Arrays(outcome, model.exog.dataframe, np.ravel(model.weights.values2d), effects)
    if kind == "IV2SLS":
        regressors = pd.concat([part.pandas for part in (model.exog, model.endog) if part.shape[1]], axis=1)
        instruments = model.instruments.pandas if model.endog.shape[1] else None
        weights = np.ravel(model.weights.ndarray)
        return _Arrays(model.dependent.pandas, regressors, weights, (), tuple(model.endog.cols), instruments)
    if kind == "AbsorbingLS":
        if model._interaction_list:
            raise DesignError("A design cannot follow AbsorbingLS's `interactions`. Make them columns or categories.")
        absorbed = model._absorb_inter
        effects = tuple(encode(values) for _, values in absorbed.cat.items())
        controls = absorbed.cont.to_numpy(float) if absorbed.cont.shape[1] else None
        return _Arrays(
            model.dependent.pandas, model.exog.pandas, np.ravel(model.weights.ndarray), effects, controls=controls
        )
    raise DesignError(
        f"From linearmodels, a design takes the result of fit() for PanelOLS, PooledOLS, AbsorbingLS or IV2SLS, not "
        f"{kind if model is not None else type(fit).__name__}. For others, use `mw.vcov_from_scores`."
    )


def _rows(own: pd.DataFrame, data: Any) -> pd.DataFrame:
    """The model's own columns and index, and those of `data` on the same rows."""
    if data is None:
        return own
    for candidate in _candidates(own.index, as_frame(data)):
        found = {name: _evaluated(candidate, name) for name in own}
        shared = [name for name, values in found.items() if values is not None]
        if not all(agree(values, own[name].to_numpy(float)) for name, values in found.items() if values is not None):
            continue
        # Rows that agree on every column have the same scores. Otherwise the labels must vouch for them, and
        # unnamed ones may be mere positions, so they need the outcome's support.
        labelled = own.index.is_unique and candidate.index.equals(own.index)
        if (labelled and (own.columns[0] in shared or any(own.index.names))) or (
            shared and len(own[shared].drop_duplicates()) == len(own.drop_duplicates())
        ):
            rest = with_index_as_columns(candidate).drop(columns=list(own), errors="ignore").set_axis(own.index)
            return pd.concat([own, rest.drop(columns=list(own.index.names), errors="ignore")], axis=1)
    raise DesignError(
        "The rows of `data` cannot be matched to the fit's. Pass the data with the outcome and the regressors as "
        "columns, and with the index that they had when the model was fitted."
    )


def _evaluated(frame: pd.DataFrame, name: str) -> Array | None:
    """One of the model's columns, if the frame holds it or it is a term such as np.log(wage)."""
    if name in column_names(frame):
        return as_numbers(get_column(frame, name))
    try:
        matrix = formulaic.model_matrix(f"0 + {name}", frame, na_action="ignore") if "(" in name else None
    except Exception:  # Any other column is simply not checked.
        return None
    return matrix[name].to_numpy(float) if matrix is not None and name in matrix else None


def _candidates(labels: pd.Index, frame: pd.DataFrame) -> Iterator[pd.DataFrame]:
    indexed = [frame]
    if all(name in frame.columns for name in labels.names):
        indexed.insert(0, frame.set_index(list(labels.names)))
    for candidate in indexed:
        if (
            candidate.index.is_unique
            and candidate.index.nlevels == labels.nlevels
            and labels.isin(candidate.index).all()
        ):
            yield candidate.loc[labels]
    if len(frame) == len(labels):
        yield frame
