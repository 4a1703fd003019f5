"""One pass for a plain dimension, which brings back all that the variance and its usual checks need of it."""

from __future__ import annotations

from dataclasses import dataclass

import narwhals as nw
import numpy as np
import pandas as pd

from .._core.concentration import Concentration, summands
from .._core.groups import Array
from . import concentration
from .expressions import columns, named
from .rows import Rows
from .table import Table

# With more clusters than this allows, their sums stay in the engine.
_MOST_NUMBERS = 8_000_000
# With this many clusters for each squared coefficient, a bound clears the screen. It saves a sum for each.
_PLENTY = 200


@dataclass(frozen=True)
class Survey:
    # In the order of the keys: those, the number of rows as n, their copies as m, and the influence as s0, s1, ...
    clusters: pd.DataFrame
    # The screen for concentration, and the totals of `Rows.tails`, if they were asked for.
    screening: Concentration | None
    tails: Array


def survey(table: Table, rows: Rows, keys: list[str], *, screened: bool, tails: bool) -> Survey | None:
    """None if there are too many clusters."""
    scores, powers = named("s", columns("s", rows.width)), named("k", rows.tails * tails)
    screen = concentration.screening_sums(rows) if screened else {}
    if screened and any(len(rows.narrow.get(key, ())) > _PLENTY * rows.width**2 for key in keys):
        screen = {"h": screen["h"]}
    sums = {**scores, **screen, **powers, **({"m": nw.col("m")} if rows.counted else {})}
    frame = (rows.with_unit_targets() if screened else rows.frame).select(*keys, **sums)
    most = _MOST_NUMBERS // (len(keys) + len(sums) + 1)
    lowest = {key: rows.narrow[key].start for key in keys if key in rows.narrow}
    frame = (
        frame.with_columns(*((nw.col(key) - low).cast(nw.UInt16) for key, low in lowest.items())) if lowest else frame
    )
    totals = frame.group_by(keys).agg(nw.col(*sums).sum(), n=nw.len())
    found = table.collect(totals.head(most + 1), "sums by cluster")
    if len(found) > most:
        return None
    found = found.assign(**{key: found[key].astype(np.int64) + low for key, low in lowest.items()})
    found = found.sort_values(keys, ignore_index=True)
    clusters = found[[*keys, "n", *scores]].assign(m=found["m" if rows.counted else "n"])
    screening = _screening(found[list(screen)].to_numpy(float), rows.width) if screened else None
    return Survey(clusters, screening, found[list(powers)].to_numpy(float).sum(axis=0))


def _screening(sums: Array, width: int) -> Concentration:
    """From each cluster's t_c, if they were summed, and then its leverage."""
    own, leverages = sums[:, :-1], sums[:, -1:]
    if not own.size:
        return concentration.bounded(leverages, width)
    return Concentration.of(np.sum(summands(own, own * np.maximum(1 - leverages, 0)), axis=1))
