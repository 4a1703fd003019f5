"""One line that says which variance was used."""

from __future__ import annotations

from .._core.leave_out.interface import CR2, JACKKNIFE
from .._core.small_sample.leave_out import LeaveOutStep
from .._core.terms import Plan
from .._core.variance import Variance
from .._design.design import assignment_dimensions
from .._engine.analysis import Analysis
from .._engine.distributions import describe_dfs

TITLES = {"design": "Design", "ehw": "EHW", "cgm": "CGM", "cgm2": "CGM2", "subsample": "Subsample"}
_STEPS = {JACKKNIFE: "jackknife", CR2: "CR2"}


def role(analysis: Analysis, dimension: str) -> str:
    parts = ["assigned"] if dimension in assignment_dimensions(analysis.design) else []
    if dimension in analysis.shares:
        share = analysis.shares[dimension]
        parts.append("sampled" if share is None else f"sampled {share:.3g}")
    return ", ".join(parts) or "no role"


def describe_dimensions(analysis: Analysis) -> str:
    parts = [
        f"{d} ({analysis.source.count((d,)):,.0f} {analysis.source.kind(d).unit}, {role(analysis, d)})"
        for d in analysis.design.dimensions
    ]
    return f"{analysis.source.n_obs:,.0f} observations; {', '.join(parts) or 'no clusters'}"


def label(analysis: Analysis, plan: Plan, computed: Variance) -> str:
    return f"{label_without_df(analysis, plan, computed)}; df {describe_dfs(computed.dfs)}"


def label_without_df(analysis: Analysis, plan: Plan, computed: Variance) -> str:
    method, parts = analysis.design.method, []
    for d in analysis.design.dimensions:
        details = [f"{analysis.source.count((d,)):.0f}"]
        if method == "design":
            details.append(role(analysis, d))
        if d not in plan.used:
            details.append("nested" if d in plan.dropped else "unused")
        parts.append(f"{d} ({', '.join(details)})")
    notes = [
        "by regressor" if method == "design" and plan.by_regressor else "",
        "shrunk" if computed.ranks else "",
        "repaired" if computed.matrix is not computed.raw else "",
        f"{analysis.strata.count} strata of {analysis.design.strata}"
        if analysis.strata.count and method == "design"
        else "",
        _STEPS[computed.step.power] if isinstance(computed.step, LeaveOutStep) else "",
    ]
    return "; ".join(filter(None, [f"{TITLES[method]}: {', '.join(parts) or 'no clusters'}", *notes]))
