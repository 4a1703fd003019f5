"""`wild_test`: the wild cluster bootstrap under a design."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.groups import Array
from ..._core.leave_out.least_squares import LeastSquares
from ..._core.resampling.statistics import Statistics
from ..._core.resampling.studentiser import Refit
from ..._core.resampling.wild import WEIGHTS, WildBootstrap, weight_batches
from ..._core.terms import Plan, compile_plan
from ..._design.design import Design
from ..._engine.lost_estimates import lost_estimates
from ..._errors import DesignError, check_choice, check_draws, check_whole, quoted, resolve_seed
from ..._models.refits import refit_of
from ..._progress import Progress, counting
from ..._results.lincom import one_combination
from ..._warnings.interval import dominant_weights, heavy_clusters, one_cluster
from ..._warnings.tests import few_treated
from .report import ResamplingTest
from .study import Study

_WEBB_BELOW = 12


def wild_test(
    fit: Any,
    coefficient: str,
    design: Design,
    reps: int = 9999,
    seed: int | None = None,
    *,
    null: float = 0,
    weights: str | None = None,
    progress: Progress = True,
    data: Any = None,
) -> ResamplingTest:
    """The wild cluster bootstrap of a linear regression, with the null imposed.

    Each draw gives every cluster of the dimension with the fewest a random weight on its residuals. If there are
    no more possible draws than `reps`, all are used.

    Parameters
    ----------
    coefficient
        A coefficient's name, or a sum such as ``"x1 - x2"``.
    null
        Its value under the null hypothesis.
    weights
        ``"rademacher"`` or ``"webb"``. By default Webb's six points below 12 clusters, and otherwise Rademacher's two.
    progress
        Whether to show a bar in a terminal or a notebook; or a function that is given the number of draws done.
    """
    reps, seed = check_whole("reps", reps, 10), resolve_seed(seed)
    study = Study(fit, design, data, null, rates=False)
    contrast, constant = one_combination(coefficient, study.estimate.names)
    involved, refit = contrast != 0, _refit(study, contrast)
    used = _dimensions(study, involved)
    dimension = min(used, key=lambda d: (study.source.count((d,)), d), default=None)
    clusters, plan = (
        study.rows() if dimension is None else study.units(dimension),
        _plan_of_draws(study, used, involved),
    )
    weights = weights or ("webb" if clusters.count < _WEBB_BELOW else "rademacher")
    support = WEIGHTS[check_choice("weights", weights, list(WEIGHTS))]
    enumerated = clusters.count < 60 and len(support) ** clusters.count <= reps + 1
    reps = check_draws(len(support) ** clusters.count - 1 if enumerated else reps)

    found = [(refit.coef[None], study.studentiser(involved).variances([refit]))]
    with counting(progress, reps, "Wild bootstrap") as advance:
        bootstrap = WildBootstrap(refit, study.studentiser(involved, plan), clusters)
        rng = None if enumerated else np.random.default_rng(seed)
        for drawn in weight_batches(support, clusters.count, reps, bootstrap.batch, rng):
            found.append(bootstrap.draws(drawn))
            # Equal weights only rescale the data, so they tie with them.
            for rows, own in zip(found[-1], found[0], strict=True):
                rows[np.ptp(drawn, axis=1) == 0] = own
            advance(len(drawn))
    units = "observation" if dimension is None else f"of the {clusters.count:,} clusters of '{dimension}'"
    sentences = [
        f"The null is imposed on the regression, and in each draw the residuals of each {units} are multiplied by one "
        f"random weight, from {weights.capitalize()}'s {len(support)} points.",
        "The statistic is the estimate's distance from the null, over the design's standard error.",
        *[
            f"In the draws it is over the usual clustered standard error on {quoted(used, 10)} (CGM), which is the "
            "right one for data made in this way. That choice is mwinfer's own."
        ]
        * (plan is not study.plan),
        "The test is approximate, and assumes that the estimate does not rest on very few clusters.",
    ]
    case = study.case(involved)
    return study.report(
        "Wild bootstrap",
        Statistics.of(*map(np.concatenate, zip(*found, strict=True))),
        sentences,
        [
            *few_treated.check(study.source, used, involved, coefficient),
            *heavy_clusters.check(case),
            *dominant_weights.of_a_test(case),
        ],
        name=coefficient,
        estimate=float(study.estimate.coef @ contrast + constant),
        enumerated=enumerated,
        seed=seed,
    )


def _refit(study: Study, contrast: Array) -> Refit:
    model, estimate = study.model, study.estimate
    if not model.linear:
        raise DesignError(
            f"The wild bootstrap needs a linear model, and this is a {model.family} fit. Use `mw.randomization_test`, "
            "or set `small_sample` to 'jackknife'."
        )
    if model.family == "iv":
        position, instrument = study.instrument()
        if not np.array_equal(contrast, np.eye(len(contrast))[position]):
            raise DesignError(f"After IV, the wild bootstrap tests only the endogenous '{estimate.names[position]}'.")
        (refit,) = study.refits(position, [position]).fit([instrument])
        assert refit is not None
        return refit
    (part,) = estimate.refittable
    if not isinstance(part, LeastSquares) or not estimate.shows_leverage:
        raise DesignError("The wild bootstrap needs the regressors, which this fit does not give.")
    return refit_of(part.mapped(contrast[:, None], estimate.coef @ contrast[:, None]).step, np.array([0.0, 1.0]))


def _dimensions(study: Study, involved: Array) -> tuple[str, ...]:
    """Those that the estimate's variance clusters on."""
    terms = [term for term in study.plan.terms if term.covers_any(involved)]
    used = tuple(d for d in study.plan.used if any(d in term.dimensions for term in terms))
    special = [d for d in used if d in study.analysis.roles.kinds]
    if special:
        raise DesignError(
            f"The wild bootstrap draws independent weights, which cannot keep the dependence along {quoted(special)}. "
            "Use the design's own interval, or `mw.randomization_test`."
        )
    for dimensions, lost in lost_estimates(study.variance).items():
        own = {cluster: [k for k in estimates if involved[k]] for cluster, estimates in lost.items()}
        if any(own.values()):
            found = one_cluster.finding(study.analysis, dimensions, {c: k for c, k in own.items() if k})
            raise DesignError(f"{found.problem} {found.remedy}")
    return used


def _plan_of_draws(study: Study, used: tuple[str, ...], involved: Array) -> Plan:
    """A draw's variance must count each pair of rows in a weighted cluster exactly once.

    CGM2 counts some twice. That narrows the draws' statistics, but not the data's where another dimension dominates.
    """
    own = [term for term in study.plan.terms if term.covers_any(involved)]
    if study.design.method == "cgm" or len(own) == 1:
        return study.plan
    plan = compile_plan("cgm", replace(study.analysis.roles, dimensions=used), study.source.nested)
    drawn = {term.dimensions: term.drawn for term in own if term.centred}
    terms = (replace(term, centred=term.dimensions in drawn, drawn=drawn.get(term.dimensions)) for term in plan.terms)
    return replace(plan, terms=tuple(terms))
