"""The jackknife, the further dimensions and the tests, through mwreg's bridge and from Python."""

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
from stata_harness import StataFailure, estat, mwreg
from structured import PAIR, SPACE, TIME, structured
from support import MIXED, MODELS, assert_close, each_leave_out_case, each_step, reference_array

import mwinfer as mw

MIXED_TEXT = "design(assignment(h) sampling(g=0.4) attributes(z*) population(0.3))"
SLOPES = ["x1", "x2"]


@each_leave_out_case
def test_reference_case(case):
    design, (_, _, effects) = case["design"], case["formula"].partition("|")
    parts = {
        "assignment": " ".join(design.get("assignment", ())) or "none",
        "sampling": " ".join(d if share is None else f"{d}={share}" for d, share in design.get("sampling", {}).items()),
        "attributes": " ".join(design.get("attributes", ())),
        "population": design.get("population"),
    }
    stated = " ".join(f"{name}({value})" for name, value in parts.items() if value)
    options = f"absorb({effects}) design({stated}) small({design['small_sample']}) repair(none)"
    posted = mwreg(reference_array(), f"y x1 x2{' [aweight=w]' * bool(case['aweights'])}, {options}")
    assert_close(posted.se[SLOPES], case["se"], 1e-6)
    assert_close(posted.dfs[SLOPES], case["df"], 1e-6)
    assert 1 <= posted.e["df_r"] <= posted.dfs.min()


@pytest.mark.parametrize(
    ("line", "model"),
    [("y x1 x2,", "ols"), ("y x1 x2 [aweight=w], absorb(t)", "aweights"), ("binary x1 x2, family(logit)", "logit")],
)
def test_the_jackknife_is_posted_with_each_df(line, model, data):
    posted = mwreg(data, f"{line} {MIXED_TEXT} small(jackknife)")
    result = mw.vcov(MODELS[model](data), MIXED.replace(small_sample="jackknife"))
    assert_close(posted.V.loc[SLOPES, SLOPES], result.matrix.loc[SLOPES, SLOPES], 1e-6)
    assert_close(posted.dfs[SLOPES], result.dfs[SLOPES], 1e-5)
    assert posted.e["df_r"] == int(result.df)
    assert posted.e["p"] == pytest.approx(result.wald(SLOPES)["pvalue"], rel=1e-4)
    assert posted.se["_cons"] > 0
    assert "Influential clusters" in estat(data, posted, "diagnose").text


@each_step
def test_effects_and_omitted_terms_have_their_df(name, data):
    posted = mwreg(data, f"binary x2 i.w, family(logit) cluster(g) small({name}) ape(*)")
    expected = mw.ape(pf.feglm("binary ~ x2 + C(w)", data, "logit"), "x2 + w", mw.Design("g", small_sample=name))
    assert_close(posted.dfs[["x2", "2.w", "3.w"]], expected.dfs, 1e-4)
    assert posted.dfs["1b.w"] == posted.dfs.min()
    assert mwreg(data, "y x1, cluster(g)").dfs is None


@pytest.mark.parametrize(
    ("options", "design"),
    [
        ("design(assignment(g time(year, 3)))", mw.Design(assignment=["g", TIME])),
        ("cluster(g time(ye))", mw.Design("g + time(year)")),
        ("vce(cluster pair(a b))", mw.Design(PAIR)),
        ("design(assignment(space(lat lon 300)))", mw.Design(assignment=SPACE)),
        ("design(assignment(g) strata(strat))", mw.Design(assignment="g", strata="stratum")),
        ("design(sampling(g=share) strata(stratum))", mw.Design(sampling={"g": "share"}, strata="stratum")),
    ],
)
def test_dimensions_and_strata(options, design):
    data = structured()
    posted, expected = mwreg(data, f"y x1 x2, absorb(t) {options}"), mw.vcov(pf.feols("y ~ x1 + x2 | t", data), design)
    assert_close(posted.V.loc[SLOPES, SLOPES], expected, 1e-7)
    assert (posted.e["df_r"], posted.e["label"]) == (int(expected.df), expected.label)


def test_dates_count_in_their_own_periods():
    data = structured()
    days = (pd.to_datetime(data.year.astype(str)) - pd.Timestamp("1960-01-01")).dt.days
    posted = mwreg(data.assign(day=days), "y x1, cluster(g time(day, 3))", formats={"day": "%td"})
    assert_close(posted.V, mwreg(data, "y x1, cluster(g time(year, 3))").V)


@pytest.mark.parametrize(("form", "per_year"), [("%td", 365.25), ("%tm", 12), ("%tq", 4), ("%tw", 52), ("%th", 2)])
@pytest.mark.parametrize("model", ["y x1", "y x1 when"])
def test_a_stated_step_merges_the_dates_of_any_format(form, per_year, model):
    data = structured()
    data = data.assign(when=np.floor((data.year - 1960 + 0.1 + data.g % 4 / 5) * per_year))
    posted = mwreg(data, f"{model}, design(assignment(g time(when, 3, step = year)))", formats={"when": form})
    assert_close(posted.V, mwreg(data, f"{model}, cluster(g time(year, 3))").V)
    by_regressor = mwreg(data, "y x1, design(assignment(x1=time(when, 3, step=year)))", formats={"when": form})
    assert_close(by_regressor.V, mwreg(data, "y x1, design(assignment(x1=time(year, 3)))").V)


def test_members_are_matched_by_their_values_and_not_their_codes():
    data = structured()
    named = data.assign(a="m" + data.a.astype(str), b="m" + data.b.astype(str))
    assert_close(mwreg(named, "y x1, cluster(pair(a b))").V, mwreg(data, "y x1, cluster(pair(a b))").V)
    with pytest.raises(StataFailure, match="different value labels"):
        mwreg(data, "y x1, cluster(pair(a b))", labels={"a": "a", "b": "b"})
    with pytest.raises(StataFailure, match=r"109.*must be numeric"):
        mwreg(named, "y x1, cluster(time(a))")


def assert_same_test(report, test, alpha=0.05):
    assert_close(report.table.iloc[0], [*test.tidy(alpha).iloc[0], test.reps], 1e-5)
    assert "`" not in report.text


def test_estat_wild(data):
    data = data.assign(k=data.w)
    posted, fit = mwreg(data, "y x1 x2 i.k, absorb(t) cluster(g)"), pf.feols("y ~ x1 + x2 + C(k) | t", data)
    for typed, tested in [("x1", "x1"), ("x1 - 2*_b[x2]", "x1 - 2*x2"), ("3.k - 2.k", "`C(k)[T.3]` - `C(k)[T.2]`")]:
        report = estat(data, posted, f"wild {typed}, reps(199) seed(3) null(0.1) weights(webb) level(90)")
        assert_same_test(report, mw.wild_test(fit, tested, mw.Design("g"), 199, 3, null=0.1, weights="webb"), 0.1)


@pytest.mark.parametrize(("model", "request_", "time"), [("absorb(g t)", "", None), ("absorb(g)", "time(t)", "t")])
def test_estat_randomization(model, request_, time, data):
    data["policy"] = (data.t >= data.g.factorize(sort=True)[0] * 2 + 3) * 1
    report = estat(
        data, mwreg(data, f"y policy x2, {model} cluster(g)"), f"randomization pol, reps(99) seed(2) {request_}"
    )
    fit = pf.feols(f"y ~ policy + x2 | {'g' if time else 'g + t'}", data)
    assert_same_test(report, mw.randomization_test(fit, "policy", mw.Design("g"), 99, 2, time=time))


def test_estat_lincom_and_test_have_their_own_df(data):
    posted = mwreg(data, "y x1 x2 i.w, cluster(g) small(jackknife)")
    result = mw.vcov(pf.feols("y ~ x1 + x2 + C(w)", data), mw.Design("g", small_sample="jackknife"))
    gap = result.lincom("x1 - 2*`C(w)[T.2]`")
    assert_close(estat(data, posted, "lincom x1 - 2*2.w").table.iloc[0], [*gap.tidy().iloc[0], gap.df], 1e-6)
    joint, found = result.wald(["x1", "C(w)[T.2]", "C(w)[T.3]"]), estat(data, posted, "test (x1) (i.w)").table.iloc[0]
    assert_close(found[["F", "pvalue"]], joint[["statistic", "pvalue"]], 1e-6)
    with pytest.raises(StataFailure, match=r"111.*no coefficient 'z1'"):
        estat(data, posted, "lincom x1 - z1")


@pytest.mark.parametrize(
    ("options", "request_", "message"),
    [
        ("ape(x1)", "wild x1", r"322.*without ape\(\)"),
        ("ape(x1)", "randomization x1", r"322.*without ape\(\)"),
        ("", "test x1-x2", "use estat lincom"),
        ("", "test x1 = x2", "use estat lincom"),
    ],
)
def test_estat_refuses_what_it_would_misread(options, request_, message, data):
    with pytest.raises(StataFailure, match=message):
        estat(data, mwreg(data, f"y x1 x2, cluster(g) {options}"), request_)
