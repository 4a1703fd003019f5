"""The coverage to expect of a variance that has only a small-sample factor, from its own bias and df."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._core.groups import Array
from .._core.small_sample.factor import Factor
from .._core.source import Source
from .._core.terms import Dimensions, Plan, Term
from .._core.variance import Variance
from .analysis import Analysis

# This comes from the coverage map in docs/evidence.md.
LOW_COVERAGE = 0.93
# So do these weights on the noise from shocks to whole clusters. Such a shock moves the estimate and its standard
# error together, which spares coverage. But a sample may have missed the population's largest clusters.
_HARM_IF_ASSIGNED, _HARM_IF_SAMPLED = 0.55, 1.25
# A screen must clear a higher bar, since it sees only a sample.
_CLEARLY_ENOUGH = 0.938
# Where a variance is this small a part of the truth, its own size says nothing about its dimension's share.
_NEARLY_ALL_LOST = 0.1


@dataclass(frozen=True)
class Prediction:
    """For each coefficient's 95% interval."""

    coverage: Array
    # The variance's mean over the truth, and the df of a chi-squared that is as noisy.
    bias: Array
    df: Array
    # The dimension that does the most harm.
    blamed: list[Dimensions]

    def low(self, positions: Iterable[int]) -> list[int]:
        """Those that cover too little, the worst first."""
        return sorted((k for k in positions if self.coverage[k] < LOW_COVERAGE), key=self.coverage.round(6).item)


def predict(analysis: Analysis, plan: Plan, computed: Variance, positions: list[int]) -> Prediction | None:
    """None where the coefficients at `positions` clearly have no shortfall, and under the jackknife and CR2."""
    if not isinstance(computed.step, Factor):
        return None
    screened = _predict(analysis, plan, computed, computed.step, screen=True)
    if screened is None or (screened.coverage[positions] > _CLEARLY_ENOUGH).all():
        return None
    return _predict(analysis, plan, computed, computed.step, screen=False)


def _predict(analysis: Analysis, plan: Plan, computed: Variance, step: Factor, *, screen: bool) -> Prediction | None:
    """Dimensions count by their shares of the true variance, and b / s.e. is taken as t(df) / sqrt(bias)."""
    terms = [term for term in computed.parts if plan.leaves_out(term)]
    # Conley's form is one term, in which the places stand twice.
    terms = terms or list(computed.parts) * plan.customary
    if not terms:
        return None
    parts = np.array([np.diag(computed.parts[term]) for term in terms]).clip(0)
    if plan.customary:
        # What CGM subtracts cancels the smaller terms, which must not dilute the largest one's faults.
        largest = parts.max(axis=0)
        left = (np.diag(computed.matrix) - largest) / np.maximum(parts.sum(axis=0) - largest, 1e-300)
        parts = np.where(parts == largest, parts, parts * left.clip(0, 1))
    bias, noise, harmful = np.stack([_of_a_term(analysis.source, plan, term, step, screen) for term in terms], axis=1)
    truths = parts / np.maximum(bias, 1e-12)
    whole = truths.sum(axis=0) + np.maximum(np.diag(computed.matrix) - parts.sum(axis=0), 0)
    shares = np.where(bias < _NEARLY_ALL_LOST, 1, truths / np.maximum(whole, 1e-300))
    ratio = np.maximum(1 - (shares * (1 - bias)).sum(axis=0), 0)
    df, effective = (1 / (shares * each).sum(axis=0).clip(1e-12, 1) for each in (noise, harmful))
    coverage = 2 * special.stdtr(effective, special.stdtrit(computed.df, 0.975) * np.sqrt(ratio)) - 1
    # To first order, 1 / df costs as much coverage as a bias 2.4 times its size.
    blamed = (shares * (1 - bias + 2.4 * harmful)).argmax(axis=0)
    return Prediction(coverage, ratio, df, [terms[j].dimensions for j in blamed])


def _of_a_term(source: Source, plan: Plan, term: Term, step: Factor, screen: bool) -> Array:
    """The bias, 1 / df, and 1 / df as far as it costs coverage."""
    both, clusters = source.concentration(term.dimensions, screen=screen), term.dimensions
    sampled = any(d in plan.at_known_share for d in clusters)
    # The weight on errors that clusters share, rather than independent ones.
    shared: Array | float = float(bool(clusters))
    if clusters and not sampled and screen:
        # The rows' own term would take another pass, so assume the worse of the two.
        shared = (both.df[1] < both.df[0]) * 1.0
    elif clusters and not sampled:
        shared = np.clip(1 - np.diag(source.meat(())) / np.maximum(np.diag(source.meat(clusters)), 1e-300), 0, 1)
    bias = both.bias.min(axis=0) if screen else (1 - shared) * both.bias[0] + shared * both.bias[1]
    equal, following = (1 - shared) / both.df[0], shared / both.df[1]
    harmful = equal + following * (_HARM_IF_SAMPLED if sampled else _HARM_IF_ASSIGNED)
    return np.array([np.where(term.covers(len(bias)), step.factor(term) * bias, 1), equal + following, harmful])
