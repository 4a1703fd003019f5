"""Patterns in the real treatment that the swaps would break. They show that it was assigned in another way."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from ..._core.groups import Array, Groups, from_integers, intersect, is_nested
from ..._core.resampling.permutations import Axis
from ..._core.resampling.tables import Table
from ..._design.calendar.naming import looks_like_a_time
from ..finding import Finding

# Chance beats all of these draws one time in 200.
_MOST_DRAWS = 199


def clustered(values: Groups, groupings: Mapping[str, Groups], draw: Callable[[], Array]) -> Iterator[Finding]:
    for name, groups in groupings.items():
        if _more_alike_than_chance(values, groups, draw):
            yield Finding(
                "broken-pattern",
                f"The treatment is more alike within the clusters of '{name}' than these swaps would make it, so the "
                "p-value may be far too small.",
                f"If it was assigned by '{name}', say so in `assignment`.",
            )
            return


def lasting(table: Table, sides: Mapping[str, int]) -> Iterator[Finding]:
    """A treatment that switches once, in the order of a swapped dimension, is a path over periods."""
    times = [name for name in sides if looks_like_a_time(name)]
    for name in times or sides:
        paths = np.moveaxis(table.values.codes[table.rows], sides[name], -1)
        switches = np.diff(paths.reshape(-1, paths.shape[-1])) != 0
        staggered = np.count_nonzero(switches.any(axis=0)) > 1
        if paths.shape[-1] > 3 and switches.sum(axis=1).max() == 1 and (staggered or times):
            yield Finding(
                "broken-pattern",
                f"Once the treatment starts, it lasts in the order of '{name}', but the swaps shuffle '{name}'. If "
                "that is a period, the p-value may be far too small.",
                "Leave it out of `assignment` to swap whole paths.",
            )


def balanced(axis: Axis, side: Groups, effects: tuple[Groups, ...]) -> Iterator[Finding]:
    for effect in effects:
        if effect.count >= 4 and is_nested(side, effect):
            cells = intersect(from_integers(side.value_of(effect.codes)), axis.classes)
            counts = cells.sizes() if cells.count == effect.count * axis.classes.count else None
            if counts is not None and not np.ptp(counts.reshape(effect.count, -1), axis=0).any():
                yield Finding(
                    "broken-pattern",
                    f"Each of the {effect.count:,} levels of a fixed effect has the same mix of treatments, which "
                    "chance would hardly give.",
                    "If treatment was assigned within them, name that column in `strata`.",
                )
                return


def _more_alike_than_chance(values: Groups, groups: Groups, draw: Callable[[], Array]) -> bool:
    own = intersect(groups, values).count
    found: list[int] = []
    while len(found) < _MOST_DRAWS:
        found.append(intersect(groups, Groups(values.codes[draw()], values.count)).count)
        if found[-1] <= own:
            return False
        if len(found) >= 10 and min(found) - own > 5 * (np.std(found) + 1):
            break
    return True
