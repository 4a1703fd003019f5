"""The terms of Gardner's second stage. It has no constant, so a level that a formula drops is held at zero."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from .._core.groups import Array
from .._errors import DesignError
from .._models.regression import independent_columns

_CELL_OF_TWO_FACTORS = re.compile(r"(::|\]).*:.*(::|\[)")


def second_stage_terms(text: str, frame: pd.DataFrame, treated: Array) -> tuple[list[str], Array]:
    names, terms = _with_treated_first_level(text, frame, treated)
    if any(map(_CELL_OF_TWO_FACTORS.search, names)):
        complete = np.isfinite(terms).all(axis=1)
        _check_every_cell(names, terms[complete], treated[complete])
    return names, terms


def _with_treated_first_level(text: str, frame: pd.DataFrame, treated: Array) -> tuple[list[str], Array]:
    from .._hosts.pyfixest.terms import columns_of

    names, terms = columns_of("second_stage", text, frame)
    complete = np.isfinite(terms).all(axis=1)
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


def _check_every_cell(names: list[str], terms: Array, treated: Array) -> None:
    """Several spellings of two crossed factors drop a cell even without a constant."""
    dummies = np.isin(terms, [0, 1]).all(axis=0)
    crossed = next((names[k] for k in np.flatnonzero(dummies) if _CELL_OF_TWO_FACTORS.search(names[k])), None)
    if crossed and (count := int(np.sum(treated & ~terms[:, dummies].any(axis=1)))):
        raise DesignError(
            f"The second stage has cells such as '{crossed}', but none for {count:,} treated rows, which would hold "
            "their effect at zero. Write i(a):C(b) alone for every cell, or make a column for each that you want."
        )
