"""What a user of reghdfe, ivregress and logit expects of mwreg, against the stand-in for sfi."""

import numpy as np
import pyfixest as pf
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from stata_harness import StataFailure, estat, mwreg
from support import MODELS, TWO_WAY, assert_close

import mwinfer as mw
from mwinfer._bridges.stata.syntax import split_model

SLOPES = ["x1", "x2"]


def assert_same(one, other):
    assert_close(one.b, other.b)
    assert np.allclose(one.V, other.V, rtol=1e-8, atol=0)
    assert (one.e["df_r"], one.e["label"]) == (other.e["df_r"], other.e["label"])


@pytest.mark.parametrize("absorb", ["", "absorb(t)"])
@pytest.mark.parametrize(
    ("family", "outcome", "value"), [("logit", "binary", 1), ("probit", "binary", 0), ("poisson", "count", 0)]
)
def test_a_perfect_predictor_goes_with_its_rows(family, outcome, value, absorb, data):
    data["sure"] = ((data[outcome] == value) & (data.z2 > 1)) * 1
    options = f"cluster(g h) family({family}) {absorb}"
    posted, without = (
        mwreg(data, f"{outcome} x1 sure x2, {options}"),
        mwreg(data, f"{outcome} x1 x2 if sure == 0, {options}"),
    )
    assert (posted.b["sure"], posted.se["sure"]) == (0, 0)
    assert (posted.sample == (data.sure == 0)).all()
    assert_close(posted.V.drop(index="sure", columns="sure"), without.V, 1e-6)
    assert posted.e["num_separated"] == data.sure.sum()
    assert f"perfectly on {data.sure.sum()} observations" in posted.stata.output[0]
    assert "'sure' is omitted" in posted.e["note"]
    assert_close(estat(data, posted, "compare, keep(x1)").table.loc["design"], [posted.se["x1"]])


@pytest.mark.parametrize("family", ["logit", "poisson"])
def test_separation_by_a_combination_or_by_a_base_level(family, data):
    hidden = (data.binary == 0) & (data.z2 > 1)
    data["twin"], data["k"] = data.x2 + hidden * data.w, np.where(hidden, 0, data.w)
    options = f"cluster(g) family({family})"
    for model, plain in [("x2 twin", "x2"), ("x2 i.k", "x2 i.w")]:
        posted = mwreg(data, f"binary {model}, {options}")
        assert (posted.sample == ~hidden).all()
        assert posted.se["x2"] == pytest.approx(mwreg(data[~hidden], f"binary {plain}, {options}").se["x2"], rel=1e-6)


def test_poisson_drops_the_rows_that_pyfixest_drops(data):
    data["sure"] = ((data["count"] == 0) & (data.z2 > 1)) * data.w
    fit = pf.fepois("count ~ x1 + sure | t", data, separation_check=["fe", "ir"], iwls_tol=1e-12)
    posted = mwreg(data, "count x1 sure, absorb(t) cluster(g h) family(poisson)")
    assert posted.e["N"] == fit._N < len(data)
    assert posted.se["x1"] == pytest.approx(mw.vcov(fit, TWO_WAY).se()["x1"], rel=1e-5)


def test_a_strong_predictor_stays(data):
    data["strong"] = 8 * data.binary + np.random.default_rng(0).normal(0, 2, len(data))
    posted = mwreg(data, "binary strong, cluster(g) family(logit)")
    assert posted.sample.all()
    assert posted.b["strong"] == pytest.approx(smf.logit("binary ~ strong", data).fit(disp=0).params["strong"])


def test_an_operator_on_the_whole_model(data):
    differenced = data.assign(y=data.y.diff(), x1=data.x1.diff(), x2=data.x2.diff())
    for model in ("D.(y x1 x2)", "D.(y x1) D.x2"):
        posted = mwreg(data, f"{model}, cluster(g h)")
        assert list(posted.b.index) == ["D.x1", "D.x2", "_cons"]
        assert_same(posted, mwreg(differenced, "y x1 x2, cluster(g h)"))


@pytest.mark.parametrize("others", ["2.k", "c.x##c.x", "k#c.x z"])
def test_stata_applies_the_operator_to_the_regressors(others):
    assert split_model(f"L.(y {others}) w") == ("L.y", f"L.({others}) w", "", "")


def test_only_temporary_names_are_kept_from_a_wildcard(data):
    data = data.assign(__my_x=data.x2, __00000A=data.z1)
    assert list(mwreg(data, "y *_x __0*, cluster(g)").b.index) == ["__my_x", "__00000A", "_cons"]


def test_iv_lists_are_expanded_together(data):
    posted = mwreg(data, "y x2 (i.w#c.x2 = i.w#c.z1), cluster(g h)")
    assert posted.b["1b.w#c.x2"] == 0
    wide = data.assign(**{f"{x}_{k}": data[x] * (data.w == k) for x in ("x2", "z1") for k in (1, 2, 3)})
    by_hand = mwreg(wide, "y x2 (x2_2 x2_3 = z1_1 z1_2 z1_3), cluster(g h)")
    assert_close(posted.b.iloc[1:], by_hand.b)
    assert_close(posted.se.iloc[1:], by_hand.se)


def test_one_level_of_a_factor_has_one_effect(data):
    posted = mwreg(data, "binary 2.w x2, cluster(g h) family(logit) ape(w)")
    expected = mwreg(data.assign(two=(data.w == 2) * 1), "binary two x2, cluster(g h) family(logit) ape(two)")
    assert [name for name in posted.b.index if posted.se[name]] == ["2.w"]
    assert "3.w" not in posted.b
    assert_close([posted.b["2.w"], posted.se["2.w"]], [expected.b.item(), expected.se.item()], 1e-6)


def test_each_variable_is_read_once(data):
    line = "y x2 i.w (x1 = instrument), cluster(g h) absorb(t) design(attributes(z1) population(1))"
    fetched = mwreg(data, line).stata.fetched
    assert len(fetched) == len(set(fetched))
    assert {"y", "x1", "x2", "instrument", "z1"} < set(fetched)


@pytest.mark.parametrize(
    ("typed", "in_full"),
    [
        ("y x1, vce(cluster g h)", "y x1, cluster(g h)"),
        ("y x1, vce(cl g) robust", "y x1, cluster(g)"),
        ("y x1, vce(robust)", "y x1, design(assignment(none))"),
        ("y x1, vce(r) noabsorb noheader notable", "y x1, design(assignment(none))"),
        ("y x1, robust", "y x1, design(assignment(none))"),
        ("y x?, cluster(reg h) absorb(ki)", "y x1 x2, cluster(region h) absorb(kind)"),
        ("y x1, cluster(g-h) absorb(k*#t)", "y x1, cluster(g h) absorb(kind#t)"),
        ("y x1, design(assignment(reg) sampling(ki*=0.5))", "y x1, design(assignment(region) sampling(kind=0.5))"),
        ("y x1 x2, design(assignment(x*=reg+h))", "y x1 x2, design(assignment(x1=region+h x2=region+h))"),
        ("y x1 x2, cluster(g) ape(x*)", "y x1 x2, cluster(g) ape(x1 x2)"),
        (
            "y x1, cluster(g) design(attributes(i.ki z?) population(1))",
            "y x1, cluster(g) design(attributes(i.kind z1 z2) population(1))",
        ),
    ],
)
def test_habits(typed, in_full, data):
    data = data[["g", "h", *data.columns.drop(["g", "h"])]]
    assert_same(mwreg(data, typed), mwreg(data, in_full))


def test_robust_is_hc1(data):
    expected = smf.ols("y ~ x1 + x2", data).fit(cov_type="HC1")
    assert_close(mwreg(data, "y x1 x2, robust").se[SLOPES], expected.bse[SLOPES])


def test_a_later_variable_does_not_join_a_wildcard(data):
    posted = mwreg(data, "y x*, cluster(reg)")
    later = data.assign(xb=data.y, regime=data.t)
    assert_close(estat(later, posted, "compare, keep(x1)").table.loc["design"], [posted.se["x1"]])


@pytest.mark.parametrize("option", ["exposure(w)", "offset(logged) irr"])
@pytest.mark.parametrize("absorb", [False, True])
def test_offsets(option, absorb, data):
    data["logged"] = np.log(data.w)
    formula = "count ~ x1 + x2" + " + C(t)" * absorb
    fit = smf.glm(formula, data, family=sm.families.Poisson(), exposure=data.w).fit(tol=1e-12)
    expected = mw.vcov(fit, TWO_WAY.replace(small_sample="none"))
    posted = mwreg(data, f"count x1 x2, family(poisson) cluster(g h) small(none) {option} {'absorb(t)' * absorb}")
    assert_close(posted.b[SLOPES], fit.params[SLOPES], 1e-6)
    assert_close(posted.se[SLOPES], expected.se()[SLOPES], 1e-6)
    assert posted.e["ll"] == pytest.approx(fit.llf)
    assert posted.e["offset"] == ("ln(w)" if "exposure" in option else "logged")
    effects = estat(data, posted, "predict") if absorb else 0
    assert_close(np.exp(data[SLOPES] @ posted.b[SLOPES] + posted.b["_cons"] + effects) * data.w, fit.mu, 1e-6)


@pytest.mark.parametrize("small", ["min", "jackknife"])
def test_the_first_stage_f_is_the_designs(small, data):
    e = mwreg(data, f"y x2 (x1 = instrument other_instrument), absorb(t) cluster(g h) small({small})").e
    first = pf.feols("x1 ~ x2 + instrument + other_instrument | t", data)
    test = mw.vcov(first, TWO_WAY.replace(small_sample=small)).wald(["instrument", "other_instrument"])
    assert (e["first1"], e["N_first"]) == ("x1", 1)
    assert_close([e["F_first1"], e["p_first1"]], test[["statistic", "pvalue"]], 1e-6)


@pytest.mark.parametrize(
    ("line", "model"),
    [
        ("y x1 x2, absorb(t region)", "fixed effects"),
        ("y (x1 = instrument other_instrument) x2 [aweight=w], absorb(t)", "iv"),
    ],
)
def test_the_absorbed_effects_complete_the_prediction(line, model, data):
    data.loc[0, "y"] = np.nan
    posted = mwreg(data, f"{line} cluster(g)")
    effects = estat(data, posted, "predict")
    assert (effects.notna() == posted.sample).all()
    residuals = data.y - data[SLOPES] @ posted.b[SLOPES] - posted.b["_cons"] - effects
    assert np.allclose(residuals.dropna(), MODELS[model](data).resid(), atol=1e-5)
    with pytest.raises(StataFailure, match="data have changed"):
        estat(data.iloc[2:], posted, "predict")


@pytest.mark.parametrize(
    ("options", "allowed"),
    [
        ("", "XB default"),
        ("family(logit)", "XB default Pr MU"),
        ("family(logit) absorb(t)", "XB default"),
        ("ape(x1)", ""),
    ],
)
def test_margins_may_use_only_what_follows_the_coefficients(options, allowed, data):
    assert mwreg(data, f"binary x1, cluster(g) {options}").e["marginsok"] == allowed


def test_the_form_that_the_slope_error_shows_works(data):
    with pytest.raises(StataFailure, match=r"Put i.region#c.z1 among the regressors instead, with absorb\(region\)"):
        mwreg(data, "y x1, cluster(g) absorb(region##c.z1)")
    posted = mwreg(data, "y x1 i.region#c.z1, cluster(g) absorb(region)")
    assert posted.b["x1"] == pytest.approx(smf.ols("y ~ x1 + C(region) * z1", data).fit().params["x1"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("y x1, vce(bootstrap)", r"198.*vce\(\) takes robust"),
        ("y x1, vce(cluster)", r"198.*vce\(\) takes robust"),
        ("y x1, vce(cluster g) cluster(h)", "198.*clusters once"),
        ("y x* (x1 = instrument), cluster(g)", "498.*'x1' is endogenous"),
        ("y (x1 = x1 instrument), cluster(g)", "498.*'x1' is endogenous"),
        ("y x1, cluster(g) absorb(c.z1#t)", "198.*Put i.t#c.z1 among"),
        ("y x1, cluster(g) absorb(w##t)", "198.*write w#t"),
        ("y x1, cluster(z)", "111.*ambiguous"),
        ("y x1, cluster(q*)", "111.*matches no variables"),
        ("y x1, cluster(g) absorb(t) noabsorb", "198.*noabsorb"),
        ("y x1, cluster(g) offset(w)", "198.*subtract it"),
        ("binary x1, cluster(g) family(logit) irr", r"198.*need family\(poisson\)"),
        ("count x1, cluster(g) family(poisson) exposure(x2)", "459.*greater than zero"),
    ],
)
def test_errors(line, message, data):
    with pytest.raises(StataFailure, match=message):
        mwreg(data, line)


def test_abbreviations_follow_set_varabbrev(data):
    with pytest.raises(StataFailure, match="111"):
        mwreg(data, "y x1, cluster(reg)", abbreviations="off")
