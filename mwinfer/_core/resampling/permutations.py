"""Permutations of units within blocks: at random, or each distinct one in turn."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..groups import Array, Groups, intersect


@dataclass(frozen=True)
class Axis:
    """A permutation is given as each unit's donor."""

    blocks: Groups
    # Units of one class have the same treatment, so swapping them changes nothing.
    classes: Groups

    @property
    def log_count(self) -> float:
        ways = (
            special.gammaln(groups.sizes() + 1).sum() for groups in (self.blocks, intersect(self.blocks, self.classes))
        )
        return float(next(ways) - next(ways))

    def draw(self, rng: np.random.Generator) -> Array:
        donors = np.empty(len(self._by_block), np.intp)
        donors[self._by_block] = np.lexsort([rng.random(len(donors)), self.blocks.codes])
        return donors

    def every(self) -> list[Array]:
        """Those that differ in their classes. The data's own comes first."""
        codes, found = self.classes.codes, []
        members = np.split(self._by_block, np.cumsum(self.blocks.sizes()[:-1]).astype(int))
        mixed = [units for units in members if np.ptp(codes[units])]
        representatives = self.classes.value_of(np.arange(len(codes)))
        for arranged in itertools.product(*(_arrangements(codes[units]) for units in mixed)):
            classes = codes.copy()
            for units, own in zip(mixed, arranged, strict=True):
                classes[units] = own
            found.append(representatives[classes])
        return sorted(found, key=lambda donors: not np.array_equal(codes[donors], codes))

    @cached_property
    def _by_block(self) -> Array:
        return np.argsort(self.blocks.codes, kind="stable")


def count_permutations(axes: Sequence[Axis]) -> float:
    total = sum(axis.log_count for axis in axes)
    return round(math.exp(total)) if total < 25 else math.inf


def other_permutations(axes: Sequence[Axis]) -> Iterator[Sequence[Array]]:
    """All but the data's own."""
    return itertools.islice(itertools.product(*(axis.every() for axis in axes)), 1, None)


def _arrangements(values: Array) -> Iterator[Array]:
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) == 1:
        yield values
        return
    rarest = distinct[counts.argmin()]
    others = list(_arrangements(values[values != rarest]))
    for places in itertools.combinations(range(len(values)), counts.min()):
        for rest in others:
            yield np.insert(rest, np.array(places) - np.arange(len(places)), rarest)
