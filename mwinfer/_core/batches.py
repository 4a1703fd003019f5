"""Clusters of about one size, side by side, so that numpy's stacked linear algebra serves them all at once."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .groups import Array, Groups, Pairing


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
            taken = np.empty((values.shape[1], *self.rows.shape))
            for column, own in zip(values.T, taken, strict=True):
                own[:] = column[self.rows]
            taken = np.moveaxis(taken, 0, 2)
        else:
            taken = values.take(self.rows, axis=0)
        if self._padded:
            taken[~self.real] = 0
        return taken

    def put(self, whole: Array, values: Array) -> None:
        """Into the batch's entries of `whole`."""
        if self._padded:
            whole[self.entries[self.real]] = values[self.real]
        else:
            whole[self.entries] = values

    @property
    def _padded(self) -> bool:
        return not self.real[:, -1].all()


def batches(
    clusters: Groups, cells: int | Callable[[int], int], only: Array | None = None, most: int = 400_000
) -> Iterator[Batch]:
    """Each holds at `most` so many numbers, with `cells` on each row, unless one cluster alone has more.

    `cells` may depend on a cluster's size. `only` lists the clusters to take.
    """
    sizes = np.bincount(clusters.codes, minlength=clusters.count)
    order, starts = order_by_cluster(clusters), np.cumsum(sizes) - sizes
    by_size = np.argsort(sizes, kind="stable") if only is None else only[np.argsort(sizes[only], kind="stable")]
    ascending, first = sizes[by_size], 0
    while first < len(by_size):
        width = cells(int(ascending[first])) if callable(cells) else cells
        # Padding matters only once it outweighs the cost of another batch.
        longest = max(ascending[first] * 3 // 2, 20_000 // (width * (len(by_size) - first)))
        last = int(np.searchsorted(ascending, longest, "right"))
        last = min(last, first + max(1, most // (width * ascending[last - 1])))
        chosen, positions = by_size[first:last], np.arange(ascending[last - 1])
        real = positions < sizes[chosen, None]
        entries = order[starts[chosen, None] + positions * real]
        yield Batch(chosen, clusters.rows[entries] if isinstance(clusters, Pairing) else entries, real, entries)
        first = last


def order_by_cluster(clusters: Groups) -> Array:
    # numpy sorts 16-bit integers by radix.
    return np.argsort(clusters.codes.astype(np.uint16) if clusters.count < 2**16 else clusters.codes, kind="stable")


def transposed(stack: Array) -> Array:
    return stack.swapaxes(-1, -2)
