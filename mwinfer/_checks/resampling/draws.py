"""The regressors of each draw in a randomization test: the treatment's own, and those that depend on its path."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.groups import Array, Groups
from ..._core.leave_out.projection import dummies
from ..._design.frames import get_column, with_index_as_columns
from ..._errors import DesignError, quoted
from ..._hosts.formulas import variables_in
from ..._models.refits import LinearRefits, NonlinearRefits
from ..._warnings.finding import Finding
from ..._warnings.tests import not_redrawn
from ..._warnings.tests.reordered_rows import REORDERED, is_reordered
from ..treatment import (
    Assign,
    Instrumented,
    Terms,
    Treatment,
    assigned_dimensions,
    assigned_values,
    read_treatment,
)
from .study import Study
from .swaps import Swaps

_MOST_DUMMIES = 200


class Draws:
    """Each is the regressors that the treatment moves, with the tested one last."""

    def __init__(
        self, study: Study, treatment: Any, coefficient: str | None, time: str | None, assign: Assign | None
    ) -> None:
        if assign is not None and (time is not None or not callable(assign)):
            raise DesignError("`assign` takes a function of the data and a random generator, and replaces `time`.")
        self._study, self._assign, names = study, assign, study.estimate.names
        instrument = study.instrument()[1] if study.model.family == "iv" else None
        self._treatment = own = Terms.of(study.model, treatment, coefficient, study.fitted) or read_treatment(
            study.model, treatment, coefficient, study.design, study.fitted
        )
        if len(own.positions) > 1:
            raise DesignError(
                f"The treatment has several coefficients, {quoted(names[k] for k in own.positions)}. "
                "Name one in `coefficient`."
            )
        (self.position,) = own.positions
        self._moved = [self.position] if isinstance(own, Instrumented) else own.moved
        self._tested_last = np.argsort(np.equal(self._moved, self.position), kind="stable")
        assigned = assigned_dimensions(study.analysis, self.position)
        self._paths: Swaps | None = None
        with suppress(*[DesignError] * bool(assign)):
            self._paths = Swaps(study, own.columns, assigned, time)
        self.swaps = None if assign else self._paths
        self._followers, self._absorbed = self._find_followers()
        followers, absorbed = (self._followers, self._absorbed) if self.swaps else ([], [])
        levels = [dummies(absorbed, np.ones(len(study.fitted))).toarray()] if absorbed else []
        self._following = np.hstack([study.fitted[:, followers], *levels])
        self.observed = np.hstack([self._following, study.fitted[:, self._moved][:, self._tested_last]])
        if instrument is not None:
            self.observed[:, -1:] = instrument
        staying = tuple(effect for effect in study.estimate.fixed_effects if effect not in absorbed)
        model = replace(study.model, estimate=replace(study.estimate, fixed_effects=staying))
        columns = [*followers, *self._moved]
        self.refits: LinearRefits | NonlinearRefits = (
            study.refits(self.position, columns, model)
            if model.linear
            else NonlinearRefits(model, np.delete(study.fitted, columns, axis=1))
        )

    def every(self) -> Iterator[Array]:
        assert self.swaps is not None
        return map(self._swapped, self.swaps.others())

    def draw(self, rng: np.random.Generator) -> Array:
        if self.swaps is not None:
            return self._swapped(self.swaps.draw(rng))
        assert self._assign is not None
        frame = with_index_as_columns(self._study.estimate.data).reset_index(drop=True)
        given = self._assign(frame, rng)
        if is_reordered(given):
            raise DesignError(REORDERED)
        values = assigned_values(self._treatment, given, len(frame))
        if isinstance(self._treatment, Instrumented):
            return values.to_numpy(float)
        if isinstance(self._treatment, Terms):
            return values.to_numpy(float)[:, self._tested_last]
        return self._treatment.drawn(np.arange(len(frame)), values).regressors[:, self._moved][:, self._tested_last]

    def findings(self) -> Iterator[Finding]:
        if self.swaps is not None:
            yield from self.swaps.findings()
        elif self._dependents():
            yield not_redrawn.path_dependent(self._dependents())
        yield from map(not_redrawn.only_for_the_treated, self._derived())

    def describe(self) -> list[str]:
        names, study = self._study.estimate.names, self._study
        others = [names[k] for k in self._moved if k != self.position]
        none_else = f", and none through {quoted(others)}" * bool(others)
        return [
            f"The null is that '{names[self.position]}' has the effect {study.null:g} on every unit{none_else}.",
            *(self.swaps.describe() if self.swaps else ["In each draw the treatment comes from your function."]),
            *[f"{self._dependents()} depends on the treatment's path, and moves with it."]
            * bool(self.swaps and self._dependents()),
            "The model is then fitted again, and the statistic is the estimate over the design's standard error.",
            "The test is exact if each draw was as likely as the real assignment, however few units are treated.",
            *["The interval holds the constant effects that it does not reject."] * study.model.linear,
        ]

    def _swapped(self, donors: Array) -> Array:
        if not isinstance(self._treatment, Treatment):
            return self.observed[donors]
        moved = self._treatment.swapped(donors)[:, self._tested_last]
        return np.hstack([self._following[donors], moved]) if self._following.size else moved

    def _find_followers(self) -> tuple[list[int], list[Groups]]:
        """Regressors and fixed effects such as "ever treated", unless the others already span their swaps."""
        paths, fitted, effects = self._paths, self._study.fitted, self._study.estimate.fixed_effects
        if paths is None:
            return [], []
        columns = [k for k in range(fitted.shape[1]) if k not in self._moved and paths.follows_the_path(fitted[:, k])]
        absorbed = [own for own in effects if own.count <= _MOST_DUMMIES and paths.follows_the_path(own.codes)]
        if not columns and not absorbed:
            return [], []
        refits, rng = self._study.refits(self.position, self._moved), np.random.default_rng(0)
        # One column with a different value for each level stands for a fixed effect's dummies.
        every = np.column_stack([fitted[:, columns], *(np.sqrt(own.codes + 1.0) for own in absorbed)])
        moves = ~np.all([refits.spans(every[paths.draw(rng)]) for _ in range(12)], axis=0)
        return list(itertools.compress(columns, moves)), list(itertools.compress(absorbed, moves[len(columns) :]))

    def _dependents(self) -> str:
        if not self._followers:
            return "A fixed effect" * bool(self._absorbed)
        named = quoted(self._study.estimate.names[k] for k in self._followers)
        return named + ", like a fixed effect," * bool(self._absorbed)

    def _derived(self) -> Iterator[str]:
        """Variables that are interacted with the treatment, and that only the treated have, such as event time."""
        study, own = self._study, self._treatment
        if not isinstance(own, Treatment) or own.dose is None or own.dose.all():
            return
        used = (variables_in(study.estimate.names[k], study.model.variables) for k in self._moved)
        for name in sorted(set().union(*used) - set(own.columns)):
            values = get_column(study.estimate.data, name)
            if values[own.dose == 0].nunique(dropna=False) == 1 < values.nunique(dropna=False):
                yield name
