"""Inference for a shift-share regressor or instrument, whose shocks are what was assigned."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import _hosts
from .._core.groups import Array
from .._design.columns import Columns
from .._design.design import Design, Names, parse_names, require_design
from .._design.frames import as_frame, get_column
from .._design.shares import Matrix, as_matrix, as_text, on_rows, sector_rows
from .._engine.analysis import analyse_estimate, array_source
from .._errors import DesignError, emit, quoted
from .._models.estimate import as_floats
from .._models.model import Model
from .._models.sectors import by_sector
from .._results.inference import result_of
from .._results.result import Result
from .._warnings.fit import dominant_sectors, incomplete_shares

_SECTORS_FOR_A_CODE = 2


def shift_share(
    fit: Any,
    variable: str,
    shares: Any,
    sectors: Any,
    design: Design,
    shocks: Any = None,
    *,
    controls: Names | None = None,
    data: Any = None,
) -> Result:
    """The variance of the coefficient that a shift-share `variable` identifies, as a regressor or as the instrument.

    We recommend ``mw.score_test(result)`` for the interval.

    Parameters
    ----------
    shares
        An array, a sparse matrix or a frame, with a row for each row of the data as given, and a column for each
        sector. A frame's labels are matched to the index of `sectors`, or to one of its columns.
    sectors
        A table with a row for each sector. `design` names its columns.
    shocks
        A column of `sectors`, or its values. Without them, the shares must have full rank.
    controls
        Columns of `sectors`, such as the period as text, given which the shocks are as good as random. They need
        `shocks`.
    """
    require_design(design)
    if not isinstance(variable, str):
        raise DesignError(f"`variable` must name the shift-share regressor or instrument, not be {variable!r}.")
    model, table, controls = (
        _hosts.read_model(fit, Design(assignment=[]), data),
        as_frame(sectors),
        parse_names("controls", controls),
    )
    matrix, labels = as_matrix(shares)
    matrix = on_rows(matrix, len(model.outcome), *_hosts.given_rows(fit, model.estimate))
    return of_sectors(model, variable, matrix, labels, table, design, shocks, controls)


def of_sectors(
    model: Model,
    variable: str,
    matrix: Matrix,
    labels: pd.Index | None,
    table: pd.DataFrame,
    design: Design,
    shocks: Any,
    controls: tuple[str, ...],
) -> Result:
    """`matrix` has the shares on the fit's own rows."""
    if isinstance(design.assignment, Mapping):
        raise DesignError("`design` describes the shocks, so `assignment` lists columns of `sectors`, by no regressor.")
    if controls and shocks is None:
        raise DesignError("`controls` are taken out of the shocks, so they need `shocks`.")
    by_label = _by_label(shocks, labels)
    is_column = isinstance(shocks, str) or (by_label is None and _is_indexed_like(shocks, table))
    # Without dimensions or controls, nothing else of the table is read.
    unread = not (design.dimensions or design.attributes or controls) and (shocks is None or by_label is not None)
    order = sector_rows(None if unread else labels, matrix.shape[1], table, checked=is_column)
    values = by_label if shocks is None or by_label is not None else _shocks(shocks, table)[order]
    table = table.iloc[order]
    owners, columns = _controls(table, controls)
    found = by_sector(model, variable, matrix, table, values, columns)
    estimate = replace(found.estimate, notes=_notes(variable, len(found.exposures), shocks is not None, controls))
    source = array_source(estimate, design)
    analysis = analyse_estimate(estimate, design, source)
    findings = [
        *incomplete_shares.check([name for name, own in zip(owners, found.controlled, strict=True) if not own]),
        *dominant_sectors.check(analysis, source.clusters, found.exposures),
    ]
    estimate = replace(estimate, warnings=(*model.estimate.warnings, *map(str, findings)))
    result = result_of(estimate, analysis, source)
    result._estimate = estimate
    emit(result.warnings)
    return result


def _by_label(shocks: Any, labels: pd.Index | None) -> Array | None:
    """In the order of the shares' columns, if the shocks have their labels."""
    # Row numbers are no labels.
    if not isinstance(shocks, pd.Series) or labels is None or set(shocks.index) == set(range(len(shocks))):
        return None
    names = as_text(shocks.index)
    rows = names.get_indexer(as_text(labels)) if names.is_unique else np.array([-1])
    return as_floats("shocks", shocks)[rows] if rows.min() >= 0 else None


def _is_indexed_like(shocks: Any, sectors: pd.DataFrame) -> bool:
    return isinstance(shocks, pd.Series) and bool(sectors.index.isin(shocks.index).all())


def _shocks(shocks: Any, sectors: pd.DataFrame) -> Array:
    if _is_indexed_like(shocks, sectors) and shocks.index.is_unique:
        shocks = shocks.loc[sectors.index]
    values = as_floats("shocks", get_column(sectors, shocks) if isinstance(shocks, str) else shocks)
    if values.shape != (len(sectors),):
        raise DesignError(f"`shocks` must name a column of `sectors`, or have its {len(sectors):,} values.")
    return values


def _controls(sectors: pd.DataFrame, names: tuple[str, ...]) -> tuple[list[str], Array]:
    """The constant, named "", and then each control's columns."""
    found = Columns(sectors).attributes(names)
    for name, values in found.numeric.items():
        _check_is_a_quantity(name, values)
    columns = [("", np.ones(len(sectors))), *found.numeric.items()]
    columns += [(name, own.codes == k) for name, own in found.factors.items() for k in range(1, own.count)]
    return [name for name, _ in columns], np.array([values for _, values in columns], float).T


def _check_is_a_quantity(name: str, values: Array) -> None:
    """A line through the codes of periods or industries would leave their means in the shocks."""
    count = len(np.unique(values))
    # Quarters may be written as 2001.25.
    if 2 < count <= len(values) / _SECTORS_FOR_A_CODE and (values * 4 % 1 == 0).all():
        raise DesignError(
            f"The control '{name}' holds {count:,} numbers, which may be labels or a quantity. For a dummy for each, "
            "convert it to text. For one linear term, standardise it."
        )


def _notes(variable: str, count: int, given: bool, controls: tuple[str, ...]) -> tuple[str, ...]:
    source = "as given (Borusyak, Hull and Jaravel)" if given else "as the shares imply them"
    net = f", net of {quoted(controls)}" if controls else ""
    return (
        f"'{variable}' is a sum of shares times the shocks to {count:,} sectors, and the shocks are what was assigned "
        f"(Adão, Kolesár and Morales). So the design's units are the sectors, with their shocks {source}{net}.",
        "This interval can be too short, and we recommend the set of `mw.score_test`. The jackknife's use here is "
        "mwinfer's own.",
    )
