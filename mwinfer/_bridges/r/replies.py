"""Our results as JSON for R, and the way back."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import pandas as pd

from ..._results.result import Result
from .. import translate

_IN_R = {"mw.vcov_from_scores": "mw_vcov()", "lincom": "mw_lincom()", "nlcom": "mw_nlcom()", "function": "fun"}


def in_r_terms(message: str) -> str:
    def rename(name: str) -> str:
        return f"`{_IN_R.get(name) or (f'mw_{name[3:].lower()}()' if name.startswith('mw.') else name)}`"

    return translate(message, rename)


def plain(values: Any) -> list[Any]:
    return [None if isinstance(v, float) and not np.isfinite(v) else v for v in np.ravel(values).tolist()]


def table(frame: pd.DataFrame) -> dict[str, list[Any]]:
    return {str(name): plain(values.to_numpy()) for name, values in frame.items()}


def described(result: Result) -> dict[str, Any]:
    found = {
        "names": list(result.matrix.index),
        "matrix": plain(result),
        "df": result.df,
        "label": result.label,
        "clusters": result.clusters,
        "explanation": result.explain(),
        "n_obs": result.n_obs,
    }
    if "dfs" in result._state:
        found["dfs"] = plain(result.dfs)
    if result._calibrated:
        contrasts = result._state["contrasts"]
        found["contrasts"] = json.dumps(contrasts and contrasts.stored())
    return found


def restored(state: dict[str, Any]) -> Result:
    """From what `described` gave, with the estimates."""
    size = len(state["names"])
    matrix = np.array(state["matrix"], float).reshape(size, size)
    further = {"contrasts": json.loads(state["contrasts"])} if "contrasts" in state else {}
    result = Result.__new__(Result)
    result.__setstate__(
        state
        | further
        | {
            "format": 2,
            "matrix": matrix,
            "raw": matrix,
            "design": None,
            "warnings": (),
            "clusters": state.get("clusters") or {},
        }
    )
    return result
