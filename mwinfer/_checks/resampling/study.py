"""The fit and the design that both tests start from."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ... import _hosts
from ..._core.groups import Array, Groups, Pairing
from ..._core.resampling.statistics import Statistics
from ..._core.resampling.studentiser import Studentiser
from ..._core.terms import Plan
from ..._design.columns import ranked, read_dimension
from ..._design.design import Design, require_design
from ..._design.frames import id_columns
from ..._design.rates import without_rates
from ..._engine.analysis import analyse_estimate, array_source
from ..._errors import DesignError, check_finite, emit
from ..._explanations.label import label_without_df
from ..._models import counterfactual
from ..._models.model import Model
from ..._models.refits import LinearRefits
from ..._warnings import catalogue
from ..._warnings.case import Case
from ..._warnings.finding import Finding
from ..._warnings.in_memory import case_of
from ..._warnings.tests import few_draws
from .report import ResamplingTest


class Study:
    def __init__(self, fit: Any, design: Design, data: Any, null: Any, *, rates: bool = True) -> None:
        """Without `rates`, rate(g) counts as g."""
        if require_design(design).method == "subsample":
            raise DesignError("`method` 'subsample' states no assignment to redraw. Pass the study's own design.")
        self.null, self.model = check_finite("null", null), _hosts.read_model(fit, design, data)
        self.estimate = self.model.estimate
        self.design = design = design if rates else without_rates(design, self.estimate.columns.names)
        self.source = array_source(self.estimate, design)
        self.analysis = analyse_estimate(self.estimate, design, self.source)
        self.plan = self.analysis.plan()
        self.variance = self.analysis.variance(self.plan)

    @cached_property
    def fitted(self) -> Array:
        return counterfactual.checked_regressors(self.model)

    def studentiser(self, involved: Array, plan: Plan | None = None) -> Studentiser:
        settings = replace(self.analysis.settings, small_sample=self.analysis.rule(self.plan))
        return Studentiser(self.source, plan or self.plan, settings, involved)

    def refits(self, position: int, moved: Iterable[int], model: Model | None = None) -> LinearRefits:
        """For the outcome net of that coefficient's estimated effect, and for its regressor."""
        model, dose = model or self.model, self.fitted[:, position]
        outcome = model.outcome - (0 if model.offset is None else model.offset) - self.estimate.coef[position] * dose
        return LinearRefits(model, np.delete(self.fitted, list(moved), axis=1), np.column_stack([outcome, dose]))

    def instrument(self) -> tuple[int, Array]:
        """The position of the endogenous regressor, and its instrument as a column."""
        found = self.model.instruments and self.model.instruments()
        if not found or len(found.endogenous) > 1 or found.excluded.shape[1] > 1:
            raise DesignError(
                "After IV, this test needs one endogenous regressor and one instrument. Test the reduced form instead."
            )
        return found.endogenous[0], found.excluded.to_numpy(float)

    def units(self, dimension: str) -> Groups:
        """Numbered by their labels, so that a seeded draw does not depend on the order of the rows."""
        units = self.estimate.columns.units(dimension)
        if not isinstance(units.groups, Pairing):
            return read_dimension(self.estimate.data, dimension, ranked=True)
        ranks = ranked(units.labels(np.arange(units.groups.count)))
        return Pairing.of(ranks[units.groups.first], ranks[units.groups.second], len(ranks))

    def rows(self) -> Groups:
        """Each row as a unit, numbered by its values."""
        if self.estimate.frequency is not None and (self.estimate.frequency > 1).any():
            raise DesignError(
                "This test draws for each observation, but with frequency weights a row stands for several. "
                "Fit the model on the expanded data."
            )
        model, available = self.model, self.estimate.columns.names
        named = {*id_columns(self.design._labelled, available), *self.design.attributes, *model.hidden}
        # Rows that tie on all of these are interchangeable.
        keys = [
            *(_rounded(values, 9) for values in (model.outcome, *self.fitted.T, model.weights)),
            *(
                read_dimension(self.estimate.data, name, ranked=True).codes
                for name in sorted(named)
                if name in available
            ),
            *(_rounded(values, 4) for values in (model.index, *(self.estimate.scores @ self.estimate.bread).T)),
        ]
        return Groups(np.argsort(np.lexsort(keys[::-1])), len(model.outcome))

    def case(self, involved: Array) -> Case:
        return case_of(self.estimate, self.analysis, np.flatnonzero(involved).tolist(), self.variance)

    def report(
        self, title: str, statistics: Statistics, sentences: list[str], findings: list[Finding], **state: Any
    ) -> ResamplingTest:
        count = len(statistics.estimates)
        smallest = statistics.pvalue(1e5 * statistics.unit) if self.model.family == "linear" else 1 / count
        findings = [*findings, *few_draws.check(count, smallest, state["enumerated"])]
        warnings = [*catalogue.messages(case_of(self.estimate, self.analysis), catalogue.DATA), *map(str, findings)]
        if self.model.family == "iv":
            sentences.append(
                "After IV the statistic is Anderson and Rubin's, from the outcome net of the null's effect, regressed "
                "on the instrument. It stays valid if the instrument is weak, and the interval may then be unbounded."
            )
        emit(warnings)
        design = label_without_df(self.analysis, self.plan, self.variance)
        return ResamplingTest._from_state(
            estimates=statistics.estimates,
            variances=statistics.variances,
            null=self.null,
            invertible=self.model.linear,
            label=f"{title}. {design}",
            explanation=" ".join(sentences),
            warnings=tuple(warnings),
            **state,
        )


def _rounded(values: Array, digits: int) -> Array:
    return np.round(values / (np.abs(values).max() or 1), digits)
