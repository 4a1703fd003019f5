"""Whether rate(g) would apply to a plain one-way design, and give a much smaller standard error."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._core.variance import Variance
from .._design.design import assignment_dimensions
from .._design.rates import Stated
from .._design.roles import coefficients_of, mentions
from .._engine.analysis import Analysis
from .._engine.rates import rate_of
from .._errors import DesignError
from .._models.estimate import Estimate
from .._warnings.design import unmixed_clusters

_MUCH_SMALLER = 0.7


def hints(estimate: Estimate, analysis: Analysis, computed: Variance, positions: list[int]) -> Iterator[str]:
    design, names = analysis.design, analysis.names
    one_way = len(design.dimensions) == 1 and assignment_dimensions(design) and not analysis.roles.kinds
    if (
        not one_way
        or design.sampling
        or design.strata
        or design.attributes
        or computed.one_way
        or not estimate.ordinary
    ):
        return
    (d,) = design.dimensions
    for x in estimate.regressors:
        own = [k for k in coefficients_of(x, names) if k in positions]
        if len(own) != 1 or sum(mentions(name, x) for name in names) > 1 or not computed.matrix[own[0], own[0]] > 0:
            continue
        try:
            rate = rate_of(estimate, Stated(x, own[0], d, d, 1, analysis.share_of_units))
        except DesignError:
            continue
        tight, plain = np.sqrt([rate.kernel.of(rate.residuals)[0], computed.matrix[own[0], own[0]]])
        if tight < _MUCH_SMALLER * plain and not rate.pattern and not any(unmixed_clusters.findings(rate)):
            yield (
                f"'{x}' varies within the clusters of '{d}'. If the data hold all of those clusters, and each row was "
                f"treated independently at its cluster's rate, then 'rate({d})' for '{x}' in `assignment` gives the "
                f"standard error {tight:.3g} in place of {plain:.3g}."
            )
