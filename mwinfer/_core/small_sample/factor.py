"""The usual step: multiply each term by a number, following fixest's conventions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..._errors import DesignError
from ..groups import Array
from ..source import Source, kind_of, meat_of
from ..terms import Dimensions, Plan, Term


@dataclass(frozen=True)
class Convention:
    # "min", "each" or "none": which cluster count enters G / (G - 1).
    clusters: str = "min"
    # Whether (N - 1) / (N - K) applies.
    parameters: bool = True
    # "nonnested", "full" or "none": which fixed effects K counts.
    fixed_effects: str = "nonnested"

    @classmethod
    def named(cls, name: str) -> Convention:
        return cls(name, parameters=name != "none")

    def parameter_count(self, n_slopes: int, absorbed: Sequence[tuple[int, bool]]) -> int:
        if not absorbed or self.fixed_effects == "none":
            return n_slopes
        counted = [levels for levels, nested in absorbed if not nested or self.fixed_effects == "full"]
        return n_slopes + 1 + sum(levels - 1 for levels in counted)

    def step(self, source: Source, plan: Plan) -> Factor:
        return Factor(self, source, plan)


class Factor:
    """S_T (N - 1) / (N - K) G / (G - 1) on G_min - 1 df. Without clusters, S_0 N / (N - K) on N - K df."""

    def __init__(self, convention: Convention, source: Source, plan: Plan) -> None:
        self.convention, self._source = convention, source
        # Conley's form has no one-way term, and fixest counts it as having no clusters.
        clustered = plan.used if any(len(term.dimensions) < 2 for term in plan.terms) or not plan.customary else ()
        self._fewest = min((source.count((d,)) for d in clustered), default=None)
        # Under Driscoll and Kraay's form it counts the periods' effects in full.
        in_full = plan.customary and [source.kind(d).name for d in clustered] == ["time"]
        self.n_parameters = convention.parameter_count(source.n_slopes, source.absorbed(() if in_full else clustered))
        if source.n_obs <= self.n_parameters:
            raise DesignError(
                f"{source.n_obs:.0f} observations leave no degrees of freedom for {self.n_parameters} parameters."
            )

    def meat(self, term: Term) -> Array:
        return self.factor(term) * meat_of(self._source, term)

    def unexplained(self, term: Term, *, leverage: bool) -> tuple[Array, int]:
        """The sum of e e' over the attributes' residuals, or (G - 1) / G times that of e e' / (1 - h)."""
        count, fit = (
            self._source.count(term.dimensions),
            self._source.residual(term.dimensions, kind_of(self._source, term)),
        )
        return self.factor(term) * ((count - 1) / count * fit.inflated if leverage else fit.plain), fit.rank

    def dfs(self, matrix: Array, parts: Mapping[Term, Array], spent: Mapping[Dimensions, int]) -> tuple[Array, None]:
        df = self._source.n_obs - self.n_parameters if self._fewest is None else self._fewest - 1
        left = (self._source.count(dimensions) - rank for dimensions, rank in spent.items())
        centred = (
            max(self._source.count(term.dimensions) - self._source.n_strata, 1) for term in parts if term.centred
        )
        return np.full(len(matrix), float(min([df, *left, *centred]))), None

    def factor(self, term: Term) -> float:
        convention, n_obs = self.convention, self._source.n_obs
        if self._fewest is None:
            return n_obs / (n_obs - self.n_parameters) if convention.parameters else 1.0
        factor = (n_obs - 1) / (n_obs - self.n_parameters) if convention.parameters else 1.0
        # A stratified term has its own n / (n - 1).
        if convention.clusters == "none" or term.centred:
            return factor
        count = self._fewest if convention.clusters == "min" else self._source.count(term.dimensions)
        return factor * count / (count - 1)
