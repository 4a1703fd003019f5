"""The jackknife and CR2 through every estimator and host."""

import literal
import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from support import MIXED, MODELS, TWO_WAY, assert_close, each_step

import mwinfer as mw

each_design = pytest.mark.parametrize(
    "design", [TWO_WAY, MIXED, mw.Design(assignment=[])], ids=["two-way", "mixed", "rows"]
)


def assert_same(actual, expected, rtol=1e-7):
    assert_close(actual, expected, rtol)
    assert_close(actual.dfs, expected.dfs, rtol)


def regressors(d):
    return np.column_stack([np.ones(len(d)), d.x1, d.x2])


def errors(theta, d):
    return d.y.to_numpy() - regressors(d) @ theta


@each_step
@each_design
def test_statsmodels_equals_pyfixest(name, design, data):
    design = design.replace(small_sample=name)
    pairs = [
        (smf.wls("y ~ x1 + x2", data, weights=data.w).fit(), pf.feols("y ~ x1 + x2", data, weights="w")),
        (smf.glm("y ~ x1 + x2", data, freq_weights=data.w).fit(), MODELS["fweights"](data)),
        (smf.logit("binary ~ x1 + x2", data).fit(disp=0), MODELS["logit"](data)),
        (
            smf.probit("binary ~ x1 + x2", data).fit(disp=0),
            pf.feglm("binary ~ x1 + x2", data, "probit", iwls_tol=1e-13),
        ),
        (smf.poisson("count ~ x1 + x2", data).fit(disp=0), pf.fepois("count ~ x1 + x2", data, iwls_tol=1e-13)),
    ]
    for theirs, ours in pairs:
        assert_same(mw.vcov(theirs, design), mw.vcov(ours, design), 1e-5)


@each_step
@each_design
def test_own_jacobians_equal_the_regression(name, design, data):
    design, start = design.replace(small_sample=name), np.zeros(3)
    ols, logit = (mw.vcov(MODELS[model](data), design) for model in ("ols", "logit"))

    def deviance(theta, d):
        return np.logaddexp(0, regressors(d) @ theta) - d.binary * (regressors(d) @ theta)

    squares = mw.mestimate(lambda theta, d: errors(theta, d) ** 2, start, data, design)
    assert_same(squares, ols, 1e-6)
    assert_close(squares.wald(), ols.wald(), 1e-5)
    assert_same(mw.gmm(lambda theta, d: regressors(d) * errors(theta, d)[:, None], start, data, design), ols, 1e-6)
    assert_same(mw.mestimate(deviance, start, data, design), logit, 1e-5)


def test_linear_gmm_equals_literal_refits(data):
    """The changes are exact. Each is divided by an a of at least 1, which correlations do not see."""
    z = np.column_stack([np.ones(len(data)), data.instrument, data.x2])
    result = mw.gmm(
        lambda theta, d: z * errors(theta, d)[:, None], np.zeros(3), data, mw.Design("g", small_sample="jackknife")
    )
    x, y, kept = regressors(data), data.y.to_numpy(), [(data.g != g).to_numpy() for g in np.unique(data.g)]
    refits = np.array([np.linalg.solve(z[rows].T @ x[rows], z[rows].T @ y[rows]) for rows in kept])
    listed = mw.diagnose(result, result.design, keep=["b0", "b1", "b2"]).leave_one_out.loc["g"].sort_index()
    assert_close(listed.to_numpy().ravel(), refits.ravel(), 1e-6)
    shrunk = result.se() / np.linalg.norm(refits - result.coef().to_numpy(), axis=0)
    assert shrunk.between(0.9, 1).all() and result.dfs.between(10, 29).all()


@each_step
def test_other_statsmodels_families_use_their_jacobians(name, data):
    design = MIXED.replace(small_sample=name)
    fit = smf.glm("w ~ x1 + x2", data, family=sm.families.Gamma(sm.families.links.Log())).fit(tol=1e-13)

    def loss(theta, d):
        return regressors(d) @ theta + d.w * np.exp(-regressors(d) @ theta)

    assert_same(mw.vcov(fit, design), mw.mestimate(loss, np.zeros(3), data, design), 1e-5)
    choices = smf.mnlogit("binary ~ x1 + x2", data).fit(disp=0)
    assert_same(mw.vcov(choices, design), mw.vcov(MODELS["logit"](data), design), 1e-5)


def test_moments_that_rest_on_one_cluster_warn(data):
    data = data.assign(x1=(data.g == 7) * 1.0)
    design = mw.Design("g", small_sample="jackknife")
    result = mw.mestimate(lambda theta, d: errors(theta, d) ** 2, {"Intercept": 0, "x1": 0, "x2": 0}, data, design)
    expected = mw.vcov(MODELS["ols"](data), design)
    assert_same(result, expected, 1e-5)
    assert result.warnings == expected.warnings != ()


@each_step
@each_design
def test_averages_with_a_regression_twin(name, design, data):
    design, fit = design.replace(small_sample=name), MODELS["aweights"](data)
    assert_same(mw.ape(fit, None, design), mw.vcov(fit, design), 1e-6)
    for weights_type in ("aweights", "fweights"):
        mean, fit = (
            pf.feols(formula, data, weights="w", weights_type=weights_type) for formula in ("instrument ~ 1", "y ~ x1")
        )
        expected = mw.vcov(mean, design)
        found = mw.average(fit, lambda d, b: d.instrument, design)
        assert_close(found, expected)
        assert_close(found.dfs, expected.dfs, 3e-3)
    assert_same(
        mw.average(mw.ape(MODELS["ols"](data), None, design), lambda d, b: b["x2"], design),
        mw.ape(MODELS["ols"](data), "x2", design),
        1e-5,
    )


def test_an_effects_changes_are_close_to_real_refits(data):
    def effect(frame, design=None):
        return mw.ape(pf.feglm("binary ~ x1 * x2", frame, "logit"), None, design or mw.Design(assignment=[]))

    result = effect(data, mw.Design("h", small_sample="jackknife"))
    refits = pd.DataFrame({h: effect(data[data.h != h]).coef() for h in np.unique(data.h)}).T
    listed = mw.diagnose(result, result.design).leave_one_out.loc["h"].sort_index()
    assert (np.linalg.norm(listed - refits.to_numpy(), axis=0) < 0.07 * result.se()).all()


@each_step
@pytest.mark.parametrize("effect", ["t", "region"])
def test_effects_with_absorbed_levels_equal_dummies(name, effect, data):
    design = mw.Design("region", small_sample=name)
    absorbed, dummies = (
        mw.ape(pf.fepois(formula, data, iwls_tol=1e-13), ["x1", "x2"], design)
        for formula in (f"count ~ x1 + x2 | {effect}", f"count ~ x1 + x2 + C({effect})")
    )
    assert_same(absorbed, dummies, 1e-5)
    assert absorbed.warnings == dummies.warnings == ()


def test_the_effect_of_a_treatment_in_one_cluster_warns(data):
    fit = pf.fepois("count ~ x1 + x2", data.assign(x1=(data.g == 7) * 1))
    (message,) = mw.ape(fit, None, mw.Design("g", small_sample="jackknife")).warnings
    assert message.startswith("'x1' cannot be estimated without cluster '7'")


@pytest.fixture
def by_hand(data):
    x, root = literal.with_dummies(data, ["x1", "x2"], ["t"], "w")
    inverse = literal.pinv(x)
    residuals = data.y.to_numpy() - x @ inverse @ (data.y * root) / root
    bread = inverse[:2] @ inverse[:2].T
    scores = inverse[:2].T @ np.linalg.inv(bread) * (root * residuals)[:, None]
    arguments = {"residuals": residuals, "regressors": data[["x1", "x2"]], "weights": data.w, "fixed_effects": "t"}
    return {
        "scores": scores,
        "bread": bread,
        "data": data,
        "design": MIXED.replace(small_sample="jackknife"),
        **arguments,
    }


def test_scores_with_their_regressors(by_hand, data):
    assert_same(mw.vcov_from_scores(**by_hand), mw.vcov(MODELS["aweights"](data), by_hand["design"]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"regressors": None}, "the `regressors` and `residuals`"),
        ({"regressors": None, "residuals": None, "weights": None}, "the `regressors` and `residuals`"),
        ({"residuals": None}, "needs `residuals`"),
        ({"weights": None}, "is not `regressors` times `weights`"),
        ({"fixed_effects": None}, "list any `fixed_effects`"),
        ({"bread": np.eye(2)}, "not the inverse"),
        ({"regressors": np.ones(400)}, "shape of `scores`"),
        ({"n_parameters": 3}, "Every parameter's leverage counts"),
    ],
)
def test_scores_say_what_is_missing(changes, message, by_hand):
    with pytest.raises(mw.DesignError, match=message):
        mw.vcov_from_scores(**by_hand | changes)


def test_an_average_of_bare_scores_is_refused(data):
    bare = mw.vcov_from_scores(data.y - data.y.mean(), 1 / len(data), data, TWO_WAY, coef=data.y.mean())
    with pytest.raises(mw.DesignError, match="`regressors`"):
        mw.average(bare, lambda d, b: d.z1 * b.iloc[0], TWO_WAY.replace(small_sample="cr2"))
