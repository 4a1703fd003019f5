"""Smooth functions of the coefficients: their values, their gradient, and whether a line describes them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._core.groups import Array
from .._engine.distributions import standard_errors
from .._errors import DesignError, quoted, suggestion
from .._models.estimate import as_floats
from .._warnings.finding import Finding
from .._warnings.tests import nonlinear_function

# As shares of a coefficient's standard error. The smaller ones serve beside the edge of a function's domain.
_STEPS = (1e-2, 1e-4, 1e-6)


class Functions:
    def __init__(self, function: Any, names: Sequence[str], coef: Array, matrix: Array) -> None:
        if not all(map(callable, function.values() if isinstance(function, Mapping) and function else [function])):
            raise DesignError(
                "`function` takes a function of the coefficients, such as lambda b: b['x1'] / b['x2'], or a dict of "
                f"them, not {function!r}."
            )
        if not np.isfinite(coef).all():
            raise DesignError("This result has no estimates. Give `mw.vcov_from_scores` the `coef`.")
        self._function: Callable[[pd.Series], Any] = (
            function if callable(function) else lambda b: {name: f(b) for name, f in function.items()}
        )
        self._index, self._coef, self._matrix = pd.Index(names), coef, matrix
        self._errors = np.nan_to_num(standard_errors(matrix))
        try:
            self.names, self.values = self._evaluated(coef)
        except KeyError as error:
            raise DesignError(f"There is no coefficient {error}.{suggestion(error.args[0], names)}") from error
        if not np.isfinite(self.values).all():
            raise DesignError(f"{self._listed(~np.isfinite(self.values))} is not finite at the estimates.")
        self.gradient = np.array([self._slopes(k) for k in range(len(coef))])
        if not self.gradient.any(axis=0).all():
            raise DesignError(
                f"{self._listed(~self.gradient.any(axis=0))} has no slope in any coefficient at the estimates, so the "
                "delta method gives it no standard error."
            )

    def findings(self) -> Iterator[Finding]:
        """Each coefficient moves by two standard errors, and the others follow it as their covariances say."""
        errors, gaps = standard_errors(self.gradient.T @ self._matrix @ self.gradient), np.zeros(len(self.values))
        for k in np.flatnonzero(self.gradient.any(axis=1) & (self._errors > 0)):
            for move in np.outer([-2, 2], self._matrix[k] / self._errors[k]):
                gap = np.abs(self._at(self._coef + move) - self.values - move @ self.gradient)
                gaps = np.maximum(gaps, np.nan_to_num(gap, nan=np.inf))
        return nonlinear_function.check(self.names, gaps, errors)

    def _listed(self, chosen: Any) -> str:
        return quoted(name for name, own in zip(self.names, chosen, strict=True) if own)

    def _evaluated(self, coef: Array) -> tuple[tuple[str, ...], Array]:
        with np.errstate(all="ignore"):
            found = self._function(pd.Series(coef, self._index, copy=True))
        labels = list(found.keys()) if isinstance(found, Mapping | pd.Series) else None
        values = as_floats(
            "function", np.nan if found is None else [found[k] for k in found] if isinstance(found, Mapping) else found
        )
        if values.ndim > 1 or not values.size or (labels and len(set(map(str, labels))) < values.size):
            raise DesignError(
                "`function` must return a number, a list of numbers, or a dict or Series that names each."
            )
        unnamed = ["nlcom"] if values.ndim == 0 else [f"nlcom[{k}]" for k in range(values.size)]
        return tuple(map(str, labels or unnamed)), values.ravel()

    def _at(self, coef: Array) -> Array:
        try:
            return self._evaluated(coef)[1]
        except (ArithmeticError, TypeError, ValueError):
            return np.full(len(self.values), np.nan)

    def _slopes(self, k: int) -> Array:
        """Central differences at two widths. They must agree, and together they cancel the leading error."""
        size, slopes = abs(self._coef[k]), np.full(len(self.values), np.nan)
        for share in _STEPS:
            step = np.eye(1, len(self._coef), k)[0] * max(share * (self._errors[k] or size or 1), 1e-5 * share * size)
            up, down, far_up, far_down = (self._at(self._coef + times * step) for times in (1, -1, 2, -2))
            near, far, bend = up - down, (far_up - far_down) / 2, up + down - 2 * self.values
            rounding = 1e-14 * np.abs(self.values)
            smooth = np.abs(near - far) <= 1e-4 * np.abs(near) + rounding
            # A smooth function bends four times as much over twice the step, and a kink twice as much.
            smooth &= (
                np.abs(far_up + far_down - 2 * self.values - 4 * bend)
                <= 1e-2 * np.abs([near, bend]).max(axis=0) + 4 * rounding
            )
            found = np.where(np.abs(near) > rounding, (4 * near - far) / (6 * step[k]), 0)
            slopes = np.where(np.isnan(slopes) & smooth, found, slopes)
            if not np.isnan(slopes).any():
                return slopes
        raise DesignError(
            f"{self._listed(np.isnan(slopes))} is not smooth in '{self._index[k]}' at the estimates, so the delta "
            "method does not apply."
        )
