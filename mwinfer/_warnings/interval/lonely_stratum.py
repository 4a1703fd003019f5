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
        lonely = [] if strata is None else np.flatnonzero(strata.sizes() == 1).tolist()
        if lonely:
            listed = quoted(sorted(map(source.stratum_label, lonely), key=str))
            yield Finding(
                "lonely-stratum",
                f"These strata of '{case.design.strata}' hold only one cluster of '{term.dimensions[0]}': {listed}. "
                "It is left uncentred, which overstates the variance.",
                "Merge similar strata to avoid that.",
            )
