"""`mw.wild_test`, against literal refits and the wildboottest package."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
import statsmodels.formula.api as smf
from support import MODELS, TWO_WAY, assert_close

import mwinfer as mw
from mwinfer._core.leave_out import effects as exact_effects
from mwinfer._core.resampling import wild

BY_G = mw.Design("g")


@pytest.fixture
def few(data):
    """Four clusters of `g`, of unequal size, and `h` with more."""
    return data.assign(g=np.digitize(data.g, [2, 6, 11]), block=data.g >= 6, share=np.where(data.g >= 6, 0.3, 0.6))


def refitted(data, formula, design, null, **options):
    """The t statistic of x1 for every vector of signs but that of ones."""
    restricted = pf.feols(formula.replace("y ~ x1 + ", "net ~ "), data.assign(net=data.y - null * data.x1), **options)
    errors, found = restricted.resid(), []
    for signs in list(itertools.product([1, -1], repeat=data.g.nunique()))[1:8]:
        drawn = data.assign(y=data.y - errors + errors * np.array(signs)[data.g])
        found.append(mw.vcov(pf.feols(formula, drawn, **options), design).lincom(f"x1 - {null}").tstat().item())
    return found


def assert_same_draws(test, expected):
    """Each vector of signs has its mirror image, and the two constant ones tie with the data."""
    expected = [*expected, *expected, test.statistic]
    assert_close(np.sort(np.abs(test.draws)), np.sort(np.abs(expected)), 1e-5)
    assert test.pvalue == (1 + np.sum(np.abs(expected) >= abs(test.statistic))) / 16


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x1 + x2", {}),
        ("y ~ x1 + x2 | g + t", {"weights": "w"}),
        ("y ~ x1 + x2 | h", {"weights": "w", "weights_type": "fweights"}),
    ],
    ids=["plain", "two effects and weights", "frequency weights"],
)
@pytest.mark.parametrize(
    "design",
    [
        BY_G,
        BY_G.replace(small_sample="jackknife"),
        BY_G.replace(attributes="z1", population=1),
        BY_G.replace(attributes="z1", population=0.5, small_sample="cr2"),
        mw.Design("g + h", method="cgm", small_sample="each", repair="none"),
        mw.Design(sampling=["g"], strata="block"),
        mw.Design(assignment={"x1": "g", "x2": "h"}),
    ],
    ids=repr,
)
def test_every_draw_is_a_refit(design, formula, options, few):
    fit = pf.feols(formula, few, **options)
    test = mw.wild_test(fit, "x1", design, null=0.3, weights="rademacher")
    assert (test.enumerated, test.reps, test.estimate) == (True, 15, fit.coef()["x1"])
    assert_close(test.statistic, mw.vcov(fit, design).lincom("x1 - 0.3").tstat().item(), 1e-6)
    assert_same_draws(test, refitted(few, formula, design, 0.3, **options))


@pytest.mark.parametrize(
    ("design", "of_draws"),
    [
        (TWO_WAY, mw.Design("g + h", method="cgm", repair="none")),
        (mw.Design(sampling={"g": 0.5}), BY_G),
        (mw.Design(sampling={"g": "share"}, strata="block"), mw.Design(sampling=["g"], strata="block")),
        (mw.Design(assignment=[], sampling={"g": 0.5, "h": 0.5}), mw.Design("g + h", method="cgm", repair="none")),
    ],
    ids=repr,
)
def test_draws_count_each_pair_of_rows_once(design, of_draws, few):
    fit = pf.feols("y ~ x1 + x2", few)
    test = mw.wild_test(fit, "x1", design, weights="rademacher")
    assert_close(test.statistic, mw.vcov(fit, design).tstat()["x1"])
    assert_same_draws(test, refitted(few, "y ~ x1 + x2", of_draws, 0))
    assert "mwinfer's own" in test.explain()


@pytest.mark.thorough
@pytest.mark.slow
@pytest.mark.usefixtures("unchecked")
def test_cgm2_in_the_draws_would_reject_too_often(monkeypatch):
    """Treatment is clustered both ways, but the shocks only on the dimension with more clusters."""
    from mwinfer.replicate import _size_map

    def size():
        rng, (g, h), rejected = np.random.default_rng(3), np.divmod(np.arange(600), 30), []
        for _ in range(300):
            x, y = rng.normal(size=20)[g] + rng.normal(size=30)[h], rng.normal(size=30)[h] + rng.normal(size=600)
            result = _size_map.fitted(pd.DataFrame({"g": g, "h": h}), y, {"x": x}, TWO_WAY)
            rejected.append(mw.wild_test(_size_map._model(result, y, {"x": x}), "x", TWO_WAY, 99, 1).pvalue <= 0.05)
        return np.mean(rejected)

    assert size() < 0.07
    monkeypatch.setattr("mwinfer._checks.resampling.wild._plan_of_draws", lambda study, *_: study.plan)
    assert size() > 0.09


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_one_way_ols_agrees_with_wildboottest(data):
    theirs = pytest.importorskip("wildboottest.wildboottest", reason="needs wildboottest: pip install '.[dev]'")
    data = data.assign(g=data.g % 9, y=data.y - 0.8 * data.x1)
    x = np.column_stack([np.ones(len(data)), data.x1, data.x2])
    boot = theirs.WildboottestCL(x, data.y.to_numpy(), data.g.to_numpy(), np.array([0.0, 1, 0]), B=9999, seed=1)
    boot.get_scores(bootstrap_type="11", impose_null=True)
    assert boot.get_weights(weights_type="rademacher")[2]
    for step in (boot.get_numer, boot.get_denom, boot.get_tboot, boot.get_vcov, boot.get_tstat, boot.get_pvalue):
        step()
    test = mw.wild_test(pf.feols("y ~ x1 + x2", data), "x1", BY_G, weights="rademacher")
    assert_close(np.sort(np.abs([test.statistic, *test.draws])), np.sort(np.abs(boot.t_boot.ravel())))
    # It leaves the two draws that tie with the data to rounding.
    assert 0 <= test.pvalue - float(np.ravel(boot.pvalue)[0]) <= 2 / 512 + 1e-12


@pytest.mark.parametrize(
    "design", [BY_G, TWO_WAY, mw.Design(assignment=[]), BY_G.replace(small_sample="jackknife")], ids=repr
)
def test_the_interval_ends_where_the_test_rejects(design, data):
    fit = MODELS["aweights"](data)
    test = mw.wild_test(fit, "x1", design, 199, 1)
    low, high = test.confint(0.1)
    step = 1e-6 * (high - low)
    pvalues = [
        mw.wild_test(fit, "x1", design, 199, 1, null=null).pvalue
        for null in (low - step, low + step, high - step, high + step)
    ]
    assert [p > 0.1 for p in pvalues] == [False, True, True, False]
    assert 0.75 < (high - low) / np.ptp(mw.vcov(fit, design).confint(0.1, "x1")) < 1.35


@pytest.mark.parametrize("design", [BY_G, TWO_WAY, mw.Design(assignment=[])], ids=repr)
def test_a_seed_fixes_the_result_whatever_the_row_order(design, data):
    data = data.assign(g="firm " + data.g.astype(str))
    first, second, other = (
        mw.wild_test(pf.feols("binary ~ x1 | t + region", rows), "x1", design, 99, seed)
        for rows, seed in ((data, 1), (data.sample(frac=1, random_state=0), 1), (data, 2))
    )
    assert_close(first.draws, second.draws, 1e-4)
    assert not np.allclose(first.draws, other.draws)
    fresh = mw.wild_test(pf.feols("binary ~ x1", data), "x1", design, 99)
    assert_close(fresh.draws, mw.wild_test(pf.feols("binary ~ x1", data), "x1", design, 99, fresh.seed).draws)


def test_the_routes_for_large_data_give_the_same_draws(data, monkeypatch):
    fit, design = pf.feols("y ~ x1 + x2 | h + t", data), TWO_WAY
    expected = mw.wild_test(fit, "x1", design, 32, 1).draws
    monkeypatch.setattr(wild, "_MOST_STORED", 0)
    monkeypatch.setattr(wild, "_BLOCK_CELLS", 1000)
    assert_close(mw.wild_test(fit, "x1", design, 32, 1).draws, expected)
    monkeypatch.setattr(exact_effects, "MOST_LEVELS", 0)
    assert_close(mw.wild_test(fit, "x1", design, 32, 1).draws, expected, 1e-3)


def test_a_sum_other_hosts_and_the_default_weights(data):
    from linearmodels import IV2SLS

    expected = mw.wild_test(pf.feols("y ~ x1 + rest", data.assign(rest=data.x2 - data.x1)), "x1", BY_G, 99, 1, null=1)
    assert "Rademacher's 2" in expected.explain()
    for fit in (
        MODELS["ols"](data),
        smf.ols("y ~ x1 + x2", data).fit(),
        IV2SLS.from_formula("y ~ 1 + x1 + x2", data).fit(),
    ):
        found = mw.wild_test(fit, "x1 + x2 - 1", BY_G, 99, 1, data=data)
        assert_close(found.draws, expected.draws)
        assert_close(found.confint() + 1, expected.confint(), 1e-6)
    webb = mw.wild_test(MODELS["ols"](data.assign(g=data.g % 5)), "x1", BY_G)
    assert (webb.reps, webb.enumerated, "Webb's 6" in webb.explain()) == (6**5 - 1, True, True)


def test_after_iv_it_is_the_test_of_the_reduced_form(data):
    fit = pf.feols("y ~ x2 | t | x1 ~ instrument", data, weights="w")
    found = mw.wild_test(fit, "x1", BY_G, 199, 1, null=0.7)
    reduced = pf.feols("net ~ instrument + x2 | t", data.assign(net=data.y - 0.7 * data.x1), weights="w")
    expected = mw.wild_test(reduced, "instrument", BY_G, 199, 1)
    assert_close([found.statistic, *found.draws], [expected.statistic, *expected.draws], 1e-6)
    weak = pf.feols("y ~ x2 | x1 ~ noise", data.assign(noise=np.random.default_rng(0).normal(size=400)))
    assert np.isinf(mw.wild_test(weak, "x1", BY_G, 199, 1).confint()).all()


def test_the_report(data, capsys):
    done = []
    test = mw.wild_test(MODELS["ols"](data, vcov=BY_G), "x1", BY_G, 1999, 1, progress=done.append)
    assert done == [1024, 1999]
    test.summary()
    printed = capsys.readouterr().out
    assert printed.startswith("Wild bootstrap. Design: g (30, assigned)\nNull: x1 = 0; 1,999 draws, seed 1")
    assert list(test.tidy().loc["x1"]) == [test.estimate, test.statistic, test.pvalue, *test.confint()]
    again = pickle.loads(pickle.dumps(test))
    assert (repr(again), again.explain()) == (repr(test), test.explain())
    histogram, curve = test.plot().axes
    assert sum(bar.get_height() for bar in histogram.patches) == 1999
    effects, pvalues = curve.lines[0].get_data()
    assert np.abs(effects[pvalues > 0.05][[0, -1]] - test.confint()).max() < 0.02 * np.ptp(test.confint())


def test_refusals(data):
    fit = MODELS["ols"](data)
    alone = pf.feols("y ~ one", data.assign(one=1 * (data.g == 0)))
    cases = [
        ((fit, "x11", BY_G), {}, "not a coefficient. Did you mean 'x1'"),
        ((fit, ["x1"], BY_G), {}, "takes one name"),
        ((pf.feols("y ~ C(kind)", data), "kind", BY_G), {}, "several coefficients"),
        ((fit, "x1", mw.Design(assignment="g + time(t)")), {}, r"dependence along 'time\(t\)'"),
        ((fit, "x1", mw.Design(assignment="pair(g, h)")), {}, r"dependence along 'pair\(g, h\)'"),
        ((fit, "x1", mw.Design(assignment="space(z1, z2, 50)")), {}, r"dependence along 'space\("),
        ((fit, "x1", TWO_WAY.replace(method="subsample")), {}, "'subsample'"),
        ((MODELS["logit"](data), "x1", BY_G), {}, "needs a linear model"),
        ((MODELS["iv"](data), "x1", BY_G), {}, "one instrument"),
        ((pf.feols("y ~ x2 | x1 ~ instrument", data), "x2", BY_G), {}, "only the endogenous 'x1'"),
        ((MODELS["fweights"](data), "x1", mw.Design(assignment=[])), {}, "expanded data"),
        ((alone, "one", BY_G.replace(small_sample="jackknife")), {}, "without cluster '0'.*randomization_test"),
        ((mw.vcov(fit, BY_G), "x1", BY_G), {}, "takes the fit"),
        ((fit, "x1", BY_G), {"weights": "web"}, "Did you mean 'webb'"),
        ((fit, "x1", BY_G), {"null": np.nan}, "finite number"),
        ((fit, "x1", BY_G), {"reps": 0}, "`reps`"),
    ]
    for arguments, options, message in cases:
        with pytest.raises(mw.DesignError, match=message):
            mw.wild_test(*arguments, **options)


def test_pyfixests_own_methods_point_to_ours(data):
    fit = MODELS["ols"](data, vcov=BY_G)
    with pytest.raises(mw.DesignError, match=r"mw\.wild_test"):
        fit.wildboottest(99, param="x1")
    with pytest.raises(mw.DesignError, match=r"mw\.randomization_test"):
        fit.ritest("x1")


@pytest.mark.parametrize(("treated", "warns"), [(1, True), (3, True), (10, False)])
def test_few_treated_clusters_draw_a_warning(treated, warns, data):
    fit = pf.feols("y ~ policy", data.assign(policy=1 * (data.g < treated)))
    test = mw.wild_test(fit, "policy", BY_G, 99, 1)
    assert any("mw.randomization_test" in text for text in test.warnings) == warns
