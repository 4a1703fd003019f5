"""Thirteen ordinary models with fixed effects, on made-up data of realistic shape."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd


class Model(NamedTuple):
    data: Callable[[], pd.DataFrame]
    # "feols" or "fepois".
    estimator: str
    formula: str
    assignment: str
    habitual_clusters: str


def _with_regressors(data: pd.DataFrame, count: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    data = data.reset_index(drop=True).assign(**{f"x{k}": rng.normal(size=len(data)) for k in range(count)})
    return data.assign(y=data["x0"] + rng.normal(size=len(data)))


def _drawn(rows: int, **levels: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    return pd.DataFrame({name: rng.integers(count, size=rows) for name, count in levels.items()})


def _grid(**levels: int) -> pd.DataFrame:
    return pd.MultiIndex.from_product(map(range, levels.values()), names=list(levels)).to_frame(index=False)


def survey() -> pd.DataFrame:
    return _with_regressors(_drawn(500_000, state=51, year=25, industry=200, occupation=400), 8)


def counties() -> pd.DataFrame:
    data = _grid(county=3100, year=30).eval("state = county % 50")
    start = np.random.default_rng(0).integers(5, 45, 50)[data["state"]]
    return _with_regressors(data.assign(since=np.where(start < 28, data["year"] - start, -1)), 5)


def firms() -> pd.DataFrame:
    data = _drawn(150_000, firm=15_000, year=35).drop_duplicates()
    return _with_regressors(data.assign(industry=data["firm"] % 48, state=data["firm"] * 7 % 51), 10)


def stocks() -> pd.DataFrame:
    return _with_regressors(_drawn(600_000, firm=8000, month=600).drop_duplicates(), 5)


def trade() -> pd.DataFrame:
    data = _with_regressors(_grid(origin=80, target=80, year=15).query("origin != target"), 2)
    flows = np.random.default_rng(0).poisson(np.exp(1 + data["x0"] / 4))
    return data.assign(route=80 * data["origin"] + data["target"], y=flows)


def _formula(count: int, effects: str) -> str:
    return f"y ~ {' + '.join(f'x{k}' for k in range(count))} | {effects}"


_EVENTS, _GRAVITY = "y ~ i(since, ref=-1) | county + year", _formula(2, "origin^year + target^year + route")
MODELS = {
    "survey by state": Model(survey, "feols", _formula(8, "state + year + industry + occupation"), "state", "state"),
    "counties by state": Model(counties, "feols", _formula(5, "county + state^year"), "state", "state"),
    "counties by county": Model(counties, "feols", _formula(5, "county + state^year"), "county", "county"),
    "counties two-way": Model(counties, "feols", _formula(5, "county + year"), "county + year", "county + year"),
    "event study by state": Model(counties, "feols", _EVENTS, "state", "state"),
    "event study by county": Model(counties, "feols", _EVENTS, "county", "county"),
    "firms two-way": Model(firms, "feols", _formula(10, "firm + year"), "firm + year", "firm + year"),
    "firms by firm": Model(firms, "feols", _formula(10, "firm + industry^year"), "firm", "firm"),
    "firms by state": Model(firms, "feols", _formula(10, "firm + industry^year"), "state", "state"),
    "stocks two-way": Model(stocks, "feols", _formula(5, "firm + month"), "firm + month", "firm + month"),
    "gravity by route": Model(trade, "fepois", _GRAVITY, "route", "route"),
    "gravity two-way": Model(trade, "fepois", _GRAVITY, "origin + target", "origin + target"),
    "gravity by pair": Model(trade, "fepois", _GRAVITY, "pair(origin, target)", "origin + target"),
}
