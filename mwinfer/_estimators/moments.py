"""M-estimation and GMM with the user's own objective or moments."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, optimize

from .._core.groups import Array
from .._design.design import Design, require_design
from .._design.frames import as_frame, widened
from .._errors import DesignError, check_whole
from .._models.derivatives import Rows, differentiate, natural_basis
from .._models.equations import equations, is_definite
from .._models.estimate import Estimate, as_floats
from .._results.inference import infer
from .._results.result import Result

UserFunction = Callable[[Array, Any], Any]

_RESTARTS = 5
_NEWTON_STEPS = 8
_ADVICE = "Try another `start`, raise `max_iterations`, or check that the function is smooth and has a finite minimum."
_SINGULAR = (
    "The Jacobian is singular, so the parameters are not identified. Look for collinear regressors, an unused "
    "parameter, or an estimate that runs off to infinity."
)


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
    checked against numerical derivatives. The fit fails if it needs more than `max_iterations` steps.
    """
    problem = _Problem(start, data, design, max_iterations)
    losses = problem.rows("objective", objective, width=1)
    analytic = None if gradient is None else problem.rows("gradient", gradient, len(problem.start))

    def scores_along(basis: Array) -> Rows:
        if analytic is None:
            return lambda theta: differentiate(losses, theta, basis)[:, 0]
        return lambda theta: analytic(theta) @ basis

    def minimise(start: Array, basis: Array) -> tuple[Array, bool]:
        size, scores = float(losses(start).std()) or 1.0, scores_along(basis)
        found = optimize.minimize(
            lambda x: np.nan_to_num(losses(start + basis @ x).mean() / size, nan=np.inf),
            np.zeros(len(start)),
            jac=lambda x: scores(start + basis @ x).mean(axis=0) / size,
            method="BFGS",
            options={"maxiter": problem.max_iterations, "gtol": 1e-7},
        )
        return found.x, found.status == 1

    theta, basis = problem.solve(losses, problem.start, minimise)
    scores = scores_along(basis)
    if analytic is not None:
        _check_derivative("gradient", scores(theta), differentiate(losses, theta, basis)[:, 0])
    given = problem.jacobian("hessian", hessian, len(theta))
    mapped = None if given is None else ("hessian", lambda point: basis.T @ given(point) @ basis)
    theta, jacobian, bread = problem.refine(scores, mapped, theta, basis, None)
    if np.linalg.eigvalsh(jacobian + jacobian.T)[0] <= 0:
        raise DesignError("The optimiser stopped at a point that is not a minimum of `objective`. Try another `start`.")
    return problem.result(theta, scores, bread, basis, hessian=True)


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

    `start` is as in `mestimate`. The fit fails if it needs more than `max_iterations` steps.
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
    given = problem.jacobian("jacobian", jacobian, count)
    root = np.eye(count) if weight is None else _root_of_weight(weight, count)

    def minimise(start: Array, basis: Array) -> tuple[Array, bool]:
        # With as many moments as parameters the weight is irrelevant, so choose one that suits the solver.
        whitener = _whitener(rows(start)) if count == len(start) else root / np.linalg.norm(rows(start) @ root.T)
        found = optimize.least_squares(
            lambda x: whitener @ rows(start + basis @ x).mean(axis=0),
            np.zeros(len(start)),
            jac="3-point",
            gtol=None,
            ftol=1e-14,
            xtol=1e-12,
            max_nfev=problem.max_iterations,
        )
        return found.x, found.status == 0

    for step in range(steps):
        root = _whitener(rows(theta), strict=True) if step else root
        theta, basis = problem.solve(rows, theta, minimise)
        mapped = None if given is None else ("jacobian", lambda point, basis=basis: given(point) @ basis)
        theta, slopes, bread = problem.refine(rows, mapped, theta, basis, root if count > len(theta) else None)
    if count == len(theta) and is_definite(basis.T @ slopes):
        # These moments are the gradient of some loss, and are treated as `mestimate` would treat it.
        return problem.result(
            theta, lambda point: rows(point) @ basis, np.linalg.solve(basis, bread), basis, hessian=True
        )
    return problem.result(theta, rows, bread, basis, hessian=False)


class _Problem:
    def __init__(self, start: Any, data: Any, design: Design, max_iterations: int) -> None:
        labelled = pd.Series(start) if isinstance(start, Mapping | pd.Series) else None
        self.start = np.array(as_floats("start", start if labelled is None else labelled), ndmin=1)
        if self.start.ndim != 1 or not self.start.size or not np.isfinite(self.start).all():
            raise DesignError("`start` must hold one finite number for each parameter.")
        names = (f"b{k}" for k in range(len(self.start))) if labelled is None else labelled.index
        self.names, self.design = tuple(map(str, names)), require_design(design)
        self.frame = as_frame(data).copy(deep=False)
        self.data = widened(self.frame) if isinstance(data, pd.DataFrame) else data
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

    def jacobian(self, argument: str, function: UserFunction | None, height: int) -> Rows | None:
        if function is None:
            return None

        def evaluate(theta: Array) -> Array:
            matrix = np.atleast_2d(as_floats(argument, function(theta.copy(), self.data)))
            if matrix.shape != (height, len(theta)):
                raise DesignError(f"`{argument}` must return shape {(height, len(theta))}, not {matrix.shape}.")
            return matrix

        return evaluate

    def solve(
        self, rows: Rows, theta: Array, minimise: Callable[[Array, Array], tuple[Array, bool]]
    ) -> tuple[Array, Array]:
        """The solution and its natural basis. The basis at a poor start can mislead, so restart until it settles."""
        basis, identified = natural_basis(rows, theta)
        for _ in range(_RESTARTS):
            with np.errstate(all="ignore"):
                _check_finite(differentiate(rows, theta, basis).sum(axis=2), "The derivatives are not finite")
                move, out_of_iterations = minimise(theta, basis)
            theta = theta + basis @ move
            if not np.isfinite(theta).all() or (out_of_iterations and identified):
                raise DesignError(f"The optimiser did not converge in {self.max_iterations:,} iterations. {_ADVICE}")
            basis, identified = natural_basis(rows, theta)
            if np.abs(move).max() < 1e-2:
                break
        if not identified:
            raise DesignError(_SINGULAR)
        return theta, basis

    def refine(
        self, rows: Rows, analytic: tuple[str, Rows] | None, theta: Array, basis: Array, root: Array | None
    ) -> tuple[Array, Array, Array]:
        """Newton steps, until one is negligible next to the standard errors.

        Returns theta, and the Jacobian and the bread along `basis`.
        """

        def numerical(width: float) -> Array:
            return differentiate(lambda point: rows(point).mean(axis=0), theta, width * basis) / width

        for left in reversed(range(_NEWTON_STEPS)):
            with np.errstate(all="ignore"):
                values, jacobian = rows(theta), numerical(1)
            _check_finite(values, "The moments are not finite where the optimiser stopped")
            if not np.isfinite(jacobian).all():
                raise DesignError("The derivatives are not finite at the solution. It may lie on a boundary.")
            whitener = _whitener(values)
            if analytic is not None:
                given = analytic[1](theta)
                _check_derivative(analytic[0], whitener @ given, whitener @ jacobian)
                jacobian = given
            singular = np.linalg.svd(whitener @ jacobian, compute_uv=False)
            if singular[-1] <= 1e-7 * singular[0]:
                raise DesignError(_SINGULAR)
            weighting = whitener if root is None else root
            solve = -(np.linalg.pinv(weighting @ jacobian, rcond=0) @ weighting).T / len(values)
            influence = values @ solve
            step = influence.sum(axis=0)
            # Rounding can keep the steps from ever reaching the tighter bound.
            if (np.abs(step) <= (1e-7 if left else 1e-3) * np.linalg.norm(influence, axis=0)).all():
                if not _agree(whitener @ numerical(0.3), whitener @ jacobian):
                    raise DesignError("The function is not smooth at the solution, so it has no usable derivative.")
                return theta, jacobian, solve
            theta = theta + basis @ step
        raise DesignError(f"The optimiser did not converge: it stopped where the gradient is not zero. {_ADVICE}")

    def result(self, theta: Array, scores_at: Rows, bread: Array, basis: Array, *, hessian: bool) -> Result:
        scores = scores_at(theta)
        parts = (equations(scores_at, theta, scores, bread, basis, hessian=hessian),)
        estimate = Estimate(self.names, theta, scores, bread @ basis.T, self.frame, len(theta), parts=parts)
        return infer(estimate, self.design, keep=True)


def _root_of_weight(weight: Any, count: int) -> Array:
    matrix = as_floats("weight", weight)
    try:
        if matrix.shape == (count, count):
            return linalg.cholesky((matrix + matrix.T) / 2)
    except (linalg.LinAlgError, ValueError):
        pass
    raise DesignError(f"`weight` must be a positive definite {count} x {count} matrix.")


def _whitener(values: Array, *, strict: bool = False) -> Array:
    """A root of the inverse of the moments' mean outer product."""
    spread = np.sqrt((values**2).mean(axis=0))
    spread[spread == 0] = 1
    _, singular, directions = np.linalg.svd(values / spread / np.sqrt(len(values)), full_matrices=False)
    distinct = singular > 1e-11 * singular[0]
    if strict and not distinct.all():
        raise DesignError(
            "The moments are collinear, so the second step has no weight matrix. Drop the redundant ones."
        )
    return directions / np.where(distinct, singular, 1)[:, None] / spread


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
