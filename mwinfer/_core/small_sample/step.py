"""What a small-sample step does for the variance."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Protocol

from ..groups import Array
from ..leave_out.contrasts import Contrasts
from ..source import Source
from ..terms import Dimensions, Plan, Term


class Step(Protocol):
    """One small-sample rule, applied to one plan on one source. The caller applies each term's weight."""

    n_parameters: int

    def meat(self, term: Term) -> Array:
        """The term's S_T, adjusted."""

    def unexplained(self, term: Term, *, leverage: bool) -> tuple[Array, int]:
        """What the attributes leave of `meat`, corrected for overfitting or not; and their rank."""

    def dfs(
        self, matrix: Array, parts: Mapping[Term, Array], spent: Mapping[Dimensions, int]
    ) -> tuple[Array, Contrasts | None]:
        """Each coefficient's df, and what any other contrast needs unless the same df serves all.

        `parts` are the terms' weighted shares of `matrix`, and `spent` the df that attributes took from each.
        """


class Rule(Protocol):
    """The user's choice of `small_sample`."""

    def step(self, source: Source, plan: Plan) -> Step: ...
