"""The regressors of each draw in a randomization test: the treatment's own, and those that depend on its path."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.groups import Array, Groups, Pairing, constant_within, from_integers, intersect
from ..._core.leave_out.effects import dummies
from ..._core.resampling.studentiser import Refit
from ..._design.columns import encode
from ..._design.frames import get_column, with_index_as_columns
from ..._errors import DesignError, quoted
from ..._hosts.formulas import variables_in
from ..._models.model import Model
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
from ..weights import Reweight, Weights
from .rates import RateDraws
from .study import Study
from .swaps import Swaps

_MOST_DUMMIES = 200


class Draw(NamedTuple):
    # Those that the treatment moves, with the tested one last.
    regressors: Array
    # None where they are the fit's own.
    weights: Array | None = None


class Draws:
    def __init__(
        self,
        study: Study,
        treatment: Any,
        coefficient: str | None,
        time: str | None,
        assign: Assign | None,
        reweight: Reweight | None,
    ) -> None:
        if assign is not None and (time is not None or not callable(assign)):
            raise DesignError("`assign` takes a function of the data and a random generator, and replaces `time`.")
        self._study, self._assign, names = study, assign, study.estimate.names
        instrument = study.instrument()[1] if study.model.family == "iv" else None
        own = Terms.of(study.model, treatment, coefficient, study.fitted) or read_treatment(
            study.model, treatment, coefficient, study.design, study.fitted
        )
        if len(own.positions) > 1:
            raise DesignError(
                f"The treatment has several coefficients, {quoted(names[k] for k in own.positions)}. "
                "Name one in `coefficient`."
            )
        (self.position,) = own.positions
        assigned = assigned_dimensions(study.analysis, self.position)
        self._factors = None if assign else _assigned_factors(study, own, assigned)
        if self._factors is not None:
            own = Terms.of(study.model, list(self._factors), names[self.position], study.fitted) or own
        self._treatment = own
        self._moved = [self.position] if isinstance(own, Instrumented) else own.moved
        self._tested_last = np.argsort(np.equal(self._moved, self.position), kind="stable")
        self._values = own.columns
        if self._factors is not None:
            self._values = pd.concat(
                [own.columns.drop(columns=list(self._factors), errors="ignore"), self._factors], axis=1
            )
        self._paths: Swaps | None = None
        rate = study.analysis.rate if study.design.method == "design" else None
        self.rates = RateDraws(study, rate) if rate and rate.stated.position == self.position else None
        if self.rates and time is not None:
            raise DesignError("`time` lines up the paths of assigned clusters, but under rate() they have none.")
        with suppress(*[DesignError] * bool(assign)):
            values = self._values if self._needs_the_factors() else own.columns
            self._paths = None if self.rates else Swaps(study, values, assigned, time)
        self.swaps = None if assign else self._paths
        self._followers, self._absorbed = self._find_followers()
        followers, absorbed = (self._followers, self._absorbed) if self.swaps else ([], [])
        levels = [dummies(absorbed, np.ones(len(study.fitted))).toarray()] if absorbed else []
        self._following = np.hstack([study.fitted[:, followers], *levels])
        self.observed = np.hstack([self._following, study.fitted[:, self._moved][:, self._tested_last]])
        if instrument is not None:
            self.observed[:, -1:] = instrument
        staying = tuple(effect for effect in study.estimate.fixed_effects if effect not in absorbed)
        self._model = replace(study.model, estimate=replace(study.estimate, fixed_effects=staying))
        self._changing = [*followers, *self._moved]
        self._refits = self._refits_of(self._model)
        self._assigned = [study.source.clusters[d] for d in assigned if d not in study.analysis.roles.kinds]
        self._weights = Weights(study.model, self._values, self._assigned, study.design.strata, reweight)

    def fit(self, draws: Sequence[Draw]) -> Iterator[Refit | None]:
        if draws[0].weights is None:
            return self._refits.fit([draw.regressors for draw in draws])
        models = (replace(self._model, weights=weights) for _, weights in draws if weights is not None)
        return (next(self._refits_of(model).fit([draw.regressors])) for model, draw in zip(models, draws, strict=True))

    def every(self) -> Iterator[Draw]:
        assert self.swaps is not None
        return map(self._swapped, self.swaps.others())

    def draw(self, rng: np.random.Generator) -> Draw:
        if self.swaps is not None:
            return self._swapped(self.swaps.draw(rng))
        if self._assign is None:
            assert self.rates is not None
            return self._swapped(self.rates.donors(rng))
        frame = with_index_as_columns(self._study.estimate.data).reset_index(drop=True)
        given = self._assign(frame, rng)
        if is_reordered(given):
            raise DesignError(REORDERED)
        values = assigned_values(self._treatment, given, len(frame))
        if isinstance(self._treatment, Instrumented):
            regressors = values.to_numpy(float)
        elif isinstance(self._treatment, Terms):
            regressors = values.to_numpy(float)[:, self._tested_last]
        else:
            drawn = self._treatment.drawn(np.arange(len(frame)), values)
            regressors = drawn.regressors[:, self._moved][:, self._tested_last]
        weights = self._weights.drawn(np.arange(len(frame)), values, self._assigned)
        return Draw(regressors, weights if self._weights.follow else None)

    def findings(self) -> Iterator[Finding]:
        if self.swaps is not None:
            yield from self.swaps.findings()
        elif self._dependents():
            yield not_redrawn.path_dependent(self._dependents())
        yield from map(not_redrawn.only_for_the_treated, self._derived())
        fitted, names, rng = self._study.fitted, self._study.estimate.names, np.random.default_rng(0)
        if self._paths is None or not self._paths.are_paths:
            staying = {name: fitted[:, k] for k, name in enumerate(names) if k not in self._changing}
            yield from not_redrawn.products(names[self.position], fitted[:, self.position], staying)
        while self.swaps is not None and self._weights.wants_draws:
            self._weights_after(self.swaps.draw(rng))
        while self.rates and not self._assign and self._weights.wants_draws:
            self._weights_after(self.rates.donors(rng))
        yield from self._weights.findings()

    def describe(self) -> list[str]:
        names, study = self._study.estimate.names, self._study
        others = [names[k] for k in self._moved if k != self.position]
        path = "'s path" * (self._factors is None)
        none_else = f", and none through {quoted(others)}" * bool(others)
        return [
            f"The null is that '{names[self.position]}' has the effect {study.null:g} on every unit{none_else}.",
            *(self.swaps.describe() if self.swaps else ()),
            *([self.rates.describe()] if self.rates and not self._assign else ()),
            *["In each draw the treatment comes from your function."] * bool(self._assign),
            *[f"{self._dependents()} depends on the treatment{path}, and moves with it."]
            * bool(self.swaps and self._dependents()),
            *self._weights.describe(),
            "The model is then fitted again, and the statistic is the estimate over the design's standard error.",
            "The test is exact if each draw was as likely as the real assignment, however few units are treated.",
            *["The interval holds the constant effects that it does not reject."] * study.model.linear,
        ]

    def _refits_of(self, model: Model) -> LinearRefits | NonlinearRefits:
        if model.linear:
            return self._study.refits(self.position, self._changing, model)
        return NonlinearRefits(model, np.delete(self._study.fitted, self._changing, axis=1))

    def _swapped(self, donors: Array) -> Draw:
        weights = self._weights_after(donors) if self._weights.follow else None
        if not isinstance(self._treatment, Treatment):
            return Draw(self.observed[donors], weights)
        moved = self._treatment.swapped(donors)[:, self._tested_last]
        return Draw(np.hstack([self._following[donors], moved]) if self._following.size else moved, weights)

    def _weights_after(self, donors: Array) -> Array:
        return self._weights.drawn(np.arange(len(donors)), self._values.iloc[donors], self._assigned)

    def _needs_the_factors(self) -> bool:
        """Fixed effects and weights may depend on the factors themselves, and not only on the model's terms in them."""
        model = self._study.model
        return self._factors is not None and bool(model.hidden & set(self._factors) or np.ptp(model.weights))

    def _find_followers(self) -> tuple[list[int], list[Groups]]:
        """Regressors and fixed effects such as "ever treated", unless the others already span their swaps."""
        paths, fitted, effects = self._paths, self._study.fitted, self._study.estimate.fixed_effects
        if paths is None:
            return [], []
        follows = paths.follows_the_path if self._factors is None else paths.restates
        columns = [k for k in range(fitted.shape[1]) if k not in self._moved and follows(fitted[:, k])]
        absorbed = [own for own in effects if own.count <= _MOST_DUMMIES and follows(own.codes)]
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


def _assigned_factors(study: Study, treatment: object, assigned: Sequence[str]) -> pd.DataFrame | None:
    """Those of an interaction in a factorial trial. In "ever:post", one is the period's and was not assigned."""
    if not isinstance(treatment, Terms):
        return None
    factors = pd.DataFrame({name: get_column(study.estimate.data, name).array for name in treatment.factors})
    units = [study.source.clusters[d] for d in assigned]
    sides = [
        from_integers(codes)
        for own in units
        for codes in ((own.first, own.second) if isinstance(own, Pairing) else (own.codes,))
    ]
    cells = functools.reduce(intersect, sides) if sides else None
    return (
        factors
        if cells is None or all(constant_within(encode(factors[name]).codes, cells) for name in factors)
        else None
    )
