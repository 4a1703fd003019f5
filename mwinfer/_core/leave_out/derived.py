"""Contrasts of estimates that are themselves derived: functions of others, or several models' side by side."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..groups import Array
from .contrasts import Contrasts, Testable


@dataclass(frozen=True)
class Mapped:
    base: Testable
    # A row for each of the base's estimates, and a column for each of ours.
    gradient: Array

    @property
    def quick(self) -> bool:
        return self.base.quick

    @property
    def hotelling(self) -> bool:
        return self.base.hotelling

    def variance(self, contrasts: Array) -> Array:
        return self.base.variance(self.gradient @ contrasts)

    def joint(self, contrasts: Array) -> tuple[Array, float]:
        return self.base.joint(self.gradient @ contrasts)

    def stored(self) -> dict[str, Any] | None:
        base = self.base.stored()
        return base and {"base": base, "gradient": self.gradient.tolist()}


@dataclass(frozen=True)
class SideBySide:
    """Contrasts within one model get that model's own answer."""

    across: Testable
    models: Sequence[Testable]
    # Each estimate's model.
    owners: Array
    hotelling = True

    @property
    def quick(self) -> bool:
        return self.across.quick

    def variance(self, contrasts: Array) -> Array:
        own, rows = self._narrowest(contrasts)
        if own is not self.across:
            return own.variance(rows)
        matrix = own.variance(rows)
        singly = [source.variance(column).item() for source, column in map(self._narrowest, contrasts.T[..., None])]
        scale = np.sqrt(
            np.abs(np.divide(singly, np.diag(matrix), out=np.ones(len(matrix)), where=np.diag(matrix) != 0))
        )
        return matrix * np.outer(scale, scale)

    def joint(self, contrasts: Array) -> tuple[Array, float]:
        own, rows = self._narrowest(contrasts)
        return own.joint(rows)

    def _narrowest(self, contrasts: Array) -> tuple[Testable, Array]:
        involved = np.unique(self.owners[contrasts.any(axis=1)])
        if len(involved) != 1:
            return self.across, contrasts
        return self.models[involved[0]], contrasts[self.owners == involved[0]]

    def stored(self) -> dict[str, Any] | None:
        across = self.across.stored()
        models = [model.stored() for model in self.models] if across else [None]
        return {"across": across, "models": models, "owners": self.owners.tolist()} if all(models) else None


@dataclass(frozen=True)
class Factored:
    """Under a small-sample factor, one matrix and one df serve every contrast."""

    matrix: Array
    df: float
    quick, hotelling = True, False

    def variance(self, contrasts: Array) -> Array:
        return contrasts.T @ self.matrix @ contrasts

    def joint(self, contrasts: Array) -> tuple[Array, float]:
        return self.variance(contrasts), self.df

    def stored(self) -> dict[str, Any] | None:
        return {"factored": self.matrix.tolist(), "df": self.df}


@dataclass(frozen=True)
class OneApart:
    """One estimate has its own variance and df. A contrast that involves any other takes those of the `rest`."""

    rest: Testable
    position: int
    own_variance: float
    own_df: float

    @property
    def quick(self) -> bool:
        return self.rest.quick

    @property
    def hotelling(self) -> bool:
        return self.rest.hotelling

    def variance(self, contrasts: Array) -> Array:
        matrix, alone = self.rest.variance(contrasts), self._alone(contrasts)
        scale = np.ones(len(matrix))
        scale[alone] = np.sqrt(self.own_variance / np.diag(matrix)[alone]) * np.abs(contrasts[self.position, alone])
        return matrix * np.outer(scale, scale)

    def joint(self, contrasts: Array) -> tuple[Array, float]:
        if self._alone(contrasts).all():
            return self.own_variance * np.outer(contrasts[self.position], contrasts[self.position]), self.own_df
        return self.rest.joint(contrasts)

    def _alone(self, contrasts: Array) -> Array:
        return (contrasts[self.position] != 0) & (np.count_nonzero(contrasts, axis=0) == 1)

    def stored(self) -> dict[str, Any] | None:
        rest = self.rest.stored()
        return rest and {"rest": rest, "apart": [self.position, self.own_variance, self.own_df]}


def restored(state: dict[str, Any]) -> Testable:
    if "apart" in state:
        return OneApart(restored(state["rest"]), *state["apart"])
    if "factored" in state:
        return Factored(np.array(state["factored"]), state["df"])
    if "base" in state:
        return Mapped(restored(state["base"]), np.array(state["gradient"]))
    if "across" in state:
        return SideBySide(restored(state["across"]), list(map(restored, state["models"])), np.array(state["owners"]))
    return Contrasts.restored(state)
