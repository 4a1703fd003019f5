import contextlib

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.base._penalized import PenalizedMixin
from statsmodels.tools import numdiff
from support import MIXED, MODELS, TWO_WAY, assert_close, same, sum_over_pairs

import mwinfer as mw

FITS = {
    "ols": lambda d, **k: smf.ols("y ~ x1 + x2", d).fit(**k),
    "wls": lambda d, **k: smf.wls("y ~ x1 + x2", d, weights=d.w).fit(**k),
    "logit": lambda d, **k: smf.logit("binary ~ x1 + x2", d).fit(disp=0, **k),
    "probit": lambda d, **k: smf.probit("binary ~ x1 + x2", d).fit(disp=0, **k),
    "poisson": lambda d, **k: smf.poisson("count ~ x1 + x2", d, exposure=d.w).fit(disp=0, **k),
    "gamma": lambda d, **k: smf.glm("w ~ x1 + x2", d, family=sm.families.Gamma(sm.families.links.Log())).fit(
        method="newton", **k
    ),
    "negative binomial": lambda d, **k: smf.negativebinomial("I(count * w) ~ x1", d).fit(disp=0, **k),
    "multinomial": lambda d, **k: smf.mnlogit("w ~ x1 + x2", d).fit(disp=0, **k),
}


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS.keys())
def test_one_way_equals_statsmodels_own(fit, data):
    theirs = fit(data, cov_type="cluster", cov_kwds={"groups": data.g, "use_correction": False})
    assert_close(mw.vcov(fit(data), mw.Design("g", small_sample="none")), theirs.cov_params(), 1e-5)


def test_weights_of_each_kind(data):
    counted = smf.glm("y ~ x1 + x2", data, freq_weights=data.w).fit()
    assert_close(mw.vcov(counted, MIXED).tidy(), mw.vcov(MODELS["fweights"](data), MIXED).tidy())
    data.loc[data.g == 2, "w"] = 0
    expected = mw.vcov(pf.feols("y ~ x1 + x2", data[data.w > 0], weights="w"), MIXED)
    assert_close(mw.vcov(FITS["wls"](data), MIXED).tidy(), expected.tidy())
    assert_close(mw.ape(FITS["wls"](data), "x1", MIXED).se(), expected.se()[["x1"]])


def test_rows_are_aligned_or_refused(data):
    data.loc[[3, 9], "x2"] = np.nan
    expected, shuffled = mw.vcov(MODELS["ols"](data), MIXED), data.sample(frac=1, random_state=0)
    regressors = sm.add_constant(data[["x1", "x2"]])
    from_frames = sm.OLS(data.y, regressors, missing="drop").fit()
    from_arrays = sm.OLS(data.y.to_numpy(), regressors.to_numpy(), missing="drop").fit()
    own = data.copy()
    from_formula = FITS["ols"](own)
    own.sort_values("z2", inplace=True)
    for fit, frame in [(from_frames, shuffled), (from_arrays, data), (from_formula, None)]:
        assert_close(mw.vcov(fit, MIXED, frame), expected)
        assert_close(mw.ape(fit, "x1", MIXED, data=frame).se().item(), expected.se()["x1"])
        for wrong in (shuffled.reset_index(drop=True), data.head(99), data[["g", "h", "z1", "z2"]]):
            with pytest.raises(mw.DesignError, match="cannot be matched"):
                mw.vcov(fit, MIXED, wrong)
    with pytest.raises(mw.DesignError, match="Pass `data`"):
        mw.vcov(from_frames, MIXED)


def test_refusals(data):
    for fit, message in [
        (smf.quantreg("y ~ x1", data).fit(), "OLS, WLS, GLM"),
        (smf.ols("y ~ x1", data), "result of fit"),
        (smf.logit("binary ~ x1", data).fit_regularized(alpha=1, disp=0), "penalties"),
        (smf.ols("y ~ x1 + I(2 * x1)", data).fit(), "collinear"),
    ]:
        with pytest.raises(mw.DesignError, match=message):
            mw.vcov(fit, MIXED)
    with pytest.raises(mw.DesignError, match="'y' is an outcome"):
        mw.vcov(FITS["ols"](data), MIXED.replace(attributes="y"))


def test_weights_offsets_and_dummies_built_outside_the_data(data):
    expected = mw.vcov(pf.fepois("count ~ x1", data.assign(o=np.log(data.w)), offset="o", iwls_tol=1e-14), MIXED)
    assert_close(mw.vcov(smf.poisson("count ~ x1", data, offset=np.log(data.w)).fit(disp=0), MIXED), expected, 1e-6)
    dummies = sm.add_constant(pd.get_dummies(data.kind, drop_first=True, dtype=float))
    assert_close(
        mw.vcov(sm.OLS(data.binary, dummies).fit(), MIXED, data), mw.vcov(pf.feols("binary ~ kind", data), MIXED)
    )


def counts(data):
    rng = np.random.default_rng(0)
    return data.assign(c=rng.poisson(np.exp(1 + 0.4 * data.x2) * rng.gamma(2, 0.5, 400)) * (rng.random(400) > 0.3))


@pytest.mark.parametrize(
    "model",
    [
        "ZeroInflatedPoisson",
        "ZeroInflatedNegativeBinomialP",
        "ZeroInflatedGeneralizedPoisson",
        "NegativeBinomial",
        "NegativeBinomialP",
        "GeneralizedPoisson",
        "TruncatedLFPoisson",
    ],
)
@pytest.mark.parametrize("inflation", ["logit", "probit"])
def test_count_models_equal_their_own_likelihood(model, inflation, data):
    """Derivatives of the log likelihood, which owe nothing to the model's scores or Hessian."""
    data = counts(data).query("c > 0" if "Truncated" in model else "c >= 0")
    options = {"inflation": inflation} if "Zero" in model else {}
    fit = getattr(sm, model).from_formula("c ~ x2", data, **options).fit(disp=0, maxiter=2000, method="bfgs", gtol=1e-9)
    result, coef = mw.vcov(fit, mw.Design("g", small_sample="none")), fit.params.to_numpy()
    fit.model._transparams = False
    influence = numdiff.approx_fprime(coef, fit.model.loglikeobs, centered=True) @ np.linalg.inv(
        numdiff.approx_hess3(coef, fit.model.loglike)
    )
    assert_close(result, sum_over_pairs(influence, same(data.g)), 1e-3)


def test_every_penalised_fit_is_refused(data):
    class PenalisedLogit(PenalizedMixin, sm.Logit):
        pass

    glm, ols = smf.glm("count ~ x1 + x2", data, family=sm.families.Poisson()), smf.ols("y ~ x1 + x2 + z1", data)
    fits = [
        model.fit_regularized(alpha=0.1, **options)
        for model in (glm, ols)
        for options in ({}, {"refit": True}, {"L1_wt": 0})
    ]
    fits += [
        smf.logit("binary ~ x1 + x2", data).fit_regularized(alpha=5, disp=0),
        PenalisedLogit.from_formula("binary ~ x1 + x2", data).fit(disp=0),
        glm.fit_constrained("x1 = 0"),
        sm.regression.linear_model.OLSResults(ols, ols.fit().params * 0.9),
    ]
    for fit in fits:
        with pytest.raises(mw.DesignError, match="penal"):
            mw.vcov(fit, TWO_WAY)


def test_a_fit_that_stopped_early_warns(data):
    fit = smf.logit("binary ~ x1 + x2", data).fit(disp=0, method="bfgs", gtol=0.05)
    assert "standard errors from the maximum" in mw.vcov(fit, TWO_WAY).warnings[0]


def test_binomial_counts_equal_one_row_for_each_trial(data):
    data, design = data.assign(yes=data["count"], no=data.w), TWO_WAY.replace(small_sample="none")
    trials = pd.concat(
        [data.loc[data.index.repeat(data[name])].assign(won=(name == "yes") * 1) for name in ("yes", "no")]
    )
    single = smf.glm("won ~ x1 + x2", trials.reset_index(), family=sm.families.Binomial()).fit()
    for fit in (
        smf.glm("yes + no ~ x1 + x2", data, family=sm.families.Binomial()).fit(),
        sm.GLM(
            data[["yes", "no"]],
            data[["x1", "x2"]].assign(Intercept=1)[["Intercept", "x1", "x2"]],
            sm.families.Binomial(),
        ).fit(),
    ):
        for own in (design, design.replace(small_sample="jackknife")):
            assert_close(mw.vcov(fit, own, data.sample(frac=1, random_state=1)), mw.vcov(single, own), 1e-6)
        assert_close(mw.ape(fit, "x2", design, data=data), mw.ape(single, "x2", design), 1e-6)


def test_boolean_and_text_outcomes(data):
    data = data.assign(flag=data.binary == 1, word=np.where(data.binary, "yes", "no"))
    expected = mw.vcov(smf.logit("binary ~ x1", data).fit(disp=0), TWO_WAY)
    fits = [
        smf.glm(f"{outcome} ~ x1", data, family=sm.families.Binomial()).fit()
        for outcome in ("flag", "word", "I(binary > 0)")
    ]
    for fit in (*fits, sm.Logit(data.flag, sm.add_constant(data.x1)).fit(disp=0)):
        assert_close(mw.vcov(fit, TWO_WAY, data), expected, 1e-6)
        with pytest.raises(mw.DesignError, match="cannot be matched"):
            mw.vcov(fit, TWO_WAY, data.sort_values("z1", ignore_index=True))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("model", [sm.NegativeBinomial, sm.ZeroInflatedPoisson])
def test_a_parameter_on_its_boundary_does_not_spoil_the_others(model, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"g": np.repeat(np.arange(40), 8), "x": rng.normal(size=320)})
    data["c"] = rng.poisson(np.exp(0.3 * data.x))
    fit, design = model.from_formula("c ~ x", data).fit(disp=0, maxiter=200), mw.Design("g")
    assert_close(mw.vcov(fit, design).se()["x"], mw.vcov(smf.poisson("c ~ x", data).fit(disp=0), design).se()["x"], 0.1)
    with contextlib.suppress(mw.DesignError):
        assert mw.vcov(fit, design.replace(small_sample="jackknife")).se()["x"] > 0.04


def test_a_dummy_for_one_row_is_no_boundary(data):
    data["single"] = (data.index == 0) * 1
    family = sm.families.Gamma(sm.families.links.Log())
    fits = smf.glm("w ~ x2 + single", data, family=family).fit(), smf.glm("w ~ x2", data[1:], family=family).fit()
    assert_close(*(mw.vcov(fit, TWO_WAY.replace(small_sample="none")).se()["x2"] for fit in fits), 1e-5)
