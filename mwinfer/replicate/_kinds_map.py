"""The coverage of the designs with time, pairs, space and strata, beside that of the plain design that they replace.

As in the main map, effects vary only where the estimator accounts for that exactly.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

import mwinfer as mw

from .._core.groups import Array
from ._map_studies import fitted, ids_of
from ._simulation import Draw, Experiment, Figure, Table, interval, persistent_series

_FIRMS = 50
_KM_PER_DEGREE, _REACH_KM, _GRID_KM = 111.3, 80, 10


def panel(rng: np.random.Generator, _: object, shrunk: bool, periods: int, model: str, persistence: float) -> Draw:
    """The regressor and the error each have a part for the firm, and a persistent one for the year."""
    firm, year = np.divmod(np.arange(_FIRMS * periods), periods)

    def variable() -> Array:
        common = persistent_series(rng, periods, persistence)[year]
        return common + (rng.normal(size=_FIRMS)[firm] + rng.normal(size=len(firm))) / 2

    data = pd.DataFrame({"firm": firm, "year": year})
    return _assigned(rng, data, variable, "firm + time(year)", "firm + year", shrunk, model)


def gravity(rng: np.random.Generator, _: object, shrunk: bool, members: int, model: str) -> Draw:
    """Each member's part of the regressor and of the error is the same on both sides."""
    origin, destination = np.nonzero(~np.eye(members, dtype=bool))

    def variable() -> Array:
        own = rng.normal(size=members)
        return (own[origin] + own[destination] + rng.normal(size=len(origin))) / np.sqrt(2)

    data = pd.DataFrame({"origin": origin, "destination": destination})
    return _assigned(rng, data, variable, "pair(origin, destination)", "origin + destination", shrunk, model)


def exposure(rng: np.random.Generator, _: object, shrunk: bool, side_km: int, model: str) -> Draw:
    """1,000 places on a square. A variable averages white noise over a disc whose diameter is the reach."""
    km, radius = rng.uniform(0, side_km, size=(2, 1000)), _REACH_KM // _GRID_KM // 2
    disc = np.hypot(*np.ogrid[-radius : radius + 1, -radius : radius + 1]) < radius
    cells = tuple((km // _GRID_KM).astype(int) + radius)

    def variable() -> Array:
        noise = rng.normal(size=(side_km // _GRID_KM + 2 * radius,) * 2)
        return ndimage.convolve(noise, disc / np.sqrt(disc.sum()))[cells] + rng.normal(size=km.shape[1]) / 2

    data = pd.DataFrame({"lat": km[0] / _KM_PER_DEGREE, "lon": km[1] / _KM_PER_DEGREE})
    return _assigned(rng, data, variable, f"space(lat, lon, {_REACH_KM})", [], shrunk, model)


def _assigned(
    rng: np.random.Generator,
    data: pd.DataFrame,
    variable: Callable[[], Array],
    assignment: str,
    plain: str | list[str],
    shrunk: bool,
    model: str,
) -> Draw:
    x, error, z = variable(), variable(), variable()
    designs = mw.Design(assignment=assignment), mw.Design(assignment=plain)
    if model == "poisson":
        return _intervals(data, rng.poisson(np.exp((x + error) / 3)) * 1.0, x, *designs, 1 / 3, family="poisson")
    effect = 1 + shrunk * z
    return _intervals(data.assign(z=z), effect * x + error, x, *designs, effect.mean(), shrunk)


def trial(rng: np.random.Generator, _: object, shrunk: bool, villages: int, size: int) -> Draw:
    """Half of each block's villages are treated. Their sizes are very unequal, and the model has block effects."""
    village, place = ids_of(rng, villages, 2000, "unbalanced"), rng.permutation(villages)
    block, x = place[village] // size, place[village] % 2 * 1.0
    outcome = x + rng.normal(size=villages)[block] + rng.normal(size=villages)[village] + rng.normal(size=len(x))
    data, plain = pd.DataFrame({"village": village, "block": block}), mw.Design(assignment="village")
    return _intervals(data, outcome, x, plain.replace(strata="block"), plain, 1, effects=("block",))


def survey(rng: np.random.Generator, _: object, shrunk: bool, n_strata: int, shares: str) -> Draw:
    """Two clusters from each stratum, weighted by its size. Effects vary by stratum and by cluster."""
    sizes = np.resize([3, 5, 10] if shares == "known" else [20, 40], n_strata)
    owner = np.repeat(np.arange(n_strata), sizes)
    effects = 1 + rng.normal(size=n_strata)[owner] + rng.normal(size=len(owner))
    cluster = np.repeat(np.add.outer(np.cumsum(sizes) - sizes, [0, 1]), 30)
    data = pd.DataFrame({"cluster": cluster, "stratum": owner[cluster], "size": sizes[owner[cluster]]})
    x = (rng.random(len(data)) < 0.5) * 1.0
    outcome = effects[cluster] * (x - 0.5) + rng.normal(size=len(data))
    design = mw.Design(sampling={"cluster": "size" if shares == "known" else None}, strata="stratum")
    weights = data["size"].to_numpy(float)
    return _intervals(data, outcome, x, design, mw.Design(sampling="cluster"), effects.mean(), weights=weights)


def _intervals(
    data: pd.DataFrame,
    outcome: Array,
    x: Array,
    design: mw.Design,
    plain: mw.Design,
    truth: float,
    shrunk: bool = False,
    **model: Any,
) -> Draw:
    result = fitted(data, outcome, {"x": x}, design, **model)
    other = mw.vcov(result, design.replace(attributes="z", population=1) if shrunk else plain)
    names_a_kind = any("time(" in text or "pair(" in text for text in other.warnings)
    own, others = interval(result, truth, "x"), interval(other, truth, "x")._replace(warned=names_a_kind)
    if shrunk:
        return {"shrunk": others._replace(baseline=_half_width(result))}
    return {"design": own._replace(baseline=_half_width(other)), "plain": others}


def _half_width(result: mw.Result) -> float:
    return float(np.ptp(result.confint().loc["x"])) / 2


STUDIES: dict[str, tuple[Any, ...]] = {
    **{f"time, {n} periods, persistence {rho}": (panel, n, "linear", rho) for rho in (0.5, 0.7) for n in (25, 60, 120)},
    "time, 25 periods, persistence 0.5, Poisson": (panel, 25, "poisson", 0.5),
    **{f"pair, {count} members": (gravity, count, "linear") for count in (20, 50)},
    "pair, 20 members, Poisson": (gravity, 20, "poisson"),
    **{f"space, {side:,} km square": (exposure, side, "linear") for side in (500, 1000)},
    "strata, 20 villages in pairs": (trial, 20, 2),
    "strata, 48 villages in fours": (trial, 48, 4),
    **{f"strata, {n} sampled, {kind} shares": (survey, n, kind) for kind in ("unknown", "known") for n in (10, 30)},
}


def _figures() -> Iterator[Figure]:
    for row, (study, *arguments) in STUDIES.items():
        unshrunk, shrunk = (Experiment(study, (flag, *arguments)) for flag in (False, True))
        yield Figure(row, "plain design", unshrunk, "plain", "coverage")
        if study in (panel, gravity):
            yield Figure(row, "it names the remedy", unshrunk, "plain", "warned")
        yield Figure(row, "this design", unshrunk, "design", "coverage")
        yield Figure(row, "width over plain", unshrunk, "design", "relative width")
        if "linear" in arguments:
            yield Figure(row, "shrunk", shrunk, "shrunk", "coverage")
            yield Figure(row, "width over unshrunk", shrunk, "shrunk", "relative width")


TABLE = Table("coverage of the 95% interval under time, pair, space and strata", list(_figures()))
