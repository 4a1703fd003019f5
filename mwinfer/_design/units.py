"""The periods, members or places of a dimension that is not plain clusters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._core.dimensions.clusters import CLUSTERS
from .._core.dimensions.dimension import Kind
from .._core.dimensions.pairs import Pairs
from .._core.dimensions.space import Space, on_sphere
from .._core.dimensions.time import Time, default_lags
from .._core.groups import Array, Groups, Pairing, from_integers, intersect, with_values
from .._errors import DesignError
from . import calendar


@dataclass(frozen=True)
class Coded:
    groups: Groups
    # The label of each code.
    labels: pd.Index


@dataclass(frozen=True)
class Units:
    groups: Groups
    # The user's own labels for these codes.
    labels: Callable[[Array], pd.Index]
    kind: Kind = CLUSTERS

    def take(self, rows: Array) -> Units:
        """On a sample of the rows, where some units may be absent."""
        groups, kind = self.groups, self.kind
        if isinstance(groups, Pairing):
            members, present = with_values(np.append(groups.first[rows], groups.second[rows]))
            members = Pairing.of(members.codes[: len(rows)], members.codes[len(rows) :], members.count)
        else:
            members, present = with_values(groups.codes[rows])
        if isinstance(kind, Time):
            kind = replace(kind, positions=kind.positions[present])
        elif isinstance(kind, Space):
            kind = replace(kind, points=kind.points[present])
        return Units(members, lambda codes: self.labels(present[codes]), kind)


def periods(name: str, coded: Coded, dtype: object, lags: float | None) -> Units:
    labels = coded.labels
    if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered and pd.api.types.infer_dtype(labels) == "string":
        places = dtype.categories.get_indexer(labels)
    else:
        places = calendar.positions(name, labels)
    order = np.argsort(places)
    gaps, reach = np.diff(places[order]), default_lags(len(order)) if lags is None else int(lags)
    if len(gaps) and (gaps.min() == 0 or 0 < reach < np.median(gaps)):
        raise calendar.irregular(name)
    in_order = (order == np.arange(len(order))).all()
    groups = coded.groups if in_order else Groups(np.argsort(order)[coded.groups.codes], len(order))
    return Units(groups, labels[order].take, Time(places[order], reach))


def members(dimension: str, first: Coded, second: Coded) -> Units:
    """The two columns share one set of labels."""
    codes, labels = pd.factorize(first.labels.astype(object).append(second.labels.astype(object)))
    if len(labels) == len(codes):
        raise DesignError(
            f"The two columns of '{dimension}' have no label in common, such as {first.labels[:1].tolist()[0]!r} and "
            f"{second.labels[:1].tolist()[0]!r}. Spell each member alike in both, or list them as two plain dimensions."
        )
    if len(labels) < 3:
        raise DesignError(f"'{dimension}' has only {len(labels)} members, and needs at least three.")
    left, right = np.split(codes, [len(first.labels)])
    return Units(Pairing.of(left[first.groups.codes], right[second.groups.codes], len(labels)), labels.take, Pairs())


def places(names: tuple[str, ...], latitudes: Array, longitudes: Array, km: float) -> Units:
    for name, values, low, high in zip(names, (latitudes, longitudes), (-90, -180), (90, 360), strict=True):
        outside = (values < low) | (values > high)
        if outside.any():
            raise DesignError(
                f"'{name}' is outside {low} to {high} on {outside.sum():,} rows, such as {values[outside][0]:g}. "
                "space() takes the latitude and then the longitude, in degrees."
            )
    # A pole is one place whatever its longitude, and -180 is 180.
    longitudes = np.where(np.abs(latitudes) == 90, 0, np.round(longitudes % 360, 10) % 360)
    groups = intersect(*(from_integers(pd.factorize(values)[0]) for values in (latitudes, longitudes)))
    north, east = groups.value_of(latitudes), groups.value_of(longitudes)

    def labels(codes: Array) -> pd.Index:
        return pd.Index(
            [f"{a:.8g}, {(b + 180) % 360 - 180:.8g}" for a, b in zip(north[codes], east[codes], strict=True)]
        )

    return Units(groups, labels, Space(on_sphere(north, east), km))
