"""Choose the rows that inform the model, and fit it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import linalg

from ..._core.groups import Array, Groups, one_group
from ..._core.last_step import LastStep
from ..._core.leave_out.least_squares import LeastSquares
from ..._design.columns import read_dimension
from ..._errors import quoted
from ..._models.estimate import Estimate
from ..._models.model import Instruments, Model, score_and_curvature, with_first_stage
from ..._models.rectifier import separated_counts
from ..._models.regression import NotConverged, Regression, glm, informative_rows, least_squares
from ..._models.separation import separated_rows
from .constant import Constant, constant_of, to_constant
from .options import Command
from .reading import Data
from .session import StataError
from .terms import Terms

# A fit with no row this flat has a finite maximum.
_FLAT = 1e-8


@dataclass(frozen=True)
class Fitted:
    rows: Array
    model: Model
    constant: Constant
    n_singletons: int
    # By the regressors. The model counts those that a fixed effect separates.
    n_predicted: int
    note: str


def fit_model(command: Command, data: Data, rows: Array, depvar: str) -> Fitted:
    _check_outcome(command.family, data.outcome)
    n_singletons = n_separated = n_predicted = 0
    before: list[int] | None = None
    while True:
        frequency = data.weights[rows] if data.counted else None
        effects = _effects(command, data, rows)
        useful, separated = informative_rows(
            effects, data.outcome[rows], command.family, frequency, command.drop_singletons
        )
        n_singletons, n_separated = n_singletons + int((~useful).sum()) - separated, n_separated + separated
        rows = rows[useful]
        if len(rows) < 2:
            raise StataError("insufficient observations", 2001)
        names, regressors = data.columns(rows, "exog", "endog")
        centring = _centring(command, data, rows)
        found = _regression(command, data, rows, regressors, centring)
        if isinstance(found, Regression):
            break
        before = before or least_squares(regressors, data.outcome[rows], data.weights[rows], centring).kept
        rows, n_predicted = rows[~found], n_predicted + int(found.sum())
        if not len(rows) or (command.family != "poisson" and not np.ptp(data.outcome[rows])):
            raise StataError("The regressors predict the outcome perfectly, so there is nothing to estimate.", 2000)
    note = ""
    if before is not None:
        gone = quoted((names[k] for k in before if k not in found.kept), 10)
        note = f"The outcome is predicted perfectly on {n_predicted:,} observations. They are not used" + (
            f", and {gone} is omitted." if gone else "."
        )
    model, constant = _model(command, data, rows, names, regressors, found, depvar)
    return Fitted(rows, replace(model, n_separated=n_separated), constant, n_singletons, n_predicted, note)


def first_stages(command: Command, data: Data, fitted: Fitted) -> dict[str, tuple[Estimate, list[str]]]:
    """For each endogenous regressor, its regression on the instruments; and the names of the excluded ones."""
    rows, second, found = fitted.rows, fitted.model.estimate, {}
    (exogenous, _), (names, instruments) = data.columns(rows[:0], "exog"), data.columns(rows, "exog", "instruments")
    endogenous, columns = data.columns(rows, "endog")
    for name, values in zip(endogenous, columns.T, strict=True):
        if name in second.names:
            fit = least_squares(instruments, values, data.weights[rows], _centring(command, data, rows))
            estimate = _estimate(
                command, data, rows, [names[k] for k in fit.kept], fit, constant_of(fit, instruments[:, fit.kept], 0)
            )
            found[name] = replace(estimate, separable=False), [names[k] for k in fit.kept if k >= len(exogenous)]
    return found


def _check_outcome(family: str, outcome: Array) -> None:
    if family in ("logit", "probit") and set(np.unique(outcome)) != {0, 1}:
        raise StataError(f"family({family}) needs an outcome that takes both 0 and 1, and nothing else.", 450)
    if family == "poisson" and (outcome.min() < 0 or outcome.max() == 0):
        raise StataError("family(poisson) needs an outcome that is never negative and sometimes positive.", 459)


def _effects(command: Command, data: Data, rows: Array) -> tuple[Groups, ...]:
    frame = data.frame[list({part for name in command.absorb for part in name.split("^")})].iloc[rows]
    return tuple(read_dimension(frame, name) for name in command.absorb)


def _centring(command: Command, data: Data, rows: Array) -> tuple[Groups, ...]:
    """Absorbing the constant too centres the regressors, which keeps digits when their means are large."""
    return _effects(command, data, rows) or (one_group(len(rows)),) * command.constant


def _regression(
    command: Command, data: Data, rows: Array, regressors: Array, centring: tuple[Groups, ...]
) -> Regression | Array:
    """The fit; or, if there is no finite one, a mask of the rows that are predicted perfectly."""
    family, outcome, weights = command.family, data.outcome[rows], data.weights[rows]
    if family == "linear":
        instruments = data.columns(rows, "exog", "instruments")[1] if command.endog else None
        return least_squares(regressors, outcome, weights, centring, instruments)
    fit: Regression | NotConverged
    try:
        fit = glm(
            family, regressors, outcome, weights, centring, hessian=command.design.hessian, offset=data.offset[rows]
        )
        curvature = score_and_curvature(family, outcome, fit.index, "observed")[1]
        if curvature.min() > _FLAT * curvature.mean():
            return fit
    except NotConverged as error:
        fit = error
    predicted = separated_counts(regressors, outcome, centring) if family == "poisson" else np.zeros(len(rows), bool)
    predicted = predicted if predicted.any() else separated_rows(family, regressors, outcome, centring)
    if predicted.any():
        return predicted
    if isinstance(fit, NotConverged):
        raise fit
    return fit


def _estimate(
    command: Command, data: Data, rows: Array, names: list[str], fit: Regression, constant: Constant
) -> Estimate:
    effects, weights, coef, sandwich = _effects(command, data, rows), data.weights[rows], fit.coef, fit.sandwich
    scores, bread = sandwich.scores, sandwich.bread
    step = LastStep.of(sandwich, effects, coef)
    if command.constant and not effects:
        names, coef, transform = (
            [*names, "_cons"],
            np.append(coef, constant.level - constant.means @ coef),
            to_constant(constant),
        )
        scores = np.column_stack([scores @ bread, constant.influence])
        whole = linalg.block_diag(bread, 1 / np.sum(step.root**2)) @ transform
        step = replace(step, regressors=np.column_stack([step.regressors[:], step.root]), bread=whole, estimates=coef)
        sandwich, bread = replace(sandwich, bread=bread @ transform[:-1]), transform
    return Estimate(
        tuple(names),
        coef,
        scores,
        bread,
        data.frame.iloc[rows],
        n_slopes=len(names),
        fixed_effects=effects,
        frequency=weights if data.counted else None,
        weights=weights,
        partialled=sandwich,
        separable=command.family == "linear",
        ordinary=command.family == "linear" and not command.endog,
        parts=(LeastSquares(step),),
    )


def _model(
    command: Command, data: Data, rows: Array, names: list[str], regressors: Array, fit: Regression, depvar: str
) -> tuple[Model, Constant]:
    dropped = [name for k, name in enumerate(names) if k not in fit.kept]
    names, regressors, offset = [names[k] for k in fit.kept], regressors[:, fit.kept], data.offset[rows]
    if not names and (command.absorb or not command.constant):
        raise StataError("No regressor is left once the collinear ones are omitted.", 102)
    constant = constant_of(fit, regressors, offset)
    estimate = _estimate(command, data, rows, names, fit, constant)
    if len(estimate.names) > len(names):
        regressors = np.column_stack([regressors, np.ones(len(rows))])
    formula = Terms(estimate.names, regressors, estimate.data)
    endogenous = [term.name for term in data.terms if term.kind == "endog"]
    affected = frozenset([depvar, *Terms(endogenous, regressors, estimate.data).variables])
    absorbed = {part for name in command.absorb for part in name.split("^")}

    def instruments() -> Instruments:
        excluded, values = data.columns(rows, "instruments")
        return Instruments(
            pd.DataFrame(values, columns=excluded), tuple(names.index(name) for name in endogenous if name in names)
        )

    if any(name in names for name in endogenous):
        estimate = with_first_stage(estimate, lambda: regressors, instruments)
    model = Model(
        replace(estimate, outcomes=affected, regressors=formula.variables),
        "iv" if command.endog else command.family,
        data.outcome[rows],
        fit.index,
        data.weights[rows],
        formula.regressors,
        categorical=formula.categorical,
        hidden=formula.with_lags | absorbed | set(filter(None, [command.offset, command.exposure])),
        collinear=frozenset(Terms(dropped, regressors, estimate.data).variables),
        offset=offset if offset.any() else None,
        hessian=command.design.hessian,
        instruments=instruments,
    )
    return model, constant
