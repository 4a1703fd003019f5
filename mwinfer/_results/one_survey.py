"""The clusters of a survey from which several models took their rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from .._core.groups import Array
from .._design.design import Design
from .._design.frames import id_columns
from .._design.matching import stacked_column
from .._design.whole_sample import Frames
from .._models.estimate import Estimate


class OneSurvey:
    """Models that share clusters are subpopulations, and count each other's. Others may be waves of their own."""

    def __init__(self, estimates: Mapping[str, Estimate], design: Design) -> None:
        self._estimates, self._design = estimates, design
        self._found: dict[tuple[str, ...], tuple[pd.DataFrame, Array]] = {}
        # Models whose strata hold clusters that only others have counted.
        self.in_doubt: list[str] = []

    def subpopulation(self, model: str) -> Estimate:
        own = self._estimates[model]
        return (
            replace(own, whole=partial(self._seen_by, model)) if self._design.strata and self._design.sampling else own
        )

    def every_cluster(self, names: list[str]) -> pd.DataFrame:
        return self._clusters(names)[0]

    def _seen_by(self, model: str, names: list[str]) -> pd.DataFrame:
        clusters, seen = self._clusters(names)
        own = seen[list(self._estimates).index(model)]
        # More clusters out of a stated number would shrink the variance, and a rotating panel shares some too.
        counted = own if self._states_a_number(model) else seen[(seen & own).any(axis=1)].any(axis=0)
        strata = clusters.groupby(id_columns([self._design.strata or ""], names), dropna=False, observed=True).ngroup()
        if strata[~counted].isin(strata[own]).any() and model not in self.in_doubt:
            self.in_doubt.append(model)
        return clusters[counted]

    def _states_a_number(self, model: str) -> bool:
        shares = (self._design.sampling or {}).values()
        numbers = self._estimates[model].columns.numbers
        return any(np.max(numbers(share) if isinstance(share, str) else share or 0) > 1 for share in shares)

    def _clusters(self, names: list[str]) -> tuple[pd.DataFrame, Array]:
        """The distinct rows of those columns, and for each model which of them it has seen."""
        if tuple(names) not in self._found:
            parts = [
                (k, rows.drop_duplicates())
                for k, own in enumerate(self._estimates.values())
                for sample in (own.whole, Frames((own.data,)))
                if sample and (rows := sample(names)) is not None
            ]
            both = pd.DataFrame({name: stacked_column([rows[name] for _, rows in parts]) for name in names})
            codes = both.groupby(names, dropna=False, observed=True, sort=False).ngroup().to_numpy()
            seen = np.zeros((len(self._estimates), codes.max() + 1), bool)
            seen[np.concatenate([np.full(len(rows), k) for k, rows in parts]), codes] = True
            self._found[tuple(names)] = both.iloc[np.unique(codes, return_index=True)[1]], seen
        return self._found[tuple(names)]
