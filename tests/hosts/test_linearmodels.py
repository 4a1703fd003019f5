"""linearmodels' fits give what the same model gives in pyfixest."""

import numpy as np
import pyfixest as pf
import pytest
from support import MIXED, TWO_WAY, assert_close

import mwinfer as mw

linearmodels = pytest.importorskip("linearmodels")
SLOPES = ["x1", "x2"]


@pytest.fixture
def panel(data):
    data = data.assign(period=data.groupby("g").cumcount(), y=data.y.mask(data.index % 11 == 0))
    return data[data.period < 10].sample(frac=1, random_state=0)


def absorbing(d, absorb, **options):
    d = d.dropna()
    return linearmodels.AbsorbingLS(
        d.y,
        d[SLOPES].assign(const=1.0),
        absorb=d[absorb].astype(dict.fromkeys(set(absorb) - {"z2"}, "category")),
        **options,
    )


def within(d, formula, **options):
    return linearmodels.PanelOLS.from_formula(formula, d.set_index(["g", "period"]), **options)


CASES = {
    "entity": (lambda d: within(d, "y ~ 1 + x1 + x2 + EntityEffects"), "y ~ x1 + x2 | g", None),
    "both": (
        lambda d: within(d, "y ~ x1 + x2 + EntityEffects + TimeEffects", weights=d.set_index(["g", "period"]).w),
        "y ~ x1 + x2 | g + period",
        "w",
    ),
    "other": (
        lambda d: within(d, "y ~ x1 + x2 + TimeEffects", other_effects=d.set_index(["g", "period"]).t),
        "y ~ x1 + x2 | period + t",
        None,
    ),
    "absorbed": (
        lambda d: within(d, "y ~ x1 + region + x2 + EntityEffects", drop_absorbed=True),
        "y ~ x1 + x2 | g",
        None,
    ),
    "pooled": (
        lambda d: linearmodels.PooledOLS.from_formula("y ~ 1 + x1 + x2", d.set_index(["g", "period"])),
        "y ~ x1 + x2",
        None,
    ),
    "absorbing": (lambda d: absorbing(d, ["t", "h"], weights=d.dropna().w), "y ~ x1 + x2 | t + h", "w"),
    "continuous": (lambda d: absorbing(d, ["t", "z2"]), "y ~ x1 + x2 + z2 | t", None),
    "iv": (
        lambda d: linearmodels.IV2SLS.from_formula("y ~ 1 + x2 + [x1 ~ instrument + other_instrument]", d, weights=d.w),
        "y ~ x2 | x1 ~ instrument + other_instrument",
        "w",
    ),
    "ols": (lambda d: linearmodels.IV2SLS(d.y, d[SLOPES].assign(const=1), None, None), "y ~ x1 + x2", None),
}


@pytest.mark.parametrize("design", [MIXED, TWO_WAY.replace(small_sample="jackknife")])
@pytest.mark.parametrize("case", CASES)
def test_equals_pyfixest(case, design, panel):
    build, formula, weights = CASES[case]
    fit, twin = build(panel).fit(), pf.feols(formula, panel, weights=weights, fixef_rm="none")
    found, expected = mw.vcov(fit, design, panel), mw.vcov(twin, design)
    np.testing.assert_allclose(found.tidy().loc[SLOPES], expected.tidy().loc[SLOPES], rtol=1e-4, atol=1e-9)
    assert found.n_obs == fit.nobs
    assert_close(mw.ape(fit, "x2", design, data=panel).se(), expected.se()[["x2"]], 1e-4)


def test_the_index_supplies_the_clusters_and_matches_their_own_clustering(panel):
    fit = within(panel, "y ~ 1 + x1 + x2 + EntityEffects").fit(
        cov_type="clustered", cluster_entity=True, debiased=False, auto_df=False, count_effects=False
    )
    assert_close(mw.vcov(fit, mw.Design("g", small_sample="none")).se(), fit.std_errors[SLOPES])


def test_the_checks_take_these_fits(panel):
    fit = CASES["iv"][0](panel).fit()
    assert mw.compare(fit, TWO_WAY, panel).se().loc["design", "x1"] == mw.vcov(fit, TWO_WAY, panel).se()["x1"]
    assert set(mw.diagnose(fit, TWO_WAY, panel).influential.dimension) == {"g", "h"}
    twin = pf.feols(CASES["iv"][1], panel, weights="w")
    assert_close(*(mw.check_coverage(f, "x1", mw.Design("g"), 10, 1, data=panel).mean_se for f in (fit, twin)), 1e-6)


def test_rows_are_aligned_or_refused(panel):
    fit = CASES["ols"][0](panel).fit()
    expected = mw.vcov(fit, TWO_WAY, panel)
    assert_close(mw.vcov(fit, TWO_WAY, panel.sort_values("z1")), expected)
    assert_close(mw.vcov(fit, TWO_WAY, panel.dropna().reset_index(drop=True)), expected)
    for wrong in (panel.sort_values("z1").set_axis(panel.index), panel[["g", "h"]], panel.head(100)):
        with pytest.raises(mw.DesignError, match="cannot be matched"):
            mw.vcov(fit, TWO_WAY, wrong)


def test_refusals(panel):
    complete, indexed = panel.dropna(), panel.set_index(["g", "period"])
    slopes = linearmodels.iv.absorbing.Interaction(complete[["t"]].astype("category"), complete[["z2"]])
    for fit in (
        linearmodels.IVLIML.from_formula("y ~ 1 + [x1 ~ instrument + other_instrument]", panel).fit(),
        linearmodels.RandomEffects.from_formula("y ~ 1 + x1", indexed).fit(),
        linearmodels.AbsorbingLS(complete.y, complete[SLOPES], interactions=slopes).fit(),
        within(panel, "y ~ x1"),
    ):
        with pytest.raises(mw.DesignError, match=r"From linearmodels|`interactions`"):
            mw.vcov(fit, TWO_WAY, panel)
    product = within(panel, "y ~ x1 * x2 + EntityEffects").fit()
    with pytest.raises(mw.DesignError, match="cannot be varied"):
        mw.ape(product, "x1", TWO_WAY, data=panel)
    with pytest.raises(mw.DesignError, match="outcome or endogenous"):
        mw.vcov(CASES["iv"][0](panel).fit(), TWO_WAY.replace(attributes="x1", population=1), panel)


def test_a_transformed_outcome_is_checked_too(data):
    data = data.assign(treated=(data.g > 14) * 1).sort_values("treated", ignore_index=True)
    fit = linearmodels.IV2SLS.from_formula("np.exp(y) ~ 1 + treated", data).fit()
    assert_close(mw.vcov(fit, TWO_WAY, data), mw.vcov(pf.feols("np.exp(y) ~ treated", data), TWO_WAY))
    for wrong in (data.sort_values(["treated", "t"], ignore_index=True), data.drop(columns="y")):
        with pytest.raises(mw.DesignError, match="cannot be matched"):
            mw.vcov(fit, TWO_WAY, wrong)
