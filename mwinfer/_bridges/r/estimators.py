"""The columns that R has built for `mw_did2s` and `mw_shift_share`, read into the estimators' own records."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from ..._core.groups import Array
from ..._design.shares import on_rows
from ..._estimators.shift_share import of_sectors
from ..._models.two_stage import Stages
from ..._results.result import Result
from .fits import Fit
from .transfer import ROW, Transfer


def stages(data: Transfer, names: Sequence[str], outcomes: Sequence[str]) -> Stages:
    def columns(name: str) -> Array:
        values = data.array("part", name)
        return values.reshape(data.n_rows, len(values) // data.n_rows, order="F")

    numbers = (data.array("part", name) for name in ("outcome", "treated", "weights"))
    codes = list(columns("effects").T.astype(int))
    return Stages(
        data.frame([]),
        next(numbers),
        next(numbers),
        next(numbers),
        codes,
        columns("covariates"),
        columns("terms"),
        names,
        frozenset(outcomes),
    )


def shift_share(
    fit: Fit,
    variable: str,
    sectors: Transfer,
    shape: Sequence[int],
    is_sparse: bool,
    shocks: bool,
    shocks_are_a_column: bool = False,
    shock_names: Sequence[str] | None = None,
    controls: Sequence[str] = (),
    labels: Sequence[str] | None = None,
    row_names: Sequence[str] | None = None,
) -> Result:
    """R has already cut the shares to the fit's rows."""
    model, values = fit.resampled(), sectors.array("shares")
    if is_sparse:
        rows, columns, entries = np.split(values, 3)
        matrix = sparse.csr_array((entries, (rows.astype(int), columns.astype(int))), shape=tuple(shape))
    else:
        matrix = np.asarray(values, float).reshape(shape, order="F")
    table = sectors.frame(controls).drop(columns=ROW)
    if labels is not None:
        # Any column may hold the shares' labels.
        table = table.assign(**{name: own() for name, own in sectors.other_columns().items() if name not in table})
        table = table if row_names is None else table.set_axis(row_names)
    given: Array | pd.Series | None = sectors.array("shocks") if shocks else None
    if shocks_are_a_column or shock_names:
        given = pd.Series(given, table.index if shocks_are_a_column else shock_names)
    names = None if labels is None else pd.Index(labels)
    matrix = on_rows(matrix, shape[0], None, shape[0])
    return of_sectors(model, variable, matrix, names, table, sectors.design, given, tuple(controls))
