"""Blocks with different shares treated, in a model that lacks their fixed effects."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from ..._design.frames import id_columns
from ..case import Case
from ..finding import Finding

# Blocks of odd size cannot be split evenly, which is no reason to warn unless they are small.
_UNEQUAL = 0.1


def check(case: Case) -> Iterator[Finding]:
    design, dimension = case.design, case.analysis.randomised_units
    if dimension is None or case.data.has_block_effects():
        return
    for name in _candidate_treatments(case):
        low, high = case.data.treated_shares(name, dimension) or (0, 0)
        if high - low > _UNEQUAL:
            yield Finding(
                "unequal-blocks",
                f"The share treated with '{name}' ranges from {low:.0%} to {high:.0%} over the blocks of "
                f"'{design.strata}', but the model lacks their fixed effects. If '{name}' was randomised within "
                "them, its estimate also reflects differences between the blocks.",
                "Add those effects.",
            )
            return


def _candidate_treatments(case: Case) -> list[str]:
    design, regressors = case.design, case.data.regressors
    named = [name for name in regressors if isinstance(design.assignment, Mapping) and name in design.assignment]
    others = {*design.attributes, *id_columns(design._labelled, case.data.columns)}
    return named or [name for name in regressors if name not in others]
