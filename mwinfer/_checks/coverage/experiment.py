"""The user's study as an experiment that can be run again."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._core.array_source import ArraySource
from ..._core.dimensions.clusters import Clusters
from ..._core.groups import Array, Groups, from_integers
from ..._core.last_step import LastStep
from ..._core.leave_out.least_squares import LeastSquares
from ..._core.leverage import Partialled
from ..._core.shrinkage import Attributes
from ..._core.terms import drop_contained
from ..._design.columns import as_numbers, encode, read_attributes, read_dimension
from ..._design.design import Design, assignment_dimensions
from ..._design.roles import coefficients_of
from ..._engine.analysis import Analysis, analyse, analyse_estimate
from ..._errors import DesignError, quoted
from ..._models import counterfactual
from ..._models.estimate import as_floats
from ..._models.model import Model
from ..._models.regression import glm, informative_rows, least_squares
from .redraw import Sample, Sampler, describe_redraw, redraw_treatment

Assign = Callable[[pd.DataFrame, np.random.Generator], Any]

_TOLERANCE = 1e-9
_UNITS = ("units",)


class Experiment:
    def __init__(
        self, model: Model, treatment: str, design: Design, assign: Assign | None, rng: np.random.Generator
    ) -> None:
        estimate = model.estimate
        self.model, self._treatment, self._assign = model, treatment, assign
        self.observed = _treatment_values(model, treatment, design, assign)
        self.position = _own_coefficient(model, treatment)
        self._fitted = counterfactual.checked_regressors(model)
        self._line = self._regressors_as_a_line()
        self.original = analyse_estimate(estimate, design)
        self._design = _for_one_coefficient(self.original, treatment, self.position)
        self._assigned = _assigned_dimensions(self.original, self.position)
        self._attributes = read_attributes(estimate.data, design.attributes)
        self._weights = model.weights if estimate.frequency is None else np.ones(len(self.observed))

        partitions: dict[Hashable, Groups] = {
            d: read_dimension(estimate.data, d, ranked=True) for d in design.dimensions
        }
        partitions.update(enumerate(estimate.fixed_effects))
        periods = [encode(estimate.data[name]) for name in estimate.regressors if name in model.categorical]
        # Within a cluster, rows line up by the fixed effects first, so that year meets year.
        keys = [groups.codes for groups in (*estimate.fixed_effects, *periods)]
        self._order = np.argsort(np.lexsort([np.arange(len(self.observed)), *keys[::-1]]))
        rows = np.arange(len(self.observed))
        if estimate.frequency is not None:
            rows = np.repeat(rows, estimate.frequency.astype(int))
        partitions = {key: Groups(groups.codes[rows], groups.count) for key, groups in partitions.items()}
        self._stages: list[tuple[Hashable, float | None]] = [
            (d, share) for d, share in self.original.shares.items() if share != 1
        ]
        of_units = _share_of_units(self.original)
        if of_units < 0.99:
            partitions[_UNITS] = Groups(np.arange(len(rows)), len(rows))
            self._stages.append((_UNITS, of_units))
        self._sampler = Sampler(Sample(rows, partitions), self._stages, rng)

    def describe(self) -> str:
        how = "Treatment came from your function." if self._assign else describe_redraw(self._assigned)
        if not self._stages:
            return f"{how} The rows stayed the same."
        sampled = " and ".join("units" if key == _UNITS else f"clusters of '{key}'" for key, _ in self._stages)
        return f"{how} The {sampled} were resampled from a population of copies of yours."

    def run(self, deviations: Array, rng: np.random.Generator) -> tuple[float, Analysis] | None:
        """One draw, with each unit's effect moved by its `deviations`. None if nothing can be estimated."""
        sample, model = self._sampler.draw(rng), self.model
        if sample is None:
            return None
        rows, coef = sample.rows, model.estimate.coef
        treatment = self._draw_treatment(sample, rng)
        regressors, outcome = self._regressors(rows, treatment), model.outcome[rows]
        if model.linear:
            outcome = outcome + (regressors - self._fitted[rows]) @ coef + deviations[rows] * treatment
        effects = [sample.partitions[k] for k in range(len(model.estimate.fixed_effects))]
        fitted = self._refit(rows, regressors, outcome, effects)
        if fitted is None:
            return None
        # A second, unlisted coefficient keeps the other regressors' dimensions in the df, as in the real fit.
        names = (self._treatment, "")[: 1 + isinstance(self._design.assignment, Mapping)]
        coef, sandwich = fitted
        chosen = np.eye(len(coef))[:, [-1] * len(names)]
        source = ArraySource(
            sandwich.scores @ sandwich.bread[:, -1:],
            np.ones((1, len(names))),
            {d: Clusters(sample.partitions[d]) for d in self._design.dimensions},
            n_slopes=model.estimate.n_slopes,
            fixed_effects=effects,
            parts=[LeastSquares(LastStep.of(sandwich, tuple(effects), coef)).mapped(chosen, coef @ chosen)],
            attributes=lambda: Attributes(
                {name: values[rows] for name, values in self._attributes.numeric.items()},
                {name: from_integers(factor.codes[rows]) for name, factor in self._attributes.factors.items()},
            ),
        )
        columns = self._design.assignment or ()
        return coef[-1], analyse(self._design, source, names, columns=columns, convention=model.estimate.convention)

    def _refit(
        self, rows: Array, regressors: Array, outcome: Array, effects: list[Groups]
    ) -> tuple[Array, Partialled] | None:
        """The coefficients, with the treatment's last."""
        model, weights = self.model, self._weights[rows]
        offset = np.zeros(len(rows)) if model.offset is None else model.offset[rows]
        # Last, so that it is the column to go if it is collinear with others.
        regressors = np.roll(regressors, -1 - self.position, axis=1)
        if model.linear:
            fit = least_squares(regressors, outcome - offset, weights, effects, tolerance=_TOLERANCE)
        else:
            # A resampled group whose outcomes are all alike says nothing, and would stop convergence.
            weights = weights * informative_rows(effects, outcome, model.family, None, False)[0]
            used = np.flatnonzero(weights)
            try:
                fit = glm(
                    model.family,
                    regressors[used],
                    outcome[used],
                    weights[used],
                    [from_integers(effect.codes[used]) for effect in effects],
                    hessian=model.hessian,
                    offset=offset[used],
                    start=model.index[rows[used]],
                    tolerance=_TOLERANCE,
                )
            except ValueError:
                return None
        if regressors.shape[1] - 1 not in fit.kept:
            return None
        return fit.coef, fit.sandwich if model.linear else fit.sandwich.spread(weights > 0)

    def _draw_treatment(self, sample: Sample, rng: np.random.Generator) -> Array:
        rows = sample.rows
        if self._assign is None:
            dimensions = [sample.partitions[d] for d in self._assigned]
            return redraw_treatment(self.observed[rows], dimensions, self._order[rows], rng)
        frame = self.model.estimate.data.iloc[rows].reset_index(drop=True)
        fresh = {
            d: sample.partitions[d].codes for d in self._design.dimensions if d in sample.relabelled and d in frame
        }
        frame = frame.assign(**fresh)
        frame.attrs["relabelled"] = list(fresh)
        treatment = as_floats("assign", self._assign(frame, rng))
        if treatment.shape != rows.shape or not np.isfinite(treatment).all():
            raise DesignError(f"`assign` must return one finite number for each of the {len(rows):,} rows it is given.")
        return treatment

    def _regressors_as_a_line(self) -> tuple[Array, Array] | None:
        """Under a 0/1 treatment the formula need be evaluated only twice, not in every draw."""
        levels = counterfactual.levels(self.model, self._treatment)
        if levels is not None and counterfactual.is_binary(levels):
            zero, one = (counterfactual.at_level(self.model, self._treatment, level, self._fitted) for level in levels)
            return zero, one - zero
        return None

    def _regressors(self, rows: Array, treatment: Array) -> Array:
        if self._line is not None and np.isin(treatment, [0, 1]).all():
            return self._line[0][rows] + treatment[:, None] * self._line[1][rows]
        regressors = np.empty((len(rows), self._fitted.shape[1]))
        copy = pd.Series(rows).groupby(rows).cumcount().to_numpy()
        for layer in (copy == k for k in range(copy.max() + 1)):
            values = self.observed.copy()
            values[rows[layer]] = treatment[layer]
            regressors[layer] = counterfactual.regressors_at(self.model, self._treatment, values)[rows[layer]]
        return regressors


def _treatment_values(model: Model, treatment: str, design: Design, assign: Assign | None) -> Array:
    if model.family == "iv":
        raise DesignError(
            "An endogenous treatment cannot be redrawn. Check the reduced form, with the instrument as `treatment`."
        )
    if design.method == "subsample":
        raise DesignError("`method` 'subsample' states no assignment to redraw. Pass the study's own design.")
    if treatment in design.attributes or treatment in design.dimensions:
        raise DesignError(f"The treatment '{treatment}' cannot also be an attribute or a dimension of the design.")
    values = as_numbers(counterfactual.observed(model, treatment))
    if values is None:
        raise DesignError(f"The treatment '{treatment}' must be numeric or logical.")
    if assign is None and not np.isin(values, [0, 1]).all():
        raise DesignError(
            f"'{treatment}' is not 0/1, so the design does not say how to redraw it. Pass a function as `assign`."
        )
    return values


def _own_coefficient(model: Model, treatment: str) -> int:
    positions = coefficients_of(treatment, model.estimate.names)
    if len(positions) != 1:
        raise DesignError(
            f"'{treatment}' needs exactly one coefficient of its own, among {quoted(model.estimate.names)}. "
            "If the treatment is a product, such as treated times post, make it a column."
        )
    return positions[0]


def _for_one_coefficient(original: Analysis, treatment: str, position: int) -> Design:
    """With shares in place of counts, which a larger draw could exceed."""
    design = original.design
    assignment: Any = design.assignment
    if isinstance(assignment, Mapping):
        own = [d for d, chosen in original.roles.whole.items() if chosen is None or position in chosen]
        assignment = {**assignment, treatment: own}
    return design.replace(
        assignment=assignment,
        sampling=None if design.sampling is None else original.shares,
        population=original.settings.observed_share or None,
    )


def _assigned_dimensions(original: Analysis, position: int) -> list[str]:
    stated, name = original.design.assignment, original.names[position]
    own = (stated[x] for x in stated if coefficients_of(x, [name])) if isinstance(stated, Mapping) else iter(())
    dimensions = next(own, assignment_dimensions(original.design))
    kept, _ = drop_contained(dict.fromkeys(dimensions), original.source.nested)
    return list(kept)


def _share_of_units(original: Analysis) -> float:
    """The share sampled inside the sampled clusters; 1 unless the design pins it down."""
    if original.design.population is None or None in original.shares.values():
        return 1
    return original.settings.observed_share / math.prod(share or 1 for share in original.shares.values())
