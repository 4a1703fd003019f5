"""A logit, probit or Poisson model with one combination of its coefficients held at a value."""

from __future__ import annotations

import numpy as np

from .._core.groups import Array, one_group
from .._errors import DesignError
from .counterfactual import checked_regressors
from .model import Model, score_and_curvature
from .regression import glm, least_squares

# Moving a row's index further than this leaves its mean at zero or one, to within rounding.
_FURTHEST = 30


class Restricted:
    def __init__(self, model: Model, contrast: Array) -> None:
        regressors, pivot = checked_regressors(model), int(np.abs(contrast).argmax())
        self._model, self._tested = model, regressors[:, pivot] / contrast[pivot]
        self._controls = np.delete(regressors - np.outer(self._tested, contrast), pivot, axis=1)
        self._effects, constant = model.estimate.fixed_effects, np.ptp(self._controls, axis=0) == 0
        if not self._effects and self._controls[0, constant].any():
            # Absorbing the constant centres the other columns, which keeps digits when their means are large.
            self._effects, self._controls = (one_group(len(regressors)),), self._controls[:, ~constant]
        self._direction = self._net(score_and_curvature(model.family, model.outcome, model.index, "observed")[1])
        self._offset = (0 if model.offset is None else model.offset) + self._tested * (model.estimate.coef @ contrast)

    def scores(self, shift: float) -> Array | None:
        """Each row's, with the combination that far from its estimate. None if there is no finite fit."""
        model, moved = self._model, shift * self._direction
        if np.median(np.abs(moved)) > _FURTHEST or np.abs(moved).max() > 10 * _FURTHEST:
            return None
        offset, effects = self._offset + shift * self._tested, self._effects
        try:
            with np.errstate(over="raise", invalid="raise"):
                index = self._fitted(offset, model.index + moved) if self._controls.size or effects else offset
                score, curvature = score_and_curvature(model.family, model.outcome, index, model.hessian)
                return model.weights * score * self._net(curvature)
        except (DesignError, FloatingPointError, np.linalg.LinAlgError):
            return None

    def _fitted(self, offset: Array, start: Array) -> Array:
        model, effects = self._model, self._effects
        if model.family == "poisson":
            # From above, Newton's method comes down only one unit in each step.
            start = np.minimum(start, np.log(model.outcome.max()))
        family, outcome, weights = model.family, model.outcome, model.weights
        return glm(
            family, self._controls, outcome, weights, effects, hessian="observed", offset=offset, start=start
        ).index

    def _net(self, curvature: Array) -> Array:
        """The tested regressor, net of the other terms under the Hessian's weights."""
        weights, effects = self._model.weights * np.maximum(curvature, 1e-200), self._effects
        return self._tested - least_squares(self._controls, self._tested, weights, effects).index
