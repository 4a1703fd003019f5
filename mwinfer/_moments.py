"""M-estimation and GMM with the user's own objective or moments."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, optimize

from . import _columns
from ._core.groups import Array
from ._derivatives import Rows, differentiate, natural_scale
from ._design import Design, require_design
from ._engine import infer
from ._errors import DesignError, check_whole
from ._estimate import Estimate, as_floats
from ._result import Result

UserFunction = Callable[[Array, Any], Any]

_NEWTON_STEPS = 12


def mestimate(
    objective: UserFunction,
    start: Any,
    data: Any,
    design: Design,
    *,
    gradient: UserFunction | None = None,
    hessian: UserFunction | None = None,
    max_iterations: int = 1000,
) -> Result:
    """Minimise the sum of ``objective(theta, data)``, which returns one smooth loss for each row.

    `start` is a sequence, or a mapping or Series that also names the parameters. ``gradient(theta, data)``
    returns rows by parameters, and ``hessian(theta, data)`` the mean Hessian. Both are optional, and are
    checked against numerical derivatives.
    """
    problem = _Problem(start, data, design, max_iterations)
    losses = problem.rows("objective", objective, width=1)
    scale = natural_scale(losses, problem.start)
    size = float(losses(problem.start).std()) or 1.0

    def numerical_gradient(theta: Array) -> Array:
        return differentiate(losses, theta, scale)[:, 0]

    scores = numerical_gradient if gradient is None else problem.rows("gradient", gradient, len(scale))
    with np.errstate(all="ignore"):
        found = optimize.minimize(
            lambda x: np.nan_to_num(losses(x * scale).mean() / size, nan=np.inf),
            problem.start / scale,
            jac=lambda x: scores(x * scale).mean(axis=0) * scale / size,
            method="BFGS",
            options={"maxiter": problem.max_iterations, "gtol": 1e-7},
        )
    theta = problem.accept(found.x * scale, out_of_iterations=found.status == 1)
    scale = natural_scale(losses, theta)
    if gradient is not None:
        _check_derivative("gradient", scores(theta) * scale, numerical_gradient(theta) * scale)
    theta, jacobian, bread = problem.refine(scores, problem.jacobian("hessian", hessian), theta, scale, None)
    if np.linalg.eigvalsh((jacobian + jacobian.T) * np.outer(scale, scale))[0] <= 0:
        raise DesignError("The optimiser stopped at a point that is not a minimum of `objective`. Try another `start`.")
    return problem.result(theta, scores(theta), bread)


def gmm(
    moments: UserFunction,
    start: Any,
    data: Any,
    design: Design,
    *,
    steps: int = 1,
    weight: Any = None,
    jacobian: UserFunction | None = None,
    max_iterations: int = 1000,
) -> Result:
    """GMM on ``moments(theta, data)``, which returns rows by moments.

    The first step uses `weight`, by default the identity. With ``steps=2``, the second uses the inverse of
    the moments' mean outer product, so the estimates never depend on the design.
    ``jacobian(theta, data)`` is optional, and returns the mean derivative, moments by parameters.
    """
    if steps not in (1, 2):
        raise DesignError(f"`steps` must be 1 or 2, not {steps!r}.")
    problem = _Problem(start, data, design, max_iterations)
    rows, theta = problem.rows("moments", moments), problem.start
    count = rows(theta).shape[1]
    if count < len(theta):
        raise DesignError(f"{count} moments cannot identify {len(theta)} parameters.")
    analytic = problem.jacobian("jacobian", jacobian)
    root = np.eye(count) if weight is None else _root_of_weight(weight, count)
    for step in range(steps):
        if step:
            root = _efficient_root(rows(theta))
        # With as many moments as parameters the weight is irrelevant, so choose one that suits the solver.
        weighted = root if count > len(theta) else None
        theta = _least_squares(problem, rows, theta, weighted)
        theta, _, bread = problem.refine(rows, analytic, theta, natural_scale(rows, theta), weighted)
    return problem.result(theta, rows(theta), bread)


class _Problem:
    def __init__(self, start: Any, data: Any, design: Design, max_iterations: int) -> None:
        labelled = pd.Series(start) if isinstance(start, Mapping | pd.Series) else None
        self.start = np.array(as_floats("start", start if labelled is None else labelled), ndmin=1)
        if self.start.ndim != 1 or not self.start.size or not np.isfinite(self.start).all():
            raise DesignError("`start` must hold one finite number for each parameter.")
        names = (f"b{k}" for k in range(len(self.start))) if labelled is None else labelled.index
        self.names, self.design = tuple(map(str, names)), require_design(design)
        self.frame = _columns.as_frame(data).copy(deep=False)
        self.data = self.frame.copy(deep=False) if isinstance(data, pd.DataFrame) else data
        self.max_iterations = check_whole("max_iterations", max_iterations, 1)

    def rows(self, argument: str, function: UserFunction, width: int | None = None) -> Rows:
        def evaluate(theta: Array) -> Array:
            values = as_floats(argument, function(theta.copy(), self.data))
            return values[:, None] if values.ndim == 1 else values

        first = evaluate(self.start)
        if first.ndim != 2 or len(first) != len(self.frame) or width not in (None, first.shape[1]):
            wanted = f"{len(self.frame):,} rows" + (f" and {width} columns" if width else "")
            raise DesignError(f"`{argument}` must return {wanted}, not shape {first.shape}. Do not sum over rows.")
        _check_finite(first, f"`{argument}` is not finite at `start`")
        return evaluate

    def jacobian(self, argument: str, function: UserFunction | None) -> tuple[str, Rows] | None:
        if function is None:
            return None
        return argument, lambda theta: np.atleast_2d(as_floats(argument, function(theta.copy(), self.data)))

    def accept(self, theta: Array, *, out_of_iterations: bool) -> Array:
        if out_of_iterations or not np.isfinite(theta).all():
            raise self._not_converged()
        return theta

    def refine(
        self, rows: Rows, analytic: tuple[str, Rows] | None, theta: Array, scale: Array, root: Array | None
    ) -> tuple[Array, Array, Array]:
        """Newton steps, until one is negligible next to the standard errors. Returns theta, G and the bread."""

        def numerical(at: Array, width: float = 1) -> Array:
            return differentiate(lambda point: rows(point).mean(axis=0), at, width * scale)

        for _ in range(_NEWTON_STEPS):
            with np.errstate(all="ignore"):
                values, jacobian = rows(theta), numerical(theta)
            _check_finite(values, "The moments are not finite where the optimiser stopped")
            if not np.isfinite(jacobian).all():
                raise DesignError("The derivatives are not finite at the solution. It may lie on a boundary.")
            units = scale / _spread(values)[:, None]
            if analytic is not None:
                given = analytic[1](theta)
                if given.shape != jacobian.shape:
                    raise DesignError(f"`{analytic[0]}` must return shape {jacobian.shape}, not {given.shape}.")
                _check_derivative(analytic[0], given * units, jacobian * units)
                jacobian = given
            singular = np.linalg.svd(jacobian * units, compute_uv=False)
            if singular[-1] <= 1e-8 * singular[0]:
                raise DesignError(
                    "The Jacobian is singular, so the parameters are not identified. Look for collinear "
                    "regressors, an unused parameter, or an estimate that runs off to infinity."
                )
            whitener = np.diag(1 / _spread(values)) if root is None else root
            solve = np.linalg.pinv(whitener @ jacobian * scale, rcond=0) @ whitener
            bread = -(scale[:, None] * solve).T / len(values)
            influence = values @ bread
            step = influence.sum(axis=0)
            if (np.abs(step) <= 1e-6 * np.linalg.norm(influence, axis=0) + 1e-13 * np.abs(theta)).all():
                if not _agree(numerical(theta, 0.25) * units, jacobian * units):
                    raise DesignError("The function is not smooth at the solution, so it has no usable derivative.")
                return theta, jacobian, bread
            theta = theta + step
        raise self._not_converged()

    def result(self, theta: Array, scores: Array, bread: Array) -> Result:
        estimate = Estimate(self.names, theta, scores, bread, self.frame, n_slopes=len(theta))
        return infer(estimate, self.design, keep=True)

    def _not_converged(self) -> DesignError:
        return DesignError(
            f"The optimiser did not converge in {self.max_iterations:,} iterations. Try another `start`, raise "
            "`max_iterations`, or check that the function is smooth and has a finite minimum."
        )


def _least_squares(problem: _Problem, rows: Rows, start: Array, root: Array | None) -> Array:
    scale, spread = natural_scale(rows, start), _spread(rows(start))
    whitener = np.diag(1 / spread) if root is None else root / np.linalg.norm(root * spread)
    with np.errstate(all="ignore"):
        found = optimize.least_squares(
            lambda x: whitener @ rows(start + (x - 1) * scale).mean(axis=0),
            np.ones(len(start)),
            jac="3-point",
            gtol=1e-14,
            ftol=1e-14,
            xtol=1e-12,
            max_nfev=problem.max_iterations,
        )
    return problem.accept(start + (found.x - 1) * scale, out_of_iterations=found.status == 0)


def _spread(values: Array) -> Array:
    spread = np.sqrt((values**2).mean(axis=0))
    return np.where(spread > 0, spread, 1)


def _root_of_weight(weight: Any, count: int) -> Array:
    matrix = as_floats("weight", weight)
    try:
        if matrix.shape == (count, count):
            return linalg.cholesky((matrix + matrix.T) / 2)
    except (linalg.LinAlgError, ValueError):
        pass
    raise DesignError(f"`weight` must be a positive definite {count} x {count} matrix.")


def _efficient_root(values: Array) -> Array:
    spread = _spread(values)
    _, singular, directions = np.linalg.svd(values / spread, full_matrices=False)
    if singular[-1] < 1e-10 * singular[0]:
        raise DesignError(
            "The moments are collinear, so the second step has no weight matrix. Drop the redundant ones."
        )
    return directions / singular[:, None] / spread


def _agree(first: Array, second: Array) -> bool:
    return bool((np.linalg.norm(first - second, axis=0) <= 0.02 * np.linalg.norm(second, axis=0) + 1e-9).all())


def _check_derivative(argument: str, given: Array, numerical: Array) -> None:
    if not _agree(given, numerical):
        raise DesignError(
            f"`{argument}` does not match the numerical derivative. Check its sign and scale, or leave it out."
        )


def _check_finite(values: Array, complaint: str) -> None:
    bad = int((~np.isfinite(values)).any(axis=1).sum())
    if bad:
        raise DesignError(f"{complaint}, on {bad:,} rows. Drop rows with missing values, or try another `start`.")
