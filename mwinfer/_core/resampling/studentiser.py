"""The design's variance of one estimate, for many draws at once.

In each term, a unit's sum is that of a target times the residual on its rows. The target is the estimate's own
weight on the row; under the jackknife and CR2 it is the row of T, with the calibration's scale.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .. import shrinkage
from ..array_source import ArraySource
from ..dimensions.clusters import CLUSTERS
from ..dimensions.decaying import Decaying
from ..dimensions.pairs import Pairs
from ..groups import Array, Groups, Pairing
from ..last_step import LastStep
from ..leave_out.dimension import LeftOutDimension
from ..leave_out.interface import JACKKNIFE
from ..leave_out.least_squares import LeastSquares
from ..shrinkage import Gram
from ..small_sample.factor import Factor
from ..small_sample.leave_out import LeaveOutStep
from ..source import kind_of
from ..sums import group_sums
from ..terms import Plan, Term
from ..variance import Settings
from .jackknifed import Staying, adjusted_together
from .statistics import by_draw


@dataclass(frozen=True)
class Refit:
    """One regressor's coefficient, for the outcomes y and x."""

    coef: Array
    # Times the root of the weights, as are the residuals.
    targets: Array
    residuals: Array
    # Its one estimate is that coefficient.
    step: Callable[[], LastStep]
    # In a linear model, the terms that draws share; and an orthonormal basis of the rest, with the tested one last.
    staying: Staying | None = None
    moved: Callable[[], Array] | None = None


@dataclass(frozen=True)
class Summand:
    term: Term
    weight: float
    # None where each row stands alone.
    units: Groups | None
    # From the units' sums to the term. None for their plain cross-product, which can be taken in blocks.
    gram: Gram | None
    # Whether it belongs to the sum of one-way terms that replaces a variance that is not positive.
    one_way: bool


class Studentiser:
    def __init__(self, source: ArraySource, plan: Plan, settings: Settings, involved: Array) -> None:
        """Terms count if they cover any of the `involved` coefficients."""
        self._source, self._plan, self._settings = source, plan, settings
        self._step = settings.small_sample.step(source, plan)
        shrinkable = plan.shrinkable if settings.shrinkage else ()
        self.summands = [
            *(self._summand(term) for term in plan.terms if term.covers_any(involved)),
            *(self._predicted(term) for term in shrinkable if term.covers_any(involved)),
        ]

    def targets(self, refit: Refit) -> list[Array]:
        """For each summand, one for each entry of its units' codes."""
        return [own[0] for own in self._of_refits([refit])]

    def _of_refits(self, refits: Sequence[Refit]) -> list[Array]:
        """The same, with a row for each refit."""
        found: dict[object, Array] = {}
        for summand in self.summands:
            if self._key(summand) not in found:
                found[self._key(summand)] = self._targets(summand, refits)
        return [found[self._key(summand)] for summand in self.summands]

    def matrices(self, sums: Iterable[Iterable[Array]]) -> Array:
        """The variance and its replacement, from each summand's sums, given in blocks of units."""
        total = np.zeros((2, 1, 1))
        for summand, blocks in zip(self.summands, sums, strict=True):
            gram = sum(own.T @ own for own in blocks) if summand.gram is None else summand.gram(np.vstack(list(blocks)))
            total = total + np.multiply.outer([summand.weight, abs(summand.weight) * summand.one_way], gram)
        return total

    def of_scores(self, scores: Array) -> Array:
        """The variance of the columns' sums and its replacement, under a step that leaves nothing out."""
        copies = self._source.frequency
        rows = scores if copies is None else scores / np.sqrt(copies)[:, None]

        def sums(own: Summand) -> list[Array]:
            return [group_sums(scores, own.units) if own.units else scores if own.term.dimensions else rows]

        return self.matrices(map(sums, self.summands))

    def variances(self, refits: Sequence[Refit]) -> Array:
        """The rows of `Statistics.variances`."""
        residuals = np.array([refit.residuals for refit in refits]).transpose(2, 0, 1)
        targets = self._of_refits(refits)

        def sums(units: Groups | None, own: Array) -> list[Array]:
            rows = residuals[..., units.rows] if isinstance(units, Pairing) else residuals
            products = (rows * own).reshape(2 * len(refits), -1).T
            return [products if units is None else group_sums(products, Groups(units.codes, units.count))]

        return by_draw(self.matrices(map(sums, (summand.units for summand in self.summands), targets)))

    def _leaves_out(self, term: Term) -> bool:
        return isinstance(self._step, LeaveOutStep) and self._plan.leaves_out(term)

    def _key(self, summand: Summand) -> object:
        term = summand.term
        return (
            term.dimensions if self._leaves_out(term) or isinstance(summand.units, Pairing) else bool(term.dimensions)
        )

    def _targets(self, summand: Summand, refits: Sequence[Refit]) -> Array:
        term, targets = summand.term, np.array([refit.targets for refit in refits])
        copies = None if term.dimensions else self._source.frequency
        if isinstance(self._step, LeaveOutStep) and self._leaves_out(term):
            targets = self._left_out(term, refits, targets, self._step.power)
        elif isinstance(summand.units, Pairing):
            targets = targets[:, summand.units.rows]
        return targets if copies is None else targets / np.sqrt(copies)

    def _left_out(self, term: Term, refits: Sequence[Refit], plain: Array, power: float) -> Array:
        (units, copies), staying = self._source.units(term.dimensions), refits[0].staying
        following = any(d in self._plan.at_known_share for d in term.dimensions)
        found, done = np.empty((len(refits), len(units.codes))), np.zeros(len(refits), bool)
        shared = staying is not None and staying.exact and all(refit.staying is staying for refit in refits)
        if staying is not None and shared and power == JACKKNIFE and not following:
            moved = [refit.moved() for refit in refits if refit.moved]
            adjusted, done = adjusted_together(staying, moved, units, copies)
            lengths = np.linalg.norm(plain, axis=1)
            found[:] = (adjusted * (lengths * self._scales(term, units, plain.T / lengths, adjusted))).T
        for k in np.flatnonzero(~done).tolist():
            rows = LeastSquares(refits[k].step()).left_out(units, power, copies, by_row=True)
            found[k] = rows.adjusted[:, 0]
            # Exact CR2 has no scale on plain clusters.
            if power == JACKKNIFE or rows.approximate or isinstance(kind_of(self._source, term), Decaying):
                left_out = LeftOutDimension([rows], power, units.count, 1)
                found[k] *= kind_of(self._source, term).calibrated(left_out, following)[1].of_estimates[0].item()
        return found

    def _scales(self, term: Term, units: Groups, plain: Array, adjusted: Array) -> Array | float:
        """The jackknife's 1 / a for targets of unit length, where no estimate is lost."""
        kind = kind_of(self._source, term)
        if isinstance(kind, Decaying):
            return kind.scales(group_sums(plain**2, units))
        if isinstance(kind, Pairs):
            return np.sqrt(kind.jackknife_factor(units.count))
        return np.maximum(np.einsum("nd,nd->d", plain, adjusted), 1) ** -0.5

    def _weight(self, term: Term) -> float:
        return term.weight * (self._step.factor(term) if isinstance(self._step, Factor) else 1)

    def _summand(self, term: Term) -> Summand:
        source, dimensions, weight = self._source, term.dimensions, self._weight(term)
        if len(dimensions) > 1 and any(source.kind(d) is not CLUSTERS for d in dimensions):
            return Summand(term, weight, None, lambda rows: source.overlap(rows, dimensions)[0], False)
        units, one_way = source.cells(dimensions) if dimensions else None, self._plan.leaves_out(term)
        if len(dimensions) == 1 or term.by_stratum is None:
            kind = kind_of(source, term) if len(dimensions) == 1 else CLUSTERS
            return Summand(term, weight, units, None if kind is CLUSTERS else kind.gram, one_way)
        assert source.strata is not None
        codes = source.strata.groups.codes
        weights = np.array(term.by_stratum)[codes if units is None else units.value_of(codes), None]
        return Summand(term, weight, units, lambda sums: sums.T @ (sums * weights), one_way)

    def _predicted(self, term: Term) -> Summand:
        source, dimensions, left_out = self._source, term.dimensions, self._leaves_out(term)
        kind, attributes, count = kind_of(source, term), source.attribute_sums(dimensions), source.count(dimensions)

        def gram(sums: Array) -> Array:
            copies = None if dimensions else source.frequency
            fit = shrinkage.residual(sums, attributes, copies, 1 + left_out, None if kind is CLUSTERS else kind.gram)
            if self._settings.shrinkage != "leverage":
                return kind.gram(sums) - fit.plain
            return kind.gram(sums) - fit.inflated * (1 if left_out else (count - 1) / count)

        weight = -self._settings.observed_share * self._weight(term)
        return Summand(term, weight, source.cells(dimensions) if dimensions else None, gram, False)
