"""Run the experiment many times, and report how each estimator's interval did."""

from __future__ import annotations

import html
import textwrap
from typing import Any

import numpy as np
import pandas as pd

from ... import _hosts
from ..._core.groups import Array, Pairing
from ..._design.columns import read_dimension
from ..._design.design import Design
from ..._engine.candidates import candidates, errors_and_dfs, objections
from ..._engine.distributions import critical_value, describe_dfs
from ..._errors import DesignError, check_draws, check_positive, check_whole, emit, quoted, resolve_seed
from ..._explanations.label import describe_dimensions
from ..._progress import Progress, counting
from ..._warnings import catalogue
from ..._warnings.in_memory import case_of
from ..._warnings.tests import failed_draws
from ..treatment import Assign
from ..weights import Reweight
from .experiment import Experiment


class Coverage(pd.DataFrame):
    """A row for each method. `attrs["assumptions"]` says what was simulated, and is printed with it."""

    __module__ = "mwinfer"

    def plot(self) -> Any:
        """Draw each method's coverage and width. Returns the matplotlib figure."""
        from ..plots import plot_coverage

        return plot_coverage(self, self.attrs["effects"], self.attrs["alpha"])

    def __repr__(self) -> str:
        table = self.to_string(
            float_format="{:.3f}".format, formatters=dict.fromkeys(["mean_se", "true_sd"], "{:#.4g}".format)
        )
        return f"{table}\n\n{textwrap.fill(self.attrs.get('assumptions', ''), 100)}"

    def _repr_html_(self) -> str:
        return f"{self.to_html(float_format='{:.4g}'.format)}<p>{html.escape(self.attrs.get('assumptions', ''))}</p>"


def check_coverage(
    fit: Any,
    treatment: str | list[str],
    design: Design,
    reps: int = 1000,
    seed: int | None = None,
    *,
    coefficient: str | None = None,
    effects_by: str | None = None,
    effect_sd: float | None = None,
    assign: Assign | None = None,
    reweight: Reweight | None = None,
    alpha: float = 0.05,
    progress: Progress = True,
    data: Any = None,
) -> Coverage:
    """Keep the fit's clusters and outcomes, redraw `treatment` and the sampling as `design` says, and refit.

    Parameters
    ----------
    treatment
        A column, or a list of columns that are redrawn together, such as leads and lags. After IV, the endogenous
        regressor or an instrument; the instruments are then redrawn.
    coefficient
        One of the treatment's coefficients, if it has several. By default the table averages over them all.
    effects_by
        Effects are constant unless this names a dimension, whose clusters each get a random effect, or
        an attribute, which the effect follows. Linear models only.
    effect_sd
        The standard deviation of those effects. By default, that of the residuals (per standard
        deviation of a continuous treatment).
    assign
        ``assign(data, rng)`` returns a new treatment for each row, or a frame of several. Where
        the design samples clusters, their columns hold fresh integer ids.
    reweight
        ``reweight(data)`` returns the weights, from the fit's rows with the treatment redrawn. Weights that depend
        only on the treatment and the design's strata follow each draw without it.
    progress
        Whether to show a bar in a terminal or a notebook; or a function that is given the number of draws done.
    """
    reps, seed = check_draws(check_whole("reps", reps, 10)), resolve_seed(seed)
    normal = critical_value(alpha, np.inf)
    rng = np.random.default_rng(seed)
    experiment = Experiment(_hosts.read_model(fit, design, data), treatment, coefficient, design, assign, reweight, rng)
    model, original, positions = experiment.model, experiment.original, experiment.positions
    # The draws follow the design, so they cannot show that it is wrong.
    emit(catalogue.messages(case_of(model.estimate, original), [*catalogue.LABELS, *catalogue.DEPENDENCE]))
    methods = list(candidates(original))
    heading = f"{describe_dimensions(original)}; df {describe_dfs(original.variance(methods[-1].plan).dfs[positions])}."
    deviations, effects = _effects(experiment, effects_by, effect_sd, rng)

    # Draws by coefficients; and for the standard errors and df, by methods in between.
    estimates = np.full((reps, len(positions)), np.nan)
    se, df = np.full((2, reps, len(methods), len(positions)), np.nan)
    with counting(progress, reps, "Coverage") as advance:
        for k in range(reps):
            run = experiment.run(deviations, rng)
            if run is not None:
                estimates[k, run.present] = run.estimates
                for j, candidate in enumerate(candidates(run.analysis)):
                    found = np.array(errors_and_dfs(run.analysis, candidate)[:2])
                    se[k, j, run.present], df[k, j, run.present] = found[:, : len(run.estimates)]
            advance(1)
    done = np.isfinite(estimates).any(axis=1)
    failed = reps - int(done.sum())
    if failed > reps / 2:
        raise DesignError(
            f"In {failed:,} of {reps:,} draws the treatment's coefficient could not be estimated: it was collinear "
            "with the controls, or the fit diverged. Describe the real mechanism with `assign`."
        )

    estimates, se, df = estimates[done], se[done], df[done]
    truth = _mean(estimates) if effects_by else model.estimate.coef[positions] * model.linear
    misses, margins = np.abs(estimates - truth), critical_value(alpha, df) * se
    # A draw without a standard error has no interval, and so counts as not covering.
    covered = np.where(np.isfinite(misses)[:, None], misses[:, None] <= margins, np.nan)
    by_draw, spread = np.nanmean(covered, axis=2), np.sqrt(_mean(misses**2))
    notes = [objections(original, candidate, positions) for candidate in methods]
    table = Coverage(
        {
            "coverage": by_draw.mean(axis=0),
            "mc_error": by_draw.std(axis=0) / np.sqrt(len(by_draw)),
            "mean_se": _mean(_mean(se).T),
            "true_sd": _mean(spread),
            "width_ratio": _mean((_mean(margins) / (normal * spread)).T),
            "valid": [not any(own[k] for k in positions) for own in notes],
        },
        pd.Index([candidate.name for candidate in methods], name="method"),
    )
    each = {original.names[k]: float(share) for k, share in zip(positions, _mean(covered[:, -1]), strict=True)}
    subject = f"'{treatment if coefficient is None and isinstance(treatment, str) else next(iter(each))}'"
    skipped = f" {failed:,} more could not be estimated and are left out." if failed else ""
    if len(each) > 1:
        worst = pd.Series(each).idxmin()
        subject = f"the {len(each)} coefficients of {quoted(experiment.treatment.columns)}, on average,"
        skipped += f" The design's interval did worst for '{worst}', at {each[worst]:.3f}."
    counted = f"{100 - 100 * alpha:g}% intervals for {subject} in {len(misses):,} draws (seed {seed}).{skipped}"
    table.attrs.update(
        assumptions=f"{heading} {counted} {experiment.describe()} {effects}",
        effects=effects,
        alpha=alpha,
        by_coefficient=each,
    )
    emit([*failed_draws.check(failed, reps), *experiment.findings()])
    return table


def _mean(values: Array) -> Array:
    """Over the first axis, without what is missing."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=0) / np.isfinite(values).sum(axis=0)


def _effects(
    experiment: Experiment, by: str | None, sd: float | None, rng: np.random.Generator
) -> tuple[Array | None, str]:
    model = experiment.model
    frame = model.estimate.data
    if by is None:
        if sd is not None:
            raise DesignError("`effect_sd` needs `effects_by`, which says what the effects vary with.")
        first, *others = model.estimate.coef[experiment.positions]
        size = "at zero" if not model.linear else "as fitted" if others else f"as fitted ({first:.4g})"
        return None, f"Effects were assumed constant, {size}."
    dose = experiment.treatment.dose
    if dose is None:
        raise DesignError("`effects_by` needs a treatment that is one number, which the effect can multiply.")
    if not model.linear:
        raise DesignError("`effects_by` needs a linear model: other outcomes can be kept only if the effect is zero.")
    by_cluster = by in experiment.original.design.dimensions or by not in model.estimate.columns.names
    values = None if by_cluster else model.estimate.columns.attributes([by]).numeric.get(by)
    how = f"linearly with '{by}'"
    if values is None:
        special = by in experiment.original.roles.kinds
        clusters = model.estimate.columns.units(by).groups if special else read_dimension(frame, by, ranked=True)
        # Both members of a pair add their effects.
        sides = [clusters.first, clusters.second] if isinstance(clusters, Pairing) else [clusters.codes]
        values, how = (
            rng.normal(size=clusters.count)[np.array(sides)].sum(axis=0),
            f"at random between the clusters of '{by}'",
        )
    if np.ptp(values) == 0:
        raise DesignError(f"'{by}' takes a single value, so effects cannot vary with it.")
    if sd is None:
        binary = np.isin(dose, [0, 1]).all()
        sd = float(np.std(model.outcome - model.index) / (1 if binary else dose.std()))
    deviations = (values - values.mean()) / values.std() * check_positive("effect_sd", sd)
    return deviations, (
        f"Effects were assumed to vary {how}, with standard deviation {sd:.3g}. "
        "The target is the regression's own estimand: the mean estimate over the draws."
    )
