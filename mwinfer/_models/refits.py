"""The same regression again and again, with a few regressors changed. The last of those is the one tested."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from .._core.groups import Array
from .._core.last_step import LastStep
from .._core.leave_out.least_squares import LeastSquares
from .._core.resampling.jackknifed import Staying
from .._core.resampling.studentiser import Refit
from .._errors import DesignError
from .model import Model, demean
from .regression import glm

# The share of a column's length below which it counts as collinear.
_COLLINEAR = 1e-6


class LinearRefits:
    """The fixed effects and the other regressors are partialled out of the two outcomes only once."""

    def __init__(self, model: Model, controls: Array, outcomes: Array) -> None:
        self._weights, self._effects = model.weights, model.estimate.fixed_effects
        self._root = np.sqrt(self._weights)[:, None]
        self._basis = np.zeros((len(controls), 0))
        if controls.size:
            self._basis = _orthonormal(*self.partialled(controls))
        self._outcomes = self.partialled(outcomes)[0]
        self._staying = Staying(self._basis, self._effects, self._root[:, 0])

    def partialled(self, columns: Array) -> tuple[Array, Array]:
        """Times the root of the weights; and each column's length before."""
        if self._effects:
            columns = columns - self._weights @ columns / self._weights.sum()
        net = demean(columns, self._effects, self._weights) * self._root
        return net - self._basis @ (self._basis.T @ net), np.sqrt(self._weights @ columns**2)

    def spans(self, columns: Array) -> Array:
        net, lengths = self.partialled(columns)
        return np.linalg.norm(net, axis=0) <= _COLLINEAR * lengths

    def fit(self, draws: Sequence[Array]) -> Iterator[Refit | None]:
        """None where the tested regressor is collinear."""
        net, lengths = self.partialled(np.hstack(draws))
        for own, sizes in zip(np.hsplit(net, len(draws)), np.split(lengths, len(draws)), strict=True):
            tested, outcomes, others = own[:, -1].copy(), self._outcomes, own[:, :-1]
            if others.size:
                others = _orthonormal(others, sizes[:-1])
                tested, outcomes = (values - others @ (others.T @ values) for values in (tested, outcomes))
            length = np.linalg.norm(tested)
            if length <= _COLLINEAR * sizes[-1]:
                yield None
                continue
            coef = tested @ outcomes / length**2
            residuals = outcomes - np.outer(tested, coef)
            step = functools.partial(self._step, others, tested, residuals, coef)
            moved = functools.partial(np.column_stack, [others, tested / length])
            yield Refit(coef, tested / length**2, residuals, step, self._staying, moved)

    def _step(self, others: Array, tested: Array, residuals: Array, coef: Array) -> LastStep:
        length = np.linalg.norm(tested)
        basis = np.column_stack([self._basis, others, tested / length])
        identity = np.eye(basis.shape[1])
        return LastStep(
            basis, identity, residuals[:, 0], self._weights, self._effects, coef[:1], identity[:, -1:] / length
        )


class NonlinearRefits:
    """The outcome stays as it is, which only the null of no effect allows. So there is no second outcome."""

    def __init__(self, model: Model, controls: Array) -> None:
        self._model, self._controls = model, controls

    def fit(self, draws: Sequence[Array]) -> Iterator[Refit | None]:
        """None where the tested regressor is collinear, or the fit diverges."""
        return map(self._fit, draws)

    def _fit(self, moved: Array) -> Refit | None:
        model, regressors = self._model, np.hstack([self._controls, moved])
        effects, offset = model.estimate.fixed_effects, 0 if model.offset is None else model.offset
        try:
            fit = glm(
                model.family,
                regressors,
                model.outcome,
                model.weights,
                effects,
                hessian=model.hessian,
                offset=offset,
                start=model.index,
            )
        except (DesignError, np.linalg.LinAlgError):
            return None
        if regressors.shape[1] - 1 not in fit.kept:
            return None
        last = np.eye(len(fit.kept))[:, -1:]
        step = LeastSquares(LastStep.of(fit.sandwich, effects, fit.coef)).mapped(last, fit.coef[-1:]).step
        return refit_of(step, np.array([fit.coef[-1], 0]))


def refit_of(step: LastStep, coef: Array) -> Refit:
    """For a step with one estimate, and a second outcome that it fits exactly."""
    residuals = np.column_stack([step.residuals, np.zeros(len(step.residuals))])
    return Refit(coef, step.regressors[:] @ step.to_targets[:, 0], residuals, lambda: step)


def _orthonormal(columns: Array, lengths: Array) -> Array:
    vectors, sizes, _ = np.linalg.svd(columns / np.where(lengths > 0, lengths, 1), full_matrices=False)
    return vectors[:, sizes > _COLLINEAR / 1000]
