"""rate(g): its variance against a literal one, what keeps the one-way variance, and its redraws."""

import pickle

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
import statsmodels.formula.api as smf
from rate_data import ONE_WAY, RATE, law, pupils
from scipy import stats
from stata_harness import estat, mwreg
from support import assert_close

import mwinfer as mw
from mwinfer._core.groups import Groups
from mwinfer._core.rates import RateVariance, Treated


@pytest.fixture(scope="module")
def rows():
    return pupils()


def literal(data, others):
    """With a regression for each cluster."""
    x, e = smf.ols(f"x ~ {others}", data).fit().resid, smf.ols(f"y ~ x + {others}", data).fit().resid
    total, terms = x @ x, []
    for _, own in data.assign(net=x, e=e).groupby("g"):
        fit, m, centred = smf.ols("e ~ x", own).fit(), len(own) * total / len(data), own.x - own.x.mean()
        sigma2, share = fit.resid**2 / (1 - fit.get_influence().hat_matrix_diag), own.net @ own.net / total
        noise = (own.net - m * centred / (centred @ centred)) ** 2 @ sigma2
        gap = own.net @ own.e - m * fit.params["x"]
        terms.append([(gap**2 - noise) / (1 - share) ** 2, own.net**2 @ sigma2, noise, share**2])
    between, within, noise, squares = np.sum(terms, axis=0)
    between, count = max(between, 0), 1 / squares - 1
    df = max(count, count * (between + within) ** 2 / (between + noise) ** 2)
    return np.sqrt(between + within) / total, df


@pytest.mark.parametrize(
    ("formula", "others"), [("x", "1"), ("x + c", "c"), ("x + c | g", "c + C(g)"), ("x | g + grade", "C(g) + C(grade)")]
)
def test_it_is_the_literal_variance(formula, others, rows):
    result = mw.vcov(pf.feols(f"y ~ {formula}", rows), RATE)
    se, df = literal(rows, others)
    assert_close([result.se()["x"], result.dfs["x"]], [se, min(df, len(rows) - result._n_parameters)], 1e-6)
    assert not result.warnings and "mwinfer's own" in result.explain() and "rate(g) (20, assigned)" in result.label


def test_every_spelling_host_and_language_agrees(rows):
    expected = pf.feols("y ~ x + c | g", rows, vcov=RATE).tidy().loc["x", ["Std. Error", "df"]]
    for values in (rows.x == 1, rows.x.map({0: "control", 1: "aid"}), 3.0 - 2 * rows.x):
        result = mw.vcov(pf.feols("y ~ x + c | g", rows.assign(x=values).sample(frac=1, random_state=0)), RATE)
        assert_close([result.se().iloc[0] * (2 if values.dtype == float else 1), result.dfs.iloc[0]], expected)
    result, posted = (
        mw.vcov(smf.ols("y ~ x + c + C(g)", rows).fit(), RATE),
        mwreg(rows, "y x c, absorb(g) design(assignment(x=rate(g)))"),
    )
    assert_close([result.se()["x"], result.dfs["x"], posted.se["x"], posted.dfs["x"]], [*expected, *expected], 1e-6)
    # The constant is a sum of the slopes, so one eigenvalue is zero but for rounding.
    assert list(np.sign(np.linalg.eigvalsh(posted.V).round(12))) == [0, 1, 1]
    assert estat(rows, posted, "lincom x + c").table.iloc[0, 1] == pytest.approx(
        mw.vcov(pf.feols("y ~ x + c | g", rows), ONE_WAY).lincom("x + c").se().item()
    )


def test_weights_of_both_kinds(rows):
    counted = mw.vcov(pf.feols("y ~ x + c | g", rows, weights="w", weights_type="fweights"), RATE)
    with mw.silence("lasting-treatment", "grouped-treatment"):
        expanded = mw.vcov(pf.feols("y ~ x + c | g", rows.loc[rows.index.repeat(rows.w)]), RATE)
    assert_close(counted.tidy().loc["x"], expanded.tidy().loc["x"])
    equal, plain = (mw.vcov(pf.feols("y ~ x + c | g", rows.assign(w=7.0), weights=own), RATE) for own in ("w", None))
    assert_close(equal.tidy(), plain.tidy())


@pytest.mark.parametrize("step", [None, "jackknife"])
def test_all_that_involves_another_coefficient_keeps_the_one_way_variance(step, rows):
    fit = pf.feols("y ~ x + c", rows)
    rate, plain = (mw.vcov(fit, design.replace(small_sample=step)) for design in (RATE, ONE_WAY))
    for result in (rate, pickle.loads(pickle.dumps(rate))):
        assert_close(result.tidy().loc["c"].iloc[:6], plain.tidy().loc["c"].iloc[:6])
        assert_close(result.wald(["x", "c"]).iloc[:2], plain.wald(["x", "c"]).iloc[:2])
        sums = result.lincom(["x + c", "2*x"])
        assert_close(sums.se(), [plain.lincom("x + c").se().item(), 2 * rate.se()["x"]])
        assert_close(sums.dfs, [plain.lincom("x + c").df, rate.dfs["x"]])
        assert result.wald("x")["pvalue"] == pytest.approx(rate.pvalue()["x"])
    assert rate.se()["x"] < 0.7 * plain.se()["x"] and np.linalg.eigvalsh(rate.matrix).min() > 0
    assert rate.__getstate__()["format"] == 3


def test_a_sampled_share_mixes_the_two_variances(rows):
    fit = pf.feols("y ~ x | g", rows)
    rate, plain = (mw.vcov(fit, design).matrix.iloc[0, 0] for design in (RATE, ONE_WAY))
    for share, expected in [
        (0.25, 0.25 * rate + 0.75 * plain),
        (80, 0.25 * rate + 0.75 * plain),
        (None, plain),
        (1, rate),
    ]:
        assert mw.vcov(fit, RATE.replace(sampling={"g": share})).matrix.iloc[0, 0] == pytest.approx(expected)


@pytest.mark.parametrize("weights", [None, "w"])
def test_a_sample_of_the_units_adds_the_noise_in_the_clusters_sizes(weights, rows):
    fit = pf.feols("y ~ x | g", rows, weights=weights)
    everyone, stated, sample, counted = (
        mw.vcov(fit, RATE.replace(population=share)) for share in (None, 1, 0.25, 4 * len(rows))
    )
    assert_close(stated, everyone), assert_close(counted, sample)
    w, added = rows[weights] if weights else pd.Series(1, rows.index), 0
    for _, own in rows.assign(e=fit.resid(), share=w / w.sum()).groupby("g"):
        slope = smf.wls("e ~ x", own, weights=own.share).fit(cov_type="HC2")
        added += 0.75 * (own.share @ own.share) * (slope.params["x"] ** 2 - slope.bse["x"] ** 2)
    assert sample.se()["x"] ** 2 - everyone.se()["x"] ** 2 == pytest.approx(added, rel=1e-3 if weights else 1e-6)
    assert "state `population`" in everyone.explain() and "sampling 25% of those" in sample.explain()
    assert "`population`" not in stated.explain()
    half = RATE.replace(sampling={"g": 0.5})
    both, clusters = (mw.vcov(fit, own).se()["x"] ** 2 for own in (half.replace(population=0.125), half))
    assert both - clusters == pytest.approx(added / 2, rel=1e-3)


def test_a_column_of_that_name_and_a_model_without_the_treatment_are_plain(rows):
    named = rows.assign(**{"rate(g)": rows.g})
    assert_close(mw.vcov(pf.feols("y ~ x", named), RATE), mw.vcov(pf.feols("y ~ x", rows), ONE_WAY))
    both = mw.Design(assignment={"x": "rate(g)", "c": "g"})
    assert_close(mw.vcov(pf.feols("y ~ c", rows), both), mw.vcov(pf.feols("y ~ c", rows), ONE_WAY))


@pytest.mark.parametrize(
    ("formula", "design", "cause"),
    [
        ("y ~ c", mw.Design(assignment={"c": "rate(g)"}), "needs a binary treatment"),
        ("y ~ 1 | x ~ c", RATE, "without instruments or slopes"),
        ("y ~ x * c", RATE, "once and alone"),
        ("y ~ x", mw.Design(assignment="rate(g)"), "under that regressor's name"),
        ("y ~ x", mw.Design(assignment={"x": "rate(g) + grade"}), "no other dimension"),
        ("y ~ x + c", mw.Design(assignment={"x": "rate(g)", "c": "grade"}), "'grade', which crosses"),
        ("y ~ x + c", mw.Design(assignment={"x": "rate(g)", "c": "rate(g)"}), "one regressor"),
        ("y ~ x", RATE.replace(sampling={"grade": 0.5}), "not of 'grade'"),
        ("y ~ x", RATE.replace(attributes="c", population=1), "`attributes`"),
        ("y ~ x", mw.Design(assignment={"x": "rate(g + grade)"}), "written like rate"),
    ],
)
def test_refused_designs(formula, design, cause, rows):
    with pytest.raises(mw.DesignError, match=cause):
        mw.vcov(pf.feols(formula, rows), design)


def test_refused_models(rows, tmp_path):
    fit, _ = pf.feols("y ~ x", rows), rows.to_parquet(tmp_path / "rows.parquet")
    for call in (
        lambda: mw.vcov(pf.fepois("w ~ x", rows), RATE),
        lambda: mw.ape(fit, "x", RATE),
        lambda: mw.joint({"a": fit, "b": fit}, RATE),
        lambda: mw.scan("y ~ x", tmp_path / "rows.parquet", RATE),
        lambda: mw.vcov(pf.feols("y ~ x", rows.assign(x=rows.g % 2)), RATE),
    ):
        with pytest.raises(mw.DesignError, match=r"Use 'g' in"):
            call()
    with pytest.raises(mw.DesignError, match=r'"x": "rate\(g\)"'):
        pf.feols("y ~ x", rows, vcov=ONE_WAY).ccv("x")


def test_without_a_constant_the_first_row_does_not_matter(rows):
    fits = (pf.feols("y ~ 0 + x + c", rows.sort_values("x", ascending=rising)) for rising in (True, False))
    assert_close(*(mw.vcov(fit, RATE) for fit in fits))


def test_unmixed_clusters_must_count_or_the_interval_is_too_short():
    """With cluster effects they add nothing to the estimate, yet their absence from it is what varies."""
    rng, g, found = np.random.default_rng(0), np.repeat(np.arange(100), 40), []
    effects, clusters = rng.normal(size=100), Groups(g, 100)
    for _ in range(400):
        arms = (rng.random(len(g)) < rng.beta(0.7, 0.7, 100)[g]) * 1.0
        x, y = (v - clusters.sizes(v)[g] / 40 for v in (arms, effects[g] * arms + rng.normal(size=len(g))))
        kernel, slope = RateVariance(Treated(arms, x / (x @ x), np.ones(len(g)), clusters, None)), x @ y / (x @ x)
        between, _, within, _ = kernel.forms((y - slope * x)[:, None]).ravel()
        found.append([slope, kernel.of(y - slope * x)[0], max(between, 0) + within])
    slopes, ours, without = np.transpose(found)
    assert without.mean() < 0.8 * slopes.var() and 0.9 < ours.mean() / slopes.var() < 1.2


def test_compare_shows_it_and_diagnose_suggests_it(rows):
    fit = pf.feols("y ~ x + c | g", rows)
    errors = mw.compare(fit, RATE).se()["x"]
    assert_close(errors[["one-way g", "design"]], [mw.vcov(fit, design).se()["x"] for design in (ONE_WAY, RATE)])
    (hint,) = mw.diagnose(fit, ONE_WAY).hints
    assert f"'rate(g)' for 'x' in `assignment` gives the standard error {errors['design']:.3g}" in hint
    assert "A tighter design" in repr(mw.diagnose(fit, ONE_WAY)) and not mw.diagnose(fit, RATE).hints
    for data in (pupils(spread=0), law(0).assign(y=lambda own: own.y + 5 * own.x * np.sin(own.g))):
        assert not mw.diagnose(pf.feols("y ~ x | g", data), ONE_WAY).hints


def test_the_wild_and_score_tests_take_the_one_way_variance(rows):
    fit = pf.feols("y ~ x | g", rows)
    assert mw.score_test(fit, "x", RATE).pvalue == mw.score_test(fit, "x", ONE_WAY).pvalue
    assert mw.wild_test(fit, "x", RATE, 99, 1).pvalue == mw.wild_test(fit, "x", ONE_WAY, 99, 1).pvalue


@pytest.mark.parametrize("design", [RATE, RATE.replace(sampling={"g": 0.5}, population=0.1)], ids=repr)
def test_each_draw_of_the_randomization_test_has_the_designs_own_statistic(design, rows):
    def assign(data, rng):
        drawn.append((rng.random(len(data)) < rng.uniform(0.02, 0.9, 20)[data.g]) * 1)
        return drawn[-1]

    drawn, fit = [], pf.feols("y ~ x + c | g", rows, weights="w")
    test = mw.randomization_test(fit, "x", design, 10, 1, null=0.3, assign=assign)
    again = (rows.assign(x=x, y=rows.y - 0.3 * rows.x) for x in [rows.x, *drawn])
    expected = [mw.vcov(pf.feols("y ~ x + c | g", data, weights="w"), design).tstat()["x"] for data in again]
    assert_close([test.statistic, *test.draws], expected, 1e-6)


def test_the_randomization_test_redraws_rates_and_is_as_tight(rows):
    fit = pf.feols("y ~ x + c | g", rows)
    test = mw.randomization_test(fit, "x", RATE, 199, 1)
    assert "swap their treatment rates" in test.explain() and not test.warnings
    assert np.ptp(test.confint()) == pytest.approx(np.ptp(mw.vcov(fit, RATE).confint().loc["x"]), rel=0.25)
    shuffled = pf.feols("y ~ x + c | g", rows.sample(frac=1, random_state=0))
    assert_close(mw.randomization_test(shuffled, "x", RATE, 199, 1).draws, test.draws)
    assert stats.kstest(test.draws, "norm").pvalue > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("design", [RATE, RATE.replace(sampling={"g": 0.5})], ids=repr)
def test_check_coverage_redraws_rates(design):
    fit = pf.feols("y ~ x + c | g", pupils(spread=0))
    table = mw.check_coverage(fit, "x", design, 250, 1, effects_by="g")
    assert table.coverage["design"] > 0.92 and table.width_ratio["design"] < 1.25
    assert table.width_ratio["one-way g"] > 1.2 * table.width_ratio["design"] and "rate" in table.attrs["assumptions"]


@pytest.mark.thorough
@pytest.mark.slow
def test_it_is_near_pyfixests_causal_cluster_variance():
    fit = pf.feols("y ~ x", pupils(1, 30, (300, 500)), vcov={"CRV1": "g"})
    theirs = fit.ccv("x", pk=1, seed=1, n_splits=20).loc["CCV", "Std. Error"]
    assert mw.vcov(fit, RATE).se()["x"] == pytest.approx(theirs, rel=0.15)


def test_a_curved_response_to_a_dose_would_undercover():
    """Why a continuous treatment is refused: a cluster's slope then depends on the level that it drew."""
    rng, g, found = np.random.default_rng(0), np.repeat(np.arange(40), 100), []
    for _ in range(200):
        dose = rng.normal(size=40)[g] + rng.normal(size=len(g))
        x, y = (v - np.bincount(g, v)[g] / 100 for v in (dose, np.tanh(dose) + rng.normal(size=len(g)) / 4))
        slope, squares = x @ y / (x @ x), np.bincount(g, x * x)
        slopes = np.bincount(g, x * y) / squares - slope
        left = y - (slope + slopes[g]) * x
        found.append([slope, (np.sum(((squares - squares.mean()) * slopes) ** 2) + x**2 @ left**2) / (x @ x) ** 2])
    slopes, variances = np.transpose(found)
    assert variances.mean() < 0.2 * slopes.var()
