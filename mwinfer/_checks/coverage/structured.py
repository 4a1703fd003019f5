"""Redraw a treatment under a design with time, pairs or blocks."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.dimensions.time import Time
from ..._core.groups import Array, Groups, Pairing, intersect
from ..._core.sums import group_sums
from ..._design.units import Units
from .redraw import paths_of


@dataclass(frozen=True)
class Assigned:
    """One assignment dimension, or the rows, and the blocks that its units stay within."""

    units: Units
    blocks: Groups | None

    @property
    def sides(self) -> list[Groups]:
        groups = self.units.groups
        return (
            [Groups(side, groups.count) for side in (groups.first, groups.second)]
            if isinstance(groups, Pairing)
            else [groups]
        )

    def donors(self, rng: np.random.Generator) -> Array:
        """For each unit, the one whose treatment it takes."""
        groups, kind = self.units.groups, self.units.kind
        if self.blocks is not None:
            # A permutation, so that each block keeps its number of treated units.
            donors = np.empty(groups.count, np.intp)
            donors[np.argsort(self.blocks.codes, kind="stable")] = np.lexsort(
                [rng.random(groups.count), self.blocks.codes]
            )
            return donors
        if isinstance(kind, Time):
            run, step = np.divmod(np.arange(groups.count) + rng.integers(kind.lags + 1), kind.lags + 1)
            return (rng.integers(groups.count, size=run[-1] + 1)[run] + step) % groups.count
        # With replacement, two members could come to pair one with itself.
        return (
            rng.permutation(groups.count)
            if isinstance(groups, Pairing)
            else rng.integers(groups.count, size=groups.count)
        )


def is_complete(dimensions: Sequence[Assigned]) -> bool:
    """Whether every cell that donors can meet in holds data. A member may be paired with itself always or never."""
    possible = 1
    for own in dimensions:
        groups = own.units.groups
        never_itself = isinstance(groups, Pairing) and not (groups.first == groups.second).any()
        possible *= groups.count * (groups.count - never_itself) if isinstance(groups, Pairing) else groups.count
    return _cells(dimensions).count == possible


def donor_rows(dimensions: Sequence[Assigned], order: Array, rng: np.random.Generator) -> Array:
    donors = [own.donors(rng) for own in dimensions]
    sides = [(side, drawn) for own, drawn in zip(dimensions, donors, strict=True) for side in own.sides]
    counts = [side.count for side, _ in sides]
    cells = Groups(np.ravel_multi_index([side.codes for side, _ in sides], counts), math.prod(counts))
    return paths_of(cells, np.ravel_multi_index([drawn[side.codes] for side, drawn in sides], counts), order, rng)


def redraw_by_parts(observed: Array, dimensions: Sequence[Assigned], order: Array, rng: np.random.Generator) -> Array:
    """Where some cells are empty: each unit takes its donor's mean on each side, and each cell some remainder."""
    left, drawn = observed.copy(), np.zeros(observed.shape)
    for own in dimensions:
        donors = own.donors(rng)
        for side in own.sides:
            means = group_sums(left, side) / np.maximum(side.sizes(), 1)[:, None]
            left -= means[side.codes]
            drawn += means[donors[side.codes]]
    cells = _cells(dimensions)
    drawn += left[paths_of(cells, rng.integers(cells.count, size=cells.count)[cells.codes], order, rng)]
    return drawn.clip(observed.min(axis=0), observed.max(axis=0))


def redraw_binary(observed: Array, dimensions: Sequence[Assigned], order: Array, rng: np.random.Generator) -> Array:
    """The rows that are highest when redrawn by parts, as many as were treated."""
    latent = redraw_by_parts(observed, dimensions, order, rng)[:, 0]
    return (latent >= np.quantile(latent, 1 - observed.mean())) * 1.0


def describe(names: Sequence[str], dimensions: Sequence[Assigned], complete: bool) -> str:
    parts = []
    for name, own in zip(names, dimensions, strict=True):
        kind, subject = own.units.kind, f"The {own.units.kind.unit} of '{name}'" if name else "The units"
        if own.blocks is not None:
            parts.append(f"{subject} swapped treatments within their blocks.")
        elif isinstance(kind, Time):
            parts.append(f"{subject} took the treatments of random runs of {kind.lags + 1} periods.")
        else:
            parts.append(f"{subject} took each other's treatments{', on both sides' * (kind.name == 'pair')}.")
    return " ".join(parts) + " Some cells are empty, so each dimension's part was swapped on its own." * (not complete)


def _cells(dimensions: Sequence[Assigned]) -> Groups:
    first, *others = (side for own in dimensions for side in own.sides)
    return functools.reduce(intersect, others, first)
