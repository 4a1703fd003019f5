"""The other assignments that a design allows: units swap their treatments, or their whole paths."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from ..._core.groups import Array, Groups, Pairing, constant_within, from_integers, intersect, one_group, singletons
from ..._core.resampling.permutations import Axis, count_permutations, other_permutations
from ..._core.resampling.tables import Conjunction, Table, conjunction, tabulated
from ..._design.columns import read_dimension
from ..._design.frames import id_columns
from ..._errors import DesignError, quoted
from ..._warnings.finding import Finding
from ..._warnings.tests import broken_pattern, filled_paths
from .study import Study

# A column counts as the period, unasked, only if the units have at least this share of its values.
_COMPLETE = 0.5


class Swaps:
    def __init__(self, study: Study, treatment: pd.DataFrame, assigned: Sequence[str], time: str | None) -> None:
        self._study, self._names, self._assigned = study, list(treatment), assigned
        for d in assigned:
            if study.analysis.roles.kinds.get(d, "pair") != "pair":
                raise DesignError(
                    f"The {study.source.kind(d).unit} of '{d}' depend on their neighbours, so they cannot swap "
                    "treatments. Pass a function that redraws the treatment as `assign`."
                )
        if time is not None and (not assigned or time in assigned):
            raise DesignError(
                "`time` lines up the paths of assigned clusters. It needs those, and cannot be one of them."
            )
        self._values = functools.reduce(intersect, (read_dimension(treatment, name, ranked=True) for name in treatment))
        self._units = {d: study.units(d) for d in assigned} or {"": study.rows()}
        self._sides, self._time, self._periods, self._lookup = self._find(time)
        self.are_paths = self._periods is not None
        self._axes = {d: Axis(self._blocks(d), self._classes(d)) for d, _ in self._sides}
        self.count = count_permutations(list(self._axes.values()))
        if self.count == 1:
            raise DesignError(
                f"{quoted(self._names)} does not vary between the units that could swap it, so there is no other "
                "assignment to compare with. Check `assignment` and `strata`."
            )

    def others(self) -> Iterator[Array]:
        """For each other assignment, the row whose treatment each row takes."""
        return map(self._rows, other_permutations(list(self._axes.values())))

    def draw(self, rng: np.random.Generator) -> Array:
        return self._rows([axis.draw(rng) for axis in self._axes.values()])

    def restates(self, column: Array) -> bool:
        """Whether it varies, but only with what is swapped."""
        return bool(np.ptp(column)) and constant_within(column, self._values)

    def follows_the_path(self, column: Array) -> bool:
        """Whether a regressor is a function of the treatment's path, as "ever treated" is."""
        if self._periods is None or len(self._sides) > 1 or constant_within(column, self._periods):
            return False
        ((d, side),) = self._sides
        classes = self._axes[d].classes
        cells = intersect(Groups(classes.codes[side.codes], classes.count), self._periods)
        return 2 * classes.count <= side.count and constant_within(column, cells)

    def describe(self) -> list[str]:
        what = "treatments" if self._time is None else f"whole paths of treatment over '{self._time}'"
        sentences = []
        for d, axis in self._axes.items():
            units = f"{len(axis.blocks.codes):,} " + (
                f"{self._study.source.kind(d).unit} of '{d}'" if d else "observations"
            )
            within = f", within the {axis.blocks.count:,} blocks of '{self._study.design.strata}'" * (
                axis.blocks.count > 1
            )
            sentences.append(f"In each draw the {units} swap their {what}{within}.")
        if isinstance(self._lookup, Conjunction):
            sentences.append(
                "Some cells are empty, and are filled by the rule that the others follow: a cell is treated if all "
                "of its clusters were chosen, or if any was."
            )
        if self._lookup.filled:
            sentences.append(
                f"The paths have gaps, in {self._lookup.filled:.1%} of their periods. Each takes the last treatment "
                "before it, or else the first after it, so the test is not quite exact."
            )
        return sentences

    def findings(self) -> Iterator[Finding]:
        yield from filled_paths.check(self._lookup.filled, self._time)
        (d, side), *others = self._sides
        if self._axes[d].blocks.count == 1 and not others:
            yield from broken_pattern.balanced(self._axes[d], side, self._study.estimate.fixed_effects)
        if self._periods is None and isinstance(self._lookup, Table):
            plain = {d: k for k, (d, _) in enumerate(self._sides) if d and not isinstance(self._units[d], Pairing)}
            yield from broken_pattern.lasting(self._lookup, plain)
        rng, estimate = np.random.default_rng(0), self._study.estimate
        names = {*id_columns(self._study.design.dimensions, estimate.columns.names), *self._study.model.hidden}
        groupings = {}
        for name in sorted(names - {*self._names, *self._assigned}):
            with suppress(DesignError):
                groupings[name] = read_dimension(estimate.data, name)
        yield from broken_pattern.clustered(self._values, groupings, lambda: self.draw(rng))

    def _rows(self, permutations: Sequence[Array]) -> Array:
        donors = dict(zip(self._axes, permutations, strict=True))
        levels = [donors[d][side.codes] for d, side in self._sides]
        return self._lookup(levels if self._periods is None else [*levels, self._periods.codes])

    def _find(
        self, time: str | None
    ) -> tuple[Sequence[tuple[str, Groups]], str | None, Groups | None, Table | Conjunction]:
        """The fewest sides, and then the best period, of which the treatment is a function."""
        every = [
            (d, Groups(codes, units.count))
            for d, units in self._units.items()
            for codes in ((units.first, units.second) if isinstance(units, Pairing) else (units.codes,))
        ]
        subsets = [some for size in range(len(every)) for some in itertools.combinations(every, size + 1)]
        for sides in subsets:
            groups, twins = [side for _, side in sides], _twins(sides)
            found = tabulated(self._values, groups, None, twins) or conjunction(self._values, groups, twins)
            if found is not None:
                return sides, None, None, found
        model = self._study.model
        labelled = id_columns(self._study.design._labelled, self._study.estimate.columns.names)
        indexed = [name for name in self._study.estimate.data.index.names if isinstance(name, str)]
        candidates = [time] if time is not None else sorted({*model.hidden, *model.variables, *labelled, *indexed})
        for sides in subsets:
            paths = list(self._paths(sides, candidates, asked=time is not None))
            if paths:
                return sides, *min(paths, key=lambda found: (found[2].filled, found[1].count))
        raise DesignError(self._why_not(every, time))

    def _paths(
        self, sides: Sequence[tuple[str, Groups]], candidates: Sequence[str], *, asked: bool = False
    ) -> Iterator[tuple[str, Groups, Table]]:
        groups, estimate = [side for _, side in sides], self._study.estimate
        taken = {*self._names, *estimate.outcomes, *id_columns(self._assigned, estimate.columns.names)}
        for name in candidates:
            periods = read_dimension(estimate.data, name, ranked=True) if asked else None
            with suppress(DesignError):
                periods = periods or (None if name in taken else read_dimension(estimate.data, name, ranked=True))
            if periods is None or constant_within(self._values.codes, periods):
                continue
            if asked or periods.count * max(side.count for side in groups) * _COMPLETE <= len(estimate.data):
                table = tabulated(self._values, groups, periods, _twins(sides))
                if table is not None and (asked or table.filled <= 1 - _COMPLETE):
                    yield name, periods, table

    def _why_not(self, sides: Sequence[tuple[str, Groups]], time: str | None) -> str:
        subject, units = quoted(self._names), quoted(self._assigned)
        if constant_within(self._values.codes, functools.reduce(intersect, [side for _, side in sides])):
            return (
                f"Some cells of {units} are empty, so {subject} cannot be swapped between their clusters. Pass a "
                "function as `assign`; or, if whole paths were assigned, leave the period out of `assignment`."
            )
        if time is not None:
            return (
                f"{subject} is not one value for each cluster of {units} in each period of '{time}', so it has "
                "no path to swap. Pass a function as `assign`."
            )
        columns = [name for name in self._study.estimate.columns.names if isinstance(name, str)]
        likely = next((name for name, *_ in self._paths(sides, columns[:200])), None)
        hint = f" '{likely}' would do." if likely else ""
        return (
            f"{subject} varies within the clusters of {units}. If it follows a path over periods, name their column "
            f"in `time`.{hint} Otherwise pass a function that redraws it as `assign`."
        )

    def _blocks(self, dimension: str) -> Groups:
        units, strata = self._units[dimension], self._study.source.strata
        if strata is None or not constant_within(strata.groups.codes, units):
            return one_group(units.count)
        return from_integers(units.value_of(strata.groups.codes))

    def _classes(self, dimension: str) -> Groups:
        own = [k for k, (d, _) in enumerate(self._sides) if d == dimension]
        return self._lookup.classes(own[0]) if len(own) == 1 else singletons(self._units[dimension].count)


def _twins(sides: Sequence[tuple[str, Groups]]) -> tuple[int, int] | None:
    return next(((k, k + 1) for k in range(len(sides) - 1) if sides[k][0] == sides[k + 1][0]), None)
