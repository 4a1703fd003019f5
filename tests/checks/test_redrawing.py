"""What was computed from the treatment follows each draw, or draws a warning."""

import itertools

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
from support import assert_close

import mwinfer as mw

ROWS, BLOCKS = (
    mw.Design(assignment=[], small_sample="none"),
    mw.Design(assignment=[], strata="block", small_sample="none"),
)


def inverse(data):
    return data.z / data.p + (1 - data.z) / (1 - data.p)


def t_value(data, formula="y ~ z", name="z", design=ROWS, fit=pf.feols, **options):
    return mw.vcov(fit(formula, data, **options), design).tstat()[name]


def assert_same_draws(test, statistics):
    assert test.enumerated
    assert_close(np.sort(np.abs([test.statistic, *test.draws])), np.sort(np.abs(statistics)), 1e-5)


def trial(size, seed=1):
    rng, block = np.random.default_rng(seed), np.repeat([0, 1], size)
    data = pd.DataFrame({"block": block, "p": np.where(block == 0, 0.25, 0.75)})
    data["z"] = 1 * (np.r_[rng.permutation(size), rng.permutation(size)] < size * data.p)
    return data.assign(y=1.2 * data.z + 3 * block + rng.normal(size=2 * size), w=inverse)


@pytest.mark.parametrize("reweight", [None, inverse])
@pytest.mark.parametrize(("fit", "formula"), [(pf.feols, "y ~ z"), (pf.fepois, "count ~ z")])
def test_inverse_probabilities_follow_each_swap(reweight, fit, formula):
    data = trial(4).assign(count=lambda d: np.arange(8) + 1.0)
    every = [np.r_[np.arange(4) == i, np.arange(4) != j] * 1 for i in range(4) for j in range(4)]
    literal = [t_value(data.assign(z=z, w=inverse), formula, fit=fit, weights="w") for z in every]
    test = mw.randomization_test(fit(formula, data, weights="w"), "z", BLOCKS, reweight=reweight)
    assert_same_draws(test, literal)
    assert "The weights" in test.explain()


def test_weights_by_who_is_ever_treated_follow_the_paths():
    state, year = np.divmod(np.arange(32), 4)
    data = pd.DataFrame({"state": state, "year": year, "y": np.random.default_rng(0).normal(size=32)})
    design, formula = mw.Design(assignment="state"), "y ~ z | state + year"

    def treating(states):
        return data.assign(z=np.isin(state, states) * (year > 1) * 1, w=np.where(np.isin(state, states), 3.0, 1.0))

    literal = [
        t_value(treating(two), formula, design=design, weights="w") for two in itertools.combinations(range(8), 2)
    ]
    assert_same_draws(mw.randomization_test(pf.feols(formula, treating([0, 1]), weights="w"), "z", design), literal)


def test_sampling_weights_in_matched_pairs_stay_with_their_rows():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"block": np.arange(10) // 2, "z": np.arange(10) % 2, "w": rng.uniform(1, 9, 10), "y": rng.normal(size=10)}
    )
    every = (np.abs(data.z - np.repeat(flips, 2)) for flips in itertools.product([0, 1], repeat=5))
    test = mw.randomization_test(pf.feols("y ~ z", data, weights="w"), "z", BLOCKS)
    assert_same_draws(test, [t_value(data.assign(z=z), weights="w") for z in every])


def test_the_coverage_check_weights_each_draw_anew():
    table = mw.check_coverage(pf.feols("y ~ z", trial(40), weights="w"), "z", BLOCKS, 200, 1)
    assert table.coverage.iloc[-1] > 0.93


@pytest.mark.parametrize("check", [mw.randomization_test, mw.check_coverage])
def test_weights_from_a_propensity_warn_until_a_function_computes_them(check):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"p": rng.uniform(0.1, 0.9, 300)})
    data = data.assign(z=1 * (rng.random(300) < data.p), y=5 * data.p + rng.normal(size=300), w=inverse)
    fit, options = pf.feols("y ~ z", data, weights="w"), {"assign": lambda rows, rng: rng.random(len(rows)) < rows.p}
    with pytest.warns(mw.InferenceWarning, match="`reweight`"):
        check(fit, "z", ROWS, 60, 1, **options)
    found = check(fit, "z", ROWS, 100, 1, reweight=inverse, **options)
    assert found.coverage.iloc[-1] > 0.9 if check is mw.check_coverage else abs(np.mean(found.draws)) < 0.4
    with pytest.raises(mw.DesignError, match="the weights that the fit has"):
        check(fit, "z", ROWS, 60, 1, reweight=lambda rows: rows.p, **options)


def test_population_weights_seldom_look_derived():
    rng, state = np.random.default_rng(0), np.repeat(np.arange(30), 3)
    for treated in (1, 3, 15) * 5:
        data = pd.DataFrame({"state": state, "w": rng.lognormal(0, 2, 30)[state], "y": rng.normal(size=90)})
        fit = pf.feols("y ~ z", data.assign(z=1 * (rng.permutation(30) < treated)[state]), weights="w")
        assert not any(
            "reweight" in text for text in mw.randomization_test(fit, "z", mw.Design("state"), 19, 1).warnings
        )


def factorial(cells, size=1):
    cell = np.repeat(cells, size)
    y = np.random.default_rng(6).normal(size=len(cell))
    return pd.DataFrame({"a": cell // 2, "b": cell % 2, "g": np.arange(len(cell)) // size, "y": y})


@pytest.mark.parametrize("formula", ["y ~ a * b", "y ~ a:b | a + b", "y ~ a + a:b | b"])
def test_an_interaction_swaps_both_factors(formula):
    cells, design = [0, 0, 1, 2, 3], mw.Design(assignment="g", method="ehw", small_sample="none")
    literal = [t_value(factorial(own, 3), "y ~ a * b", "a:b") for own in set(itertools.permutations(cells))]
    assert_same_draws(mw.randomization_test(pf.feols(formula, factorial(cells, 3)), "a:b", design), literal)


@pytest.mark.parametrize("treatment", ["ab", "a"])
def test_an_interaction_that_was_made_by_hand_draws_a_warning(treatment):
    fit = pf.feols("y ~ a + b + ab", factorial(np.arange(40) % 4).assign(ab=lambda d: d.a * d.b))
    assert any("'ab' is 'a' times 'b'" in text for text in mw.randomization_test(fit, treatment, ROWS, 19, 1).warnings)


@pytest.mark.parametrize("check", [mw.randomization_test, mw.wild_test, mw.check_coverage])
def test_too_many_draws_are_refused(check):
    with pytest.raises(mw.DesignError, match="the limit is 10,000,000"):
        check(pf.feols("y ~ z", trial(40)), "z", ROWS, 10**9, 1)


def test_a_large_reps_may_still_ask_for_all_the_draws():
    assert mw.randomization_test(pf.feols("y ~ z", trial(4)), "z", BLOCKS, 10**9).reps == 15


def test_derived_weights_are_noticed_with_few_clusters_and_others_seldom_are():
    rng, g = np.random.default_rng(2), np.repeat(np.arange(16), 10)
    data = pd.DataFrame({"g": g, "b": g // 8, "z": 1 * np.where(g < 8, g < 2, g < 14), "y": rng.normal(size=160)})
    chance, design = np.where(g < 8, 0.25, 0.75), mw.Design(assignment="g", strata="b", small_sample="none")

    def warns(weights):
        test = mw.randomization_test(pf.feols("y ~ z", data.assign(w=weights), weights="w"), "z", design, 99, 1)
        return any("[not-redrawn]" in text for text in test.warnings)

    assert warns(rng.uniform(1, 2, 160) / np.where(data.z, chance, 1 - chance))
    assert sum(warns(rng.lognormal(size=16)[g]) for _ in range(20)) <= 1
