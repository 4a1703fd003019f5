"""A matrix of shares, with its rows matched to a fit's and its columns to a table of sectors."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.groups import Array
from .._errors import DesignError, quoted
from .frames import as_frame

# Dense or sparse.
Matrix = Any
_BY_POSITION = "put both in one order, and pass `shares` as a matrix without labels."


def as_matrix(shares: Any) -> tuple[Matrix, pd.Index | None]:
    """Also the columns' labels, if they have any."""
    labels = None
    try:
        if hasattr(shares, "columns"):
            frame = as_frame(shares)
            all_sparse = len(frame.columns) and all(isinstance(own, pd.SparseDtype) for own in frame.dtypes)
            filled = all_sparse and all(own.fill_value == 0 for own in frame.dtypes)
            labels, shares = frame.columns, frame.sparse.to_coo() if filled else frame.to_numpy(float, na_value=np.nan)
        matrix = sparse.csr_array(shares, dtype=float) if sparse.issparse(shares) else np.asarray(shares, float)
    except (TypeError, ValueError) as error:
        raise DesignError(f"`shares` must hold numbers alone, with a column for each sector: {error}") from None
    if matrix.ndim != 2:
        raise DesignError(
            "`shares` must be a matrix, with a row for each row of the data and a column for each sector."
        )
    return matrix, labels


def on_rows(shares: Matrix, n_fitted: int, positions: Array | None, n_given: int) -> Matrix:
    """`positions` are those of the fit's rows in the data as given, if they are known."""
    if shares.shape[0] != n_fitted:
        if shares.shape[0] != n_given or positions is None:
            kept = f", or for each of the {n_fitted:,} that the fit kept" * (n_given != n_fitted)
            wanted = (
                f"the {n_given:,} rows of the data{kept}" if positions is not None else f"the fit's {n_fitted:,} rows"
            )
            raise DesignError(f"`shares` has {shares.shape[0]:,} rows. It needs one for each of {wanted}.")
        shares = shares[positions]
    if not np.isfinite(shares.sum()):
        raise DesignError("`shares` has missing or infinite values on rows of the fit. An absent sector's share is 0.")
    return shares


def sector_rows(labels: pd.Index | None, count: int, sectors: pd.DataFrame, *, checked: bool) -> Array:
    """Each column's row in `sectors`: by label, or by position if the columns have no labels of their own.

    Position also serves for labels that name nothing, if the order will be `checked` against the table's shocks.
    """
    if len(sectors) != count:
        raise DesignError(f"`shares` has {count:,} columns, but `sectors` has {len(sectors):,} rows. They must match.")
    in_order = np.arange(count)
    if labels is None:
        return in_order
    names = as_text(labels)
    keys = list(map(as_text, _keys(sectors, labels)))
    found = _matches(names, keys)
    # X1, X2 and so on may be positions, or the ids 1, 2 and so on as R's data.frame() spells them.
    if not (found or checked) and _are_automatic(names):
        found = [*_matches(names, ["X" + text for text in keys]), in_order]
    if isinstance(labels, pd.RangeIndex) and labels.start == 0:
        if checked:
            return in_order
        found.append(in_order)
    elif isinstance(sectors.index, pd.RangeIndex) and len(found) > 1 and labels.isin(sectors.index).all():
        found = found[1:]
    if any((rows != found[0]).any() for rows in found):
        raise DesignError(
            f"The columns of `shares` could be matched to the rows of `sectors` in two ways, so {_BY_POSITION}"
        )
    if not (found or checked):
        raise DesignError(
            f"No column of `sectors` has all the labels of `shares`, such as {quoted(names[:2])}. Add one that has, or "
            f"{_BY_POSITION}"
        )
    return found[0] if found else in_order


def _matches(names: pd.Index, keys: list[pd.Index]) -> list[Array]:
    found = []
    for text in keys:
        if text.equals(names):
            found.append(np.arange(len(names)))
        elif names.is_unique and text.is_unique and (rows := text.get_indexer(names)).min() >= 0:
            found.append(rows)
    return found


def _keys(sectors: pd.DataFrame, labels: pd.Index) -> Iterator[pd.Index]:
    yield sectors.index
    if labels.nlevels == 1:
        yield from (pd.Index(values) for _, values in sectors.items())
    elif all(name in sectors for name in labels.names):
        yield pd.MultiIndex.from_frame(sectors[labels.names])


def _are_automatic(names: pd.Index) -> bool:
    """As R and polars name a matrix's columns."""
    spellings = (("V", 1), ("X", 1), ("column_", 0))
    return any(list(names) == [f"{stem}{start + k}" for k in range(len(names))] for stem, start in spellings)


def as_text(labels: pd.Index) -> pd.Index:
    if labels.nlevels > 1:
        levels = (as_text(labels.get_level_values(k)) for k in range(labels.nlevels))
        return pd.Index(list(map(", ".join, zip(*levels, strict=True))))
    whole = labels.dtype.kind == "f" and (labels % 1 == 0).all()
    return pd.Index(list(map(str, labels.astype(np.int64) if whole else labels)))
