"""New samples and new treatments, drawn as a design says."""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._core.groups import Array, Groups, from_integers, intersect, is_nested
from ..._core.sums import group_sums


@dataclass(frozen=True)
class Sample:
    """Positions in the user's data, and every partition of them. Copies of a cluster are distinct clusters."""

    rows: Array
    partitions: Mapping[Hashable, Groups]
    relabelled: frozenset[Hashable] = frozenset()


STRATA = ("strata",)


class Stage(NamedTuple):
    key: Hashable
    # One for all clusters or one for each; None if it is not known.
    share: float | Array | None
    stratified: bool = False


class Sampler:
    """Samples from a population in which each of the user's clusters has 1 / share copies.

    Thinning the user's own data instead would test a study with fewer clusters than theirs.
    """

    def __init__(self, whole: Sample, stages: Sequence[Stage], rng: np.random.Generator) -> None:
        self.whole = whole
        self._stages = []
        for stage in sorted(stages, key=lambda stage: whole.partitions[stage.key].count):
            clusters = whole.partitions[stage.key]
            inside = [other for other, groups in whole.partitions.items() if is_nested(groups, clusters)]
            # A stratum of one cluster is still the same stratum for each of its copies.
            inside = [other for other in inside if other != STRATA]
            copies = None if stage.share is None else np.floor(1 / stage.share + rng.random(clusters.count)).astype(int)
            self._stages.append((stage, copies, inside))

    def draw(self, rng: np.random.Generator) -> Sample | None:
        """None if no row was drawn."""
        sample = replace(self.whole, rows=np.arange(len(self.whole.rows)))
        for (key, share, stratified), copies, inside in self._stages:
            clusters = sample.partitions[key]
            original = clusters.value_of(self.whole.partitions[key].codes[sample.rows])
            if stratified:
                strata = clusters.value_of(sample.partitions[STRATA].codes)
                drawn = _within_strata(strata, None if copies is None else copies[original], rng)
            elif share is None or copies is None:
                drawn = rng.poisson(1, clusters.count)
            else:
                drawn = rng.binomial(copies[original], share if np.ndim(share) == 0 else np.asarray(share)[original])
            times = drawn[clusters.codes]
            if not times.any():
                return None
            picked = np.repeat(np.arange(len(times)), times)
            copy = from_integers(np.arange(len(picked)) - (np.cumsum(times) - times)[picked])
            partitions = {name: from_integers(groups.codes[picked]) for name, groups in sample.partitions.items()}
            partitions.update({name: intersect(partitions[name], copy) for name in inside})
            sample = Sample(sample.rows[picked], partitions, sample.relabelled | frozenset(inside))
        return replace(sample, rows=self.whole.rows[sample.rows])


def _within_strata(strata: Array, copies: Array | None, rng: np.random.Generator) -> Array:
    """How often each cluster is drawn, when each stratum keeps its number of clusters."""
    sizes, by_stratum = np.bincount(strata), np.argsort(strata, kind="stable")
    if copies is None:
        starts = np.cumsum(sizes) - sizes
        return np.bincount(by_stratum[starts[strata] + rng.integers(sizes[strata])], minlength=len(strata))
    pool = np.repeat(np.arange(len(strata)), copies)
    pool = pool[np.lexsort([rng.random(len(pool)), strata[pool]])]
    rank = np.arange(len(pool)) - np.searchsorted(strata[pool], strata[pool])
    return np.bincount(pool[rank < sizes[strata[pool]]], minlength=len(strata))


def redraw_binary(observed: Array, dimensions: Sequence[Groups], order: Array, rng: np.random.Generator) -> Array:
    """A 0/1 treatment with the observed share on average, clustered on `dimensions`."""
    if not dimensions:
        return (rng.random(len(observed)) < observed.mean()).astype(float)
    if len(dimensions) > 1:
        chance = observed.mean() ** (1 / len(dimensions))
        return np.prod([(rng.random(d.count) < chance)[d.codes] for d in dimensions], axis=0).astype(float)
    return observed[donor_rows(dimensions, order, rng)]


def donor_rows(dimensions: Sequence[Groups], order: Array, rng: np.random.Generator) -> Array:
    """Each cluster takes a random cluster's path, which keeps staggered adoption and partial take-up.

    With several dimensions, each cell takes that of the cell where its clusters' donors meet, so all must exist.
    """
    if not dimensions:
        return rng.integers(len(order), size=len(order))
    counts = [d.count for d in dimensions]
    cells = Groups(np.ravel_multi_index([d.codes for d in dimensions], counts), math.prod(counts))
    donors = np.ravel_multi_index([rng.integers(d.count, size=d.count)[d.codes] for d in dimensions], counts)
    return paths_of(cells, donors, order, rng)


def paths_of(cells: Groups, donors: Array, order: Array, rng: np.random.Generator) -> Array:
    """For each row, the row at the same relative place in its donor cell."""
    ranked = np.argsort(cells.codes * (order.max() + 1) + order, kind="stable")
    codes, sizes, donors = cells.codes[ranked], np.bincount(cells.codes), donors[ranked]
    starts = np.cumsum(sizes) - sizes
    position = (np.arange(len(codes)) - starts[codes] + rng.random(cells.count)[codes]) / sizes[codes]
    rows = np.empty(len(order), np.intp)
    rows[ranked] = ranked[starts[donors] + (position * sizes[donors]).astype(int)]
    return rows


def is_complete(dimensions: Sequence[Groups]) -> bool:
    return not dimensions or functools.reduce(intersect, dimensions).count == math.prod(d.count for d in dimensions)


def redraw_by_parts(observed: Array, dimensions: Sequence[Groups], order: Array, rng: np.random.Generator) -> Array:
    """Each dimension's cluster means, and then each cell's remainder, come from donors of their own."""
    left, drawn = observed.copy(), np.zeros(observed.shape)
    for d in dimensions:
        means = group_sums(left, d) / d.sizes()[:, None]
        left -= means[d.codes]
        drawn += rng.choice(means, d.count)[d.codes]
    drawn += left[donor_rows([functools.reduce(intersect, dimensions)], order, rng)]
    return drawn.clip(observed.min(axis=0), observed.max(axis=0))


def describe_redraw(dimensions: Sequence[str], *, binary: bool, complete: bool) -> str:
    listed = " and ".join(f"'{d}'" for d in dimensions)
    if not dimensions:
        how = "at the observed share" if binary else "from the observed values"
        return f"Treatment was redrawn independently for each unit, {how}."
    if len(dimensions) == 1 or (complete and not binary):
        return f"Each cluster of {listed} took the observed treatment of a random cluster."
    if binary:
        return f"Clusters of {listed} were drawn independently, and a unit was treated if all of its clusters were."
    return f"Treatment was split into a part for each of {listed} and a remainder, and each came from a random cluster."
