"""The terms of Gardner's second stage. It has no constant, so a level that a formula drops is held at zero."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from .._core.groups import Array
from .._errors import DesignError
from .._models.regression import independent_columns

_CROSSED_WITHOUT_REFERENCE = re.compile(r"\bi\((?![^()]*\bref2?\s*=)\s*([^(),=]+?)\s*,\s*([^(),=]+?)\s*[,)]")


def second_stage_terms(text: str, frame: pd.DataFrame, treated: Array) -> tuple[list[str], Array]:
    """A first level of treated rows stays."""
    from .._hosts.pyfixest.terms import columns_of

    names, terms = columns_of("second_stage", text, frame)
    complete = np.isfinite(terms).all(axis=1)
    _check_every_cell(text, names, terms[complete & treated])
    present = terms[complete]
    dummies = np.isin(present, [0, 1]).all(axis=0)
    without_dummy = ~present[:, dummies].any(axis=1)
    # An untreated row without any term lies in the dropped level, which spares the usual models a second fit.
    if not dummies.any() or (terms[~treated] == 0).all(axis=1).any():
        return names, terms
    every, full = columns_of("second_stage", f"0 + {text}", frame)
    added = [own for own in full[complete].T if not (own == present.T).all(axis=1).any()]
    if len(added) > 1:
        # Without the constant, the other cells of an interaction are coded differently too.
        added = [own for own in added if own[without_dummy].any()]
    if len(every) == len(names) + 1 and len(added) == 1 and treated[complete][added[0] != 0].all():
        gram = full[complete].T @ full[complete]
        if len(independent_columns(gram, np.diag(gram))) == len(every):
            return every, full
    return names, terms


def _check_every_cell(text: str, names: list[str], of_treated: Array) -> None:
    """pyfixest's i(a, b) drops the first cell of two factors even without a constant."""
    for first, second in _CROSSED_WITHOUT_REFERENCE.findall(text):
        cells = [f"{first.strip('`')}::" in name and f":{second.strip('`')}::" in name for name in names]
        if any(cells) and not of_treated[:, cells].any(axis=1).all():
            raise DesignError(
                f"The second stage's i({first}, {second}) leaves out its first cell, which would hold the effect on "
                f"some treated rows at zero. Write i({first}):C({second}), or name the untreated rows' level in `ref`."
            )
