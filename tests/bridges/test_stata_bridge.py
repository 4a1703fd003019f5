"""The Python half of mwreg, end to end against the stand-in for sfi."""

import string

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from fake_sfi import MISSING, Stata, extended_missing
from stata_harness import StataFailure, estat, mwreg
from support import MIXED, MODELS, TWO_WAY, assert_close, each_case, reference_array

import mwinfer as mw

MIXED_TEXT = "design(assignment(h) sampling(g=0.4) attributes(z*) population(0.3))"
SLOPES = ["x1", "x2"]


def assert_same(posted, result, rtol=1e-8):
    names = [name for name in result.coef().index if name != "Intercept"]
    ours = names + ["_cons"] * ("Intercept" in result.coef())
    theirs = names + ["Intercept"] * ("Intercept" in result.coef())
    assert_close(posted.b[ours], result.coef()[theirs], rtol)
    assert_close(posted.V.loc[ours, ours], result.matrix.loc[theirs, theirs], rtol)
    assert (posted.e["df_r"], posted.e["N"], posted.e["label"]) == (result.df, result.n_obs, result.label)


@each_case
def test_reference_case(case):
    design = case["design"]
    parts = {
        "assignment": " ".join(design.get("assignment", ())) or "none",
        "sampling": " ".join(d if share is None else f"{d}={share}" for d, share in design.get("sampling", {}).items()),
        "attributes": " ".join(design.get("attributes", ())),
        "population": design.get("population"),
    }
    options = (
        f"design({' '.join(f'{name}({value})' for name, value in parts.items() if value)}) small(none) repair(none)"
    )
    model = "y x1 x2 [aweight=w], absorb(t)" if case["aweights"] else "y x1 x2,"
    posted = mwreg(reference_array(), f"{model} {options} shrinkage({design.get('shrinkage', 'leverage')})")
    assert_close(posted.b[SLOPES], case["coef"])
    assert_close(posted.V.loc[SLOPES, SLOPES], case["vcov"])


@pytest.mark.parametrize(
    ("small", "published"), [("each", [0.05355802, 0.06506392]), ("min", [0.05529739, 0.06806695])]
)
def test_petersen(petersen, small, published):
    posted = mwreg(petersen, f"y x, cluster(firm year) method(cgm) small({small})")
    assert posted.se.tolist() == pytest.approx(published, abs=6e-9)


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("ols", "y x1 x2,"),
        ("fixed effects", "y x1 x2, absorb(t region)"),
        ("aweights", "y x1 x2 [pweight=w], absorb(i.t)"),
        ("fweights", "y x1 x2 [fweight=w],"),
        ("iv", "y (x1 = instrument other_instrument) x2 [aweight=w], absorb(t)"),
        ("poisson", "count x1 x2, absorb(t) family(poisson)"),
        ("logit", "binary x1 x2, family(logit)"),
        ("probit", "binary x1 x2, absorb(t) family(probit)"),
    ],
)
def test_models_and_effects_equal_python(name, line, data):
    fit = MODELS[name](data)
    assert_same(mwreg(data, f"{line} {MIXED_TEXT}"), mw.vcov(fit, MIXED), 1e-5)
    assert_same(mwreg(data, f"{line} {MIXED_TEXT} ape(x1 x2) over(x1)"), mw.ape(fit, SLOPES, MIXED, over="x1"), 1e-5)


def test_what_pyfixest_cannot_fit(data):
    posted = mwreg(data, "binary x1 x2 [fweight=w], family(probit) cluster(g h)")
    expanded = pf.feglm("binary ~ x1 + x2", data.loc[data.index.repeat(data.w)], "probit", iwls_tol=1e-14)
    assert_same(posted, mw.vcov(expanded, TWO_WAY), 1e-6)

    x, z = sm.add_constant(data[SLOPES], prepend=False), sm.add_constant(data[["instrument", "z1", "z2"]])
    projected = z @ np.linalg.lstsq(z, x)[0]
    bread = np.linalg.inv(projected.T @ projected)
    coef = bread @ projected.T.to_numpy() @ data.y
    posted = mwreg(data, "y (x1 x2 = instrument z1 z2), cluster(g h)")
    assert_close(posted.b, coef)
    assert_close(posted.V, mw.vcov_from_scores(projected.mul(data.y - x @ coef, axis=0), bread, data, TWO_WAY))


def test_base_and_collinear_terms_stay_in_b(data):
    posted = mwreg(data.assign(twice=2 * data.x2), "y i.w##c.x2 twice, cluster(g h)")
    assert list(posted.b.index) == ["1b.w", "2.w", "3.w", "x2", "1b.w#c.x2", "2.w#c.x2", "3.w#c.x2", "twice", "_cons"]
    omitted = ["1b.w", "1b.w#c.x2", "twice"]
    assert not posted.b[omitted].any()
    assert not posted.V[omitted].any(axis=None)
    fit = pf.feols("y ~ C(w) * x2", data)
    assert_close(posted.se.drop(omitted), np.roll(mw.vcov(fit, TWO_WAY).se(), -1))
    assert posted.e["F"] == pytest.approx(mw.vcov(fit, TWO_WAY).wald(np.eye(6)[1:])["statistic"])

    effects = mwreg(data, "y i.w##c.x2 i.x1, cluster(g h) ape(*)")
    assert list(effects.b.index) == ["1b.w", "2.w", "3.w", "x2", "0b.x1", "1.x1"]
    expected = mw.ape(pf.feols("y ~ C(w) * x2 + x1", data), "w + x2 + x1", TWO_WAY)
    assert_close(effects.se[["2.w", "3.w", "x2", "1.x1"]], expected.se(), 1e-6)


def test_lags_no_constant_and_only_a_constant(data):
    posted = mwreg(data, "y L.x2 x1, cluster(g h) noconstant")
    expected = mw.vcov(pf.feols("y ~ 0 + lagged + x1", data.assign(lagged=data.x2.shift())), TWO_WAY)
    assert_close(posted.V, expected)
    assert_same(mwreg(data, "y, cluster(g h)"), mw.vcov(pf.feols("y ~ 1", data), TWO_WAY))
    mean = mwreg(data, "count, cluster(g h) family(poisson)")
    assert mean.b.item() == pytest.approx(np.log(data["count"].mean()))


def test_the_absorbed_constant_is_reghdfes(data):
    within = data[["y", *SLOPES]] - data.groupby("t")[["y", *SLOPES]].transform("mean") + data[["y", *SLOPES]].mean()
    expected = mw.vcov(pf.feols("y ~ x1 + x2", within.join(data[["g", "h"]])), TWO_WAY.replace(small_sample="none"))
    posted = mwreg(data, "y x1 x2, absorb(t) cluster(g h) small(none)")
    assert_close(posted.b, np.roll(expected.coef(), -1))
    assert_close(posted.V, np.roll(np.asarray(expected), -1, (0, 1)))
    nested = mwreg(data, "y x1 x2, absorb(g h) cluster(g h) method(cgm)")
    assert_same(nested, mw.vcov(pf.feols("y ~ x1 + x2 | g + h", data), TWO_WAY.replace(method="cgm")), 1e-5)
    assert np.linalg.eigvalsh(nested.V)[0] > -1e-12


def test_fit_statistics(data):
    e, ols = (
        mwreg(data, "y x1 x2 [aweight=w], absorb(t) cluster(g h)").e,
        smf.wls("y ~ x1 + x2 + C(t)", data, weights=data.w / data.w.mean()).fit(),
    )
    expected = [ols.rsquared, ols.rsquared_adj, ols.ssr, np.sqrt(ols.scale), MODELS["aweights"](data)._r2_within]
    assert_close([e[name] for name in ("r2", "r2_a", "rss", "rmse", "r2_within")], expected)
    assert [e[name] for name in ("df_a", "df_m", "N_clust", "N_clust1", "clustvar2", "role2")] == [
        12,
        2,
        24,
        30,
        "h",
        "assigned",
    ]
    for outcome, family in [("binary", "logit"), ("binary", "probit"), ("count", "poisson"), ("y", "ols")]:
        posted = mwreg(data, f"{outcome} x1, cluster(g) family({family.replace('ols', 'linear')})")
        model = getattr(smf, family)(f"{outcome} ~ x1", data)
        assert posted.e["ll"] == pytest.approx((model.fit() if family == "ols" else model.fit(disp=0)).llf)


def test_the_sample(data):
    data = data.astype({"x2": float, "z1": float}).assign(g="g" + data.g.astype(str))
    data.loc[:26, "x2"] = [MISSING, *map(extended_missing, string.ascii_lowercase)]
    data.loc[27, "z1"], data.loc[28, "g"], data.loc[29, "w"] = extended_missing("z"), "", 0
    data.loc[[30, 31], ["t", "w", "z2"]] = [[98, 1, 0], [99, 2, 0]]
    posted = mwreg(data, f"y x1 x2 if z2 < 1 [fweight=w], absorb(t) {MIXED_TEXT}")
    assert (posted.sample == ((data.index > 30) & (data.z2 < 1))).all()
    clean = data[posted.sample]
    assert_same(posted, mw.vcov(pf.feols("y ~ x1 + x2 | t", clean.loc[clean.index.repeat(clean.w)]), MIXED))
    assert posted.e["num_singletons"] == 1
    assert mwreg(data, "y x1 x2, absorb(t) cluster(h) keepsingletons").sample[30]


def test_the_bridge_reads_all_27_missing_values_as_missing(data):
    for code in [MISSING, *map(extended_missing, string.ascii_lowercase)]:
        fit = mwreg(data, "y x1, cluster(g)")
        with pytest.raises(StataFailure, match="'z1' is missing or not finite on 1 "):
            estat(data.assign(z1=data.z1.where(data.index > 0, code)), fit, "coverage x1, effects(z1) reps(10)")


def test_separated_groups_leave_the_sample(data):
    data.loc[data.t == 1, "binary"], data.loc[data.t == 2, "binary"] = 0, 1
    posted = mwreg(data, "binary x1, absorb(t) family(logit) cluster(g h)")
    assert (posted.sample == ~data.t.isin([1, 2])).all()
    assert posted.e["num_separated"] == data.t.isin([1, 2]).sum()


@pytest.mark.parametrize(
    ("options", "design"),
    [
        ("cluster(g h) design(assignment(none))", mw.Design("g + h", assignment=[])),
        ("design(assign(x1 = g x2=h + t))", mw.Design(assignment={"x1": "g", "x2": "h + t"})),
        (
            "design(samp(g=75 h) attr(i.kind z1) pop(2000))",
            mw.Design(sampling={"g": 75, "h": None}, attributes="z1 + kind", population=2000),
        ),
        ("cluster(g h) method(cgm2) small(each) repair(eigen)", TWO_WAY.replace(method="cgm2", small_sample="each")),
    ],
)
def test_design_spellings(options, design, data):
    assert_same(mwreg(data, f"y x1 x2, {options}"), mw.vcov(MODELS["ols"](data), design))


def test_intersections(data):
    posted = mwreg(data, "y x1 x2, cluster(t#kind) absorb(w#kind)")
    assert_close(posted.se[SLOPES], mw.vcov(pf.feols("y ~ x1 + x2 | w^kind", data), mw.Design("t^kind")).se())
    assert posted.e["clustvar1"] == "t#kind"


@pytest.mark.parametrize("scheme", ["bernoulli", "with_replacement"])
def test_subsample(scheme, data):
    posted = mwreg(data, f"y x1 x2, cluster(g h) subsample(p(0.5) scheme({scheme}))")
    sub = mw.subsample(data.assign(row=data.index), "g + h", p=0.5, scheme=scheme, seed=int(posted.e["seed"]))
    assert_same(posted, mw.vcov(MODELS["ols"](sub.data), sub.vcov))
    assert set(np.flatnonzero(posted.sample)) == set(sub.data.row)
    assert_close(estat(data, posted, "compare").table.loc["design"], posted.se[SLOPES])


def test_estat(data):
    fit, posted = MODELS["ols"](data), mwreg(data, f"y x1 x2, {MIXED_TEXT}")
    compared = estat(data, posted, "compare, keep(x1) level(90)")
    assert_close(compared.table, mw.compare(fit, MIXED, keep="x1").se())
    assert "oneway_g_shrunk" in compared.table.index
    assert "95%" in compared.text
    diagnosed = estat(data, posted, "diagnose")
    assert diagnosed.table.checks.sum() == len(mw.diagnose(fit, MIXED).table)
    assert "estat coverage" in " ".join(diagnosed.text.split())
    covered = estat(data, posted, "coverage x1, reps(20) seed(1) effects(z1) sd(2)")
    assert_close(
        covered.table, mw.check_coverage(fit, "x1", MIXED, 20, 1, effects_by="z1", effect_sd=2, progress=False)
    )
    assert "draw 20 of 20" in covered.text
    assert posted.e["explanation"] == mw.vcov(fit, MIXED).explain()
    for changed in (data.iloc[1:], data.assign(g=data.t)):
        with pytest.raises(StataFailure, match=r"r\(459\): The data have changed"):
            estat(changed, posted, "compare")


def test_an_id_that_is_also_a_regressor_keeps_its_levels(data):
    data, request = data.assign(year=2000 + data.t), "coverage x1, reps(10) seed(1) effects(year)"
    covered = estat(data, mwreg(data, "y x1 i.year, cluster(g year)"), request)
    fit, design = pf.feols("y ~ x1 + C(year)", data), mw.Design("g + year")
    expected = mw.check_coverage(fit, "x1", design, 10, 1, effects_by="year", progress=False)
    assert_close(covered.table.mean_se, expected.mean_se)


@pytest.mark.parametrize(
    ("options", "used"),
    [("", "g h"), ("design(assignment(g))", "g"), ("design(assignment(none))", ""), ("method(ehw)", "")],
)
def test_clustvar_names_only_what_the_variance_uses(options, used, data):
    e = mwreg(data, f"y x1, cluster(g h) {options}").e
    assert (e["clustvar"], e["clustvar2"]) == (used, "h")


@pytest.mark.parametrize(("options", "rank"), [("", 4), ("noconstant", 3), ("ape(x1)", 1)])
def test_rank_counts_the_constant(options, rank, data):
    assert mwreg(data, f"y x1 i.w, cluster(g h) {options}").e["rank"] == rank


def test_warnings_are_posted_in_statas_words(data):
    e = mwreg(data, "y x1, cluster(kind)").e
    assert e["N_warnings"] == 1
    assert e["warning1"].endswith("See estat coverage. [few-clusters]")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("y x1,", r"198.*Give cluster\(\) or design\(\)"),
        ("y x1, design(asignment(g))", "198.*Did you mean 'assignment'"),
        ("y x1, design(g)", r"198.*takes assignment\(\)"),
        ("y x1, cluster(g) small(mini)", r"198\): small\(\) must be one of"),
        ("y x1, cluster(g) design(attributes(z1))", r"198\): attributes\(\) needs population\(\)"),
        ("y x1, design(sampling(g=0))", r"198\): sampling\(\) of 'g' must be a share"),
        ("y x1, design(sampling(g=half))", "198.*takes a number"),
        ("y x1, design(assignment(x1=g h))", "198.*every regressor"),
        ('y x1, cluster(g";import os)', "198.*takes variable names"),
        ("y (x1 = ), cluster(g)", "198.*Write instruments"),
        ("binary (x1 = z1), cluster(g) family(logit)", "198.*cannot be combined"),
        ("y x1, cluster(g h) subsample(2) method(cgm)", "198.*own variance"),
        ("y (x1 x2 = z1), cluster(g)", "481.*not identified"),
        ("y x1, cluster(g) family(logit)", "450.*0 and 1"),
        ("x1 x1, cluster(g) family(logit)", "2000.*predict the outcome perfectly"),
        ("y x1 if g == 1, cluster(g)", "459.*only one cluster"),
        ("y x1 if g == 99, cluster(g)", "2000.*no observations"),
        ("y x1, cluster(g) design(attributes(y) population(1))", "459.*'y' is an outcome"),
        ("y x1, cluster(g h) subsample(0.01)", r"459.*Use c\(\) of at least"),
        ("y x1 w, cluster(g) design(attributes(i.w) population(1)) ape(w)", "198.*a copy of it"),
        ("y x2 L.x2, cluster(g) ape(x2)", "459.*cannot be varied"),
        ("y i.g i.h, cluster(g h) method(cgm) repair(none)", "506.*negative"),
    ],
)
def test_errors_have_a_return_code_and_no_traceback(line, message, data):
    with pytest.raises(StataFailure, match=message) as caught:
        mwreg(data, line)
    assert "`" not in str(caught.value)


def test_a_mismatched_ado_says_what_to_run(data):
    with pytest.raises(StataFailure, match="net install mwreg"):
        mwreg(data, "y x1, cluster(g)", protocol="0")


def test_the_stand_in_is_strict():
    stata = Stata({"x": [1.0], "__t": [1.0], "s": ["a"]})
    sfi = stata.module
    sfi.Matrix.store("flat", [1.0, 2.0])
    assert pd.DataFrame(sfi.Matrix.get("flat")).shape == (2, 1)
    for misuse in (
        lambda: sfi.Matrix.store("flat", [[1.0, 2.0]]),
        lambda: sfi.Matrix.store("m", [[np.nan]]),
        lambda: sfi.Macro.setLocal("n", 1),
        lambda: sfi.Data.store("__t", [np.int64(0)], [0]),
        lambda: sfi.Data.getAsDict(["s"]),
        lambda: sfi.Data.getAsDict(["nowhere"]),
        lambda: sfi.Data.toNPArray("x"),
    ):
        with pytest.raises((TypeError, ValueError, AttributeError)):
            misuse()
