"""The default estimator covers the finite population's average effect."""

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest

import mwinfer as mw

pytestmark = [pytest.mark.slow, pytest.mark.thorough, pytest.mark.usefixtures("unchecked")]


def coverage(population, draw, design, reps=1500):
    rng, covered = np.random.default_rng(2), 0
    for _ in range(reps):
        rows, treated = draw(rng)
        sample, x = population[rows], treated[rows] - treated[rows].mean()
        y = sample.untreated.to_numpy() + sample.effect.to_numpy() * treated[rows]
        slope = x @ y / (x @ x)
        result = mw.vcov_from_scores(x * (y - y.mean() - slope * x), 1 / (x @ x), sample, design, coef=slope)
        low, high = result.confint().iloc[0]
        covered += low <= population.effect.mean() <= high
    return covered / reps


def grid(n_g, n_h):
    rng = np.random.default_rng(1)
    g, h = np.divmod(np.arange(n_g * n_h), n_h)
    effect = rng.normal(size=n_g)[g] + rng.normal(size=n_h)[h]
    untreated = rng.normal(size=n_g)[g] + rng.normal(size=n_h)[h] + rng.normal(size=len(g))
    return pd.DataFrame({"g": g, "h": h, "effect": effect, "untreated": untreated, "z": effect})


def test_two_way_assignment():
    units = grid(50, 50)

    def draw(rng):
        return np.ones(len(units), bool), (rng.random(50) < 0.7)[units.g] * (rng.random(50) < 0.7)[units.h] * 1.0

    assert 0.93 <= coverage(units, draw, mw.Design("g + h", attributes="z", population=1)) <= 0.97


def test_sampling_on_one_dimension_and_assignment_on_another():
    units = grid(100, 50)

    def draw(rng):
        return (rng.random(100) < 0.4)[units.g], (rng.random(50) < 0.5)[units.h] * 1.0

    assert coverage(units, draw, mw.Design(assignment="h", sampling={"g": 100})) >= 0.93


@pytest.mark.parametrize(("shrinkage", "low", "high"), [("leverage", 0.93, 0.97), ("paper", 0.8, 0.92)])
def test_fifty_clusters_with_fifteen_useless_attributes(shrinkage, low, high):
    noise = np.random.default_rng(3).normal(size=(250, 15))
    useless = {f"noise{k}": column for k, column in enumerate(noise.T)}
    units = grid(50, 5).assign(effect=1.0, **useless)

    def draw(rng):
        return np.ones(len(units), bool), (rng.random(50) < 0.5)[units.g] * 1.0

    assert (
        low
        <= coverage(units, draw, mw.Design("g", attributes=list(useless), population=1, shrinkage=shrinkage))
        <= high
    )


@pytest.mark.parametrize("model", ["interaction", "poisson"])
def test_a_regressors_own_dimension_is_not_enough_outside_additive_linear_models(model):
    """x1 is assigned by g. Its effect varies by h, and x2's assignment decides how much each h counts."""
    rng, units = np.random.default_rng(0), grid(40, 40)
    effect, rows = rng.normal(size=40)[units.h], []
    for _ in range(100):
        x1, x2 = rng.integers(2, size=40)[units.g], rng.integers(2, size=40)[units.h]
        draw = units.assign(x1=x1, x2=x2, y=effect * x1 + rng.normal(size=1600) / 4)
        if model == "poisson":
            fit = pf.fepois("y ~ x1 + x2", draw.assign(y=np.exp(draw.y + 3 * x2)))
        else:
            fit = pf.feols("y ~ x1 * x2", draw)
        designs = mw.Design("g"), mw.Design(assignment={"x1": "g", "x2": "h"})
        rows.append([fit.coef()["x1"], *(mw.vcov(fit, design).se()["x1"] for design in designs)])
    estimates, own_dimension, ours = np.array(rows).T
    assert own_dimension.mean() < 0.5 * estimates.std() < 0.55 * ours.mean()
