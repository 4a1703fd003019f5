"""A stratum with one sampled cluster, which has no other to be compared with."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._errors import quoted
from ..case import Case
from ..finding import Finding


def check(case: Case) -> Iterator[Finding]:
    source = case.source
    for term in case.plan.terms:
        strata = source.strata_of(term.dimensions[0]) if term.centred else None
        if strata is None:
            continue
        # A stratum that was taken with certainty has no weight in this term.
        lonely = np.flatnonzero(
            (np.array(term.drawn or strata.sizes()) == 1) & (np.array(term.by_stratum or 1) != 0)
        ).tolist()
        if lonely:
            listed = quoted(sorted(map(source.stratum_label, lonely), key=str))
            yield Finding(
                "lonely-stratum",
                f"These strata of '{case.design.strata}' hold only one cluster of '{term.dimensions[0]}': {listed}. "
                "It is left uncentred, which overstates the variance.",
                "Merge similar strata to avoid that.",
            )
