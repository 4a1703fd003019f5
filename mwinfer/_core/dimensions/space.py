"""Places whose shocks spread to their neighbours."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._progress import steps
from ..groups import Array, Groups
from ..sums import group_sums
from .decaying import Decaying

# The radius that fixest's Conley uses, so that the same pairs fall within a cutoff.
EARTH_KM = 6376.0
_LEAF_PLACES = 96


@dataclass(frozen=True, eq=False)
class Space(Decaying):
    """W = (1 - u)^4 (4 u + 1) for u < 1, where u is the chord between two places over three times `km`.

    This is Wendland's function, which is positive definite in three dimensions and so on the sphere.
    """

    # On the unit sphere.
    points: Array
    km: float
    # Conley's weights in place of those: 1 within `km` along the surface, which need not be positive semi-definite.
    uniform: bool = False
    name, unit = "space", "places"

    def products(self, values: Array, shares: Array) -> tuple[Array, Array]:
        if self.uniform:
            return self._products(values, shares, self._chord, lambda squares: (squares <= 1) * 1.0)
        return self._products(values, shares, 3 * self.km / EARTH_KM, _wendland)

    def overlap(self, values: Array, places: Groups, other: Groups) -> tuple[Array, int]:
        return self.conleys.gram(group_sums(values, places)), places.count

    @cached_property
    def conleys(self) -> Space:
        return replace(self, uniform=True)

    def share_within_reach(self) -> float:
        """Of a sample of the pairs of different places."""
        first, apart = np.random.default_rng(0).integers([[0], [1]], len(self.points), (2, 5000))
        chords = np.linalg.norm(self.points[first] - self.points[(first + apart) % len(self.points)], axis=1)
        return float(np.mean(chords <= self._chord))

    @property
    def _chord(self) -> float:
        return float(2 * np.sin(min(self.km / EARTH_KM, np.pi) / 2) * (1 + 1e-12))

    def _products(
        self, values: Array, shares: Array, reach: float, weigh: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        """Each leaf of a tree meets only itself and the later places within reach of it."""
        order, tree = self._sorted
        both = np.hstack([values, shares])[order]
        weighted, squares, first = np.zeros_like(both), np.zeros(shares.shape[1]), values.shape[1]
        for leaf in steps(list(_leaves(tree.tree))):
            own = tree.data[leaf]
            centre = (own.min(axis=0) + own.max(axis=0)) / 2
            own = (own - centre) / reach
            lengths = np.einsum("ij,ij->i", own, own)
            near = np.array(tree.query_ball_point(centre, reach * (1 + np.sqrt(lengths.max())) * (1 + 1e-9)), np.intp)
            near = np.concatenate([np.arange(leaf.start, leaf.stop), near[near >= leaf.stop]])
            others, size = (tree.data[near] - centre) / reach, len(own)
            left = np.column_stack([-2 * own, lengths, np.ones(size)])
            weights = weigh(left @ np.vstack([others.T, np.ones(len(near)), np.einsum("ij,ij->i", others, others)]))
            theirs = both[near]
            weighted[leaf] += weights @ theirs
            weighted[near[size:]] += weights[:, size:].T @ both[leaf]
            if len(squares):
                weights *= weights
                theirs[size:] *= 2
                squares += np.einsum("ik,ik->k", both[leaf, first:], weights @ theirs[:, first:])
        unsorted = np.empty_like(weighted)
        unsorted[order] = weighted
        return unsorted, squares

    @cached_property
    def _sorted(self) -> tuple[Array, Any]:
        """An order in which each leaf's places are neighbours, and the tree of the places in that order."""
        from scipy.spatial import cKDTree

        order = cKDTree(self.points, _LEAF_PLACES).indices
        return order, cKDTree(self.points[order], _LEAF_PLACES)


def on_sphere(latitudes: Array, longitudes: Array) -> Array:
    north, east = np.radians(latitudes), np.radians(longitudes)
    return np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


def _leaves(node: Any) -> Iterator[slice]:
    if node.lesser is None:
        yield slice(node.start_idx, node.end_idx)
    else:
        yield from _leaves(node.lesser)
        yield from _leaves(node.greater)


def _wendland(squares: Array) -> Array:
    """From u^2, in place."""
    u = np.sqrt(np.clip(squares, 0, 1, out=squares), out=squares)
    weights = 1 - u
    weights *= weights
    weights *= weights
    u *= 4
    u += 1
    weights *= u
    return weights
