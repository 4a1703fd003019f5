"""What every check yields."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from .._core.groups import Array
from .._errors import quoted
from .names import Name


@dataclass(frozen=True)
class Finding:
    name: Name
    problem: str
    remedy: str = ""
    # For `diagnose`'s table.
    dimension: str = ""
    coefficient: str = ""
    value: float = math.nan

    def __str__(self) -> str:
        # The name comes last, because users' filters match the start of a message.
        return " ".join(filter(None, [self.problem, self.remedy, f"[{self.name}]"]))


def worst_first(positions: Iterable[int], harm: Array) -> list[int]:
    """Those with any harm. Rounding keeps ties in one order in every route."""
    return sorted((k for k in positions if harm[k] > 0), key=lambda k: -float(f"{harm[k]:.6g}"))


def also_affected(names: Sequence[str]) -> str:
    return f" Also affected: {quoted(names)}." if names else ""
