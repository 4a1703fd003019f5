"""The warnings that go with strata, and with few periods or members."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from .._core.groups import Array, Groups, is_nested, singletons
from .._core.leave_out.least_squares import LeastSquares
from .._core.small_sample.leave_out import LeaveOutStep
from .._core.sums import group_sums
from .._core.terms import Plan
from .._core.variance import Variance, describe_count
from .._design.columns import as_numbers
from .._design.frames import get_column, id_columns
from .._errors import quoted
from .._models.estimate import Estimate
from .analysis import Analysis

# The fewest at which the coverage map in docs/evidence.md reaches 93%.
_FEWEST = {"time": 25, "pair": 20}
# Blocks of odd size cannot be split evenly, which is no reason to warn unless they are small.
UNEQUAL = 0.1


def about_variance(analysis: Analysis, plan: Plan, computed: Variance) -> Iterator[str]:
    source = analysis.source
    for d in plan.used if isinstance(computed.step, LeaveOutStep) else ():
        fewest = _FEWEST.get(source.kind(d).name, 0)
        if source.count((d,)) < fewest:
            yield (
                f"There are only {describe_count(source, (d,))}. With fewer than {fewest}, intervals may cover less "
                "than 93%. See `mw.check_coverage`."
            )
    for term in plan.terms:
        strata = source.strata_of(term.dimensions[0]) if term.centred else None
        lonely = [] if strata is None else np.flatnonzero(strata.sizes() == 1).tolist()
        if lonely:
            listed = quoted(sorted(map(source.stratum_label, lonely), key=str))
            yield (
                f"These strata of '{analysis.design.strata}' hold only one cluster of '{term.dimensions[0]}': "
                f"{listed}. It is left uncentred, which overstates the variance. Merge similar strata to avoid that."
            )


def randomised_units(analysis: Analysis) -> str | None:
    """The plain dimension that was randomised within blocks; "" for the rows; None if nothing was."""
    design = analysis.design
    if design.strata is not None and not analysis.roles.whole and not design.sampling:
        return ""
    return next((d for d in analysis.strata.blocked if d not in analysis.roles.kinds), None)


def unequal_blocks_message(analysis: Analysis, name: str, low: float, high: float) -> str:
    return (
        f"The share treated with '{name}' ranges from {low:.0%} to {high:.0%} over the blocks of "
        f"'{analysis.design.strata}', but the model lacks their fixed effects. If '{name}' was randomised within "
        "them, its estimate also reflects differences between the blocks. Add those effects."
    )


def unequal_blocks(estimate: Estimate, analysis: Analysis) -> Iterator[str]:
    dimension, design = randomised_units(analysis), analysis.design
    if dimension is None or design.strata is None:
        return
    blocks, n_rows = estimate.columns.plain(design.strata), len(estimate.data)
    if _has_effects(estimate, blocks):
        return
    units = estimate.columns.plain(dimension) if dimension else singletons(n_rows)
    copies = None if dimension else estimate.frequency
    owners = Groups(units.value_of(blocks.codes), blocks.count)
    for name in candidate_treatments(analysis, estimate.regressors, estimate.columns.names):
        values = as_numbers(get_column(estimate.data, name))
        if values is not None and pd.Series(values).isin([0, 1]).all():
            shares = owners.sizes((units.sizes(values) > 0) * (1 if copies is None else copies)) / owners.sizes(copies)
            if np.ptp(shares) > UNEQUAL:
                yield unequal_blocks_message(analysis, name, shares.min(), shares.max())
                return


def candidate_treatments(analysis: Analysis, regressors: tuple[str, ...] | list[str], columns: list[str]) -> list[str]:
    design = analysis.design
    named = [name for name in regressors if isinstance(design.assignment, Mapping) and name in design.assignment]
    others = {*design.attributes, *id_columns(design._labelled, columns)}
    return named or [name for name in regressors if name not in others]


def _has_effects(estimate: Estimate, blocks: Groups) -> bool:
    """Absorbed, or as dummies: then no slope that varies within the blocks leans on any block's mean."""
    if any(is_nested(effect, blocks) for effect in estimate.fixed_effects):
        return True
    step = next((part.step for part in estimate.refittable if isinstance(part, LeastSquares)), None)
    if step is None:
        return False
    targets: Array = step.regressors[:] @ step.bread
    leaning = np.abs(group_sums(targets, blocks, step.root)).sum(axis=0)
    return bool((leaning < 1e-6 * (step.root @ np.abs(targets))).any())
