"""pyfixest's check for separation in a Poisson model: the iterative rectifier of Correia, Guimarães and Zylkin."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._core.groups import Array, Groups


def separated_counts(regressors: Array, outcome: Array, effects: Sequence[Groups]) -> Array:
    """A mask, which is empty if the check fails. No name of the user's enters the formula."""
    columns = {f"x{k}": values / (np.abs(values).max() or 1) for k, values in enumerate(regressors.T)}
    absorbed = {f"f{k}": effect.codes for k, effect in enumerate(effects) if effect.count > 1}
    formula = f"y ~ {int(bool(effects))} + {' + '.join(columns) or 0}" + f" | {' + '.join(absorbed)}" * bool(absorbed)
    found = np.zeros(len(outcome), bool)
    try:
        from pyfixest.estimation.models.fepois_ import _check_for_separation_ir as rectifier

        with warnings.catch_warnings(action="ignore"):
            found[list(rectifier(formula, pd.DataFrame({"y": outcome, **columns, **absorbed}), None, None, None))] = (
                True
            )
    except (ImportError, ValueError):
        pass
    return found
