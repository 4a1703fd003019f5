"""The score test against restricted refits and literal sums over pairs."""

import json
import pickle
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special, stats
from stata_harness import StataFailure, estat, mwreg
from structured import PAIR, SPACE, TIME, WEIGHTS, structured
from support import MIXED, MODELS, TWO_WAY, assert_close, each_model, same, sum_over_pairs

import mwinfer as mw

BY_G = mw.Design("g")
DESIGNS = {
    "none": mw.Design(assignment=[]),
    "two-way": TWO_WAY.replace(small_sample="jackknife"),
    "mixed, shrunk": MIXED,
    "rows, shrunk": mw.Design(assignment=[], attributes="z1", population=1),
    "sampled": mw.Design(sampling={"g": 0.4, "h": 0.5}),
    "survey": mw.Design(sampling={"g": "share"}, strata="stratum"),
    "blocks": mw.Design(assignment="g", strata="stratum"),
    "time": mw.Design(assignment=["g", TIME]),
    "pair": mw.Design(assignment=PAIR),
    "space": mw.Design(assignment=SPACE),
    "cgm": mw.Design("g + h + t", method="cgm"),
    "customary time": mw.Design(["g", TIME], method="cgm"),
    "customary space": mw.Design(SPACE, method="cgm"),
    "subsample": mw.Design("g + h", method="subsample"),
}


@pytest.fixture
def data():
    return structured()


def net(values, controls, weights):
    root = np.sqrt(np.asarray(weights, float))[:, None]
    values = np.asarray(values, float).reshape(len(root), -1)
    return values - controls @ np.linalg.lstsq(controls * root, values * root, rcond=None)[0]


def controls_of(data):
    return np.column_stack([data.x2, pd.get_dummies(data.t).to_numpy(float)])


def linear_scores(data, null, instruments="x1"):
    controls = controls_of(data)
    residuals = net(data.y - null * data.x1, controls, data.w)
    return net(data[instruments], controls, data.w) * residuals * data.w.to_numpy()[:, None]


def statistic(scores, variance):
    return scores.sum(axis=0) @ np.linalg.solve(variance, scores.sum(axis=0))


@pytest.mark.parametrize("dimension", WEIGHTS)
@pytest.mark.parametrize("instruments", ["x1", ["instrument"], ["instrument", "other_instrument", "z1"]])
def test_it_is_the_literal_statistic_and_the_set_ends_where_that_is_critical(dimension, instruments, data):
    formula = "y ~ x1 + x2 | t" if instruments == "x1" else f"y ~ x2 | t | x1 ~ {' + '.join(instruments)}"
    test = mw.score_test(pf.feols(formula, data, weights="w"), "x1", mw.Design(dimension), null=0.7)

    def literal(null):
        scores = linear_scores(data, null, instruments)
        return statistic(scores, sum_over_pairs(scores, WEIGHTS[dimension](data)))

    assert test.df == np.size(instruments)
    assert test.statistic == pytest.approx(literal(0.7))
    assert test.pvalue == pytest.approx(stats.chi2.sf(literal(0.7), test.df))
    ends, critical = test.confint(0.3).to_numpy(), stats.chi2.isf(0.3, test.df)
    assert_close([literal(end) for end in ends[np.isfinite(ends)]], [critical] * np.isfinite(ends).sum(), 1e-6)
    for value in np.linspace(-6, 8, 15):
        assert ((ends[:, 0] < value) & (value < ends[:, 1])).any() == (literal(value) < critical)


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
@pytest.mark.parametrize("null", [0, 1.2])
def test_the_variance_is_the_designs_own_of_the_restricted_scores(design, null, data):
    test, scores = mw.score_test(MODELS["aweights"](data), "x1", design, null), linear_scores(data, null)
    variance = np.asarray(mw.vcov_from_scores(scores, 1, data, design.replace(small_sample="none")))
    assert test.statistic == pytest.approx(statistic(scores, variance))
    for end in filter(np.isfinite, test.confint().to_numpy().ravel()):
        assert mw.score_test(MODELS["aweights"](data), "x1", design, end).pvalue == pytest.approx(0.05)


def test_a_regressor_takes_its_own_dimension(data):
    fit = MODELS["ols"](data)
    own = mw.score_test(fit, "x1", mw.Design(assignment={"x1": "g", "x2": "h"}))
    assert own.statistic == pytest.approx(mw.score_test(fit, "x1", BY_G).statistic)


FAMILIES = {
    "poisson": ("count", sm.families.Poisson()),
    "logit": ("binary", sm.families.Binomial()),
    "probit": ("binary", sm.families.Binomial(sm.families.links.Probit())),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_a_nonlinear_model_is_refitted_with_the_null_as_an_offset(family, data):
    (outcome, link), controls = FAMILIES[family], controls_of(data)
    formula = f"{outcome} ~ x1 + x2 | t"
    fit = (
        pf.fepois(formula, data, iwls_tol=1e-12)
        if family == "poisson"
        else pf.feglm(formula, data, family, iwls_tol=1e-12)
    )

    def literal(null):
        restricted = sm.GLM(data[outcome], controls, link, offset=null * data.x1).fit(tol=1e-13)
        model, coef = restricted.model, restricted.params
        scores = net(data.x1, controls, model.hessian_factor(coef, 1)) * model.score_factor(coef, 1)[:, None]
        return statistic(scores, sum_over_pairs(scores, same(data.g) * 1 + same(data.h)))

    test = mw.score_test(fit, "x1", TWO_WAY, null=0.2)
    assert test.statistic == pytest.approx(literal(0.2), rel=1e-5)
    for alpha in (0.05, 0.2):
        assert_close([literal(end) for end in test.confint(alpha).iloc[0]], [stats.chi2.isf(alpha, 1)] * 2, 1e-4)


def test_a_model_with_nothing_else_to_fit(data):
    test, scores = mw.score_test(pf.fepois("count ~ 1", data), "Intercept", BY_G, 0.3), data[["count"]] - np.exp(0.3)
    assert test.statistic == pytest.approx(
        statistic(scores.to_numpy(), sum_over_pairs(scores.to_numpy(), same(data.g)))
    )


@pytest.mark.parametrize("estimator", [pf.feols, pf.fepois])
def test_a_sum_is_the_coefficient_of_the_model_written_for_it(estimator, data):
    test = mw.score_test(estimator("count ~ x1 + x2", data), "2*x1 - x2 = 1", BY_G)
    same_model = estimator("count ~ half + both", data.assign(half=data.x1 / 2, both=data.x2 + data.x1 / 2))
    other = mw.score_test(same_model, "half", BY_G, null=1)
    assert test.pvalue == pytest.approx(other.pvalue, rel=1e-4)
    assert_close(test.confint() + 1, other.confint(), 1e-4)


@pytest.mark.parametrize("design", [DESIGNS["none"], DESIGNS["rows, shrunk"], DESIGNS["sampled"]])
def test_frequency_weights_give_the_expanded_data(design, data):
    expanded = MODELS["ols"](data.loc[data.index.repeat(data.w)].reset_index())
    assert_close(
        mw.score_test(MODELS["fweights"](data), "x1", design).confint(), mw.score_test(expanded, "x1", design).confint()
    )


@pytest.mark.parametrize("formula", ["y ~ x2 | x1 ~ shifted", "y ~ x2 | x1 ~ instrument + I(year**2) + year"])
def test_an_instrument_with_a_large_mean_is_kept(formula, data):
    centred = pf.feols(formula, data.assign(shifted=data.instrument, year=data.year - 1995))
    raw = pf.feols(formula, data.assign(shifted=data.instrument + 1e6))
    own, expected = (mw.score_test(fit, "x1", BY_G, 0.1) for fit in (raw, centred))
    assert (own.df, own.statistic) == (expected.df, pytest.approx(expected.statistic, rel=1e-2))


def test_a_control_with_a_large_mean_costs_no_digits(data):
    fits = (smf.poisson("count ~ x1 + c", data.assign(c=data.x2 + mean)).fit(disp=0) for mean in (0, 1e5))
    assert_close(*(mw.score_test(fit, "x1", BY_G).confint() for fit in fits), 1e-5)


def test_other_hosts_agree(data):
    iv2sls = pytest.importorskip("linearmodels").IV2SLS
    pairs = [
        (smf.logit("binary ~ x1 + x2", data).fit(disp=0), MODELS["logit"](data)),
        (smf.wls("y ~ x1 + x2 + C(t)", data, weights=data.w).fit(), MODELS["aweights"](data)),
        (iv2sls.from_formula("y ~ 1 + x2 + [x1 ~ instrument]", data).fit(), pf.feols("y ~ x2 | x1 ~ instrument", data)),
    ]
    for other, own in pairs:
        assert_close(
            mw.score_test(other, "x1", BY_G, data=data).confint(), mw.score_test(own, "x1", BY_G).confint(), 1e-5
        )


def weak(seed, strength=0.1, clusters=20, second=1):
    rng, (g, h) = np.random.default_rng(seed), np.divmod(np.arange(clusters * 20), 20)
    z, other, v, u = rng.normal(size=(4, clusters))[:, g] + second * rng.normal(size=(4, 20))[:, h]
    x = strength * (z + other) + v + rng.normal(size=len(g))
    return pd.DataFrame({"g": g, "h": h, "z": z, "other": other, "x": x, "y": x + 0.9 * v + 0.4 * u})


def with_shape(shape):
    formula, change = ("y ~ 1 | x ~ z + other", "y + z - other") if shape == "empty" else ("y ~ 1 | x ~ z", "y")
    for seed in range(100):
        data = weak(seed, 0.2 + (shape == "empty"), 60, 0).eval(f"y = {change}")
        test = mw.score_test(pf.feols(formula, data), "x", BY_G)
        if test.tidy()["Set"].iloc[0] == shape:
            return data, test
    raise AssertionError(f"no draw gives {shape}")


@pytest.mark.parametrize(
    ("shape", "finite"),
    [("interval", [[1, 1]]), ("two rays", [[0, 1], [1, 0]]), ("whole line", [[0, 0]]), ("empty", [])],
)
def test_a_set_is_shown_as_what_it_is(shape, finite):
    data, test = with_shape(shape)
    assert np.isfinite(test.confint()).to_numpy().tolist() == finite
    assert shape in repr(test)
    assert test.tidy()[["2.5%", "97.5%"]].dropna().equals(test.confint())
    stored = pickle.loads(pickle.dumps(test))
    assert (repr(stored), stored.explain()) == (repr(test), test.explain())
    assert len(test.plot().axes) == 1
    plt.close("all")
    instruments = "z other" if shape == "empty" else "z"
    report = estat(data, mwreg(data, f"y (x = {instruments}), cluster(g)"), "score x")
    assert shape in report.text
    assert report.table.pieces.iloc[0] == len(finite)
    assert (report.table[["ll", "ul"]] < 1e300).to_numpy().tolist() == (finite or [[0, 0]])


@each_model
def test_a_stored_test_is_plain_and_whole(model, data):
    test = mw.score_test(model(data), "x1", BY_G, 0.3)
    stored = pickle.loads(pickle.dumps(test))
    assert b"mwinfer._" not in pickle.dumps(test)
    assert json.loads(json.dumps(test.__getstate__()))["format"] == 3
    assert stored.pvalue == test.pvalue
    for alpha in (0.1, 0.05, 0.01):
        assert_close(stored.confint(alpha), mw.score_test(model(data), "x1", BY_G).confint(alpha), 1e-5)
    assert_close(stored.confint(0.2), test.confint(0.2), 5e-3)


@pytest.mark.parametrize(
    ("line", "model"),
    [
        ("y x2 (x1 = instrument other_instrument) [aweight=w], absorb(t)", "iv"),
        ("y x1 x2,", "ols"),
        ("binary x1 x2, family(logit)", "logit"),
        ("count x1 x2, family(poisson) absorb(t)", "poisson"),
    ],
)
def test_stata_agrees(line, model, data):
    table = estat(data, mwreg(data, f"{line} cluster(g h)"), "score x1, null(0.5) level(90)").table
    test = mw.score_test(MODELS[model](data), "x1", TWO_WAY, 0.5)
    assert_close(table[["pvalue", "ll", "ul"]].iloc[0], [test.pvalue, *test.confint(0.1).iloc[0]], 1e-5)


def test_refusals(data):
    few = data.assign(g=data.g.factorize()[0] % 2)
    for fit, name, null, message in [
        (MODELS["iv"](data), "x2", 0, "only the endogenous 'x1'"),
        (pf.feols("y ~ 1 | x1 ~ instrument + z1 + z2", few), "x1", 0, "more instruments than clusters"),
        (MODELS["ols"](data), "x3", 0, "not a coefficient"),
        (MODELS["ols"](data), "x1", np.nan, "`null` must be a finite number"),
        (MODELS["poisson"](data), "x2", 1e4, "cannot be fitted with `null` imposed"),
        (mw.vcov(MODELS["ols"](data), BY_G), "x1", 0, "takes the fit, and not a result"),
    ]:
        with pytest.raises(mw.DesignError, match=re.escape(message)):
            mw.score_test(fit, name, BY_G, null)
    with pytest.raises(StataFailure, match="takes one endogenous regressor"):
        estat(data, mwreg(data, "y (x1 x2 = instrument z1 z2), cluster(g)"), "score x1")


@pytest.mark.thorough
@pytest.mark.slow
@pytest.mark.parametrize(("assignment", "instruments"), [("g", "z"), ("g + h", "z"), ("g", "z + other")])
@pytest.mark.usefixtures("unchecked")
def test_it_covers_with_weak_instruments_where_the_jackknife_does_not(assignment, instruments):
    design, covered = mw.Design(assignment, small_sample="jackknife"), []
    for seed in range(300):
        fit = pf.feols(f"y ~ 1 | x ~ {instruments}", weak(seed, second=assignment != "g"))
        result = mw.vcov(fit, design)
        reach = special.stdtrit(result.dfs["x"], 0.975) * result.se()["x"]
        covered.append([mw.score_test(fit, "x", design, 1).pvalue > 0.05, abs(result.coef()["x"] - 1) < reach])
    score, usual = np.mean(covered, axis=0)
    assert usual < 0.92 < 0.93 < score
