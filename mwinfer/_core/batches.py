"""Clusters of about one size, side by side, so that numpy's stacked linear algebra serves them all at once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .groups import Array, Groups, Pairing

_BATCH_CELLS = 400_000


@dataclass(frozen=True)
class Batch:
    """`rows[j]` lists the rows of `clusters[j]`, padded to a common length. `real` is false on the padding."""

    clusters: Array
    rows: Array
    real: Array
    # Positions among the clusters' codes. They differ from the rows where a row touches two members.
    entries: Array

    def take(self, values: Array) -> Array:
        """Clusters by rows by any columns, with zeros as padding."""
        if values.ndim == 2 and not values.flags.c_contiguous:
            taken = np.stack([column[self.rows] for column in values.T], axis=1).transpose(0, 2, 1)
        else:
            taken = values.take(self.rows, axis=0)
        taken[~self.real] = 0
        return taken


def batches(clusters: Groups, width: int) -> Iterator[Batch]:
    """Each holds few enough rows for `width` numbers on each, unless one cluster alone has more."""
    sizes = np.bincount(clusters.codes, minlength=clusters.count)
    order, starts = _by_cluster(clusters), np.cumsum(sizes) - sizes
    by_size = np.argsort(sizes, kind="stable")
    ascending, first = sizes[by_size], 0
    while first < clusters.count:
        # Padding matters only once it outweighs the cost of another batch.
        longest = max(ascending[first] * 3 // 2, 20_000 // (width * (clusters.count - first)))
        last = int(np.searchsorted(ascending, longest, "right"))
        last = min(last, first + max(1, _BATCH_CELLS // (width * ascending[last - 1])))
        chosen, positions = by_size[first:last], np.arange(ascending[last - 1])
        real = positions < sizes[chosen, None]
        entries = order[starts[chosen, None] + positions * real]
        yield Batch(chosen, clusters.rows[entries] if isinstance(clusters, Pairing) else entries, real, entries)
        first = last


def _by_cluster(clusters: Groups) -> Array:
    # numpy sorts 16-bit integers by radix.
    return np.argsort(clusters.codes.astype(np.uint16) if clusters.count < 2**16 else clusters.codes, kind="stable")


def transposed(stack: Array) -> Array:
    return stack.swapaxes(-1, -2)
