"""A binary regressor of a linear fit, as rate(g) needs it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._core.rates import Treated
from .._design.frames import get_column
from .._design.rates import Stated
from .._errors import DesignError
from .estimate import Estimate


def treated_rows(estimate: Estimate, stated: Stated) -> Treated:
    step, x, d = estimate.last_step, stated.regressor, stated.dimension
    if not (estimate.ordinary and estimate.separable) or step is None or step.gradient is not None:
        raise DesignError(
            f"'{d}' needs the coefficients of a linear regression, without instruments or slopes. {stated.remedy}"
        )
    if x not in estimate.columns.names:
        raise DesignError(f"'{d}' needs the treatment '{x}' to be a column of the data. Make it one, of 0 and 1.")
    arms, values = pd.factorize(get_column(estimate.data, x))
    if len(values) != 2 or arms.min() < 0:
        raise DesignError(f"'{d}' needs a binary treatment, but '{x}' takes {len(values):,} values. {stated.remedy}")
    targets = step.regressors[:] @ step.to_targets[:, stated.position]
    # The estimate's weights take the regressor to 1, which is the column itself or a dummy for one arm.
    codings = [(0, 1), (1, 0), *[values] * pd.api.types.is_numeric_dtype(values)]
    by_arm = np.bincount(arms, targets * step.root)
    if not np.isclose(np.abs(np.array(codings, float) @ by_arm), 1, rtol=1e-3).any():
        raise DesignError(f"The column '{x}' is not the regressor that the fit used. Fit the model again.")
    # Without a constant it matters which arm is the treated one.
    return Treated((arms == by_arm.argmax()) * 1.0, targets, step.root, estimate.columns.plain(d), estimate.frequency)
