"""The user's study as an experiment that can be run again."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.array_source import ArraySource
from ..._core.groups import Array, Groups, from_integers, is_nested, singletons
from ..._core.last_step import LastStep
from ..._core.leave_out.least_squares import LeastSquares
from ..._core.leverage import Partialled
from ..._core.rates import Treated, redrawn
from ..._core.row_strata import RowStrata
from ..._core.shrinkage import Attributes
from ..._design.columns import encode, read_dimension
from ..._design.design import Design
from ..._design.frames import with_index_as_columns
from ..._design.rates import Stated, rated_dimensions, without_rates
from ..._design.units import Units
from ..._engine.analysis import Analysis, analyse, analyse_estimate
from ..._engine.rates import Rate
from ..._errors import DesignError, emit, quoted
from ..._models import counterfactual
from ..._models.model import Model
from ..._models.regression import glm, informative_rows, least_squares
from ..._warnings.finding import Finding
from ..._warnings.tests import reordered_rows
from ..treatment import Assign, Drawn, assigned_dimensions, assigned_values, read_treatment
from ..weights import Reweight, Weights
from . import redraw, structured
from .redraw import (
    STRATA,
    Sample,
    Sampler,
    Stage,
    describe_redraw,
    is_complete,
)

_TOLERANCE = 1e-9
_UNITS = ("units",)
# Its name in each draw's own analysis. No column of the user's is called so.
_TREATMENT = "\0treatment"


class Run(NamedTuple):
    # Which of the treatment's coefficients the draw has. They lead the analysis.
    present: Array
    estimates: Array
    analysis: Analysis


class Experiment:
    def __init__(
        self,
        model: Model,
        treatment: Any,
        coefficient: str | None,
        design: Design,
        assign: Assign | None,
        reweight: Reweight | None,
        rng: np.random.Generator,
    ) -> None:
        if design.method == "subsample":
            raise DesignError("`method` 'subsample' states no assignment to redraw. Pass the study's own design.")
        estimate, self.model, self._assign = model.estimate, model, assign
        self._fitted = counterfactual.checked_regressors(model)
        self.treatment = read_treatment(model, treatment, coefficient, design, self._fitted)
        self.positions, n_rows = self.treatment.positions, len(self._fitted)
        self.original = analyse_estimate(estimate, design)
        rate = self.original.rate
        self._rate = rate if rate and [rate.stated.position] == list(self.positions) else None
        if self._rate is None and rated_dimensions(design, estimate.columns.names):
            design = without_rates(design, estimate.columns.names)
            self.original = analyse_estimate(estimate, design)
        self._design = _for_the_treatment(self.original, self.positions[0])
        self._assigned = assigned_dimensions(self.original, self.positions[0])
        self._attributes = estimate.columns.attributes(design.attributes)

        kinds = self.original.roles.kinds
        self._special = {d: estimate.columns.units(d) for d in kinds}
        partitions: dict[Hashable, Groups] = {
            d: read_dimension(estimate.data, d, ranked=True) for d in design.dimensions if d not in kinds
        }
        partitions.update(enumerate(estimate.fixed_effects))
        if design.strata is not None:
            partitions[STRATA] = read_dimension(estimate.data, design.strata, ranked=True)
        if not assign and "space" in map(kinds.get, self._assigned):
            raise DesignError("space() does not say how treatment is spread over the map. Pass a function as `assign`.")
        self._is_structured = bool(kinds.keys() & set(self._assigned) or self.original.strata.blocked) or (
            self.original.randomised_units == ""
        )
        whole = Sample(np.arange(n_rows), partitions)
        self._weights = Weights(model, self.treatment.columns, self._plainly_assigned(whole), design.strata, reweight)
        self._order = self._line_up(self._plainly_assigned(whole))
        self._described = self._structure(whole) if self._is_structured else []
        self._complete = (
            structured.is_complete(self._described)
            if self._is_structured
            else is_complete([partitions[d] for d in self._assigned])
        )
        if not (self._complete or self.treatment.can_be_split or assign):
            raise DesignError(
                f"Some cells of {quoted(self._assigned)} are empty, so this treatment cannot be swapped between their "
                "clusters. Pass a function as `assign`."
            )
        rows = np.arange(n_rows)
        if estimate.frequency is not None:
            rows = np.repeat(rows, estimate.frequency.astype(int))
        partitions = {key: Groups(groups.codes[rows], groups.count) for key, groups in partitions.items()}
        self._stages = [self._stage(d, partitions[d], rows) for d, share in self.original.shares.items() if share != 1]
        of_units = self.original.share_of_units
        if of_units < 0.99:
            partitions[_UNITS] = singletons(len(rows))
            self._stages.append(Stage(_UNITS, of_units))
        self._sampler = Sampler(Sample(rows, partitions), self._stages, rng)

    def _plainly_assigned(self, sample: Sample) -> list[Groups]:
        return [sample.partitions[d] for d in self._assigned if d in sample.partitions]

    def findings(self) -> Iterator[Finding]:
        return self._weights.findings()

    def _stage(self, dimension: str, clusters: Groups, rows: Array) -> Stage:
        original = self.original
        share: Any = original.shares[dimension]
        if dimension in original.roles.shares_by_stratum:
            strata = self.model.estimate.columns.plain(original.design.strata or "").codes[rows]
            share = clusters.value_of(original.roles.shares_by_stratum[dimension][strata])
        return Stage(dimension, share, dimension in original.strata.sampled)

    def _units(self, dimension: str, sample: Sample) -> Units:
        if dimension in self._special:
            return self._special[dimension].take(sample.rows)
        n_rows = len(sample.rows)
        return Units(sample.partitions[dimension] if dimension else singletons(n_rows), pd.Index)

    def _structure(self, sample: Sample) -> list[structured.Assigned]:
        found = []
        for d in self._assigned or [""]:
            units, blocks = self._units(d, sample), None
            if d in self.original.strata.blocked or not d:
                blocks = Groups(units.groups.value_of(sample.partitions[STRATA].codes), sample.partitions[STRATA].count)
            found.append(structured.Assigned(units, blocks))
        return found

    def _strata(self, sample: Sample) -> RowStrata | None:
        if STRATA not in sample.partitions:
            return None
        original, columns = self.original, self.model.estimate.columns
        # As shares, since a count could fall below the size of a draw.
        by_column = {share: d for d, share in (original.design.sampling or {}).items()}
        strata = columns.plain(original.design.strata or "").codes[sample.rows]
        return RowStrata(sample.partitions[STRATA], int, lambda name: original.strata.shares[by_column[name]][strata])

    def _line_up(self, assigned: list[Groups]) -> Array:
        """Each row's rank. Within a cluster, rows line up by the fixed effects first, so that year meets year."""
        model, estimate = self.model, self.model.estimate
        categories = [name for name in estimate.regressors if name in model.categorical]
        keys = [*estimate.fixed_effects, *(encode(estimate.data[name]) for name in categories)]
        if not self.treatment.is_binary:
            labels = [name not in self.treatment.columns for name in categories]
            keys = list(itertools.compress(keys, [True] * len(estimate.fixed_effects) + labels))
            # Units inside a cluster come after the periods, or clusters of unequal size would fall out of step.
            keys.sort(key=lambda key: any(is_nested(key, clusters) for clusters in assigned))
        return np.argsort(np.lexsort([np.arange(len(estimate.data)), *(key.codes for key in keys[::-1])]))

    def describe(self) -> str:
        how = describe_redraw(self._assigned, binary=self.treatment.is_binary, complete=self._complete)
        if self._is_structured:
            how = structured.describe(self._assigned or [""], self._described, self._complete)
        if self._rate:
            how = f"Each cluster of '{self._rate.stated.clusters}' took a random cluster's rate, and treated that share"
            how += " of its rows at random."
        how = "Treatment came from your function." if self._assign else how
        if self.model.family == "iv":
            how += " Here that means the instruments, and the endogenous regressors followed their first stage."
        how = " ".join([how, *self._weights.describe()])
        if not self._stages:
            return f"{how} The rows stayed the same."
        sampled = " and ".join("units" if key == _UNITS else f"clusters of '{key}'" for key, *_ in self._stages)
        return f"{how} The {sampled} were resampled from a population of copies of yours."

    def run(self, deviations: Array | None, rng: np.random.Generator) -> Run | None:
        """One draw, with each unit's effect moved by its `deviations`. None if nothing can be estimated."""
        sample, model = self._sampler.draw(rng), self.model
        if sample is None:
            return None
        rows, outcome = sample.rows, model.outcome[sample.rows]
        values = self._draw_treatment(sample, rng)
        drawn, weights = self.treatment.drawn(rows, values), np.ones(len(rows))
        if model.estimate.frequency is None:
            weights = self._weights.drawn(rows, values, self._plainly_assigned(sample))
        if model.linear:
            outcome = outcome + (drawn.regressors - self._fitted[rows]) @ model.estimate.coef
            outcome = outcome if deviations is None else outcome + deviations[rows] * drawn.dose
        effects = [sample.partitions[k] for k in range(len(model.estimate.fixed_effects))]
        # A rare period of an event study can be absent from a draw.
        present = np.count_nonzero(drawn.regressors[:, self.positions], axis=0) > 0
        fitted = self._refit(rows, drawn, outcome, weights, effects, list(itertools.compress(self.positions, present)))
        if fitted is None:
            return None
        (coef, sandwich), count = fitted, int(present.sum())
        # A further, unlisted coefficient keeps the other regressors' dimensions in the df, as in the real fit.
        names = (*(f"{_TREATMENT}[{k}]" for k in range(count)), *[""] * isinstance(self._design.assignment, Mapping))
        columns = np.minimum(np.arange(len(names)), count - 1)
        chosen = np.eye(len(coef))[:, columns - count]
        units = {d: self._units(d, sample) for d in self._design.dimensions}
        source = ArraySource(
            sandwich.scores @ sandwich.bread[:, -count:],
            np.eye(count)[:, columns],
            {d: own.groups for d, own in units.items()},
            kinds={d: units[d].kind for d in self._special},
            strata=self._strata(sample),
            n_slopes=model.estimate.n_slopes,
            fixed_effects=effects,
            parts=[LeastSquares(LastStep.of(sandwich, tuple(effects), coef)).mapped(chosen, coef @ chosen)],
            attributes=lambda: Attributes(
                {name: values[rows] for name, values in self._attributes.numeric.items()},
                {name: from_integers(factor.codes[rows]) for name, factor in self._attributes.factors.items()},
            ),
        )
        listed = self._design.assignment or ()

        def rate(stated: Stated) -> Rate:
            step, arms = LastStep.of(sandwich, (), coef), pd.factorize(values.iloc[:, 0])[0]
            if arms.max() > 1:
                raise DesignError(f"Under '{stated.dimension}', `assign` must return a binary treatment.")
            targets = step.regressors[:] @ step.bread[:, -1]
            return Rate(
                stated, Treated(arms * 1.0, targets, step.root, units[stated.dimension].groups, None), step.residuals
            )

        analysis = analyse(self._design, source, names, columns=listed, convention=model.estimate.convention, rows=rate)
        return Run(present, coef[-count:], analysis)

    def _refit(
        self, rows: Array, drawn: Drawn, outcome: Array, weights: Array, effects: list[Groups], wanted: list[int]
    ) -> tuple[Array, Partialled] | None:
        """The coefficients, with the `wanted` ones last."""
        if not wanted:
            return None
        model, width = self.model, drawn.regressors.shape[1]
        offset = np.zeros(len(rows)) if model.offset is None else model.offset[rows]
        # Last, so that they are the columns to go if they are collinear with others.
        regressors = drawn.regressors[
            :, [*(k for k in np.roll(range(width), -1 - wanted[-1]) if k not in wanted), *wanted]
        ]
        try:
            if model.linear:
                fit = least_squares(regressors, outcome - offset, weights, effects, drawn.instruments, _TOLERANCE)
            else:
                # A resampled group whose outcomes are all alike says nothing, and would stop convergence.
                weights = weights * informative_rows(effects, outcome, model.family, None, False)[0]
                used = np.flatnonzero(weights)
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
        if not set(range(width - len(wanted), width)) <= set(fit.kept):
            return None
        return fit.coef, fit.sandwich if model.linear else fit.sandwich.spread(weights > 0)

    def _draw_treatment(self, sample: Sample, rng: np.random.Generator) -> pd.DataFrame:
        rows, observed = sample.rows, self.treatment.columns
        if self._assign is not None:
            return self._assigned_by(self._assign, sample, rng)
        if self._rate:
            arms, clusters = self._rate.rows.arms, sample.partitions[self._rate.stated.dimension]
            drawn = redrawn(arms[rows], clusters, rng.integers(clusters.count, size=clusters.count), rng)
            return observed.iloc[np.where(drawn, arms.argmax(), arms.argmin())]
        how: Any = structured if self._is_structured else redraw
        dimensions = self._structure(sample) if self._is_structured else [sample.partitions[d] for d in self._assigned]
        order = self._order[rows]
        if self._complete and (self._is_structured or not self.treatment.is_binary):
            return observed.iloc[rows[how.donor_rows(dimensions, order, rng)]]
        values, draw = (
            observed.to_numpy(float)[rows],
            how.redraw_binary if self.treatment.is_binary else how.redraw_by_parts,
        )
        return pd.DataFrame(draw(values, dimensions, order, rng), columns=observed.columns)

    def _assigned_by(self, assign: Assign, sample: Sample, rng: np.random.Generator) -> pd.DataFrame:
        rows = sample.rows
        frame = with_index_as_columns(self.model.estimate.data).iloc[rows].reset_index(drop=True)
        fresh = {
            d: sample.partitions[d].codes for d in self._design.dimensions if d in sample.relabelled and d in frame
        }
        frame = frame.assign(**fresh)
        frame.attrs["relabelled"] = list(fresh)
        given = assign(frame, rng)
        emit(reordered_rows.check(given))
        return assigned_values(self.treatment, given, len(rows))


def _for_the_treatment(original: Analysis, position: int) -> Design:
    """With shares in place of counts, which a larger draw could exceed."""
    design = original.design
    assignment: Any = design.assignment
    if isinstance(assignment, Mapping):
        own = [d for d, chosen in original.roles.whole.items() if chosen is None or position in chosen]
        rated = original.rate and original.rate.stated
        assignment = {**assignment, _TREATMENT: [rated.dimension] if rated else own}
    return design.replace(
        clusters_drawn=None,
        assignment=assignment,
        sampling=design.sampling
        and {d: s if isinstance(s, str) else original.shares[d] for d, s in design.sampling.items()},
        population=original.settings.observed_share or None,
    )
