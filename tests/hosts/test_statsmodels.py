import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from support import MIXED, MODELS, assert_close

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
