"""Checks of the conditions behind the variance, each with a verdict and a remedy."""

from __future__ import annotations

import html
import itertools
import textwrap
from collections.abc import Collection, Iterator
from dataclasses import replace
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
from .._engine import predicted_coverage
from .._engine.analysis import Analysis, analyse_estimate, array_source
from .._engine.distributions import describe_dfs
from .._engine.lost_estimates import lost_estimates
from .._errors import DesignError, InferenceWarning
from .._explanations.label import describe_dimensions
from .._models.estimate import Estimate
from .._warnings import catalogue
from .._warnings.case import Case
from .._warnings.design import left_out_dimension
from .._warnings.finding import Finding
from .._warnings.in_memory import case_of
from .._warnings.interval import low_coverage, one_cluster
from .._warnings.interval.few_clusters import FEW_CLUSTERS, USE_THE_JACKKNIFE
from . import influence, tighter

# Yap, "General Conditions", Section 3.1: as if there were 30 equal clusters.
_ENOUGH_CLUSTERS = 30
# Both come from the coverage map in docs/evidence.md.
_SERIOUS_LEVERAGE = 0.15
_FEWEST_SIMULATED = 10
_SIMULATE = "Check the coverage on these data with `mw.check_coverage`."
_OF_LABELS = ("rounded-ids", "missing-labels", "twin-labels", "numbers-as-categories")
_OF_THE_OUTCOME = ("heavy-clusters", "dominant-weights", "persistent-series", "clumped-places", "weak-instrument")
_OF_THE_DESIGN = ("shared-members", "persistent-errors", "unequal-blocks", "lasting-treatment", "grouped-treatment")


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
    `warnings` holds those that come with the variance, and `hints` any design that could be much tighter.
    """

    __module__ = "mwinfer"

    leave_one_out: pd.DataFrame | None = None
    warnings: tuple[str, ...] = ()
    hints: tuple[str, ...] = ()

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

    def _further_warnings(self) -> list[str]:
        """Those that no row of the table names."""
        shown = {InferenceWarning(finding).name for finding in self.table["finding"]}
        return [message for message in self.warnings if InferenceWarning(message).name not in shown]

    def _notes(self) -> dict[str, list[str]]:
        return {
            "Other warnings": self._further_warnings(),
            "A tighter design": list(self.hints),
            "Influential clusters": self._moves(),
        }

    def __repr__(self) -> str:
        lines = [self.heading]
        for check, rows in self.table.groupby("check", sort=False):
            lines += ["", str(check).capitalize()]
            for row in rows.itertuples():
                lines.append(
                    textwrap.fill(
                        row.finding,
                        100,
                        break_on_hyphens=False,
                        initial_indent=f"  {row.verdict:<9}",
                        subsequent_indent=" " * 11,
                    )
                )
            for remedy in filter(None, rows["remedy"].unique()):
                lines.append(textwrap.fill(remedy, 100, initial_indent="  remedy:  ", subsequent_indent=" " * 11))
        for title, notes in self._notes().items():
            wrapped = [
                textwrap.fill(note, 100, break_on_hyphens=False, initial_indent="  ", subsequent_indent="    ")
                for note in notes
            ]
            lines += ["", title, *wrapped] * bool(notes)
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        shown = self.table[["check", "verdict", "finding", "remedy"]]
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in itertools.chain(*self._notes().values()))
        return f"<p>{html.escape(self.heading)}</p>{shown.to_html(index=False, justify='left')}{notes}"


def diagnose(fit: Any, design: Design, data: Any = None, *, keep: Names | None = None) -> Diagnosis:
    """Check the conditions under which the design's intervals are valid.

    `keep` names the coefficients; by default, all but the constant.
    """
    estimate = _hosts.read_estimate(fit, design, data)
    source = array_source(estimate, design)
    analysis = analyse_estimate(estimate, design, source)
    positions = select_coefficients(estimate.names, keep)
    used = analysis.plan().used
    case = case_of(estimate, analysis, positions)
    # With a single cluster there is no variance, but the counts still say why.
    computed = case.variance if all(source.count((d,)) > 1 for d in used) else None
    findings = catalogue.findings(case, catalogue.ALL if computed else catalogue.LABELS)
    adjusted = isinstance(analysis.rule(analysis.plan()), LeaveOut)
    checks = [
        *_warned(findings, "labels", "caution", _OF_LABELS, "Clean the labels, and fit again."),
        *_counts(source, used, adjusted or not case.positions),
        *_cells(source),
        *_leverage(analysis, source, computed, case.positions, adjusted),
        *(_identification(case) if computed else ()),
        *(_variance_checks(analysis, source, computed, case.positions) if computed else ()),
        *_warned(findings, "design", "problem", _OF_THE_DESIGN, "Change the design or the model as described."),
        *_warned(findings, "design", "caution", ["few-clusters"] * adjusted + ["lonely-stratum"], _SIMULATE),
        *_left_out(case),
        *_balance(estimate, analysis, source),
        *(_problem("outcome", found) for found in findings if found.name in _OF_THE_OUTCOME),
    ]
    rows = [check._replace(remedy="") if check.verdict == "ok" else check for check in checks]
    own = analysis.variance(analysis.plan()) if computed and case.rate else computed
    df = f"; df {describe_dfs(own.dfs[positions])}" if own else ""
    without = influence.leave_one_out(estimate, source, used, positions) if computed and used else None
    diagnosis = Diagnosis(pd.DataFrame(rows, columns=_Check._fields), describe_dimensions(analysis) + df, without)
    diagnosis.warnings = (*estimate.warnings, *map(str, findings))
    diagnosis.hints = tuple(tighter.hints(estimate, analysis, own, positions)) if own else ()
    return diagnosis


def _verdict(*, problem: bool = False, caution: bool = False) -> str:
    return "problem" if problem else "caution" if caution else "ok"


def _warned(findings: list[Finding], check: str, verdict: str, names: Collection[str], remedy: str) -> list[_Check]:
    return [_Check(check, "", "", np.nan, verdict, str(own), remedy) for own in findings if own.name in names]


def _problem(check: str, found: Finding) -> _Check:
    named = f"{found.problem} [{found.name}]"
    return _Check(check, found.dimension, found.coefficient, found.value, "problem", named, found.remedy)


def _counts(source: ArraySource, used: tuple[str, ...], adjusted: bool) -> Iterator[_Check]:
    for d, clusters in source.clusters.items():
        count, sizes = clusters.count, clusters.sizes(source.frequency)
        verdict = _verdict(problem=count < FEW_CLUSTERS, caution=count < _ENOUGH_CLUSTERS)
        verdict = _verdict(problem=count < 2, caution=count < _FEWEST_SIMULATED) if adjusted else verdict
        finding = f"'{d}' has {count:,} {source.kind(d).unit} of {sizes.min():,.0f} to {sizes.max():,.0f} observations"
        finding += f" (median {np.median(sizes):,.0f})." + ("" if d in used else " The variance does not use it.")
        finding += " [few-clusters]" * (d in used and not adjusted and count < FEW_CLUSTERS)
        remedy = _SIMULATE if adjusted else f"The theory needs many clusters. {USE_THE_JACKKNIFE} {_SIMULATE}"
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
    found = predicted_coverage.predict(analysis, plan, computed, positions) if computed and positions else None
    low = {
        (found.blamed[k], k): f"Its interval {low_coverage.shortfall(found, k)} [low-coverage]"
        for k in (found.low(positions) if found else ())
        if found
    }
    remedy = (
        _SIMULATE if adjusted else f"A few clusters drive the estimate, or the model absorbs them. {USE_THE_JACKKNIFE}"
    )
    for d in plan.used:
        leverage, unit = source.leverage(d), source.kind(d).unit[:-1]
        for k in positions:
            value, name = leverage[k], analysis.names[k]
            # Too few clusters have their own row.
            harm = low.get(((d,), k), "") if source.count((d,)) >= FEW_CLUSTERS else ""
            verdict = _verdict(
                problem=bool(harm) or value > _SERIOUS_LEVERAGE, caution=value > 1.000001 / _ENOUGH_CLUSTERS
            )
            verdict = _verdict(caution=value > _SERIOUS_LEVERAGE) if adjusted else verdict
            finding = f"For '{name}', the largest {unit} of '{d}' has leverage {value:.3f} (benchmark 1/30 = 0.033)."
            yield _Check("leverage", d, name, value, verdict, f"{finding} {harm}".strip(), remedy)
    for (dimensions, k), harm in low.items():
        if not dimensions:
            finding = f"A few observations drive '{analysis.names[k]}'. {harm}"
            yield _Check("leverage", "", analysis.names[k], np.nan, "problem", finding, USE_THE_JACKKNIFE)


def _identification(case: Case) -> Iterator[_Check]:
    for dimensions, clusters in lost_estimates(case.variance).items():
        for k in case.positions:
            for cluster in [cluster for cluster, lost in clusters.items() if k in lost][:1]:
                found = one_cluster.finding(case.analysis, dimensions, {cluster: [k]}, case.data.in_two_stages)
                placed = replace(found, dimension="".join(dimensions), coefficient=case.names[k], value=1)
                yield _problem("identification", placed)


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


def _left_out(case: Case) -> Iterator[_Check]:
    for d in left_out_dimension.left_out_dimensions(case.analysis) if case.data.regressors else ():
        constant = left_out_dimension.constant_regressors(case, d)
        for name in constant:
            found = left_out_dimension.finding(d, [name])
            yield _problem("left-out dimensions", replace(found, dimension=d, coefficient=name, value=1))
        if not constant:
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
