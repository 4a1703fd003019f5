"""The draws and the statistic of a randomization test under rate(g)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._core.groups import Array, Groups
from ..._core.rates import RateVariance, Treated, redrawn
from ..._core.resampling.studentiser import Refit
from ..._engine.rates import Rate
from ..._errors import DesignError
from .study import Study


class RateDraws:
    def __init__(self, study: Study, rate: Rate) -> None:
        self._rate, self._weights = rate, study.model.weights
        # By the rows' and clusters' own values, so that a seeded draw does not depend on their order.
        self._order, clusters = np.argsort(study.rows().codes), study.units(rate.stated.dimension)
        self._clusters = Groups(clusters.codes[self._order], clusters.count)
        regressor = study.fitted[:, rate.stated.position]
        self._arms, self._examples = (regressor == regressor.max()) * 1.0, [regressor.argmin(), regressor.argmax()]

    def donors(self, rng: np.random.Generator) -> Array:
        """For each row, one whose treatment it takes."""
        arms = np.empty(len(self._arms), int)
        arms[self._order] = redrawn(self._arms[self._order], self._clusters, rng.permutation(self._clusters.count), rng)
        return np.take(self._examples, arms)

    def describe(self) -> str:
        sizes, clusters = self._clusters.sizes(), self._rate.stated.clusters
        nearly = " The clusters differ in size, so the test is not quite exact." * bool(np.ptp(sizes))
        return (
            f"In each draw the {len(sizes):,} clusters of '{clusters}' swap their treatment rates, and each treats "
            f"that share of its rows at random.{nearly}"
        )

    def variances(self, refits: Sequence[tuple[Refit, Array, Array | None]], one_way: Array) -> Array:
        """The rows of `Statistics.variances`, from each refit with its treatment and any weights of its own."""
        found, share = np.empty((len(refits), 3, 3)), self._rate.stated.share
        for k, (refit, treatment, weights) in enumerate(refits):
            if not np.isin(treatment, [treatment.min(), treatment.max()]).all():
                raise DesignError(f"Under '{self._rate.stated.dimension}', `assign` must return a binary treatment.")
            root = np.sqrt(self._weights if weights is None else weights)
            rows = Treated((treatment == treatment.max()) * 1.0, refit.targets, root, self._rate.rows.clusters, None)
            kernel = RateVariance(rows, self._rate.stated.of_units)
            found[k] = share * kernel.forms(refit.residuals)[:3, [0, 0, 1], [0, 1, 1]]
        found[:, 2] += (1 - share) * one_way[:, 0]
        return found
