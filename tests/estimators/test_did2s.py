"""mw.did2s against pyfixest's, and its jackknife against literal refits."""

import pickle

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
from support import assert_close

import mwinfer as mw

FIRST, EVENTS = "~ 0 | unit + year", "~ i(since, ref=-1.0)"
PLAIN, JACKKNIFE = mw.Design("state", small_sample="none"), mw.Design("state", small_sample="jackknife")


def panel(seed=0, states=12, years=7, treated=7):
    rng = np.random.default_rng(seed)
    data = pd.MultiIndex.from_product([range(2 * states), range(years)], names=["unit", "year"]).to_frame(index=False)
    start = np.where(np.arange(states) < treated, 3 + np.arange(states) % 3, np.inf)
    data = data.assign(state=data.unit // 2, c=rng.normal(size=len(data)), w=rng.lognormal(size=len(data)))
    data = data.assign(d=(data.year >= start[data.state]) * 1, since=(data.year - start[data.state]).clip(-3, 2))
    data["since"] = data.since.where(data.state < treated, -1.0)
    data["y"] = (
        data.d * (1 + data.since)
        + data.c
        + rng.normal(size=states)[data.state] * data.year / 3
        + rng.normal(size=len(data))
    )
    return data.drop(index=rng.choice(np.flatnonzero(data.year > 2), 9)).reset_index(drop=True)


@pytest.fixture(scope="module")
def rows():
    return panel()


def weights_on_outcomes(data, terms, effects, covariates, weights, kept):
    """The estimates are these times the outcomes, times the root of the weights."""
    root = np.sqrt(data[weights].to_numpy() if weights else np.ones(len(data)))[:, None] * kept[:, None]
    first = (
        np.hstack([*(pd.get_dummies(data[own]).to_numpy(float) for own in effects), data[covariates].to_numpy()]) * root
    )
    residual = np.eye(len(data)) - first @ np.linalg.pinv(first * (data.d.to_numpy() == 0)[:, None])
    return np.linalg.pinv(terms * root) @ residual * kept


def literal(data, terms, left_out, effects=("unit", "year"), covariates=(), weights=None):
    def fitted(kept):
        return weights_on_outcomes(data, terms, effects, list(covariates), weights, np.asarray(kept))

    whole = fitted(np.ones(len(data), bool))
    maps = np.array([whole - fitted(~rows) for rows in left_out])
    return whole, maps, maps @ (data.y * np.sqrt(data[weights] if weights else 1)).to_numpy()


def calibrated(whole, maps, changes, contrast):
    covariance = (contrast @ maps) @ (contrast @ maps).T
    scale = max(1, np.trace(covariance) / np.sum((contrast @ whole) ** 2))
    return np.sqrt(np.sum((changes @ contrast) ** 2) / scale), np.trace(covariance) ** 2 / np.sum(covariance**2)


def dummies(data):
    return pd.get_dummies(data.since).drop(columns=-1.0).to_numpy(float)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    ("first", "second"), [(FIRST, "~ d"), ("~ c | unit + year", "~ i(d)"), ("~ c | unit + year", EVENTS)]
)
def test_without_a_factor_it_equals_pyfixests(first, second, weights, rows):
    theirs, ours = (
        pf.did2s(rows, "y", first, second, "d", "state", weights),
        mw.did2s(rows, "y", first, second, "d", PLAIN, weights),
    )
    assert list(ours.coef().index) == list(theirs.coef().index)
    assert_close(ours.coef(), theirs.coef(), 1e-4)
    assert_close(ours.se(), theirs.se(), 1e-4)


@pytest.mark.parametrize("dimension", ["state", "unit", "mixed"])
@pytest.mark.parametrize(
    ("covariates", "weights", "effects"),
    [([], None, ["unit", "year"]), (["c"], "w", ["unit", "year"]), (["c"], None, ["unit"])],
)
def test_the_jackknife_equals_literal_refits(dimension, covariates, weights, effects, rows):
    data = rows.assign(mixed=(rows.unit + rows.year) % 9)
    first = f"~ {' + '.join(covariates) or 0} | {' + '.join(effects)}"
    result = mw.did2s(data, "y", first, EVENTS, "d", JACKKNIFE.replace(cluster=dimension), weights)
    clusters = [(data[dimension] == own).to_numpy() for own in data[dimension].unique()]
    found = literal(data, dummies(data), clusters, effects, covariates, weights)
    assert_close(np.transpose([result.se(), result.dfs]), [calibrated(*found, own) for own in np.eye(5)], 1e-7)
    weights = data[weights] if weights else 1.0 + 0 * data.y
    shares = np.append([0, 0], weights[data.d == 1].groupby(data.since).sum() / weights[data.d == 1].sum())
    assert_close([result.average_lags().se().item(), result.average_lags().df], calibrated(*found, shares), 1e-7)


def test_pairs_and_sampled_clusters_equal_literal_refits(rows):
    data, terms = rows.assign(other=(5 * rows.unit + 1) % 12), rows[["d"]].to_numpy(float)
    *_, changes = literal(data, terms, [((data.state == own) | (data.other == own)).to_numpy() for own in range(12)])
    assert mw.did2s(data, "y", FIRST, "~ d", "d", mw.Design("pair(state, other)")).se().item() ** 2 == pytest.approx(
        np.sum(changes**2) * 10 / 12
    )
    clusters = [(data.state == own).to_numpy() for own in range(12)]
    whole, maps, changes = literal(data, terms, clusters)
    shocks = np.transpose(clusters) * whole.T
    scale = max(1, np.sum((maps[:, 0] @ shocks) ** 2) / np.sum((whole @ shocks) ** 2))
    sampled = mw.did2s(data, "y", FIRST, "~ d", "d", mw.Design(sampling={"state": 1e-9}, small_sample="jackknife"))
    assert sampled.se().item() ** 2 == pytest.approx(np.sum(changes**2) / scale, rel=1e-6)


def test_rows_that_cannot_be_imputed_are_dropped_with_a_count(rows):
    always, late = rows.query("unit == 0").assign(unit=99, d=1), rows.query("year == 6 and d == 1").assign(year=7)
    gaps = rows.head(3).assign(y=np.nan)
    data = pd.concat([rows, always, late, gaps]).sample(frac=1, random_state=0)
    before = data.copy()
    result = mw.did2s(data, "y", FIRST, "~ d", "d", JACKKNIFE)
    assert_close(result.tidy(), mw.did2s(rows, "y", FIRST, "~ d", "d", JACKKNIFE).tidy())
    counted = f"{len(always) + len(late)} treated rows were dropped, since there is no untreated row in 1 level of "
    counted += "'unit' and 1 level of 'year'."
    assert result.warnings[0].startswith(counted) and counted in result.explain() and data.equals(before)
    # Two groups of units that share no period: neither can impute the other's.
    apart = pd.concat([rows, rows.assign(unit=rows.unit + 50, year=rows.year + 50), rows.head(1).assign(year=50, d=1)])
    assert "1 treated row was dropped" in mw.did2s(apart, "y", FIRST, "~ d", "d", JACKKNIFE).warnings[0]


@pytest.mark.parametrize("never", [np.nan, np.inf, -1000])
def test_any_code_for_the_never_treated_gives_the_same_leads_and_lags(never, rows):
    expected = mw.did2s(rows, "y", FIRST, EVENTS, "d", JACKKNIFE)
    data = rows.assign(since=rows.since.where(rows.state < 7, never))
    result = mw.did2s(data, "y", FIRST, EVENTS, "d", JACKKNIFE)
    assert_close(result.test_leads(), expected.test_leads())
    assert_close(result.average_lags(1).tidy(), expected.average_lags(1, 2).tidy())


@pytest.mark.parametrize("design", [PLAIN, JACKKNIFE], ids=repr)
def test_an_event_time_that_rests_on_one_cluster_warns(design, rows):
    data = rows.assign(since=rows.since.mask((rows.state == 0) & (rows.year == 6), 3))
    result = mw.did2s(data, "y", FIRST, EVENTS, "d", design)
    assert sum("'since::3.0' cannot be estimated without cluster '0' of 'state'" in own for own in result.warnings) == 1


def test_remedies_name_only_tests_that_the_user_can_run(rows):
    alone = rows.assign(d=rows.d * (rows.state == 0))
    heavy = panel(states=40, treated=5).assign(y=lambda own: own.y * np.where(own.state == 39, 300, 1))
    for data, name in ((alone, "one-cluster"), (heavy, "heavy-clusters")):
        result = mw.did2s(data, "y", FIRST, "~ d", "d", JACKKNIFE)
        diagnosis = mw.diagnose(result, JACKKNIFE)
        (row,) = diagnosis.table[diagnosis.table.finding.str.contains(name)].remedy
        for text in (row, *(next(own for own in where.warnings if name in own) for where in (result, diagnosis))):
            assert "`mw.randomization_test` on the regression with both fixed effects" in text
    regression = pf.feols("y ~ d | unit + year", alone)
    assert mw.randomization_test(regression, "d", mw.Design("state"), 19, 1).pvalue >= 1 / 12


def test_the_event_studys_methods_survive_storage(rows):
    result = mw.did2s(rows, "y", FIRST, EVENTS, "d", JACKKNIFE)
    stored = pickle.loads(pickle.dumps(result))
    assert_close(stored.test_leads(), result.wald(["since::-3.0", "since::-2.0"]))
    assert stored.average_lags().coef().item() == pytest.approx(
        mw.did2s(rows, "y", FIRST, "~ d", "d", PLAIN).coef().item()
    )
    points = np.vstack([line.get_xydata() for line in stored.plot().axes[0].lines[:2]])
    assert_close(points, np.column_stack([[-3, -2, 0, 1, 2], result.coef()]))
    with pytest.raises(mw.DesignError, match="has no leads"):
        mw.did2s(rows, "y", FIRST, "~ d", "d", PLAIN).test_leads()


def test_other_designs_and_checks_follow(rows):
    result = mw.did2s(rows, "y", FIRST, "~ d", "d", mw.Design("state"))
    assert "[few-clusters]" in result.warnings[0]
    assert_close(mw.vcov(result, JACKKNIFE), mw.did2s(rows, "y", FIRST, "~ d", "d", JACKKNIFE))
    assert mw.compare(result, mw.Design("state + time(year, 1)")).se().notna().all().all()
    without = mw.did2s(rows.query("state != 0"), "y", FIRST, "~ d", "d", PLAIN).coef().item()
    assert mw.diagnose(result, JACKKNIFE).leave_one_out.iloc[0, 0] == pytest.approx(without)
    shifted = mw.did2s(rows.assign(y=rows.y - 0.5 * rows.d), "y", FIRST, "~ d", "d", PLAIN)
    assert mw.score_test(result, null=0.5).pvalue == pytest.approx(mw.score_test(shifted).pvalue)


def test_a_period_with_one_untreated_cluster_is_rescaled_or_lost(rows):
    data = rows[(rows.year < 6) | (rows.unit == 0) | (rows.state == 11)]
    assert "cannot be imputed" in mw.did2s(data, "y", FIRST, "~ d", "d", JACKKNIFE).explain()
    alone = mw.did2s(rows.query("state < 8"), "y", FIRST, "~ d", "d", JACKKNIFE)
    assert "without cluster '7' of 'state'" in alone.warnings[-1] and "only control" in alone.warnings[-1]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"first_stage": "~ c"}, "Fixed effects belong"),
        ({"second_stage": "d"}, "starts with ~"),
        ({"second_stage": "~ absent"}, "`second_stage` cannot be evaluated"),
        ({"treatment": "year"}, "must be 0 or 1"),
        ({"weights": "c"}, "negative"),
        ({"design": PLAIN.replace(small_sample="cr2")}, "CR2 is not defined"),
        ({"first_stage": "~ 0 | unit[year] + year"}, "absorbs no slopes"),
        ({"design": PLAIN.replace(attributes="d", population=1)}, "fixed before treatment"),
        ({"design": "state"}, "mw.Design"),
    ],
)
def test_refusals(change, cause, rows):
    given = {"yname": "y", "first_stage": FIRST, "second_stage": "~ d", "treatment": "d", "design": PLAIN}
    with pytest.raises(mw.DesignError, match=cause):
        mw.did2s(rows, **given | change)


def test_a_years_powers_need_no_centring():
    data = panel(years=10).query("state >= 7 or state % 3 > 0").reset_index(drop=True)
    data = data.assign(t=data.year + 2000.0, t2=(data.year + 2000.0) ** 2, u=data.year - 4.0, u2=(data.year - 4.0) ** 2)
    whole = weights_on_outcomes(
        data.join(trends := pd.get_dummies(data.state).mul(data.u, axis=0).add_prefix("a")).join(
            squares := trends.mul(data.u, axis=0).add_prefix("b")
        ),
        data[["d"]].to_numpy(float),
        ["unit", "year"],
        [*trends, *squares],
        None,
        np.ones(len(data), bool),
    )
    raw, centred = (
        mw.did2s(data, "y", f"~ i(state, {t}) + i(state, {t}2) | unit + year", "~ d", "d", JACKKNIFE) for t in "tu"
    )
    assert_close(raw.coef(), whole @ data.y, 1e-6)
    assert_close(raw.tidy(), centred.tidy(), 1e-5)
    # Two untreated periods cannot identify a state's square.
    short = data[(data.state != 1) | (data.year > 1)]
    result = mw.did2s(short, "y", "~ i(state, t) + i(state, t2) | unit + year", "~ d", "d", JACKKNIFE)
    assert result.warnings[0].startswith(f"{short.query('state == 1').d.sum()} treated rows were dropped")
    with pytest.raises(mw.DesignError, match="Centre them"):
        mw.did2s(data, "y", "~ t + I(t**2) + I(t**3) + I(t**4) | unit", "~ d", "d", JACKKNIFE)


@pytest.mark.parametrize("covariates", ["I(c + 1e8) + I(w + 1e8)", "I(c * 1e-10) + I(w * 1e12)", "c + w + I(c - w)"])
def test_the_covariates_units_do_not_matter(covariates, rows):
    expected = mw.did2s(rows, "y", "~ c + w | unit + year", "~ d", "d", JACKKNIFE)
    assert_close(
        mw.did2s(rows, "y", f"~ {covariates} | unit + year", "~ d", "d", JACKKNIFE).tidy(), expected.tidy(), 1e-5
    )


def test_the_never_treated_at_time_zero_warn(rows):
    result = mw.did2s(rows.assign(since=rows.since.where(rows.state < 7, 0)), "y", FIRST, EVENTS, "d", JACKKNIFE)
    assert "untreated rows in 'since::0.0'" in result.warnings[0] and result.warnings[0].endswith("[mixed-term]")
    with pytest.raises(mw.DesignError, match="The lags hold only"):
        result.average_lags()


def test_bins_count_as_leads_and_lags(rows):
    expected = mw.did2s(rows, "y", FIRST, EVENTS, "d", JACKKNIFE)
    data = rows.assign(since=rows.since.astype(int).astype(str).replace({"2": "2+", "-3": "<=-3"}))
    for second in ("~ i(since, ref='-1')", "~ C(since, contr.treatment('-1'))"):
        result = mw.did2s(data, "y", FIRST, second, "d", JACKKNIFE)
        assert_close(result.average_lags().tidy(), expected.average_lags().tidy())
        assert_close(result.test_leads(), expected.test_leads())
    with pytest.raises(mw.DesignError, match="a number in each level"):
        mw.did2s(data.replace("2+", "later"), "y", FIRST, "~ i(since, ref='-1')", "d", JACKKNIFE).average_lags()


@pytest.mark.parametrize(
    "labels",
    [
        ["-20", "-2", "ref", "0", "1", "2"],
        ["3+ before", "-2", "ref", "0", "1", "> 1"],
        ["lead3", "lead2", "ref", "lag0", "lag1", "lag2"],
        ["(-inf, -3]", "(-3, -2]", "ref", "(-1.0, 0.0]", "(0, 1]", "(1, inf]"],
        ["[-inf, -2)", "[-2, -1)", "ref", "[0, 1)", "[1, 2)", "[2, 9)"],
    ],
)
def test_the_spelling_of_event_times_does_not_matter(labels, rows):
    expected = mw.did2s(rows, "y", FIRST, EVENTS, "d", JACKKNIFE)
    data = rows.assign(since=np.take(labels, rows.since.astype(int) + 3))
    by_hand = " + ".join(own for own in labels if own != "ref")
    for second in ["~ i(since, ref='ref')"] + [f"~ {by_hand}"] * ("lag0" in labels):
        result = mw.did2s(data.join(pd.get_dummies(data.since) * 1), "y", FIRST, second, "d", JACKKNIFE)
        assert_close(result.average_lags(0, 1).tidy(), expected.average_lags(0, 1).tidy())
        assert_close(result.test_leads(), expected.test_leads())


def test_an_average_never_leaves_out_a_lag_in_silence(rows):
    expected = mw.did2s(rows, "y", FIRST, EVENTS, "d", JACKKNIFE)
    result = mw.did2s(rows.assign(lag=rows.since.where(rows.d == 1)), "y", FIRST, "~ i(lag, ref=0.0)", "d", JACKKNIFE)
    with pytest.raises(mw.DesignError, match="reference level"):
        result.average_lags(0)
    assert_close(result.average_lags(1, 2).tidy(), expected.average_lags(1).tidy())
    with pytest.raises(mw.DesignError, match="no other term"):
        mw.did2s(rows, "y", FIRST, f"{EVENTS} + d:c", "d", JACKKNIFE).average_lags()
    leads = mw.did2s(rows.assign(since=rows.since.clip(upper=-1)), "y", FIRST, f"{EVENTS} + d", "d", JACKKNIFE)
    assert_close(leads.test_leads(), expected.test_leads())


def test_leads_on_few_clusters_warn_without_the_jackknife(rows):
    result = mw.did2s(rows, "y", FIRST, EVENTS, "d", PLAIN)
    with pytest.warns(mw.InferenceWarning, match="2 leads may reject far too often, since one rests on only 7"):
        result.test_leads()


@pytest.mark.parametrize("stages", [("~ i(year, c) | unit + year", "~ d"), (FIRST, "~ i(d, c)")])
def test_an_interaction_may_have_missing_values(stages, rows):
    data = rows.assign(c=rows.c.mask(rows.index == rows.query("d == 1").index[0]))
    assert_close(mw.did2s(data, "y", *stages, "d", PLAIN), mw.did2s(data.dropna(), "y", *stages, "d", PLAIN))


@pytest.mark.parametrize("term", ["i(lag)", "C(lag)"])
def test_the_first_lag_is_no_reference_where_the_untreated_have_no_event_time(term, rows):
    found = mw.did2s(rows.assign(lag=rows.since.where(rows.d == 1)), "y", FIRST, f"~ {term}", "d", PLAIN)
    expected = mw.did2s(rows.assign(since=rows.since.clip(-1)), "y", FIRST, EVENTS, "d", PLAIN)
    assert_close(found.tidy().to_numpy(), expected.tidy().to_numpy())
    assert_close(found.average_lags().coef(), expected.average_lags().coef())


def test_the_first_lag_stays_beside_another_term(rows):
    data = rows.assign(lag=rows.since.where(rows.d == 1), dose=rows.d * rows.c)
    assert_close(*(mw.did2s(data, "y", FIRST, f"~ {start}i(lag) + dose", "d", PLAIN) for start in ("", "0 + ")))


@pytest.mark.parametrize("untreated", [np.nan, 99])
@pytest.mark.parametrize("beside", ["", " + dose"])
def test_no_treated_cell_of_two_factors_is_held_at_zero(untreated, beside, rows):
    lag, side = rows.since.clip(upper=1).where(rows.d == 1, untreated), np.where(rows.unit % 2, "N", "S")
    cells = {f"{s}{k}": 1.0 * ((lag == k) & (side == s)) for s in "NS" for k in (0, 1)}
    data = rows.assign(lag=lag, side=side, dose=rows.d * rows.c, **cells)
    lacking = ["i(lag, side)", "i(lag, C(side))", "i(C(lag), side)", "i(lag, var2=side)", "i(lag, side, ref=None)"]
    for term in [*lacking, "i(lag) + i(lag):C(side)", "i(lag):i(side)", "C(side):i(lag)"]:
        with pytest.raises(mw.DesignError, match=r"(none for \d+ treated rows|in two ways).*Write i\(a\):C\(b\)"):
            mw.did2s(data, "y", FIRST, f"~ {term}{beside}", "d", PLAIN)
    expected = mw.did2s(data, "y", FIRST, f"~ {' + '.join(cells)}{beside}", "d", PLAIN).tidy().to_numpy()
    for term in ["i(lag):C(side)", "C(lag):C(side)", *["i(lag, side, ref=99)"] * (untreated == 99)]:
        found = mw.did2s(data, "y", FIRST, f"~ {term}{beside}", "d", PLAIN).tidy()
        found = found[~found.index.str.contains("99")].to_numpy()
        assert_close(found[found[:, 0].argsort()], expected[expected[:, 0].argsort()])
