"""The estimates without each cluster, and the clusters that move them most."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._core.array_source import ArraySource
from .._core.leave_out.interface import JACKKNIFE
from .._design.columns import shown_labels
from .._errors import DesignError
from .._models.estimate import Estimate

_LISTED = 3


def leave_one_out(estimate: Estimate, source: ArraySource, used: tuple[str, ...], positions: list[int]) -> pd.DataFrame:
    """A row for each cluster, and a column for each coefficient. `attrs` says whether it is to first order only."""
    tables, first_order, estimates = {}, False, np.nan_to_num(estimate.coef[positions])
    for d in used:
        try:
            changes = source.left_out((d,), JACKKNIFE).changes()
        except DesignError:
            changes, first_order = source.unit_sums(d), True
        labels = shown_labels(estimate.columns.units(d).labels(np.arange(len(changes))))
        index, names = pd.Index(labels, dtype=object, tupleize_cols=False), [estimate.names[k] for k in positions]
        tables[d] = pd.DataFrame(estimates - changes[:, positions], index, names)
    table = pd.concat(tables, names=["dimension", "cluster"])
    table.attrs.update(estimates=estimates.tolist(), first_order=first_order)
    return table


def most_influential(without: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for (name, values), estimate in zip(without.items(), without.attrs["estimates"], strict=True):
        for dimension, own in values.groupby(level=0, sort=False):
            for position in np.argsort(-np.abs(own.to_numpy() - estimate), kind="stable")[:_LISTED]:
                rows.append(
                    (name, dimension, own.index[position][1], own.iloc[position], own.iloc[position] - estimate)
                )
    return pd.DataFrame(rows, columns=["coefficient", "dimension", "cluster", "estimate_without", "change"])


def describe(without: pd.DataFrame) -> Iterator[str]:
    how = ", to first order" if without.attrs["first_order"] else ""
    for (name, dimension), rows in most_influential(without).groupby(["coefficient", "dimension"], sort=False):
        moves = ", ".join(f"'{row.cluster}' by {row.change:+.3g}" for row in rows.itertuples())
        yield f"Leaving out one of '{dimension}' moves '{name}'{how}: {moves}."
