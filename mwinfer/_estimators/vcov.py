"""The variance of a host's fit, or of any estimator's scores."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import _hosts
from .._core.groups import Array
from .._core.last_step import inverts
from .._core.leverage import Partialled
from .._core.small_sample.leave_out import POWERS
from .._design.columns import read_dimension
from .._design.design import Design, Names, parse_names, require_design
from .._design.frames import as_frame
from .._errors import DesignError, check_whole, emit
from .._models.estimate import Estimate, as_floats, check_frequency, check_weights
from .._models.model import demean
from .._results.inference import infer
from .._results.result import Result


def vcov(fit: Any, design: Design, data: Any = None) -> Any:
    """The variance of `fit` under `design`, as a `Result`. The fit is left untouched.

    `fit` comes from pyfixest, statsmodels, `mestimate`, `gmm`, `ape`, `average` or `vcov_from_scores`.
    Several pyfixest models give a dict of results by model name. `data` is needed only for columns that
    the fit does not hold; its rows are matched to the fit's, or refused.
    """
    require_design(design)
    several = _hosts.several_models(fit)
    if several is not None:
        return {name: vcov(model, design, data) for name, model in several.items()}
    stored = _hosts.stored_result(fit)
    if stored is not None and stored.design == design and data is None:
        emit(stored.warnings)
        return stored
    return infer(_hosts.read_estimate(fit, design, data), design)


def vcov_from_scores(
    scores: Any,
    bread: Any,
    data: Any,
    design: Design,
    *,
    coef: Any = None,
    names: Sequence[str] | None = None,
    fixed_effects: Names | None = None,
    n_parameters: int | None = None,
    frequency_weights: Any = None,
    residuals: Any = None,
    regressors: Any = None,
    weights: Any = None,
) -> Result:
    """The variance of any estimator whose error is about the sum of the rows of ``scores @ bread``.

    For least squares, `scores` is ``X * residuals[:, None]`` and `bread` is ``inv(X.T @ X)``. `data` has
    one row for each row of `scores`, in the same order. ``np.asarray(result)`` is the bare matrix.

    Parameters
    ----------
    coef, names
        The estimates, needed for tests and intervals, and their names.
    fixed_effects
        Columns of `data` that were absorbed, for the small-sample factor.
    n_parameters
        The number of other parameters. By default, the number of columns of `bread`.
    frequency_weights
        How many copies each row stands for. A row's score is then the total over its copies.
    residuals
        A regression's residuals. With them the leverage check sees the regressors, not just cluster sizes.
    regressors, weights
        The jackknife and CR2 need `regressors` and `residuals`, such that a row's score is its regressors, net of
        the `fixed_effects`, times its weight and its residual. For IV these are the fitted regressors. `weights`
        are by default the `frequency_weights`, or 1; for a GLM, pass the working weights and residuals.
    """
    frame = as_frame(data)
    rows, matrix = as_floats("scores", scores), np.atleast_2d(as_floats("bread", bread))
    rows = rows[:, None] if rows.ndim == 1 else rows
    if rows.ndim != 2 or matrix.ndim != 2 or rows.shape[1] != matrix.shape[0] or not rows.size:
        raise DesignError(f"`scores` of shape {rows.shape} cannot be multiplied by `bread` of shape {matrix.shape}.")
    if not np.isfinite(matrix).all():
        raise DesignError("`bread` holds missing or infinite values.")
    if len(frame) != len(rows):
        raise DesignError(f"`data` has {len(frame):,} rows but `scores` has {len(rows):,}. Pass the fit's rows.")
    if isinstance(scores, pd.DataFrame | pd.Series) and _reordered(scores.index, frame.index):
        raise DesignError("`scores` and `data` have the same row labels in different orders. Align them first.")

    count = matrix.shape[1]
    values = np.full(count, np.nan) if coef is None else np.atleast_1d(as_floats("coef", coef))
    labels = _coefficient_names(names, coef, bread, scores, count)
    if values.shape != (count,) or len(labels) != count or len(set(labels)) != count:
        raise DesignError(f"`coef` and `names` need {count} entries each, and the names must differ.")
    frequency = (
        None if frequency_weights is None else check_frequency("frequency_weights", frequency_weights, len(rows))
    )
    effects = tuple(read_dimension(frame, name) for name in parse_names("fixed_effects", fixed_effects))
    n_slopes = count if n_parameters is None else check_whole("n_parameters", n_parameters, 0)
    estimate = Estimate(
        labels, values, rows, matrix, frame.copy(deep=False), n_slopes, effects, frequency, weights=frequency
    )
    if residuals is not None:
        errors = as_floats("residuals", residuals)
        if errors.shape != (len(rows),) or not np.isfinite(errors).all():
            raise DesignError(f"`residuals` must hold a finite number for each of the {len(rows):,} rows.")
        own = frequency if weights is None else check_weights("weights", weights, len(rows))
        estimate = replace(estimate, partialled=Partialled(rows, matrix, errors, own))
    if regressors is not None:
        estimate = _with_regressors(estimate, as_floats("regressors", regressors), design)
    return infer(estimate.counting(frequency), design, keep=True)


def _with_regressors(estimate: Estimate, regressors: Array, design: Design) -> Estimate:
    given, (n_rows, width) = estimate.partialled, estimate.scores.shape
    if given is None:
        raise DesignError("`regressors` needs `residuals` too.")
    regressors = regressors[:, None] if regressors.ndim == 1 else regressors
    if regressors.shape != (n_rows, width) or not np.isfinite(regressors).all():
        raise DesignError(f"`regressors` must be finite, and have the shape of `scores`, {(n_rows, width)}.")
    weights = np.ones(n_rows) if given.weights is None else given.weights
    rows = demean(regressors, estimate.fixed_effects, weights) * np.sqrt(weights)[:, None]
    gaps = rows * (np.sqrt(weights) * given.residuals)[:, None] - given.scores
    if (np.linalg.norm(gaps, axis=0) > 1e-4 * np.linalg.norm(given.scores, axis=0)).any():
        raise DesignError(
            "`scores` is not `regressors` times `weights` times `residuals`. Check the order of the rows, and "
            "list any `fixed_effects` that the regressors were demeaned by."
        )
    if not inverts(given.bread, rows):
        raise DesignError("`bread` is not the inverse of the weighted cross-product of `regressors`.")
    if estimate.n_slopes > width and require_design(design).small_sample in POWERS:
        raise DesignError(
            f"`n_parameters` is {estimate.n_slopes}, but `regressors` has {width} columns. Every parameter's "
            "leverage counts, so include them all, or list them as `fixed_effects`."
        )
    return replace(estimate, partialled=replace(given, regressors=rows))


def _reordered(first: pd.Index, second: pd.Index) -> bool:
    return not first.equals(second) and bool(first.isin(second).all())


def _coefficient_names(names: Any, coef: Any, bread: Any, scores: Any, count: int) -> tuple[str, ...]:
    if names is None and isinstance(coef, pd.Series):
        names = coef.index
    for labelled in (bread, scores):
        if names is None and isinstance(labelled, pd.DataFrame) and labelled.shape[1] == count:
            names = labelled.columns
    return tuple(f"b{k}" for k in range(count)) if names is None else tuple(map(str, names))
