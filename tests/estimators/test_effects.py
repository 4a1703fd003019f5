"""Average partial effects against statsmodels, and their variances against numerical derivatives."""

import numpy as np
import pandas as pd
import patsy
import pyfixest as pf
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special
from support import MIXED, TWO_WAY, assert_close, two_way_by_pairs

import mwinfer as mw

PLAIN = TWO_WAY.replace(small_sample="none")
FAMILIES = {
    "logit": ("binary", smf.logit, special.expit),
    "probit": ("binary", smf.probit, special.ndtr),
    "poisson": ("count", smf.poisson, np.exp),
}
each_family = pytest.mark.parametrize("family", FAMILIES)


def fit_glm(family, right, data, **options):
    formula = f"{FAMILIES[family][0]} ~ {right}"
    if family == "poisson":
        return pf.fepois(formula, data, iwls_tol=1e-14, **options)
    return pf.feglm(formula, data, family, iwls_tol=1e-14, **options)


def fit_statsmodels(family, right, data):
    outcome, model, _ = FAMILIES[family]
    return model(f"{outcome} ~ {right}", data).fit(disp=0, tol=1e-13)


@each_family
def test_estimates_equal_statsmodels(family, data):
    theirs = fit_statsmodels(family, "x1 + x2", data)
    expected = theirs.get_margeff(dummy=True).margeff
    assert_close(mw.ape(fit_glm(family, "x1 + x2", data), "x1 + x2", MIXED).coef(), expected, 1e-6)
    assert_close(mw.ape(theirs, None, MIXED).coef(), expected, 1e-7)


@each_family
@pytest.mark.parametrize("subgroup", [False, True])
def test_variance_through_interactions_and_transformations(family, subgroup, data):
    data["size"] = np.exp(data.z2)
    right = "x1 * x2 + I(x2**2) + np.log(size) + kind + kind:x2"
    theirs = fit_statsmodels(family, right, data)
    share = data.w * data.x1 if subgroup else pd.Series(1.0, data.index)
    share = (share / share.sum()).to_numpy()

    def effects(coef):
        def mean(**changes):
            return FAMILIES[family][2](
                np.asarray(patsy.dmatrix(theirs.model.data.model_spec, data.assign(**changes))) @ coef
            )

        return np.column_stack(
            [
                mean(x1=1) - mean(x1=0),
                (mean(x2=data.x2 + 1e-4) - mean(x2=data.x2 - 1e-4)) / 2e-4,
                (mean(size=data["size"] * 1.0001) - mean(size=data["size"] * 0.9999)) / (2e-4 * data["size"]),
                mean(kind="b") - mean(kind="a"),
                mean(kind="c") - mean(kind="a"),
            ]
        )

    coef = theirs.params.to_numpy()
    gradient = np.array([share @ (effects(coef + h) - effects(coef - h)) / 2e-4 for h in 1e-4 * np.eye(len(coef))])
    means = share @ effects(coef)
    influence = (
        share[:, None] * (effects(coef) - means)
        + theirs.model.score_obs(coef) @ theirs.cov_params().to_numpy() @ gradient
    )
    options = {"over": "x1", "weights": "w"} if subgroup else {}
    for fit in (theirs, fit_glm(family, right, data)):
        result = mw.ape(fit, ["x1", "x2", "size", "kind"], PLAIN, **options)
        assert list(result.coef().index) == ["x1", "x2", "size", "kind[T.b]", "kind[T.c]"]
        assert_close(result.coef(), means, 1e-5)
        assert_close(result, two_way_by_pairs(influence, data), 1e-5)


@each_family
@pytest.mark.parametrize("effects", [["t"], ["t", "kind"]])
def test_absorbed_effects_equal_dummies(family, effects, data):
    absorbed = fit_glm(family, f"x1 * x2 | {' + '.join(effects)}", data, demeaner=pf.MapDemeaner(fixef_tol=1e-11))
    dummies = fit_glm(family, "x1 * x2 + " + " + ".join(f"C({name})" for name in effects), data)
    assert_close(mw.ape(absorbed, "x1 + x2", MIXED).tidy(), mw.ape(dummies, "x1 + x2", MIXED).tidy(), 1e-4)


def test_weighted_poisson_with_offset_equals_statsmodels(data):
    ours = fit_glm("poisson", "x1 + x2 | t", data, weights="w", offset="z1")
    theirs = smf.glm("count ~ x1 + x2 + C(t)", data, family=sm.families.Poisson(), var_weights=data.w, offset=data.z1)
    assert_close(mw.ape(ours, "x1 + x2", MIXED), mw.ape(theirs.fit(tol=1e-13), "x1 + x2", MIXED), 1e-5)


@pytest.mark.parametrize("formula", ["y ~ x1 + x2 | g", "y ~ x2 | x1 ~ instrument"])
@pytest.mark.parametrize("design", [MIXED, mw.Design(assignment={"x1": "g", "x2": "h"})])
def test_a_linear_effect_is_the_coefficient(formula, design, data):
    fit = pf.feols(formula, data, weights="w")
    assert_close(mw.ape(fit, "x1 + x2", design).tidy(), mw.vcov(fit, design).tidy().loc[["x1", "x2"]], 1e-6)


def test_an_effect_that_varies_takes_every_dimension(data):
    fit = fit_glm("logit", "x1 + x2", data)
    assert_close(mw.ape(fit, "x1", mw.Design(assignment={"x1": "g", "x2": "h"})), mw.ape(fit, "x1", TWO_WAY))


@pytest.mark.parametrize("term", ["i(w, ref=2)", "C(w, contr.treatment(2))"])
def test_the_base_level_is_the_models(term, data):
    fit = pf.feols(f"y ~ {term} + x2", data)
    result = mw.ape(fit, "w", TWO_WAY)
    assert list(result.coef().index) == ["w[T.1]", "w[T.3]"]
    assert_close(result.se(), mw.vcov(fit, TWO_WAY).se().filter(like="w"))


def test_booleans_splines_and_centring(data):
    expected = mw.ape(pf.feols("y ~ x1 + x2 + I(x2**2) + I(x2**3)", data), None, TWO_WAY).coef()[["x1", "x2"]]
    for term in ("bs(x2, df=3)", "poly(x2, 3)", "center(x2) + I(x2**2) + I(x2**3)"):
        fit = pf.feols(f"y ~ x1 + {term}", data.assign(x1=data.x1 > 0))
        assert_close(mw.ape(fit, "x1 + x2", TWO_WAY).coef(), expected, 1e-5)


@pytest.mark.parametrize(
    ("formula", "variable", "options", "message"),
    [
        ("y ~ x1", "x11", {}, "Did you mean 'x1'"),
        ("y ~ x1:t | t", "t", {}, "part of a fixed effect"),
        ("y ~ x2 + I(x2 > 1)", "x2", {}, "through a step"),
        ("y ~ x1:I(x2 - np.mean(x2))", "x2", {}, "depends on other rows"),
        ("y ~ x1", "x1", {"over": "x2"}, "must be 0 or 1"),
        ("y ~ x1", "x1", {"over": lambda d: d.x1 > 5}, "selects no row"),
        ("y ~ x1", "x1", {"weights": "x2"}, "negative"),
    ],
)
def test_refusals(formula, variable, options, message, data):
    with pytest.raises(mw.DesignError, match=message):
        mw.ape(pf.feols(formula, data), variable, TWO_WAY, **options)


@pytest.mark.filterwarnings("ignore:.*separation")
def test_separated_rows_are_not_silently_left_out_of_the_average(data):
    data.loc[data.t == 1, "binary"] = 0
    with pytest.raises(mw.DesignError, match="fixed effects separate"):
        mw.ape(fit_glm("logit", "x1 | t", data), "x1", TWO_WAY)


def test_average_reproduces_an_ape_and_a_plain_mean(data):
    def effects(d, b):
        base = b["Intercept"] + b["x2"] * d.x2
        return pd.DataFrame({"x1": special.expit(base + b["x1"]) - special.expit(base), "mean of y": d.y})

    fit = fit_glm("logit", "x1 + x2", data)
    result = mw.average(fit, effects, MIXED)
    assert_close(result.tidy().loc[["x1"]], mw.ape(fit, "x1", MIXED).tidy(), 1e-6)
    mean = mw.vcov(pf.feols("y ~ 1", data), PLAIN)
    assert_close(mw.average(fit, effects, PLAIN).se()["mean of y"], mean.se().item())
    with pytest.raises(mw.DesignError, match="not finite"):
        mw.average(fit, lambda d, b: d.y.where(d.y > 0), MIXED)
    with pytest.raises(mw.DesignError, match="for each of 400 rows"):
        mw.average(fit, lambda d, b: np.ones(3), MIXED)


def test_a_mean_taken_over_dropped_rows_is_refused(data):
    data["y"] = data.y.where(data.x2 < 1)
    for formula in ("y ~ x1 * I(x2 - x2.mean())", "y ~ x1 * I(x2 - x2.mean()) | t"):
        with pytest.raises(mw.DesignError, match="depends on other rows"):
            mw.ape(pf.feols(formula, data), "x1", TWO_WAY)


@pytest.mark.filterwarnings("ignore:(?s).*multicollinearity")
def test_an_effect_that_the_fixed_effects_absorb_is_refused(data):
    fit = pf.feols("y ~ by_g * x1 | g", data.assign(by_g=data.g % 2))
    assert mw.ape(fit, "x1", TWO_WAY).se().item() > 0
    with pytest.raises(mw.DesignError, match="'by_g' was dropped as collinear"):
        mw.ape(fit, "by_g", TWO_WAY)


def test_iv_effects_are_the_second_stages(data):
    assert set(mw.ape(pf.feols("y ~ x2 | x1 ~ instrument", data), None, TWO_WAY).coef().index) == {"x1", "x2"}


def test_single_precision_columns(data):
    narrow = data.astype({"x2": np.float32, "z1": np.float32, "w": np.int16})
    wide = narrow.astype({"x2": float, "z1": float, "w": float})
    fits = [pf.feols("y ~ x2 * z1 + I(x2**2) + np.log(w)", frame) for frame in (narrow, wide)]
    assert_close(*(mw.ape(fit, "x2 + w", TWO_WAY).tidy() for fit in fits), 1e-4)
    assert_close(*(mw.average(fit, lambda d, b: np.exp(b["x2"] * d.x2), TWO_WAY) for fit in fits), 1e-4)


def test_an_average_of_a_step_is_refused(data):
    with pytest.raises(mw.DesignError, match="not smooth"):
        mw.average(pf.feols("y ~ x2", data), lambda d, b: b["Intercept"] + b["x2"] * d.x2 > 2, TWO_WAY)
