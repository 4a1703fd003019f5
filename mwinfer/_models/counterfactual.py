"""A model's regressors with one variable changed, and the checks that make the change meaningful."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._core.groups import Array
from .._design.columns import as_numbers
from .._design.frames import get_column
from .._errors import DesignError, suggestion
from .model import Model, demean


def checked_regressors(model: Model) -> Array:
    """As fitted. The formula is evaluated anew, so check that it still gives the fit's own index."""
    regressors, estimate = regressors_at(model, None, None), model.estimate
    gap = model.index - regressors @ estimate.coef - (0 if model.offset is None else model.offset)
    gap = demean(gap[:, None], estimate.fixed_effects, np.ones(len(gap)), 1e-8)
    size = 1e-4 * (model.index.std() + (model.outcome.std() if model.linear else 1))
    if np.sqrt(np.mean(gap**2)) > size + 1e-7 * np.mean(np.abs(regressors) @ np.abs(estimate.coef)):
        raise DesignError(
            "The formula does not give the fitted values on the fit's own rows. A term probably depends on other "
            "rows, as a mean or a lag does. Compute it as a column before fitting."
        )
    return regressors


def regressors_at(model: Model, variable: str | None, values: object) -> Array:
    try:
        with np.errstate(all="ignore"):
            regressors = model.regressors(variable, values)
    except DesignError:
        raise
    except Exception as error:
        changed = "" if variable is None else f" with '{variable}' changed"
        raise DesignError(f"The model's formula cannot be evaluated{changed}: {error}") from error
    if regressors.shape != (len(model.index), len(model.estimate.names)) or not np.isfinite(regressors).all():
        raise DesignError(f"The regressors are not all finite when '{variable}' is changed.")
    return regressors


def observed(model: Model, variable: str, *, whole: bool = True) -> pd.Series:
    """With `whole`, every term in the variable must have been estimated."""
    estimate = model.estimate
    if variable in model.hidden:
        raise DesignError(f"'{variable}' is part of a fixed effect, an offset or a lag, so it cannot be varied.")
    if whole and variable in model.collinear:
        raise DesignError(f"A term in '{variable}' was dropped as collinear, so its effect is not identified.")
    if variable not in model.variables:
        raise DesignError(f"'{variable}' is not a regressor of the model.{suggestion(variable, model.variables)}")
    return get_column(estimate.data, variable)


def is_binary(levels: Sequence[Any]) -> bool:
    return len(levels) == 2 and list(levels) == [0, 1]


def levels(model: Model, variable: str) -> list[Any] | None:
    """The base level first. None for a continuous variable."""
    column = observed(model, variable)
    numbers = as_numbers(column)
    if numbers is not None and variable not in model.categorical and not np.isin(numbers, [0, 1]).all():
        return None
    found = list(column.drop_duplicates().sort_values())
    if len(found) < 2:
        raise DesignError(f"'{variable}' takes a single value on the rows of the fit.")
    if is_binary(found):
        return found
    # The omitted level switches no dummy on.
    base = min(found, key=lambda level: np.count_nonzero(_at_level(model, variable, level)))
    # A level without a term of its own belongs to the base.
    at_base = _at_level(model, variable, base)
    return [base, *(level for level in found if not np.array_equal(_at_level(model, variable, level), at_base))]


def _at_level(model: Model, variable: str, level: object) -> Array:
    column = observed(model, variable, whole=False)
    return regressors_at(model, variable, pd.array([level], dtype=column.dtype).repeat(len(column)))


def at_level(model: Model, variable: str, level: object, fitted: Array) -> Array:
    regressors, unchanged = (
        _at_level(model, variable, level),
        (observed(model, variable, whole=False) == level).to_numpy(),
    )
    _check_row_by_row(variable, regressors[unchanged], fitted[unchanged])
    return regressors


def _check_row_by_row(variable: str, after: Array, before: Array, tolerance: float = 1e-6) -> None:
    """Both hold rows that were left as they were while others changed."""
    if not np.allclose(after, before, rtol=tolerance, atol=0):
        raise DesignError(
            f"A term in '{variable}' depends on other rows, as a mean or a lag does, so one row's effect is not "
            "defined. Compute that term as a column before fitting."
        )


def derivative(model: Model, variable: str) -> Array:
    """The regressors' derivative in a continuous variable, by central differences."""
    values = observed(model, variable).to_numpy(float)
    step = np.full(len(values), 1e-5 * (values.std() or 1))
    if values.min() > 0:
        # Stay inside the domain of a logarithm or a root.
        step = np.minimum(step, 1e-5 * values)
    low, high = -np.inf, np.inf
    try:
        regressors_at(model, variable, values + step), regressors_at(model, variable, values - step)
    except DesignError:
        # A spline stops at the range of the data.
        low, high = values.min(), values.max()

    def difference(width: Array) -> Array:
        above, below = np.minimum(values + width, high), np.maximum(values - width, low)
        change = regressors_at(model, variable, above) - regressors_at(model, variable, below)
        return change / (above - below)[:, None]

    even = np.arange(len(values)) % 2 == 0
    nudged = regressors_at(model, variable, np.where(even, values, np.minimum(values + step, high)))
    _check_row_by_row(variable, nudged[even], regressors_at(model, variable, values)[even], 1e-12)
    slopes, wider = difference(step), difference(2 * step)
    size = np.abs(slopes).mean(axis=0)
    flat = size == 0
    # A step function of the variable is flat at every row, yet differs between the variable's extremes.
    extremes = [
        regressors_at(model, variable, np.full(len(values), end))[:, flat] for end in (values.min(), values.max())
    ]
    if (
        flat.all()
        or not np.array_equal(extremes[0], extremes[1])
        or (np.abs(slopes - wider).mean(axis=0) > 1e-2 * size).any()
    ):
        raise DesignError(
            f"The regressors have no slope in '{variable}': it enters through a step. "
            "Make the indicator a column and ask for its effect."
        )
    return slopes
