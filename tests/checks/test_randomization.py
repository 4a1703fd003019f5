"""`mw.randomization_test`, against a literal refit of every assignment."""

import itertools

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
import statsmodels.formula.api as smf
from support import assert_close

import mwinfer as mw
from mwinfer.replicate import _size_map

BY_G = mw.Design(assignment="g")


def grid(**counts):
    data = pd.DataFrame(itertools.product(*map(range, counts.values())), columns=list(counts))
    rng = np.random.default_rng(4)
    noise = {name: rng.normal(size=len(data)) for name in ("y", "c", "z")}
    return data.assign(**noise, w=rng.integers(1, 4, len(data)))


def assert_literal(data, formula, design, assignments, null=0.4, name="x", fit=pf.feols, test=None, **options):
    """`assignments` lists every treatment that the design allows, the data's own among them."""
    found = mw.randomization_test(fit(formula, data, **options), "x", design, null=null, **test or {})
    statistics = []
    for x in assignments:
        again = fit(formula, data.assign(x=x, y=data.y - null * data.x), **options)
        statistics.append(mw.vcov(again, design).tstat()[name])
    assert (found.enumerated, found.reps) == (True, len(statistics) - 1)
    assert_close(np.sort([found.statistic, *found.draws]), np.sort(statistics), 1e-5)
    assert found.pvalue == np.mean(np.abs(statistics) >= abs(found.statistic) * (1 - 1e-5))
    return found


def swaps_of(values):
    return [np.array(own) for own in sorted(set(itertools.permutations(values)))]


@pytest.mark.parametrize(
    "design",
    [
        BY_G,
        BY_G.replace(small_sample="jackknife"),
        BY_G.replace(small_sample="cr2", attributes="z", population=1),
        BY_G.replace(attributes="z", population=0.5, shrinkage="paper"),
        mw.Design(assignment="g", sampling={"t": 0.99}, repair="none"),
        mw.Design(assignment="g", sampling={"t": 0.99}, small_sample="jackknife", repair="none"),
        mw.Design(assignment="g", method="ehw", small_sample="jackknife"),
        mw.Design(assignment={"x": "g", "c": "t"}),
    ],
    ids=repr,
)
@pytest.mark.parametrize("weights", [{}, {"weights": "w", "weights_type": "fweights"}], ids=["plain", "weighted"])
def test_clusters_swap_treatments(design, weights):
    data, chosen = grid(g=5, t=6).iloc[2:], [1.0, 0, 0, 1, 0]
    data = data.assign(x=np.array(chosen)[data.g])
    assert_literal(data, "y ~ x + c | t", design, [own[data.g] for own in swaps_of(chosen)], **weights)


@pytest.mark.parametrize("starts", [(2, 9, 9, 9, 9, 9), (1, 3, 9, 9)], ids=["one treated", "staggered"])
@pytest.mark.parametrize("gaps", [False, True])
def test_clusters_swap_whole_paths(starts, gaps):
    data = grid(g=len(starts), year=5, person=2)
    if gaps:
        data = data[~((data.g == 0) & (data.year == 3) | (data.g == 3) & (data.year == 0))].iloc[1:]
    paths = [(data.year >= own[data.g]) * 1.0 for own in swaps_of(starts)]
    data = data.assign(x=(data.year >= np.array(starts)[data.g]) * 1.0).sample(frac=1, random_state=0)
    found = assert_literal(data, "y ~ x + c | g + year", BY_G, paths, weights="w")
    assert "paths of treatment over 'year'" in found.explain()
    assert ("not quite exact" in found.explain()) == gaps
    assert "can hardly fall below" in found.warnings[-1]
    assert np.isinf(found.confint()).all()
    dummies = mw.randomization_test(pf.feols("y ~ x + c + C(g) + C(year)", data, weights="w"), "x", BY_G, null=0.4)
    assert_close(dummies.draws / dummies.statistic, found.draws / found.statistic, 1e-6)


def test_a_dose_and_its_interaction_follow_the_swap():
    data, doses = grid(g=4, t=8), [0.5, 0.5, 2, 3]
    data["x"] = np.array(doses)[data.g]
    every = [own[data.g] for own in swaps_of(doses)]
    assert_literal(data, "y ~ x + c", BY_G, every)
    assert_literal(data, "y ~ x*c", BY_G, every)
    found = assert_literal(data, "y ~ x*c", BY_G, every, 0, "x:c", test={"coefficient": "x:c"})
    assert "and none through 'x'" in found.explain()
    assert_literal(data, "y ~ np.log(x)", BY_G, every, 0, "np.log(x)", fit=lambda f, d: smf.ols(f, d).fit())


def test_the_textbook_did_moves_the_treated_group_too():
    data = grid(g=6, post=2, person=3).assign(treated=lambda d: 1 * (d.g < 2), x=lambda d: d.treated * d.post)
    found = mw.randomization_test(pf.feols("y ~ treated + post + x", data), "x", BY_G)
    formula = mw.randomization_test(pf.feols("y ~ treated*post", data), "treated", BY_G, coefficient="treated:post")
    assert_close(np.sort(found.draws), np.sort(formula.draws))
    assert "'treated' depends on the treatment's path" in found.explain()
    dummies = mw.randomization_test(
        pf.feols("y ~ C(g) + post + x", data.assign(x=(data.g == 1) * data.post)), "x", BY_G
    )
    assert "moves with it" not in dummies.explain()


@pytest.fixture
def adopters():
    data = grid(g=12, year=6)
    start = np.array([2, 4, 4, *[9] * 9])[data.g]
    ever, post = (start < 9) * 1, (data.year >= start) * 1
    return data.assign(x=post, ever=ever, post=post, start=start, rel=np.where(ever, data.year - start, -1).clip(-2, 1))


@pytest.mark.parametrize(
    ("formula", "treatment", "plain", "plain_treatment"),
    [
        ("y ~ x | ever + year", "x", "y ~ x + ever | year", "x"),
        ("y ~ x | start + year", "x", "y ~ x + C(start) | year", "x"),
        ("y ~ x + year | start", "x", "y ~ x + year + C(start)", "x"),
        ("y ~ ever:post | g + year", "ever:post", "y ~ x | g + year", "x"),
        ("y ~ ever:post | g + year", ["ever", "post"], "y ~ x | g + year", "x"),
        ("y ~ ever:post + ever | year", "ever:post", "y ~ x + ever | year", "x"),
        ("y ~ i(rel, ever, ref=-1) | g + year", "rel::1:ever", "y ~ i(rel, ref=-1) | g + year", "rel::1"),
    ],
)
def test_how_the_model_is_written_does_not_matter(formula, treatment, plain, plain_treatment, adopters):
    found = mw.randomization_test(pf.feols(formula, adopters), treatment, BY_G)
    expected = mw.randomization_test(pf.feols(plain, adopters), plain_treatment, BY_G)
    assert (found.pvalue, found.warnings) == (expected.pvalue, ())
    assert_close(found.confint(), expected.confint(), 1e-5)


@pytest.mark.parametrize(
    ("formula", "treatment", "design", "options", "doubt"),
    [
        ("y ~ x | g + year", "x", mw.Design(assignment="g + year"), {}, "lasts in the order of 'year'"),
        ("y ~ x | g + year", "x", mw.Design(sampling="g"), {}, "more alike within the clusters of 'g'"),
        ("y ~ x | g + year", "x", mw.Design(assignment=[]), {}, "more alike within the clusters of 'g'"),
        ("y ~ ever", "ever", mw.Design(sampling="g"), {}, "more alike within the clusters of 'g'"),
        ("y ~ i(rel, ever, ref=-1) | g + year", "ever", BY_G, {"coefficient": "rel::1:ever"}, "'rel' takes one value"),
        ("y ~ x + ever | year", "x", BY_G, {"assign": lambda d, rng: rng.permutation(d.x)}, "'ever' depends on"),
        ("y ~ x | ever + year", "x", BY_G, {"assign": lambda d, rng: rng.permutation(d.x)}, "A fixed effect depends"),
    ],
)
def test_swaps_that_the_data_contradict_are_reported(formula, treatment, design, options, doubt, adopters):
    with pytest.warns(mw.InferenceWarning, match=doubt):
        mw.randomization_test(pf.feols(formula, adopters), treatment, design, 99, 1, **options)


def test_real_coin_flips_seldom_look_clustered():
    data, rng, design = grid(g=12, t=6), np.random.default_rng(1), mw.Design(sampling="g")
    fits = (smf.ols("y ~ x", data.assign(x=rng.permutation(len(data)) < 8) * 1).fit() for _ in range(60))
    assert sum("more alike" in str(mw.randomization_test(fit, "x", design, 20, 1).warnings) for fit in fits) <= 1


def test_rows_that_come_back_in_another_order_are_not_misread(adopters):
    def assign(data, rng):
        data = data.sort_values("year")
        return (data.g == rng.integers(12)) * (data.year > 2) * 1

    fit = pf.feols("y ~ x | g + year", adopters)
    with pytest.raises(mw.DesignError, match="another order"):
        mw.randomization_test(fit, "x", BY_G, assign=assign)
    with pytest.warns(mw.InferenceWarning, match="another order"):
        mw.check_coverage(fit, "x", BY_G, reps=20, seed=1, assign=assign)


def test_the_period_may_be_in_the_index(adopters):
    from linearmodels import PanelOLS

    fit = PanelOLS.from_formula("y ~ x + EntityEffects + TimeEffects", adopters.set_index(["g", "year"])).fit()
    expected = mw.randomization_test(pf.feols("y ~ x | g + year", adopters), "x", BY_G)
    assert mw.randomization_test(fit, "x", BY_G).pvalue == expected.pvalue


def test_swaps_stay_within_blocks():
    data = grid(block=3, arm=2, person=4).assign(g=lambda d: 2 * d.block + d.arm, x=lambda d: d.arm * 1.0)
    every = [1.0 * (data.arm ^ np.array(flips)[data.block]) for flips in itertools.product([0, 1], repeat=3)]
    found = assert_literal(data, "y ~ x | block", mw.Design(assignment="g", strata="block"), every)
    assert "within the 3 blocks of 'block'" in found.explain()
    rows = data[data.person == 0]
    assert_literal(rows, "y ~ x", mw.Design(assignment=[], strata="block"), [x[rows.index] for x in every])


def test_forgotten_blocks_are_noticed():
    data = grid(block=8, arm=2, person=2).assign(g=lambda d: 2 * d.block + d.arm, x=lambda d: d.arm)
    test = mw.randomization_test(pf.feols("y ~ x | block", data), "x", BY_G, 99, 1)
    assert any("name that column in `strata`" in text for text in test.warnings)


@pytest.mark.parametrize("rule", [np.minimum, np.maximum])
@pytest.mark.parametrize("empty", [False, True])
def test_two_dimensions_swap_apart(rule, empty):
    data, a, b = grid(g=3, h=4, person=2), [1.0, 1, 0], [1.0, 0, 0, 0]
    a, b = (a, b) if rule is np.minimum else (1 - np.array(a), 1 - np.array(b))
    data = data[(data.g != 2) | (data.h != 3)] if empty else data
    every = [rule(first[data.g], second[data.h]) for first in swaps_of(a) for second in swaps_of(b)]
    data = data.assign(x=rule(np.array(a)[data.g], np.array(b)[data.h]))
    assert_literal(data, "y ~ x", mw.Design(assignment="g + h"), every)


@pytest.mark.parametrize("step", [None, "min"])
@pytest.mark.parametrize("directed", [False, True])
def test_members_swap_on_both_sides(step, directed):
    data, table = grid(a=4, b=4, person=2), np.random.default_rng(0).normal(size=(4, 4))
    data, table = (data[data.a != data.b], table) if directed else (data[data.a < data.b], table + table.T)
    every = [table[own[data.a], own[data.b]] for own in swaps_of(range(4))]
    assert_literal(data.assign(x=every[0]), "y ~ x", mw.Design(assignment="pair(a, b)", small_sample=step), every)


@pytest.mark.parametrize("family", ["logit", "poisson"])
@pytest.mark.parametrize("step", [None, "jackknife"])
def test_nonlinear_models_test_no_effect(family, step):
    data, chosen = grid(g=5, t=3, person=8), [1.0, 1, 0, 0, 0]
    data = data.assign(x=np.array(chosen)[data.g], y=1.0 * (data.y > 0))

    def fit(formula, rows):
        return (
            pf.feglm(formula, rows, "logit", iwls_tol=1e-12)
            if family == "logit"
            else pf.fepois(formula, rows, iwls_tol=1e-12)
        )

    every = [own[data.g] for own in swaps_of(chosen)]
    found = assert_literal(data, "y ~ x + c | t", BY_G.replace(small_sample=step), every, 0, fit=fit)
    assert list(found.tidy()) == ["Estimate", "t value", "Pr(>|t|)"]
    assert len(found.plot().axes) == 1
    with pytest.raises(mw.DesignError, match="needs a linear model"):
        found.confint()
    with pytest.raises(mw.DesignError, match="`null` must be 0"):
        mw.randomization_test(fit("y ~ x", data), "x", BY_G, null=1)


def test_after_iv_the_instrument_is_swapped():
    data = grid(g=8, person=10).assign(offer=lambda d: 1.0 * (d.g < 4), x=lambda d: d.offer + d.z / 3)
    found = mw.randomization_test(pf.feols("y ~ c | x ~ offer", data), "x", BY_G, null=0.5)
    expected = mw.randomization_test(pf.feols("net ~ offer + c", data.assign(net=data.y - data.x / 2)), "offer", BY_G)
    assert_close([found.statistic, *found.draws], [expected.statistic, *expected.draws])


@pytest.fixture
def states():
    data = grid(g=30, year=6)
    return data.assign(
        x=1.0 * (data.year >= np.array([2, 3, 3, 4, *[9] * 26])[data.g]), g="state " + data.g.astype(str)
    )


@pytest.mark.parametrize("design", [BY_G, BY_G.replace(small_sample="jackknife"), mw.Design(assignment=[])], ids=repr)
def test_the_interval_ends_where_the_test_rejects(design, states):
    fit = pf.feols("y ~ x | g + year", states)
    low, high = mw.randomization_test(fit, "x", design, 39, 1).confint(0.1)
    nulls = np.array([low, low, high, high]) + 1e-6 * np.array([-1, 1, -1, 1])
    assert [mw.randomization_test(fit, "x", design, 39, 1, null=null).pvalue > 0.1 for null in nulls] == [0, 1, 1, 0]


def test_one_treated_cluster_has_a_bounded_interval_under_the_jackknife(states):
    fit = pf.feols("y ~ x | g + year", states.assign(x=states.x * (states.g == "state 0")))
    for design in (BY_G, BY_G.replace(small_sample="jackknife")):
        low, high = mw.randomization_test(fit, "x", design).confint()
        assert -5 < low < fit.coef()["x"] < high < 5


def by_coin(data, rng):
    return (rng.random(len(data)) < 0.3) * 1.0


@pytest.mark.parametrize("design", [BY_G, mw.Design("g + year"), mw.Design(assignment=[])], ids=repr)
def test_a_seed_fixes_the_result_whatever_the_row_order(design, states):
    states["y"] = states.y.round()
    first, second, other = (
        mw.randomization_test(pf.feols("y ~ x | g + year", rows), "x", design, 49, seed)
        for rows, seed in ((states, 1), (states.sample(frac=1, random_state=0), 1), (states, 2))
    )
    np.testing.assert_allclose(first.draws, second.draws, atol=1e-6)
    assert not np.allclose(first.draws, other.draws)


@pytest.mark.parametrize(
    "design",
    [
        mw.Design(assignment="g + time(year)"),
        mw.Design(assignment="g + time(year, 1)", method="cgm", repair="none"),
        mw.Design(assignment="space(c, z, 20)", attributes="w", population=1),
        mw.Design(assignment="space(c, z, 20)", method="cgm"),
        mw.Design(assignment="year", sampling={"g": "share"}, strata="region", repair="none"),
    ],
    ids=repr,
)
def test_a_function_serves_any_design(design, states):
    region = states.g.str.len()
    states, seen, done = states.assign(region=region, share=1 / (region - 5)), [], []

    def assign(data, rng):
        seen.append(data.assign(x=by_coin(data, rng)))
        return seen[-1].x

    found = mw.randomization_test(pf.feols("y ~ x", states), "x", design, 10, 1, assign=assign, progress=done.append)
    expected = np.array([mw.vcov(pf.feols("y ~ x", rows), design).tstat()["x"] for rows in seen[:4]])
    # A variance that comes out negative is replaced in the test, and has no t statistic in the table.
    assert_close(found.draws[:4][np.isfinite(expected)], expected[np.isfinite(expected)], 1e-6)
    assert np.isfinite(found.draws).all()
    assert np.isfinite(expected).sum() >= 2
    assert done[-1] == 10


def test_the_period_is_named_if_the_model_lacks_it(states):
    fit = pf.feols("y ~ x | g", states)
    with pytest.raises(mw.DesignError, match=r"name their column in `time`\. 'year' would do"):
        mw.randomization_test(fit, "x", BY_G)
    assert "over 'year'" in mw.randomization_test(fit, "x", BY_G, 19, 1, time="year").explain()


def test_draws_that_cannot_be_estimated_are_left_out():
    data = grid(g=6, person=4).assign(x=lambda d: 1.0 * (d.g == 0), other=lambda d: 1.0 * (d.g == 1))
    found = mw.randomization_test(pf.feols("y ~ x + other", data), "x", BY_G)
    assert found.reps == 4
    assert any("In 1 of 5 draws 'x' could not be estimated" in text for text in found.warnings)


def test_refusals(states):
    fit = pf.feols("y ~ x + c | g + year", states)
    cases = [
        ((fit, "xx", BY_G), {}, "not a regressor of the model. Did you mean 'x'"),
        ((fit, "x", mw.Design(assignment="g + time(year)")), {}, r"periods of 'time\(year\)'.*`assign`"),
        ((fit, "x", mw.Design(assignment="space(c, z, 9)")), {}, r"places of 'space\(c, z, 9\)'.*`assign`"),
        ((fit, "x", mw.Design("g + year", method="subsample")), {}, "'subsample'"),
        ((fit, "x", BY_G), {"time": "yaer"}, "Did you mean 'year'"),
        ((fit, "x", BY_G), {"time": "w"}, "no path to swap"),
        ((fit, "x", BY_G), {"time": "g"}, "cannot be one of them"),
        ((fit, "x", BY_G), {"assign": lambda data, rng: [1]}, "one finite number for each"),
        ((fit, "x", BY_G), {"assign": lambda data, rng: np.ones(len(data)), "reps": 10}, "In 10 of 10 draws"),
        ((fit, "x", BY_G), {"assign": "coin"}, "takes a function"),
        ((pf.feols("y ~ x | year", states.iloc[1:]), "x", mw.Design("g + year")), {}, "cells of .* are empty"),
        ((pf.feols("y ~ C(w)", states), "w", mw.Design(assignment=[])), {}, "Name one in `coefficient`"),
        ((pf.feols("y ~ x", states), "x", mw.Design(assignment=[], strata="x")), {}, "does not vary"),
        (
            (pf.feols("y ~ x", states, weights="w", weights_type="fweights"), "x", mw.Design(assignment=[])),
            {},
            "expanded",
        ),
    ]
    for arguments, options, message in cases:
        with pytest.raises(mw.DesignError, match=message):
            mw.randomization_test(*arguments, **options)


@pytest.mark.thorough
@pytest.mark.slow
@pytest.mark.parametrize("name", _size_map.RANDOMIZED)
@pytest.mark.usefixtures("unchecked")
def test_size(name):
    (study, *arguments), rng = _size_map.RANDOMIZED[name], np.random.default_rng(1)
    pvalues = np.array([study(rng, None, *arguments)["randomization"].pvalue for _ in range(100)])
    # Uniform p-values, to within three simulation errors. docs/evidence.md has a longer run.
    assert np.mean(pvalues <= 0.05) <= 0.115
    assert abs(pvalues.mean() - 0.5) < 0.1


@pytest.mark.parametrize(
    ("formula", "assignment"),
    [
        ("y ~ x", "g"),
        ("y ~ x + c | g + t", "g"),
        ("y ~ x + x:c + c | t", "g"),
        ("y ~ x + c | g", {"x": "g", "c": "t"}),
        ("y ~ x + c", "g + time(t, 2)"),
    ],
)
def test_draws_are_jackknifed_together_as_they_would_be_alone(formula, assignment, states, monkeypatch):
    design = mw.Design(assignment=assignment, small_sample="jackknife")

    def assign(data, rng):
        # Some draws treat one cluster, and lose the estimate without it.
        return data.g.isin(rng.choice(data.g.unique(), rng.integers(1, 5))) * (data.t > 1) * 1.0

    def draws():
        fit = pf.feols(formula, states.assign(t=states.year), weights="w")
        return mw.randomization_test(fit, "x", design, 24, 1, coefficient="x", assign=assign).draws

    together = draws()
    monkeypatch.setattr("mwinfer._core.resampling.jackknifed.Staying.exact", False)
    assert_close(together, draws(), 1e-7)
