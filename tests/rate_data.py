"""Data whose rows are treated independently within clusters, and a law that only looks so."""

import numpy as np
import pandas as pd

import mwinfer as mw

RATE, ONE_WAY = mw.Design(assignment={"x": "rate(g)"}), mw.Design(assignment="g")


def pupils(seed=0, count=20, size=(30, 120), rates=(0.25, 0.75), spread=1.0):
    rng = np.random.default_rng(seed)
    g = np.repeat(np.arange(count), rng.integers(*size, count))
    data = pd.DataFrame(
        {"g": g, "x": (rng.random(len(g)) < rng.uniform(*rates, count)[g]) * 1, "c": rng.normal(size=len(g))}
    )
    data["y"] = (
        data.x * spread * rng.normal(size=count)[g] + data.c + rng.normal(size=count)[g] + rng.normal(size=len(g))
    )
    return data.assign(grade=rng.integers(4, size=len(g)), w=rng.integers(1, 4, len(g)))


def law(seed, states=40, years=12, people=1, never=0.0, together=False):
    rng = np.random.default_rng(seed)
    data = pd.MultiIndex.from_product([range(states), range(years), range(people)], names=["g", "year", "k"]).to_frame(
        index=False
    )
    start = np.where(rng.random(states) < never, 99, years // 2 if together else rng.integers(2, years - 1, states))
    data = data.assign(x=(data.year >= start[data.g]) * 1, y=rng.normal(size=len(data)))
    return data.drop(columns="k").sample(frac=1, random_state=seed).reset_index(drop=True)
