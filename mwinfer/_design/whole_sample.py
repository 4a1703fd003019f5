"""A survey's clusters, counted on the whole sample: a subpopulation need not have members in all of them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.groups import Array
from .frames import column_names, get_column

# Those columns on every row of the sample, in the fit or not. None if they are not known.
Whole = Callable[[list[str]], pd.DataFrame | None]


@dataclass(frozen=True, eq=False)
class Frames:
    """The `Whole` that is the longest of these frames to have the columns."""

    frames: tuple[pd.DataFrame, ...]

    def __call__(self, names: list[str]) -> pd.DataFrame | None:
        complete = (frame for frame in self.frames if set(names) <= set(column_names(frame)))
        longest = max(complete, key=len, default=None)
        return None if longest is None else pd.DataFrame({name: get_column(longest, name).array for name in names})


def longer_than(fitted: pd.DataFrame, frames: Iterable[pd.DataFrame | None]) -> Whole | None:
    longer = tuple(frame.copy(deep=False) for frame in frames if frame is not None and len(frame) > len(fitted))
    return Frames(longer) if longer else None


def count_clusters(clusters: pd.DataFrame, strata: pd.DataFrame) -> tuple[Array, int]:
    """In each of the `strata`, and in all. The columns of `clusters` name a stratum and a cluster."""
    distinct = clusters.drop_duplicates().dropna()
    both = pd.concat([strata.astype(object), distinct[strata.columns].astype(object)])
    codes = both.groupby(list(strata.columns), sort=False).ngroup().to_numpy()
    return np.bincount(codes[len(strata) :], minlength=len(strata))[codes[: len(strata)]].astype(float), len(distinct)
