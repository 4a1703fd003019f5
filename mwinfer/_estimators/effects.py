"""Averages of functions of the data and the coefficients, such as average partial effects.

For gamma = the mean of f_i(theta), row i's influence is (f_i - gamma) / N + F psi_i, with F the mean
gradient (Xu and Yap, equation 43). The usual delta method omits the first part.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .. import _hosts
from .._core.groups import Array
from .._core.leave_out.least_squares import LeastSquares
from .._core.leave_out.mean import Means
from .._design.design import Design, Names, parse_names
from .._design.frames import get_column, widened
from .._errors import DesignError
from .._models import counterfactual
from .._models.estimate import Estimate, as_floats, check_weights
from .._models.model import Model, demean, mean_response, score_and_curvature
from .._results.inference import infer
from .._results.result import Result

Subgroup = str | Callable[[pd.DataFrame], Any]


@dataclass(frozen=True)
class _Effect:
    name: str
    values: Array
    # The mean derivative in the coefficients, and each row's derivative in its own index.
    gradient: Array
    by_index: Array


@dataclass(frozen=True)
class _Direct:
    """What each row adds by way of the fixed effects' estimates; and the same for a weighted error of 1."""

    influence: Array
    targets: Array


def ape(
    fit: Any,
    variables: Names | None,
    design: Design,
    *,
    over: Subgroup | None = None,
    weights: str | None = None,
    data: Any = None,
) -> Result:
    """Average partial effects of `variables` (None for all) in a linear, logit, probit or Poisson fit.

    A 0/1 or categorical variable takes the difference from its base level, and any other the slope,
    through every term of the formula that it enters.

    Parameters
    ----------
    over
        The subgroup to average over: a 0/1 column, or a function of the fit's data that returns one.
    weights
        A column of weights for the average. By default, the fit's own.
    data
        As for `vcov`.
    """
    model = _hosts.read_model(fit, design, data)
    estimate = model.estimate
    if not model.linear and model.n_separated:
        raise DesignError(
            f"The fixed effects separate {model.n_separated:,} rows, which the fit dropped although their "
            "effects belong in the average. Use dummies, or remove those rows to average over the rest."
        )
    shares = _shares(estimate, model.weights, over, weights)
    names = model.variables if variables is None else parse_names("variables", variables)
    if not names:
        raise DesignError("`variables` must name at least one regressor.")
    fitted = counterfactual.checked_regressors(model)
    effects = [effect for name in names for effect in _effects_of(model, name, fitted, shares)]
    values, gradient, by_index = (
        np.column_stack([getattr(effect, part) for effect in effects]) for part in ("values", "gradient", "by_index")
    )
    through = None
    if estimate.fixed_effects and not model.linear:
        correction, through = _through_fixed_effects(model, fitted, by_index * shares[:, None])
        gradient = gradient - correction
    average = _average(estimate, [effect.name for effect in effects], values, gradient, shares, through)
    # An effect that varies over rows also moves with the other regressors' assignment.
    constant = model.linear and np.allclose(values, average.coef, rtol=1e-7, atol=0)
    return infer(replace(average, separable=constant), design, keep=True)


def average(
    fit: Any,
    f: Callable[[pd.DataFrame, pd.Series], Any],
    design: Design,
    *,
    over: Subgroup | None = None,
    weights: str | None = None,
    data: Any = None,
) -> Result:
    """The mean of ``f(data, coef)``, which returns a value for each row of the fit, or a frame of several.

    `f` must be smooth in the coefficients, and each row's value may depend on that row's data only.
    `over`, `weights` and `data` are as for `ape`.
    """
    estimate = _hosts.read_estimate(fit, design, data)
    if not np.isfinite(estimate.coef).all():
        raise DesignError("The fit has no estimates to pass to `f`. Give `coef` to `mw.vcov_from_scores`.")
    shares = _shares(estimate, estimate.weights, over, weights)
    n_rows, frame = len(shares), widened(estimate.data)

    def evaluate(coef: Array) -> tuple[Array, Any]:
        returned = f(frame.copy(deep=False), pd.Series(coef, estimate.names, copy=True))
        if isinstance(returned, pd.Series | pd.DataFrame) and not returned.index.equals(estimate.data.index):
            raise DesignError("`f` returned other rows than it was given, or the same in another order.")
        values = as_floats("f", returned)
        values = np.full(n_rows, values) if values.ndim == 0 else values
        if values.ndim > 2 or len(values) != n_rows:
            raise DesignError(f"`f` must return a value for each of {n_rows:,} rows, not shape {values.shape}.")
        values = np.where(shares[:, None] > 0, values.reshape(n_rows, -1), 0)
        if not np.isfinite(values).all():
            raise DesignError(f"`f` is not finite on {int((~np.isfinite(values)).any(axis=1).sum()):,} rows.")
        return values, returned

    values, returned = evaluate(estimate.coef)
    count = values.shape[1]
    names = ["average"] if count == 1 else [f"average {k}" for k in range(count)]
    gradient = _mean_gradient(lambda coef: shares @ evaluate(coef)[0], estimate)
    labels = list(map(str, returned.columns)) if isinstance(returned, pd.DataFrame) else names
    return infer(_average(estimate, labels, values, gradient, shares), design, keep=True)


def _mean_gradient(mean: Callable[[Array], Array], estimate: Estimate) -> Array:
    """By central differences, along uncorrelated directions that are one standard error long."""
    coef, influence = estimate.coef, estimate.scores @ estimate.bread
    errors = np.maximum(np.linalg.norm(influence, axis=0), 1e-7 * np.abs(coef) + 1e-150)
    values, vectors = np.linalg.eigh((influence / errors).T @ (influence / errors))
    lengths = np.sqrt(np.maximum(values, 1e-10))
    directions = (errors[:, None] * vectors * lengths).T

    def slopes(step: float) -> Array:
        return np.array([(mean(coef + step * d) - mean(coef - step * d)) / (2 * step) for d in directions])

    near, far = slopes(1e-3), slopes(0.2)
    if (np.linalg.norm(near - far, axis=0) > 0.05 * np.linalg.norm(far, axis=0) + 1e-10 * np.abs(mean(coef))).any():
        raise DesignError(
            "`f` is not smooth in the coefficients over the range of their error, so its gradient says nothing "
            "about the variance. Replace any step or threshold with a smooth function."
        )
    return vectors @ (near / lengths[:, None]) / errors[:, None]


def _shares(estimate: Estimate, fitted: Array | None, over: Subgroup | None, weights: str | None) -> Array:
    frame = estimate.data
    shares = np.ones(len(frame)) if fitted is None else fitted
    if weights is not None:
        if not isinstance(weights, str):
            raise DesignError("`weights` must be the name of a column.")
        shares = check_weights("weights", get_column(frame, weights), len(frame))
        shares = shares if estimate.frequency is None else shares * estimate.frequency
    if over is not None:
        if not isinstance(over, str) and not callable(over):
            raise DesignError("`over` must be a 0/1 column's name, or a function of the data that returns one.")
        chosen = get_column(frame, over) if isinstance(over, str) else over(frame.copy(deep=False))
        inside = as_floats("over", chosen)
        aligned = not isinstance(chosen, pd.Series) or chosen.index.equals(frame.index)
        if not aligned or inside.shape != shares.shape or not np.isin(inside, [0, 1]).all():
            raise DesignError(f"`over` must be 0 or 1 (false or true) on each of the fit's {len(frame):,} rows.")
        shares = shares * inside
        if not shares.any():
            raise DesignError("`over` selects no row of the fit.")
    return shares / shares.sum()


def _average(
    estimate: Estimate,
    names: Sequence[str],
    values: Array,
    gradient: Array,
    shares: Array,
    through_effects: _Direct | None = None,
) -> Estimate:
    means, partialled = shares @ values, estimate.partialled
    own = shares[:, None] * (values - means)
    scores, parts = own + estimate.scores @ (estimate.bread @ gradient), estimate.refittable
    parts = tuple(part.mapped(gradient, means) for part in parts)
    if through_effects is not None:
        (regression,) = parts
        assert isinstance(regression, LeastSquares)
        scores += through_effects.influence
        parts = (LeastSquares(replace(regression.step, direct=through_effects.targets)),)
    return replace(
        estimate,
        names=tuple(names),
        coef=means,
        scores=scores,
        bread=np.eye(len(names)),
        partialled=partialled and replace(partialled, bread=partialled.bread @ gradient),
        parts=parts and (*parts, Means(shares, own, means)),
        separable=False,
    )


def _effects_of(model: Model, variable: str, fitted: Array, shares: Array) -> Iterator[_Effect]:
    coef = model.estimate.coef
    levels = counterfactual.levels(model, variable)
    if levels is None:
        derivative = counterfactual.derivative(model, variable)
        _, slope, bend = mean_response(model.family, model.index)
        change = derivative @ coef
        gradient = (shares * bend * change) @ fitted + (shares * slope) @ derivative
        yield _Effect(variable, slope * change, gradient, bend * change)
        return

    def at(level: object) -> tuple[Array, Array, Array]:
        regressors = counterfactual.at_level(model, variable, level, fitted)
        mean, slope, _ = mean_response(model.family, model.index + (regressors - fitted) @ coef)
        return mean, (shares * slope) @ regressors, slope

    base = at(levels[0])
    for level in levels[1:]:
        name = variable if counterfactual.is_binary(levels) else f"{variable}[T.{level}]"
        yield _Effect(name, *(other - own for other, own in zip(at(level), base, strict=True)))


def _through_fixed_effects(model: Model, fitted: Array, by_index: Array) -> tuple[Array, _Direct]:
    """The fixed effects' own error, as dummies would carry it: through the slopes, and directly."""
    score, curvature = score_and_curvature(model.family, model.outcome, model.index, model.hessian)
    weights = np.maximum(model.weights * curvature, 1e-300)
    both = np.hstack([fitted, by_index / weights[:, None]])
    projected = both - demean(both, model.estimate.fixed_effects, weights)
    slopes, direct = np.hsplit(projected, [fitted.shape[1]])
    return slopes.T @ by_index, _Direct((model.weights * score)[:, None] * direct, np.sqrt(weights)[:, None] * direct)
