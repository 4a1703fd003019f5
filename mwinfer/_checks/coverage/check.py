"""Run the experiment many times, and report how each estimator's interval did."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from tqdm import tqdm

from ... import _hosts
from ..._core.groups import Array
from ..._design.columns import read_attributes, read_dimension
from ..._design.design import Design
from ..._engine.candidates import candidates, errors_and_dfs, objections
from ..._engine.distributions import critical_value, describe_dfs
from ..._engine.explain import describe_dimensions
from ..._errors import DesignError, check_positive, check_whole, emit, resolve_seed
from .experiment import Assign, Experiment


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
    treatment: str,
    design: Design,
    reps: int = 1000,
    seed: int | None = None,
    *,
    effects_by: str | None = None,
    effect_sd: float | None = None,
    assign: Assign | None = None,
    alpha: float = 0.05,
    progress: bool | Callable[[int], object] = True,
    data: Any = None,
) -> Coverage:
    """Keep the fit's clusters and outcomes, redraw `treatment` and the sampling as `design` says, and refit.

    Parameters
    ----------
    effects_by
        Effects are constant unless this names a dimension, whose clusters each get a random effect, or
        an attribute, which the effect follows. Linear models only.
    effect_sd
        The standard deviation of those effects. By default, that of the residuals (per standard
        deviation of a continuous treatment).
    assign
        ``assign(data, rng)`` returns a new treatment for each row. A continuous treatment needs it. Where
        the design samples clusters, their columns hold fresh integer ids.
    progress
        Whether to show a bar; or a function that is given the number of draws done.
    """
    reps, seed = check_whole("reps", reps, 10), resolve_seed(seed)
    normal = critical_value(alpha, np.inf)
    rng = np.random.default_rng(seed)
    experiment = Experiment(_hosts.read_model(fit, design, data), treatment, design, assign, rng)
    original, position = experiment.original, experiment.position
    methods = list(candidates(original))
    heading = (
        f"{describe_dimensions(original)}; df {describe_dfs(original.variance(methods[-1].plan).dfs[[position]])}."
    )
    deviations, effects = _effects(experiment, effects_by, effect_sd, rng)

    estimates, errors = [], []
    for done in tqdm(range(1, reps + 1), "Coverage", disable=progress is not True, leave=False):
        draw = experiment.run(deviations, rng)
        if draw is not None:
            estimates.append(draw[0])
            # A draw without a standard error has no interval, and so counts as not covering.
            errors.append([errors_and_dfs(draw[1], candidate)[:2] for candidate in candidates(draw[1])])
        if callable(progress):
            progress(done)
    failed = reps - len(estimates)
    if failed > reps / 2:
        raise DesignError(
            f"In {failed:,} of {reps:,} draws the treatment's coefficient could not be estimated: it was collinear "
            "with the controls, or the fit diverged. Describe the real mechanism with `assign`."
        )

    truth = np.mean(estimates) if effects_by else experiment.model.estimate.coef[position] * experiment.model.linear
    misses, (se, df) = np.abs(np.array(estimates) - truth), np.array(errors)[..., 0].T
    margins, spread = -special.stdtrit(df, alpha / 2) * se, np.sqrt(np.mean(misses**2))
    coverage = (misses <= margins).mean(axis=1)
    table = Coverage(
        {
            "coverage": coverage,
            "mc_error": np.sqrt(coverage * (1 - coverage) / len(misses)),
            "mean_se": pd.DataFrame(se).mean(axis=1).to_numpy(),
            "true_sd": spread,
            "width_ratio": pd.DataFrame(margins).mean(axis=1).to_numpy() / (normal * spread),
            "valid": [not objections(original, candidate, [position])[position] for candidate in methods],
        },
        pd.Index([candidate.name for candidate in methods], name="method"),
    )
    skipped = f" {failed:,} more could not be estimated and are left out." if failed else ""
    counted = f"{100 - 100 * alpha:g}% intervals for '{treatment}' in {len(misses):,} draws (seed {seed}).{skipped}"
    table.attrs.update(
        assumptions=f"{heading} {counted} {experiment.describe()} {effects}", effects=effects, alpha=alpha
    )
    if failed > reps / 20:
        emit([f"{failed:,} of {reps:,} draws could not be estimated, so the coverage describes the others only."])
    return table


def _effects(experiment: Experiment, by: str | None, sd: float | None, rng: np.random.Generator) -> tuple[Array, str]:
    model = experiment.model
    frame = model.estimate.data
    if by is None:
        if sd is not None:
            raise DesignError("`effect_sd` needs `effects_by`, which says what the effects vary with.")
        size = f"as fitted ({model.estimate.coef[experiment.position]:.4g})" if model.linear else "at zero"
        return np.zeros(len(frame)), f"Effects were assumed constant, {size}."
    if not model.linear:
        raise DesignError("`effects_by` needs a linear model: other outcomes can be kept only if the effect is zero.")
    by_cluster = by in experiment.original.design.dimensions or by not in frame
    values = None if by_cluster else read_attributes(frame, [by]).numeric.get(by)
    how = f"linearly with '{by}'"
    if values is None:
        clusters = read_dimension(frame, by, ranked=True)
        values, how = (
            rng.normal(size=clusters.count)[clusters.codes],
            f"at random between the clusters of '{by}'",
        )
    if np.ptp(values) == 0:
        raise DesignError(f"'{by}' takes a single value, so effects cannot vary with it.")
    if sd is None:
        binary = np.isin(experiment.observed, [0, 1]).all()
        sd = float(np.std(model.outcome - model.index) / (1 if binary else experiment.observed.std()))
    deviations = (values - values.mean()) / values.std() * check_positive("effect_sd", sd)
    return deviations, (
        f"Effects were assumed to vary {how}, with standard deviation {sd:.3g}. "
        "The target is the regression's own estimand: the mean estimate over the draws."
    )
