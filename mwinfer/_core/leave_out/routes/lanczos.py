"""(I - H_cc)^-p z from products with H_cc alone, for every cluster and column of a batch at once.

Lanczos' iteration gives a few vectors V and the tridiagonal J = V' H_cc V. The answer is V (I - J)^-p V' z, with
the pseudo-inverse where J has an eigenvalue of 1. It stops once the residual for p = 1 is negligible, which also
bounds the error for p = 1/2. Vectors are columns by clusters by rows, so that each system's numbers are adjacent.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from ...batches import transposed
from ...groups import Array
from .kernel import ALONE, gain
from .route import Rows, Shape

Operator = Callable[[Array], Array]

_TOLERANCE = 1e-8
_USUAL_STEPS, _MOST_STEPS = 7, 600
# Later vectors are made again rather than kept.
_MOST_KEPT = 24


def cost(shape: Shape, rows: Array, product: Array) -> Array:
    """Given that of one `product` with H_cc."""
    # Each step shrinks the residual by about the leverage.
    steps = min(_USUAL_STEPS, 1 + np.log(_TOLERANCE) // np.log(min(shape.leverage, 0.5)))
    return steps * (product + 7 * rows * shape.targets) + 6000 * shape.targets


def times(matrix: sparse.sparray, vectors: Array) -> Array:
    return np.array([matrix @ vector.ravel() for vector in vectors])


def add_times(total: Array, matrix: sparse.sparray, vectors: Array) -> None:
    for own, vector in zip(total, vectors, strict=True):
        own += (matrix @ vector).reshape(own.shape)


def on_regressors(vectors: Array, net: Array) -> Array:
    """Q_c Q_c' times each."""
    fitted = np.empty_like(vectors)
    np.matmul(vectors.swapaxes(0, 1) @ net, transposed(net), out=fitted.swapaxes(0, 1))
    return fitted


def adjust(hat: Operator, rows: Rows, net: Array) -> tuple[Array, Array] | None:
    """As a route's `adjust`, or None if the iteration does not converge.

    It starts from Q, which is `net`: any contrast is then as accurate as the estimates, and no trace of the fixed
    effects, whose eigenvalues may be 1, slows it down.
    """
    targets = rows.targets
    if rows.problem.direct is None:
        directions, back = rows.problem.directions
        start = (directions.T @ net.reshape(-1, net.shape[2]).T).reshape(-1, *net.shape[:2])
    else:
        start, back = np.ascontiguousarray(np.moveaxis(targets, 2, 0)), np.eye(targets.shape[2])
    found = _change_and_dropped(hat, start, rows.problem.power)
    if found is None:
        return None

    def as_targets(vectors: Array) -> Array:
        return (vectors.reshape(len(back), -1).T @ back).reshape(targets.shape)

    return targets + as_targets(found[0]), targets[:, :0] if found[1] is None else as_targets(found[1])


def _change_and_dropped(hat: Operator, start: Array, power: float) -> tuple[Array, Array | None] | None:
    length = np.sqrt(np.einsum("kcn,kcn->kc", start, start))
    iteration = _Iteration(hat, start * _inverse(length)[..., None])
    if not iteration.converge():
        return None
    values, vectors = _decomposed(np.array(iteration.diagonal), np.array(iteration.beside))
    weights, alone = vectors[..., 0, :] * length[..., None], values > 1 - ALONE
    coefs = [np.einsum("kcij,kcj->ikc", vectors, weights * (gain(values, power) - 1))]
    if alone.any():
        coefs.append(np.einsum("kcij,kcj->ikc", vectors, weights * alone))
    sums = np.zeros((len(coefs), *start.shape))
    for step, vector in enumerate(iteration.vectors()):
        for total, coef in zip(sums, coefs, strict=True):
            total += vector * coef[step, ..., None]
    return sums[0], sums[1] if alone.any() else None


class _Iteration:
    def __init__(self, hat: Operator, first: Array) -> None:
        self._hat, self._kept = hat, [first]
        self.diagonal: list[Array] = []
        # Zero from the step at which a system is done.
        self.beside: list[Array] = []

    def converge(self) -> bool:
        previous = current = self._kept[0]
        beside, residual = np.zeros(current.shape[:2]), np.ones(current.shape[:2])
        pivots, singular = np.ones((2, *beside.shape)), np.zeros(beside.shape, bool)
        for step in range(_MOST_STEPS):
            following = self._hat(current)
            if step:
                following -= previous * beside[..., None]
            self.diagonal.append(np.einsum("kcn,kcn->kc", following, current))
            following -= current * self.diagonal[-1][..., None]
            # Those of I - J give the residual. One of (1 - ALONE) I - J is negative once J has a unit eigenvalue.
            pivots = np.array([1, 1 - ALONE])[:, None, None] - self.diagonal[-1] - beside**2 * _inverse(pivots)
            singular |= pivots[1] <= 0
            beside = np.sqrt(np.einsum("kcn,kcn->kc", following, following))
            with np.errstate(over="ignore", invalid="ignore"):
                residual = residual * beside * np.abs(_inverse(pivots[0]))
            done, unsure = ~singular & (residual < _TOLERANCE), singular & (beside > 0)
            if unsure.any() and (step < 32 or step % 16 == 0):
                done[unsure] = beside[unsure] * self._last_entries(unsure) < _TOLERANCE
            beside[done | (beside < 1e-14)] = 0
            self.beside.append(beside)
            if not beside.any():
                return True
            following *= _inverse(beside)[..., None]
            previous, current = current, following
            if len(self._kept) < _MOST_KEPT:
                self._kept.append(current)
        return False

    def vectors(self) -> Iterator[Array]:
        yield from self._kept
        previous, current = self._kept[-2:] if len(self._kept) > 1 else self._kept * 2
        for step in range(len(self._kept) - 1, len(self.diagonal) - 1):
            following = self._hat(current)
            following -= previous * self.beside[step - 1][..., None]
            following -= current * self.diagonal[step][..., None]
            following *= _inverse(self.beside[step])[..., None]
            previous, current = current, following
            yield current

    def _last_entries(self, systems: Array) -> Array:
        """Of the solution and of the part that is dropped, which must both have settled."""
        diagonal = np.array([step[systems] for step in self.diagonal])
        values, vectors = _decomposed(diagonal, np.array([step[systems] for step in self.beside] + [diagonal[0]]))
        ends = vectors[:, 0] * vectors[:, -1]
        return np.abs((ends * gain(values, 1)).sum(axis=1)) + np.abs((ends * (values > 1 - ALONE)).sum(axis=1))


def _decomposed(diagonal: Array, beside: Array) -> tuple[Array, Array]:
    """Steps come first in both, and the last of `beside` is not used."""
    steps = np.arange(len(diagonal))
    matrices = np.zeros((*diagonal.shape[1:], len(steps), len(steps)))
    matrices[..., steps, steps] = np.moveaxis(diagonal, 0, -1)
    matrices[..., steps[1:], steps[:-1]] = np.moveaxis(beside[:-1], 0, -1)
    return np.linalg.eigh(matrices)


def _inverse(values: Array) -> Array:
    return 1 / np.where(values == 0, np.inf, values)
