"""Data with periods, members, places and strata, and each kind's weights on pairs of rows from its definition."""

import numpy as np
from support import panel, same

TIME, PAIR, SPACE = "time(year, 3)", "pair(a, b)", "space(lat, lon, 300)"


def structured():
    """The years have gaps, some rows pair a member with itself, and the places straddle the date line."""
    data, rng = panel(), np.random.default_rng(5)
    place = rng.integers(130, size=len(data))
    return data.assign(
        year=rng.choice(np.delete(np.arange(1980, 2012), [4, 5, 20]), len(data)),
        a=rng.integers(24, size=len(data)),
        b=rng.integers(2, 26, size=len(data)),
        place=place,
        lat=rng.uniform(-25, 25, 130)[place],
        lon=(rng.uniform(155, 205, 130)[place] + 180) % 360 - 180,
        stratum=data.g.factorize(sort=True)[0] % 5,
        share=lambda frame: np.array([0.2, 0.5, 1, 0.35, 0.5])[frame.stratum],
    )


def time_weights(times, lags):
    times = np.asarray(times)
    return np.maximum(1 - np.abs(times[:, None] - times) / (lags + 1), 0)


def pair_weights(first, second):
    members = [{a, b} for a, b in zip(first, second, strict=True)]
    return np.array([[len(one & other) for other in members] for one in members])


def arcs(latitudes, longitudes):
    """In radians, by the haversine formula."""
    north, east = np.radians(np.asarray(latitudes)), np.radians(np.asarray(longitudes))
    across = np.outer(np.cos(north), np.cos(north)) * np.sin((east[:, None] - east) / 2) ** 2
    return 2 * np.arcsin(np.sqrt(np.minimum(np.sin((north[:, None] - north) / 2) ** 2 + across, 1)))


def space_weights(latitudes, longitudes, km):
    u = 2 * np.sin(arcs(latitudes, longitudes) / 2) * 6376 / (3 * km)
    return np.where(u < 1, (1 - u) ** 4 * (4 * u + 1), 0)


WEIGHTS = {
    "g": lambda data: same(data.g) * 1,
    TIME: lambda data: time_weights(data.year, 3),
    PAIR: lambda data: pair_weights(data.a, data.b),
    SPACE: lambda data: space_weights(data.lat, data.lon, 300),
}
