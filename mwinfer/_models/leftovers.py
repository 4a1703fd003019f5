"""What a host's iterations left of the fixed effects in its residuals and regressors.

pyfixest and fixest stop at an absolute tolerance, so a variable in small units, such as deaths per head, can keep
much of them. The estimates' error is of second order in what is left, but the variance's is of first order.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._core.groups import Array, Groups
from .._core.last_step import LastStep, RowsOfScores, inverts
from .._core.leverage import Partialled
from .._errors import DesignError
from .model import demean

# As shares of a column's length. A standard error can be off by some 40 times the share in the levels' means.
_NEGLIGIBLE, _NEGLIGIBLE_WITH_SLOPES = 1e-5, 1e-4
# Of its sum of squares. A regressor that keeps less may be in the model only because the host stopped early.
_LEAST_KEPT = 0.75
# In standard errors.
_AT_OPTIMUM = 0.1


def without_leftovers(
    sandwich: Partialled, effects: Sequence[Groups], coef: Array, *, linear: bool, slopes: bool
) -> tuple[Partialled, bool]:
    """The sandwich, with the rest of the effects taken out where that is possible; and whether all is then well."""
    if len(effects) + slopes < 2:
        return sandwich, True
    step = LastStep.of(sandwich, (), coef)
    limit = _NEGLIGIBLE_WITH_SLOPES if slopes else _NEGLIGIBLE
    # A GLM's working residuals have no units, and the host's own test of convergence covers them.
    columns = [_mixture(sandwich, step), *[step.residuals] * linear]
    shares = _shares_in_means(columns, effects, step.root)
    in_regressors = bool(shares[0] > limit) and _shows_regressors(sandwich, step)
    in_residuals = bool((shares[1:] > limit).any())
    if not (in_regressors or in_residuals):
        return sandwich, True
    mended = None if slopes else _mended(sandwich, step, effects, in_regressors, in_residuals)
    return (sandwich, False) if mended is None else (mended, _at_optimum(mended, coef))


def _mixture(sandwich: Partialled, step: LastStep) -> Array:
    """Of the regressors, each at about the same length, so that one pass tests them all."""
    given = sandwich.scores if sandwich.regressors is None else sandwich.regressors
    lengths = np.sqrt(np.einsum("ij,ij->j", given, given))
    mixed = given @ (np.random.default_rng(0).uniform(1, 2, len(lengths)) / np.where(lengths > 0, lengths, 1))
    return RowsOfScores(mixed[:, None], step.residuals)[:].ravel() if sandwich.regressors is None else mixed


def _shares_in_means(columns: Sequence[Array], effects: Sequence[Groups], root: Array) -> Array:
    """For each column, which carries the `root` of the weights: the most that one effect's means hold of it."""
    weights, weighted, most = root**2, [root * column for column in columns], np.zeros(len(columns))
    for effect in effects:
        sums = np.array([effect.sizes(column) for column in weighted])
        most = np.maximum(most, sums**2 @ (1 / np.maximum(effect.sizes(weights), 1e-300)))
    return np.sqrt(most / np.maximum([column @ column for column in columns], 1e-300))


def _shows_regressors(sandwich: Partialled, step: LastStep) -> bool:
    """A residual of zero hides its row from the scores."""
    return sandwich.regressors is not None or bool(step.residuals.all()) or inverts(step.bread, step.regressors[:])


def _mended(
    sandwich: Partialled, step: LastStep, effects: Sequence[Groups], in_regressors: bool, in_residuals: bool
) -> Partialled | None:
    rows, root, residuals, bread = step.regressors[:], step.root[:, None], sandwich.residuals, sandwich.bread
    weights = step.root**2
    try:
        net = demean(rows / np.where(root > 0, root, 1), effects, weights) * root if in_regressors else rows
        if in_residuals:
            shown = True if sandwich.regressors is not None else residuals != 0
            residuals = demean(residuals[:, None], effects, weights)[:, 0] * shown
    except DesignError:
        return None
    if in_regressors:
        lengths = np.maximum(np.linalg.norm(rows, axis=0), 1e-300)
        before, after = rows / lengths, net / lengths
        kept = np.linalg.lstsq(before.T @ before, after.T @ after, rcond=None)[0]
        if np.linalg.eigvals(kept).real.min() < _LEAST_KEPT:
            return None
        # The bread holds the inverse of the regressors' cross-product, which has changed.
        bread = np.linalg.solve(kept, bread * lengths[:, None]) / lengths[:, None]
    regressors = None if sandwich.regressors is None else net
    return replace(
        sandwich, scores=net * root * residuals[:, None], bread=bread, residuals=residuals, regressors=regressors
    )


def _at_optimum(sandwich: Partialled, coef: Array) -> bool:
    """The sum of the influence rows is the step that the host has yet to take."""
    influence = sandwich.scores @ sandwich.bread
    allowed = _AT_OPTIMUM * np.linalg.norm(influence, axis=0) + 1e-9 * np.abs(coef)
    return bool((np.abs(influence.sum(axis=0)) <= allowed).all())
