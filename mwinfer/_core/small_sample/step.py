"""What a small-sample step does for the variance."""

from __future__ import annotations

from typing import Protocol

from ..groups import Array
from ..source import Source
from ..terms import Plan, Term


class Step(Protocol):
    """One small-sample rule, applied to one plan on one source. The caller applies each term's weight."""

    n_parameters: int

    def meat(self, term: Term) -> Array:
        """The term's S_T, adjusted."""

    def unexplained(self, term: Term, *, leverage: bool) -> tuple[Array, int]:
        """What the attributes leave of `meat`, corrected for overfitting or not; and their rank."""

    def df(self) -> float: ...


class Rule(Protocol):
    """The user's choice of `small_sample`."""

    def step(self, source: Source, plan: Plan) -> Step: ...
