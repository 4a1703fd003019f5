"""Strata of sampling and blocks of assignment."""

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
from structured import structured
from support import MODELS, assert_close, each_model, r_has

import mwinfer as mw

SAMPLED = mw.Design(sampling="g", strata="stratum")


@pytest.fixture
def data():
    return structured()


def by_stratum(influence, data):
    """Each stratum's share, its centred term, and its rows' own."""
    for _, rows in data.groupby("stratum"):
        own = influence[rows.index]
        sums = pd.DataFrame(own).groupby(rows.g.to_numpy()).sum().to_numpy()
        term = sums.T @ sums if len(sums) == 1 else len(sums) * np.cov(sums.T)
        yield rows.share.iloc[0], term, own.T @ own


def of_scores(data, design):
    scores = data[["x1", "x2"]].to_numpy()
    return scores, mw.vcov_from_scores(scores, np.eye(2), data, design.replace(small_sample="none"))


def test_clusters_are_taken_about_their_stratums_mean(data):
    scores, result = of_scores(data, SAMPLED)
    assert_close(result.matrix, sum(term for _, term, _ in by_stratum(scores, data)))
    assert result.df == data.g.nunique() - 5


def test_each_stratum_counts_by_its_own_share(data):
    data["size"] = data.groupby("stratum").g.transform("nunique") / data.share
    for column in ("share", "size"):
        scores, result = of_scores(data, SAMPLED.replace(sampling={"g": column}))
        assert_close(result.matrix, sum((1 - f) * term + f * own for f, term, own in by_stratum(scores, data)))
    one_share = of_scores(data, SAMPLED.replace(sampling={"g": 0.3}))[1]
    assert_close(
        one_share.matrix, of_scores(data.assign(share=0.3), SAMPLED.replace(sampling={"g": "share"}))[1].matrix
    )


def test_a_lonely_cluster_stays_uncentred_with_a_warning(data):
    data.loc[data.g == data.g[0], "stratum"] = 9
    scores, result = of_scores(data, SAMPLED)
    assert_close(result.matrix, sum(term for _, term, _ in by_stratum(scores, data)))
    assert any("hold only one cluster of 'g'" in text and "9" in text for text in result.warnings)


@pytest.mark.parametrize("family", ["gaussian", "quasipoisson"])
def test_an_unknown_share_gives_the_survey_packages_variance(r, data, tmp_path, family):
    if not r_has("survey"):
        pytest.skip("needs R's survey")
    data.to_csv(tmp_path / "survey.csv", index=False)
    r.assign("path", str(tmp_path / "survey.csv"))
    r("drawn <- survey::svydesign(~g, strata = ~stratum, weights = ~w, data = read.csv(path))")
    expected = np.array(r(f"vcov(survey::svyglm(count ~ x1 + x2, drawn, family = {family}(), epsilon = 1e-14))"))
    options = {} if family == "gaussian" else {"iwls_tol": 1e-14}
    fit = (pf.feols if family == "gaussian" else pf.fepois)("count ~ x1 + x2", data, weights="w", **options)
    result = mw.vcov(fit, SAMPLED)
    assert_close(result.matrix, expected, 1e-6)
    assert result.df == r("survey::degf(drawn)")[0]


@each_model
def test_blocks_of_assignment_default_to_the_jackknife(data, model):
    fit = model(data)
    for assignment in ("g", "g + h", []):
        blocked = mw.vcov(fit, mw.Design(assignment=assignment, strata="stratum"))
        assert_close(blocked.matrix, mw.vcov(fit, mw.Design(assignment=assignment, small_sample="jackknife")).matrix)
        assert "randomised within the 5 strata of 'stratum'" in " ".join(blocked.explain().split())


def test_the_jackknife_of_a_survey_centres_the_changes(data):
    fit = MODELS["ols"](data)
    ratio = mw.vcov(fit, SAMPLED.replace(small_sample="jackknife")).se() / mw.vcov(fit, SAMPLED).se()
    assert ratio.between(0.98, 1.25).all()
    # For a mean of equal clusters, a change is G / (G - 1) times the sum, and the calibration undoes one such factor.
    mean, count = pf.feols("y ~ 1", data.groupby("g").sample(3, replace=True, random_state=0)), data.g.nunique()
    expected = mw.vcov(mean, SAMPLED).matrix * count / (count - 1)
    assert_close(mw.vcov(mean, SAMPLED.replace(small_sample="jackknife")).matrix, expected)


def unequal_blocks():
    rng, village = np.random.default_rng(0), np.repeat(np.arange(80), 5)
    treated = village % 8 < np.where(village < 40, 2, 6)
    return pd.DataFrame({"village": village, "block": village // 8, "d": treated * 1, "y": rng.normal(size=400)})


@pytest.mark.parametrize(("formula", "warns"), [("y ~ d", True), ("y ~ d | block", False), ("y ~ d + C(block)", False)])
def test_unequal_treated_shares_need_the_blocks_effects(formula, warns):
    result = mw.vcov(pf.feols(formula, unequal_blocks()), mw.Design(assignment="village", strata="block"))
    assert any("ranges from 25% to 75%" in text for text in result.warnings) == warns


def test_equal_treated_shares_need_none():
    data = unequal_blocks().assign(d=lambda frame: frame.village % 2)
    assert not mw.vcov(pf.feols("y ~ d", data), mw.Design(assignment="village", strata="block")).warnings


@pytest.mark.parametrize(
    ("change", "design", "message"),
    [
        ({"stratum": lambda d: d.index % 5}, SAMPLED, "must lie within one stratum of 'stratum', but '.*' lies in"),
        ({"stratum": lambda d: d.index % 5}, mw.Design(assignment="g", strata="stratum"), "lies in several"),
        ({"share": lambda d: d.share / (1 + (d.index == 0))}, SAMPLED.replace(sampling={"g": "share"}), "varies with"),
        ({"share": 0.0}, SAMPLED.replace(sampling={"g": "share"}), "not a positive number"),
        ({"share": 2}, SAMPLED.replace(sampling={"g": "share"}), "below the number of clusters"),
        ({"share": np.nan}, SAMPLED.replace(sampling={"g": "share"}), "'share'"),
        ({"stratum": lambda d: d.stratum.where(d.index > 0)}, SAMPLED, "'stratum' is missing"),
        ({"stratum": lambda d: d.g}, SAMPLED, "just one cluster"),
    ],
)
def test_bad_strata_are_named(data, change, design, message):
    with pytest.raises(mw.DesignError, match=message):
        mw.vcov(MODELS["ols"](data.assign(**change)), design)


def test_a_share_column_needs_strata():
    with pytest.raises(mw.DesignError, match="only with `strata`"):
        mw.Design(sampling={"g": "share"})
