"""The columns of a right-hand side in pyfixest's formula language, under its names."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd
from formulaic.errors import FactorEncodingError

from ..._core.groups import Array
from ..._errors import DesignError
from . import adapter, reading

_OUTCOME = "mwinfer_outcome"


def columns_of(argument: str, text: str, data: pd.DataFrame) -> tuple[list[str], Array]:
    """Without the constant, and with NaN on the rows that lack a variable.

    A fit is the one public way to have them, and it is the same in every version.
    """
    import pyfixest as pf

    if text.strip() in ("0", "1"):
        return [], np.zeros((len(data), 0))
    frame = data.reset_index(drop=True).assign(**{_OUTCOME: np.cos(np.arange(len(data)))})
    try:
        with warnings.catch_warnings(action="ignore"):
            fit = pf.feols(f"{_OUTCOME} ~ {text}", frame, vcov="iid")
    except Exception as error:
        raise DesignError(f"`{argument}` cannot be evaluated: {str(error).strip().splitlines()[0]}") from None
    if hasattr(fit, "all_fitted_models"):
        raise DesignError(f"`{argument}` must describe one model, not several.")
    adapter.require("refitting", fit)
    # What is collinear is decided later, on the rows and with the weights of each stage.
    try:
        found = reading.all_regressors(fit).drop(columns="Intercept", errors="ignore")
    except FactorEncodingError:
        raise DesignError(f"pyfixest codes `{argument}` in two ways. Write i(a):C(b) for two factors.") from None
    return list(found.columns), found.reindex(frame.index).to_numpy(float)
