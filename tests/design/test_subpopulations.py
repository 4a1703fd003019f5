"""A survey's clusters count whether or not the fit has rows in them."""

import pickle

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
import statsmodels.formula.api as smf
from stata_harness import mwreg
from support import assert_close

import mwinfer as mw

SURVEY = mw.Design(sampling="psu", strata="stratum")


def survey(seed=1):
    """Stratum 0 has no members, stratum 1 has them in one cluster, and the others in half of their six."""
    rng, psu = np.random.default_rng(seed), np.repeat(np.arange(72), 8)
    data = pd.DataFrame({"psu": psu, "stratum": psu // 6, "w": rng.uniform(1, 3, 576), "x": rng.normal(size=576)})
    data["y"] = 2 * rng.normal(size=12)[data.stratum] * (1 + data.x) + rng.normal(size=72)[psu] + rng.normal(size=576)
    return data.assign(member=1 * ((psu % 6 < 3) & (psu > 7)), drawn=6)


def literal(data):
    w, x = (data.w * data.member).to_numpy(), np.column_stack([np.ones(len(data)), data.x])
    bread = np.linalg.inv(x.T * w @ x)
    influence = pd.DataFrame(x * (w * (data.y - x @ bread @ (x.T * w @ data.y))).to_numpy()[:, None] @ bread)
    return np.sqrt((6 * influence.groupby([data.stratum, data.psu]).sum().groupby(level=0).var()).sum()).to_numpy()


def asked(data):
    return data.assign(y=data.y.where(data.member == 1))


def members(data):
    return data[data.member == 1]


def wls(data, **options):
    return pf.feols("y ~ x", data, weights="w", **options)


def scanned(data, design=SURVEY):
    return mw.scan("y ~ x", pytest.importorskip("duckdb").from_df(data), design, weights="w")


def two_stage(data):
    iv = pytest.importorskip("linearmodels").IV2SLS
    return iv.from_formula("y ~ 1 + x", members(data), weights=members(data).w).fit()


ROUTES = {
    "missing outcomes": lambda d: mw.vcov(wls(asked(d)), SURVEY),
    "while fitting": lambda d: wls(asked(d), vcov=SURVEY),
    "a lean fit": lambda d: wls(asked(d), vcov=SURVEY, lean=True),
    "a lean fit and its data": lambda d: mw.vcov(wls(asked(d), lean=True), SURVEY, data=asked(d)),
    "a pickled fit": lambda d: mw.vcov(
        pickle.loads(pickle.dumps(smf.wls("y ~ x", d, weights=d.w * d.member).fit())), SURVEY
    ),
    "ids in the index": lambda d: mw.vcov(wls(asked(d).set_index(["stratum", "psu"])), SURVEY),
    "split": lambda d: mw.vcov(wls(d, split="member").to_list()[1], SURVEY),
    "polars": lambda d: mw.vcov(wls(pytest.importorskip("polars").from_pandas(d), split="member").to_list()[1], SURVEY),
    "labels that restart": lambda d: mw.vcov(
        wls(asked(d).assign(psu=d.psu % 6)), SURVEY.replace(sampling="stratum^psu")
    ),
    "text labels": lambda d: mw.vcov(wls(asked(d).astype({"psu": str, "stratum": "category"})), SURVEY),
    "statsmodels' subset": lambda d: mw.vcov(smf.wls("y ~ x", members(d), weights=members(d).w).fit(), SURVEY, data=d),
    "linearmodels": lambda d: mw.vcov(two_stage(d), SURVEY, data=d),
    "a stated number": lambda d: mw.vcov(wls(members(d)), SURVEY.replace(clusters_drawn=6)),
    "a stated column": lambda d: mw.vcov(wls(members(d)), SURVEY.replace(clusters_drawn="drawn")),
    "scan": lambda d: scanned(asked(d)),
    "scan of members": lambda d: scanned(members(d), SURVEY.replace(clusters_drawn="drawn")),
}


@pytest.mark.parametrize("route", ROUTES)
def test_clusters_without_members_count(route):
    assert_close(ROUTES[route](survey()).se(), literal(survey()), 1e-7)


@pytest.mark.parametrize("strata", [lambda s: s * 10.0, lambda s: "s" + s.astype(str)])
def test_statas_if_is_a_subpopulation(strata):
    data = survey().assign(stratum=lambda d: strata(d.stratum))
    for rows, line in (
        (data, "y x if member == 1 [pweight=w], design(sampling(psu) strata(stratum))"),
        (members(data), "y x [pweight=w], design(sampling(psu) strata(stratum) drawn(drawn))"),
        (members(data), "y x [pweight=w], design(sampling(psu) strata(stratum) drawn(6))"),
    ):
        assert_close(np.sqrt(np.diag(mwreg(rows, line).V))[::-1], literal(data), 1e-7)


def test_two_subpopulations_are_compared_as_in_one_regression():
    data = survey()
    gap = mw.joint(dict(zip("ab", wls(data, split="member").to_list(), strict=True)), SURVEY).lincom("`b:x` - `a:x`")
    assert_close(gap.se().iloc[0], pf.feols("y ~ x * member", data, weights="w", vcov=SURVEY).se()["x:member"])


def test_a_population_count_gives_the_whole_samples_share():
    data = asked(survey()).assign(population=24)
    by_share = mw.vcov(wls(data), SURVEY.replace(sampling={"psu": 0.25}))
    for stated in ("population", 12 * 24):
        assert_close(mw.vcov(wls(data), SURVEY.replace(sampling={"psu": stated})).matrix, by_share.matrix)


def test_the_count_is_explained_and_one_cluster_with_members_is_not_lonely():
    result = mw.vcov(wls(asked(survey())), SURVEY)
    assert result.df == 31 - 11
    assert "Of the 66 clusters of 'psu' that were drawn in those strata, 31 have rows" in " ".join(
        result.explain().split()
    )
    assert not any("lonely" in text for text in result.warnings)
    assert "clusters_drawn" in mw.vcov(wls(members(survey())), SURVEY).explain()


def relabelled(column, label, prefix=None):
    """On one row of cluster 21, which has no members and lies in stratum 3."""
    data = survey()
    data["psu"] += 1000
    if prefix:
        data[column] = prefix + data[column].astype(str)
    data.loc[21 * 8, column] = label
    return data


def about_labels(result):
    return [text for text in result.warnings if text.endswith("-labels]")]


@pytest.mark.parametrize("route", ["missing outcomes", "split", "statsmodels' subset", "scan"])
@pytest.mark.parametrize(
    ("untidy", "message"),
    [
        (("psu", "", "p"), "'psu' has labels that look like missing values: ''."),
        (("psu", -99), "'psu' has labels that look like missing values: -99."),
        (("psu", "P1018 ", "p"), "'psu' seems to spell 1 of its labels in more than one way: 'P1018 ' and 'p1018'."),
        (("stratum", "S3", "s"), "'stratum' seems to spell 1 of its labels in more than one way: 'S3' and 's3'."),
    ],
)
def test_an_untidy_label_outside_the_fit_warns(route, untidy, message):
    (warning,) = about_labels(ROUTES[route](relabelled(*untidy)))
    assert warning.startswith(f"On the whole sample, outside the fit too, {message}")


def test_a_label_outside_the_fit_that_does_not_count_is_no_alarm():
    missing = mw.vcov(wls(asked(relabelled("psu", None, "p"))), SURVEY)
    stated = mw.vcov(wls(asked(relabelled("psu", "", "p"))), SURVEY.replace(clusters_drawn=6))
    for result in (missing, stated):
        assert not about_labels(result)
        assert_close(result.se(), literal(survey()), 1e-7)


def test_a_label_on_both_sides_of_the_fit_warns_once():
    data = survey().assign(psu=lambda d: d.psu.replace({18: -99}))
    (warning,) = about_labels(mw.vcov(wls(asked(data)), SURVEY))
    assert "-99 (8 rows)" in warning


def test_joint_and_stata_see_a_code_outside_the_fit():
    data = relabelled("psu", -99)
    (warning,) = about_labels(mw.joint({"a": wls(asked(data)), "b": wls(asked(data.assign(x=data.x**2)))}, SURVEY))
    assert "outside the fit too" in warning
    line = "y x if member == 1 [pweight=w], design(sampling(psu) strata(stratum))"
    assert "outside the fit too" in mwreg(data, line).e["warning1"]
    # In Stata an empty text is a missing value.
    assert_close(np.sqrt(np.diag(mwreg(relabelled("psu", "", "p"), line).V))[::-1], literal(survey()), 1e-7)


def test_the_checks_take_a_subpopulation():
    fit, design = wls(members(survey())), SURVEY.replace(clusters_drawn="drawn")
    for test in (mw.wild_test(fit, "x", design, 99, 1), mw.randomization_test(fit, "x", design, 19, 1)):
        assert_close(test.statistic, fit.coef()["x"] / literal(survey())[1], 1e-7)
    assert mw.check_coverage(fit, "x", design, 10, 1).coverage.notna().all()


def test_a_fit_keeps_no_rows_that_it_has_no_use_for():
    for fit in (wls(survey()), wls(asked(survey()), lean=True), wls(asked(survey()), store_data=False, vcov=SURVEY)):
        assert "_mwinfer_whole" not in vars(fit)


@pytest.mark.parametrize(
    ("drawn", "message"),
    [(2, "below the fit's number"), ("w", "varies within"), (2.5, "one whole number"), ("n", "no column")],
)
def test_a_count_that_cannot_be_right_is_refused(drawn, message):
    with pytest.raises(mw.DesignError, match=message):
        mw.vcov(wls(members(survey())), SURVEY.replace(clusters_drawn=drawn))
    with pytest.raises(mw.DesignError, match="needs `sampling` and `strata`"):
        mw.Design(sampling="psu", clusters_drawn=6)


@pytest.mark.parametrize("route", [lambda data, design: mw.vcov(wls(data), design), scanned])
def test_a_second_stage_does_not_hide_labels_that_restart(route):
    data = survey().assign(psu=lambda d: d.psu % 6, household=np.arange(576) // 2, region=lambda d: d.stratum // 2)
    with pytest.raises(mw.DesignError, match=r"'stratum\^psu'"):
        route(data, SURVEY.replace(sampling=["psu", "household"]))
    assert route(data, SURVEY.replace(sampling=["region", "household"])).df == 5


def test_no_false_alarm_for_a_certain_stratum_or_for_clusters_numbered_by_stratum():
    data = survey().assign(psu=lambda d: d.psu.clip(5), share=lambda d: np.where(d.stratum == 0, 1, 0.1))
    assert not any("lonely" in text for text in mw.vcov(wls(data), SURVEY.replace(sampling={"psu": "share"})).warnings)
    rng, psu = np.random.default_rng(1), np.repeat(np.arange(120), 10)
    data = pd.DataFrame({"psu": psu, "stratum": psu // 6, "y": rng.normal(size=20)[psu // 6] + rng.normal(size=1200)})
    assert not mw.vcov(pf.feols("y ~ 1", data), SURVEY).warnings


def test_a_design_whose_strata_have_a_plus_is_stored():
    design = mw.Design(sampling=["psu"], strata=["age 65+"], clusters_drawn="n + 1")
    assert pickle.loads(pickle.dumps(design)) == design.replace() == design


@pytest.mark.slow
def test_the_interval_for_a_subpopulation_covers():
    rng, stratum = np.random.default_rng(0), np.repeat(np.arange(15), 4)
    means, covered = 3 * rng.normal(size=15), []
    for _ in range(600):
        counts = 5 * (rng.random(60) < 0.6)
        y = means[stratum] + rng.normal(size=60)
        scores = (y - np.average(y, weights=counts)) * counts
        data = pd.DataFrame({"stratum": stratum, "psu": range(60)})
        result = mw.vcov_from_scores(
            scores, [[1 / counts.sum()]], data, SURVEY, coef=[np.average(y, weights=counts)], frequency_weights=counts
        )
        low, high = result.confint().iloc[0]
        covered.append(low < means.mean() < high)
    assert 0.93 < np.mean(covered) < 0.98


def test_joint_counts_the_clusters_of_models_that_share_some():
    data = survey()
    data["member"] *= data.index % 8 < 5
    parts = {"in": wls(members(data)), "out": wls(data[data.member == 0])}
    both = mw.joint(parts, SURVEY)
    assert_close(both.se()[["in:Intercept", "in:x"]], literal(data))
    interacted = mw.vcov(pf.feols("y ~ x * member", data, weights="w"), SURVEY)
    assert_close(both.lincom("`in:x` - `out:x`").se().item(), interacted.se()["x:member"])


@pytest.mark.parametrize(("shift", "share"), [(100, None), (100, 200), (3, 200)])
def test_joint_does_not_pool_waves_that_may_each_be_a_sample(shift, share):
    """A shift of 3 is a rotating panel, which keeps half of each stratum's clusters."""
    first, design = survey(1), SURVEY.replace(sampling={"psu": share})
    first["psu"] += 6 * first.stratum
    second = first.assign(psu=first.psu + shift * (1 if shift == 3 else 10), y=survey(2).y, x=survey(2).x)
    waves = {"a": wls(first.assign(row=range(576))), "b": wls(second.assign(row=range(576, 1152)))}
    both = mw.joint(waves, design, rows="row")
    assert_close(both.se()[["a:Intercept", "a:x"]], mw.vcov(waves["a"], design).se())
    assert any("right for separate waves" in text for text in both.warnings)
