"""Regression models with a linear index, for what needs more than scores: partial effects and refits."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from .._core.conjugate_gradients import conjugate_gradients
from .._core.groups import Array, Groups
from .._core.leave_out.effects import dummies
from .._core.leverage import Partialled
from .._core.sums import group_sums
from .._errors import DesignError
from .estimate import Estimate
from .first_stage import FirstStage


@dataclass(frozen=True, eq=False)
class Instruments:
    # Those that are not regressors.
    excluded: pd.DataFrame
    # Positions among the coefficients.
    endogenous: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Model:
    estimate: Estimate
    # "linear", "iv", "logit", "probit" or "poisson".
    family: str
    outcome: Array
    # The linear index, with fixed effects and offset.
    index: Array
    weights: Array
    # The regressors, one column for each coefficient: as fitted, or with one variable set to other values.
    regressors: Callable[[str | None, object], Array]
    # Variables that are numeric in the data but enter as categories.
    categorical: frozenset[str] = frozenset()
    # Variables that also enter through a fixed effect or an offset, which `regressors` cannot follow.
    hidden: frozenset[str] = frozenset()
    # Variables in a term that was dropped as collinear.
    collinear: frozenset[str] = frozenset()
    # In IV, the second stage's variables. The estimate's `regressors` are then the exogenous ones.
    second_stage: tuple[str, ...] = ()
    offset: Array | None = None
    n_separated: int = 0
    hessian: str = "observed"
    # Read only for IV, and only when they are to be redrawn.
    instruments: Callable[[], Instruments] | None = None

    @property
    def variables(self) -> tuple[str, ...]:
        return self.second_stage or self.estimate.regressors

    @property
    def linear(self) -> bool:
        return self.family in ("linear", "iv")


def with_first_stage(
    estimate: Estimate, regressors: Callable[[], Array], instruments: Callable[[], Instruments]
) -> Estimate:
    """For a host that gives its columns as they were before the fixed effects and the weights."""

    @functools.cache
    def first_stage() -> FirstStage:
        found, own = instruments(), regressors()
        weights = np.ones(len(own)) if estimate.weights is None else estimate.weights
        both = np.hstack([own, found.excluded.to_numpy(float)])
        both = both - weights @ both / weights.sum() * bool(estimate.fixed_effects)
        net = demean(both, estimate.fixed_effects, weights)
        # What the fixed effects leave of an instrument that they determine is only rounding.
        net = net * np.sqrt(weights)[:, None] * (weights @ net**2 > 1e-12 * (weights @ both**2))
        return FirstStage.of(
            net[:, : own.shape[1]], net[:, own.shape[1] :], found.endogenous, estimate.names, np.sqrt(weights)
        )

    return replace(estimate, first_stage=first_stage)


def mean_response(family: str, index: Array) -> tuple[Array, Array, Array]:
    """The conditional mean and its first two derivatives in the index."""
    if family == "logit":
        mean = special.expit(index)
        slope = mean * special.expit(-index)
        return mean, slope, slope * (1 - 2 * mean)
    if family == "probit":
        density = np.exp(-(index**2) / 2) / np.sqrt(2 * np.pi)
        return special.ndtr(index), density, -index * density
    if family == "poisson":
        mean = np.exp(index)
        return mean, mean, mean
    return index, np.ones_like(index), np.zeros_like(index)


def score_and_curvature(family: str, outcome: Array, index: Array, hessian: str) -> tuple[Array, Array]:
    """The log likelihood's first derivative in the index, and minus its second (observed or expected)."""
    if family != "probit":
        mean, slope, _ = mean_response(family, index)
        # Where the mean rounds to 1, outcome - mean would be 0 and hide a perfect predictor.
        return outcome * special.expit(-index) - (1 - outcome) * mean if family == "logit" else outcome - mean, slope
    log_density = -(index**2) / 2 - np.log(2 * np.pi) / 2
    up, down = np.exp(log_density - special.log_ndtr(index)), np.exp(log_density - special.log_ndtr(-index))
    observed = outcome * up * (up + index) + (1 - outcome) * down * (down - index)
    return outcome * up - (1 - outcome) * down, observed if hessian == "observed" else up * down


def glm_sandwich(
    regressors: Array, score: Array, curvature: Array, weights: Array, fixed_effects: Sequence[Groups]
) -> Partialled:
    """Scores and bread, with the fixed effects partialled out under the Hessian's weights."""
    partialled = demean(regressors, fixed_effects, weights * curvature)
    rows = partialled * np.sqrt(weights * curvature)[:, None]
    bread = np.linalg.inv(rows.T @ rows)
    residuals = score / np.maximum(curvature, 1e-300)
    return Partialled(partialled * (weights * score)[:, None], bread, residuals, weights * curvature, rows)


def demean(values: Array, fixed_effects: Sequence[Groups], weights: Array, tolerance: float = 1e-11) -> Array:
    if not fixed_effects:
        return values
    weights = np.maximum(weights, 1e-14 * weights.max())
    if len(fixed_effects) == 1:
        (effect,) = fixed_effects
        return values - (group_sums(values * weights[:, None], effect) / effect.sizes(weights)[:, None])[effect.codes]
    # The tolerances are absolute.
    scale = np.abs(values).max(axis=0)
    scale[scale == 0] = 1
    demeaned, converged = _by_normal_equations(values / scale, fixed_effects, weights, tolerance)
    if not converged:
        raise DesignError("The fixed effects could not be partialled out: the iterations did not converge.")
    return demeaned * scale


def _by_normal_equations(
    values: Array, effects: Sequence[Groups], weights: Array, tolerance: float
) -> tuple[Array, bool]:
    plain, weighted = dummies(effects, np.ones(len(weights))), dummies(effects, weights).T.tocsr()
    gram, floor = weighted @ plain, tolerance**2 * weights.sum() / 100
    levels = conjugate_gradients(lambda columns: gram @ columns, gram.diagonal(), weighted @ values, 0, floor)
    return (values, False) if levels is None else (values - plain @ levels, True)
