"""The jackknife and CR2: each one-way S_d becomes D (sum of d_c d_c') D, where D holds each estimate's 1 / a.

Intersections stay as they are, and no factor applies. So does S_0, unless the rows are an estimate's only clusters.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._errors import DesignError
from ..groups import Array
from ..leave_out.calibration import Calibrated
from ..leave_out.contrasts import Contrasts, Piece
from ..leave_out.dimension import LeftOutDimension
from ..leave_out.interface import CR2, JACKKNIFE
from ..source import Source, kind_of
from ..terms import Dimensions, Plan, Term
from .factor import Convention

POWERS = {"jackknife": JACKKNIFE, "cr2": CR2}


@dataclass(frozen=True)
class LeaveOut:
    power: float

    def step(self, source: Source, plan: Plan) -> LeaveOutStep:
        return LeaveOutStep(self.power, source, plan)


class LeaveOutStep:
    def __init__(self, power: float, source: Source, plan: Plan) -> None:
        self.power, self._source, self._plan = power, source, plan
        self._plain = Convention.named("none").step(source, plan)
        self.n_parameters = self._plain.n_parameters
        if not any(map(plan.leaves_out, plan.terms)):
            raise DesignError("Conley's variance has no jackknife or CR2. Leave out `method` or `small_sample`.")

    def meat(self, term: Term) -> Array:
        if not self._plan.leaves_out(term):
            return self._plain.meat(term)
        return self._scaled(term, self._calibrated(term)[0])

    def unexplained(self, term: Term, *, leverage: bool) -> tuple[Array, int]:
        """The sum of r r' / (1 - h)^2, for the residuals r of the changes on the attributes: a true prediction."""
        if not self._plan.leaves_out(term):
            return self._plain.unexplained(term, leverage=leverage)
        fit = self._source.residual(term.dimensions, kind_of(self._source, term), self.power)
        return self._scaled(term, fit.inflated if leverage else fit.plain), fit.rank

    def dfs(
        self, matrix: Array, parts: Mapping[Term, Array], spent: Mapping[Dimensions, int]
    ) -> tuple[Array, Contrasts]:
        pieces = [
            Piece(part, self._calibrated(term)[1], term.covers(len(matrix)))
            for term, part in parts.items()
            if self._plan.leaves_out(term)
        ]
        contrasts = Contrasts(matrix, pieces, self._source.n_obs - self.n_parameters)
        return contrasts.dfs(), contrasts

    def dimensions(self) -> dict[Dimensions, LeftOutDimension]:
        """Each one that the plan leaves out."""
        terms = filter(self._plan.leaves_out, self._plan.terms)
        return {term.dimensions: self._source.left_out(term.dimensions, self.power) for term in terms}

    def _calibrated(self, term: Term) -> tuple[Array, Calibrated]:
        following = any(d in self._plan.at_known_share for d in term.dimensions)
        left_out, key = (
            self._source.left_out(term.dimensions, self.power),
            (term.by_stratum, term.centred, term.drawn, following),
        )
        if key not in left_out.terms:
            left_out.terms[key] = kind_of(self._source, term).calibrated(left_out, following)
        return left_out.terms[key]

    def _scaled(self, term: Term, gram: Array) -> Array:
        scale = self._calibrated(term)[1].of_estimates[0]
        return gram * np.outer(scale, scale)
