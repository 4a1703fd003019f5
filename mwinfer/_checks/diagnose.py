"""Checks of the conditions behind the variance, each with a verdict and a remedy."""

from __future__ import annotations

import html
import itertools
import textwrap
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _hosts
from .._core.array_source import ArraySource
from .._core.dimensions.clusters import CLUSTERS
from .._core.groups import Groups, intersect, is_nested
from .._core.small_sample.leave_out import LeaveOut
from .._core.variance import Variance
from .._design.design import Design, Names, assignment_dimensions
from .._design.roles import select_coefficients
from .._engine import blocks, doubts, shortfall
from .._engine.analysis import Analysis, analyse_estimate, array_source
from .._engine.distributions import describe_dfs
from .._engine.explain import describe_dimensions
from .._errors import DesignError
from .._models.estimate import Estimate
from . import influence

# Yap, "General Conditions", Section 3.1: as if there were 30 equal clusters.
_ENOUGH_CLUSTERS = 30
# Both come from the coverage map in docs/evidence.md.
_SERIOUS_LEVERAGE = 0.15
_FEWEST_SIMULATED = 10
_SIMULATE = "Check the coverage on these data with `mw.check_coverage`."


class _Check(NamedTuple):
    check: str
    dimension: str
    coefficient: str
    value: float
    verdict: str
    finding: str
    remedy: str


class Diagnosis:
    """`table` has a row for each check, with the verdict "ok", "caution" or "problem".

    `leave_one_out` has the estimates without each cluster that the variance uses, and is None if there are none.
    """

    __module__ = "mwinfer"

    leave_one_out: pd.DataFrame | None = None

    def __init__(self, table: pd.DataFrame, heading: str, leave_one_out: pd.DataFrame | None = None) -> None:
        self.table, self.heading, self.leave_one_out = table, heading, leave_one_out

    @property
    def influential(self) -> pd.DataFrame:
        """For each coefficient and dimension, the three clusters that move it most."""
        return influence.most_influential(self._without())

    def plot(self, keep: Names | None = None) -> Any:
        """Draw the estimates without each cluster. Returns the matplotlib figure."""
        from .plots import plot_leave_one_out

        without = self._without()
        return plot_leave_one_out(without, select_coefficients(list(without.columns), keep))

    def _without(self) -> pd.DataFrame:
        if self.leave_one_out is None:
            raise DesignError("This diagnosis has no clusters to leave out.")
        return self.leave_one_out

    def _moves(self) -> list[str]:
        return [] if self.leave_one_out is None else list(influence.describe(self.leave_one_out))

    def __repr__(self) -> str:
        lines = [self.heading]
        for check, rows in self.table.groupby("check", sort=False):
            lines += ["", str(check).capitalize()]
            for row in rows.itertuples():
                lines.append(
                    textwrap.fill(row.finding, 100, initial_indent=f"  {row.verdict:<9}", subsequent_indent=" " * 11)
                )
            for remedy in filter(None, rows["remedy"].unique()):
                lines.append(textwrap.fill(remedy, 100, initial_indent="  remedy:  ", subsequent_indent=" " * 11))
        moves = [textwrap.fill(move, 100, initial_indent="  ", subsequent_indent="    ") for move in self._moves()]
        return "\n".join(lines + ["", "Influential clusters", *moves] * bool(moves))

    def _repr_html_(self) -> str:
        shown = self.table[["check", "verdict", "finding", "remedy"]]
        moves = "".join(f"<p>{html.escape(move)}</p>" for move in self._moves())
        return f"<p>{html.escape(self.heading)}</p>{shown.to_html(index=False, justify='left')}{moves}"


def diagnose(fit: Any, design: Design, data: Any = None, *, keep: Names | None = None) -> Diagnosis:
    """Check the conditions under which the design's intervals are valid.

    `keep` names the coefficients; by default, all but the constant.
    """
    estimate = _hosts.read_estimate(fit, design, data)
    source = array_source(estimate, design)
    analysis = analyse_estimate(estimate, design, source)
    positions = select_coefficients(estimate.names, keep)
    used = analysis.plan().used
    # With a single cluster there is no variance, but the counts still say why.
    computable = all(source.count((d,)) > 1 for d in used)
    computed = analysis.variance(analysis.plan()) if computable else None
    adjusted = isinstance(analysis.rule(analysis.plan()), LeaveOut)
    checks = [
        *_labels(estimate, design),
        *_counts(source, used, adjusted),
        *_cells(source),
        *_leverage(analysis, source, computed, positions, adjusted),
        *(_identification(analysis, computed, positions) if computed else ()),
        *(_variance_checks(analysis, source, computed, positions) if computed else ()),
        *(_design(estimate, analysis, computed) if computed else ()),
        *_left_out(estimate, analysis, source),
        *_balance(estimate, analysis, source),
    ]
    rows = [check._replace(remedy="") if check.verdict == "ok" else check for check in checks]
    df = f"; df {describe_dfs(computed.dfs[positions])}" if computed else ""
    without = influence.leave_one_out(estimate, source, used, positions) if computed and used else None
    return Diagnosis(pd.DataFrame(rows, columns=_Check._fields), describe_dimensions(analysis) + df, without)


def _verdict(*, problem: bool = False, caution: bool = False) -> str:
    return "problem" if problem else "caution" if caution else "ok"


def _labels(estimate: Estimate, design: Design) -> Iterator[_Check]:
    for message in estimate.columns.doubts(design._labelled, design.attributes):
        yield _Check("labels", "", "", np.nan, "caution", message, "Clean the labels, and fit again.")


def _counts(source: ArraySource, used: tuple[str, ...], adjusted: bool) -> Iterator[_Check]:
    for d, clusters in source.clusters.items():
        count, sizes = clusters.count, clusters.sizes(source.frequency)
        verdict = _verdict(problem=count < shortfall.FEW_CLUSTERS, caution=count < _ENOUGH_CLUSTERS)
        verdict = _verdict(problem=count < 2, caution=count < _FEWEST_SIMULATED) if adjusted else verdict
        finding = f"'{d}' has {count:,} {source.kind(d).unit} of {sizes.min():,.0f} to {sizes.max():,.0f} observations"
        finding += f" (median {np.median(sizes):,.0f})." + ("" if d in used else " The variance does not use it.")
        remedy = _SIMULATE if adjusted else f"The theory needs many clusters. {shortfall.REMEDY} {_SIMULATE}"
        yield _Check("clusters", d, "", count, verdict if d in used else "ok", finding, remedy)


def _plain(source: ArraySource) -> dict[str, Groups]:
    return {d: clusters for d, clusters in source.clusters.items() if source.kind(d) is CLUSTERS}


def _cells(source: ArraySource) -> Iterator[_Check]:
    for (a, first), (b, second) in itertools.combinations(_plain(source).items(), 2):
        count, pair = intersect(first, second).count, f"{a}, {b}"
        finding = f"{count:,} of the {first.count * second.count:,} cells of '{a}' and '{b}' hold data."
        yield _Check("cells", pair, "", count, "ok", finding, "")
        fine, coarse = (a, b) if first.count >= second.count else (b, a)
        nested = source.nested(fine, coarse)
        finding = f"'{fine}' lies within '{coarse}', so clustering on '{coarse}' covers both."
        yield _Check("nesting", pair, "", nested, "ok", finding if nested else f"'{a}' and '{b}' cross.", "")


def _leverage(
    analysis: Analysis, source: ArraySource, computed: Variance | None, positions: list[int], adjusted: bool
) -> Iterator[_Check]:
    plan = analysis.plan()
    found = shortfall.predict(analysis, plan, computed, positions) if computed else None
    low = {} if found is None else {(found.blamed[k], k): found.sentence(k) for k in found.low(positions)}
    remedy = (
        _SIMULATE if adjusted else f"A few clusters drive the estimate, or the model absorbs them. {shortfall.REMEDY}"
    )
    for d in plan.used:
        leverage, unit = source.leverage(d), source.kind(d).unit[:-1]
        for k in positions:
            value, name = leverage[k], analysis.names[k]
            # Too few clusters have their own row.
            harm = low.get(((d,), k), "") if source.count((d,)) >= shortfall.FEW_CLUSTERS else ""
            verdict = _verdict(
                problem=bool(harm) or value > _SERIOUS_LEVERAGE, caution=value > 1.000001 / _ENOUGH_CLUSTERS
            )
            verdict = _verdict(caution=value > _SERIOUS_LEVERAGE) if adjusted else verdict
            finding = f"For '{name}', the largest {unit} of '{d}' has leverage {value:.3f} (benchmark 1/30 = 0.033)."
            yield _Check("leverage", d, name, value, verdict, f"{finding} {harm}".strip(), remedy)
    for (dimensions, k), harm in low.items():
        if not dimensions:
            finding = f"A few observations drive '{analysis.names[k]}'. {harm}"
            yield _Check("leverage", "", analysis.names[k], np.nan, "problem", finding, shortfall.REMEDY)


def _identification(analysis: Analysis, computed: Variance, positions: list[int]) -> Iterator[_Check]:
    for dimensions, clusters in doubts.lost_estimates(computed).items():
        for k in positions:
            for cluster in [cluster for cluster, lost in clusters.items() if k in lost][:1]:
                messages = doubts.lost_message(analysis, dimensions, {cluster: [k]})
                yield _Check("identification", "".join(dimensions), analysis.names[k], 1, "problem", *messages)


def _variance_checks(
    analysis: Analysis, source: ArraySource, computed: Variance, positions: list[int]
) -> Iterator[_Check]:
    plan = analysis.plan()
    unshrunk = analysis.variance(plan, shrink=False) if computed.ranks else computed
    used, variances = plan.used, np.diag(unshrunk.matrix)
    # The variance of a sum of scores that each have variance 1, so that the ratios have no units.
    spread = source.n_obs * variances / np.maximum(np.diag(source.meat(())), 1e-300)
    for d, k in itertools.product(used, positions):
        squares, name = source.clusters[d].sizes(source.frequency) ** 2, analysis.names[k]
        largest, total = np.array([squares.max(), squares.sum()]) / max(spread[k], 1e-300)
        finding = (
            f"For '{name}' on '{d}', the largest squared cluster size is {largest:.3g} times the variance of the "
            f"summed scores, and all together {total:.3g} times."
        )
        remedy = f"Xu and Yap's Assumption 5 wants the first ratio near 0. It is sufficient, not necessary. {_SIMULATE}"
        yield _Check("size ratios", d, name, largest, _verdict(caution=largest > 1), finding, remedy)
    for pair, k in itertools.product(itertools.combinations(sorted(set(used) & _plain(source).keys()), 2), positions):
        own, name = source.meat(pair)[k, k], analysis.names[k]
        ratio = (sum(source.meat((d,))[k, k] for d in pair) - 2 * own) / max(own, 1e-300)
        finding = (
            f"For '{name}', the cluster terms of '{pair[0]}' and '{pair[1]}' are {ratio:.2g} times the cells' own."
        )
        remedy = (
            "With so little dependence, the sum of one-way variances can be twice the truth, and the estimate "
            "need not be normal. `mw.subsample` gives intervals that hold either way."
        )
        degenerate = ratio <= 1 and analysis.design.method != "subsample"
        yield _Check("degeneracy", ", ".join(pair), name, ratio, _verdict(caution=degenerate), finding, remedy)


def _design(estimate: Estimate, analysis: Analysis, computed: Variance) -> Iterator[_Check]:
    for message in doubts.about_the_design(estimate, analysis):
        yield _Check("design", "", "", np.nan, "problem", message, "Change the design or the model as described.")
    for message in blocks.about_variance(analysis, analysis.plan(), computed):
        yield _Check("design", "", "", np.nan, "caution", message, _SIMULATE)


def _left_out(estimate: Estimate, analysis: Analysis, source: ArraySource) -> Iterator[_Check]:
    constant = doubts.constant_regressors(estimate, analysis, source.clusters)
    for d in doubts.left_out_dimensions(analysis) if estimate.regressors else ():
        for name in constant.get(d, ()):
            finding, remedy = doubts.left_out_message(d, [name])
            yield _Check("left-out dimensions", d, name, 1, "problem", finding, remedy)
        if d not in constant:
            yield _Check("left-out dimensions", d, "", 0, "ok", f"No regressor is constant within '{d}'.", "")


def _balance(estimate: Estimate, analysis: Analysis, source: ArraySource) -> Iterator[_Check]:
    assigned = [d for d in assignment_dimensions(analysis.design) if d not in analysis.roles.kinds]
    for d in assigned if estimate.fixed_effects else ():
        others = [source.clusters[other] for other in assigned]
        balanced = all(_balanced(source.clusters[d], other, source) for other in (*others, *estimate.fixed_effects))
        finding = f"The cells of '{d}' with the fixed effects and the other assignment dimensions are "
        remedy = (
            "With fixed effects, clustered assignment and unbalanced cells, the coefficient is not the average "
            "treatment effect (Xu and Yap, D.1.2). The interval is for the regression's own weighted effect. "
            "Report it as such, or balance the data."
        )
        finding += "balanced." if balanced else "unbalanced."
        yield _Check("balance", d, "", balanced, _verdict(caution=not balanced), finding, remedy)


def _balanced(first: Groups, second: Groups, source: ArraySource) -> bool:
    cells = intersect(first, second)
    complete = is_nested(first, second) or is_nested(second, first) or cells.count == first.count * second.count
    return complete and bool(np.ptp(cells.sizes(source.frequency)) == 0)
