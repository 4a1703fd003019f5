"""Small-sample factors and the parameter count, following fixest's conventions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass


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

    def factor(self, n_obs: float, n_parameters: int, fewest: float | None, own: float) -> float:
        """For a term with `own` clusters, when the smallest dimension in use has `fewest`."""
        if fewest is None:
            return n_obs / (n_obs - n_parameters) if self.parameters else 1.0
        factor = (n_obs - 1) / (n_obs - n_parameters) if self.parameters else 1.0
        if self.clusters == "none":
            return factor
        count = fewest if self.clusters == "min" else own
        return factor * count / (count - 1)
