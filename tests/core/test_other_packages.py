"""`cgm` and the small-sample conventions against pyfixest, R's sandwich and published numbers."""

import numpy as np
import pyfixest as pf
import pytest
from support import MODELS, REFERENCE, assert_close, each_model, reference_array

import mwinfer as mw

CGM = mw.Design("g + h", method="cgm", repair="none", hessian="expected")


@each_model
@pytest.mark.parametrize(
    "ssc",
    [
        {},
        {"G_df": "conventional"},
        {"k_adj": False},
        {"G_adj": False},
        {"k_fixef": "full"},
        {"k_fixef": "none"},
    ],
)
def test_cgm_equals_pyfixest(model, ssc, data):
    for cluster in ("g + h", "t + h", "region"):
        theirs = model(data, vcov={"CRV1": cluster}, ssc=pf.ssc(**ssc))
        ours = mw.vcov(theirs, CGM.replace(cluster=cluster))
        linear = theirs._method == "feols"
        assert_close(ours.matrix, theirs._vcov, 1e-9 if linear else 1e-5)
        assert ours.df == theirs._df_t
        if linear:
            np.testing.assert_allclose(ours.tidy(), theirs.tidy(), rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("name", ["ols", "aweights", "fweights", "iv"])
def test_ehw_equals_pyfixest(name, data):
    theirs = MODELS[name](data, vcov="hetero")
    np.testing.assert_allclose(mw.vcov(theirs, mw.Design(assignment=[])).tidy(), theirs.tidy(), atol=1e-10)


@pytest.mark.parametrize("cluster", ["g + h", "g + h + t"])
@pytest.mark.parametrize("weights", [None, "w"])
def test_cgm_equals_sandwich(r, cluster, weights):
    fitted = r(
        f"""function(path) {{
            d <- read.csv(path)
            vcovCL(lm(y ~ x1 + x2, d, weights = {weights or "NULL"}), cluster = d[all.vars(~ {cluster})], type = "HC1")
        }}"""
    )(str(REFERENCE / "array.csv"))
    fit = pf.feols("y ~ x1 + x2", reference_array(), weights=weights)
    assert_close(mw.vcov(fit, CGM.replace(cluster=cluster, small_sample="each")), np.array(fitted))


@pytest.mark.parametrize(("convention", "published"), [("each", 0.053558023), ("min", 0.055297391)])
def test_petersen(petersen, convention, published):
    design = mw.Design("firm + year", method="cgm", small_sample=convention)
    assert pf.feols("y ~ x", petersen, vcov=design).se()["x"] == pytest.approx(published, abs=1e-9)


def test_probit_uses_the_observed_hessian_as_statsmodels_does(data):
    import statsmodels.formula.api as smf

    theirs = smf.probit("binary ~ x1 + x2 + C(t)", data).fit(disp=0, cov_type="HC0").bse[["x1", "x2"]]
    design = mw.Design(method="ehw", small_sample="none")
    fit = MODELS["probit"](data)
    assert_close(mw.vcov(fit, design).se(), theirs, 1e-6)
    assert not np.allclose(mw.vcov(fit, design.replace(hessian="expected")).se(), theirs, rtol=1e-3)
