"""The ways in which a placebo treatment is drawn. Each returns one number for each row."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import sparse, spatial

from .._core.dimensions.space import EARTH_KM, on_sphere
from .._core.groups import Array
from ._simulation import persistent_series

Mechanism = Callable[[pd.DataFrame, np.random.Generator], Array]


def _codes(data: pd.DataFrame, column: str | None) -> Array:
    return np.arange(len(data)) if column is None else pd.factorize(data[column], sort=True)[0]


def chosen(count: int, unit: str | None = None) -> Mechanism:
    """That many units, or rows, are treated."""

    def draw(data: pd.DataFrame, rng: np.random.Generator) -> Array:
        codes = _codes(data, unit)
        return (rng.permutation(codes.max() + 1) < count)[codes] * 1.0

    return draw


def staggered(count: int, unit: str) -> Mechanism:
    """That many units adopt for good, each in a year of the middle half of the panel."""

    def draw(data: pd.DataFrame, rng: np.random.Generator) -> Array:
        codes, years = _codes(data, unit), _codes(data, "year")
        first = max(1, (years.max() + 1) // 4)
        starts = rng.integers(first, years.max() + 2 - first, codes.max() + 1)
        return chosen(count, unit)(data, rng) * (years >= starts[codes])

    return draw


def series(persistence: float, period: str = "year") -> Mechanism:
    """One autoregression for all the units."""

    def draw(data: pd.DataFrame, rng: np.random.Generator) -> Array:
        periods = _codes(data, period)
        return persistent_series(rng, periods.max() + 1, persistence)[periods]

    return draw


def shocks(*units: str) -> Mechanism:
    """The sum of a normal shock for each unit of each dimension."""

    def draw(data: pd.DataFrame, rng: np.random.Generator) -> Array:
        return np.sum([rng.normal(size=codes.max() + 1)[codes] for codes in (_codes(data, u) for u in units)], axis=0)

    return draw


def field(km: float) -> Mechanism:
    """White noise, averaged over a disc of that diameter. So places further apart are independent."""
    discs: list[sparse.csr_array] = []

    def draw(data: pd.DataFrame, rng: np.random.Generator) -> Array:
        if not discs:
            discs.append(_discs(on_sphere(data["lat"].to_numpy(), data["lon"].to_numpy()) * EARTH_KM, km))
        return discs[0] @ rng.normal(size=discs[0].shape[1])

    return draw


def _discs(points: Array, km: float) -> sparse.csr_array:
    """Each place's weights on the nodes of a grid in space, eight to the diameter."""
    steps = np.stack(np.meshgrid(*[np.arange(-4, 5)] * 3), axis=-1).reshape(-1, 3)
    nodes = np.unique((np.unique(np.round(points * 8 / km), axis=0)[:, None] + steps).reshape(-1, 3), axis=0) * km / 8
    near = spatial.cKDTree(points).query_ball_tree(spatial.cKDTree(nodes), km / 2)
    sizes = np.array([len(own) for own in near])
    weights = np.repeat(sizes**-0.5, sizes), np.concatenate(near), np.append(0, sizes.cumsum())
    found = sparse.csr_array(weights)
    return found[:, np.unique(found.indices)]
