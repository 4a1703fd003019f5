"""The periods, members or places of a dimension that is not plain clusters."""

from __future__ import annotations

import re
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
from .calendar.periods import grid_of
from .kinds import Spelling

# Of the pairs of places.
_NEARLY_ALL = 0.95
# As in lat, LATNUM, pickupLat, INTPTLAT or y_coord.
_LATITUDE = re.compile(r"(?i:lat(it|n|d|(?![a-z]))|northing|(?<![a-z])y((?![a-z])|c))|^_CY$")
_LONGITUDE = re.compile(r"(?i:longit|(lon|long|lng)(n|d|(?![a-z]))|easting|(?<![a-z])x((?![a-z])|c))|^_CX$")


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


def periods(time: Spelling, coded: Coded, times: pd.Index, frequency: Array | None) -> Units:
    """`times` are what the labels stand for."""
    grid = grid_of(time, times, coded.groups.sizes(frequency))
    places, first, period = np.unique(grid.places - grid.places.min(), return_index=True, return_inverse=True)
    lags = default_lags(len(places)) if time.number is None else int(time.number)
    if 0 < places[-1] < lags:
        raise DesignError(
            f"A reach of {lags:,} lags spans all of the data, since '{time.columns[0]}' covers only "
            f"{grid.step.length(places[-1])}. That leaves no variance to estimate. Give fewer lags."
        )
    # A stated step and stated lags are doubted only if they miss by far, as days do for a column of seconds.
    reach = lags if None in (time.step, time.number) else 3 * lags
    if len(places) > 1 and 0 < reach < np.median(np.diff(places)):
        raise DesignError(
            f"Most periods of '{time.columns[0]}' are further apart than the {lags} lags, which reach "
            f"{grid.step.length(lags)}. State more lags or a longer step, or use '{time.with_step('order')}'."
        )
    as_coded = np.array_equal(period, np.arange(len(period)))
    groups = coded.groups if as_coded else Groups(period[coded.groups.codes], len(places))
    return Units(groups, coded.labels[first].take, Time(places, lags, grid.step))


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
    if _LONGITUDE.search(names[0]) and _LATITUDE.search(names[1]) and not _LATITUDE.search(names[0]):
        raise DesignError(
            f"space() takes the latitude first, but '{names[0]}' looks like a longitude and '{names[1]}' like a "
            "latitude. Swap them, or rename the columns."
        )
    # A pole is one place whatever its longitude, and -180 is 180.
    longitudes = np.where(np.abs(latitudes) == 90, 0, np.round(longitudes % 360, 10) % 360)
    groups = intersect(*(from_integers(pd.factorize(values)[0]) for values in (latitudes, longitudes)))
    north, east = groups.value_of(latitudes), groups.value_of(longitudes)

    def labels(codes: Array) -> pd.Index:
        return pd.Index(
            [f"{a:.8g}, {(b + 180) % 360 - 180:.8g}" for a, b in zip(north[codes], east[codes], strict=True)]
        )

    space = Space(on_sphere(north, east), km)
    if groups.count > 1 and space.share_within_reach() >= _NEARLY_ALL:
        raise DesignError(
            f"Nearly all of the places lie within {km:,g} km of each other, so that radius spans all of the data and "
            "leaves no variance to estimate. Give a smaller one, in km."
        )
    return Units(groups, labels, space)
