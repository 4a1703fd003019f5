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


def restored(state: dict[str, Any]) -> Testable:
    if "base" in state:
        return Mapped(restored(state["base"]), np.array(state["gradient"]))
    if "across" in state:
        return SideBySide(restored(state["across"]), list(map(restored, state["models"])), np.array(state["owners"]))
    return Contrasts.restored(state)
