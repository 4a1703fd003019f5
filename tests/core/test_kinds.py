"""time(), pair() and space() against literal sums over pairs, literal refits, plm and fixest."""

import itertools

import hypothesis
import literal
import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
import statsmodels.formula.api as smf
from hypothesis import strategies as st
from structured import PAIR, SPACE, TIME, WEIGHTS, arcs, pair_weights, space_weights, structured, time_weights
from support import MODELS, assert_close, each_model, each_step, r_has, same, sum_over_pairs

import mwinfer as mw

each_kind = pytest.mark.parametrize("kind", [TIME, PAIR, SPACE])
COMBINED = [own for size in (1, 2, 4) for own in itertools.combinations(WEIGHTS, size) if own != ("g",)]


@pytest.fixture
def data():
    return structured()


def plain(assignment, **options):
    return mw.Design(assignment=assignment, small_sample="none", repair="none", **options)


def scores_of(data):
    return data[["x1", "x2", "z1"]].to_numpy() - data[["x1", "x2", "z1"]].mean().to_numpy()


def meat(data, design):
    return mw.vcov_from_scores(scores_of(data), np.eye(3), data, design).matrix


@pytest.mark.parametrize("dimensions", COMBINED, ids=" + ".join)
def test_each_combination_is_the_sum_over_pairs(data, dimensions):
    expected = sum_over_pairs(scores_of(data), sum(WEIGHTS[d](data) for d in dimensions))
    assert_close(meat(data, plain(" + ".join(dimensions))), expected)


@hypothesis.given(st.integers(0, 10**6), st.sampled_from([5, 300, 2500]), st.sampled_from([-90, 0, 88]))
@hypothesis.settings(max_examples=15)
def test_places_anywhere_on_the_globe(seed, km, centre):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(400, 3)), columns=["x1", "x2", "z1"])
    data["lat"], data["lon"] = np.clip(centre + rng.normal(size=400) * km / 30, -90, 90), rng.uniform(-180, 360, 400)
    expected = sum_over_pairs(scores_of(data), space_weights(data.lat, data.lon, km))
    assert_close(meat(data, plain(f"space(lat, lon, {km})")), expected, 1e-7)


def test_a_pole_and_the_date_line_are_each_one_place(data):
    data = data.head(6).assign(lat=[90, 90, 10, 10, 0, -40], lon=[0, 77, 180, -180, 0, 30])
    result = mw.vcov_from_scores(scores_of(data), np.eye(3), data, plain(SPACE))
    assert "4 places" in result.explain()


def test_the_default_lags_grow_with_the_root_of_the_periods(data):
    assert data.year.nunique() == 29
    assert_close(meat(data, plain("time(year)")), sum_over_pairs(scores_of(data), time_weights(data.year, 7)))
    assert_close(meat(data, plain("time(year, 0)")), meat(data, plain("year")))


def test_cgm_gives_the_forms_that_users_know(data):
    lagged, firms = WEIGHTS[TIME](data), same(data.g)
    for assignment, weights in {
        TIME: lagged,
        f"g + {TIME}": np.where(firms, 1, lagged),
        PAIR: WEIGHTS[PAIR](data) > 0,
        SPACE: arcs(data.lat, data.lon) * 6376 <= 300,
    }.items():
        assert_close(meat(data, plain(assignment, method="cgm")), sum_over_pairs(scores_of(data), weights))
    for assignment in (f"g + h + {TIME}", f"g + {PAIR}", f"{TIME} + {SPACE}"):
        with pytest.raises(mw.DesignError, match="'cgm' has no known form for"):
            meat(data, plain(assignment, method="cgm"))


@each_kind
def test_shrinkage_weights_the_residuals_of_the_units_sums(data, kind):
    if kind == PAIR:
        units = np.array([(data.a == member) | (data.b == member) for member in range(26)]) * 1.0
        weights = np.eye(26)
    else:
        units = pd.get_dummies(data.year if kind == TIME else data.place).to_numpy(float).T
        weights = WEIGHTS[kind](data.iloc[units.argmax(axis=1)])
    sums, attributes = units @ scores_of(data), units @ np.column_stack([np.ones(len(data)), data.z2])
    left = sums - attributes @ np.linalg.lstsq(attributes, sums)[0]
    design = plain(kind, attributes="z2", population=1, shrinkage="paper")
    assert_close(meat(data, design), left.T @ weights @ left)


@each_step
@pytest.mark.parametrize("kind", [TIME, SPACE])
def test_time_and_space_are_calibrated_by_their_traces(data, kind, name):
    x, root = literal.with_dummies(data, ["x1", "x2"], ["t"], "w")
    labels = (data.year if kind == TIME else data.place).to_numpy()
    changes = literal.change_maps(x, labels, name, 2) @ (root * data.y).to_numpy()
    weights = WEIGHTS[kind](data.iloc[np.unique(labels, return_index=True)[1]])
    result = mw.vcov(MODELS["aweights"](data), mw.Design(assignment=kind, small_sample=name))
    for k, target in enumerate(literal.pinv(x)[:2]):
        shares = pd.Series(target**2).groupby(labels).sum().to_numpy() / (target @ target)
        centring = (np.eye(len(shares)) - shares) * np.sqrt(shares)[:, None]
        spread = centring @ weights @ centring.T
        assert_close(result.se().iloc[k] ** 2, changes[:, k] @ weights @ changes[:, k] / np.trace(spread), 1e-6)
        assert_close(result.dfs.iloc[k], np.trace(spread) ** 2 / np.sum(spread**2), 1e-6)


@pytest.mark.parametrize("formula", ["y ~ x1 + x2", "y ~ x1 + x2 | a + b", "y ~ x1 + x2 | t + g"])
def test_pairs_leave_out_every_row_that_touches_a_member(data, formula):
    def slopes(rows):
        return pf.feols(formula, rows, demeaner=pf.MapDemeaner(fixef_tol=1e-12)).coef()[["x1", "x2"]].to_numpy()

    changes = np.array([slopes(data[(data.a != m) & (data.b != m)]) for m in range(26)]) - slopes(data)
    result = mw.vcov(pf.feols(formula, data, demeaner=pf.MapDemeaner(fixef_tol=1e-12)), mw.Design(assignment=PAIR))
    assert_close(result.matrix.loc[["x1", "x2"], ["x1", "x2"]], 24 / 26 * changes.T @ changes, 1e-6)
    assert_close(result.dfs[["x1", "x2"]], [25, 25])


@each_model
@each_kind
def test_every_model_takes_every_kind(data, model, kind):
    fit, design = model(data, vcov=mw.Design(assignment=f"g + {kind}")), plain(kind)
    apart = [mw.vcov(fit, mw.Design(assignment=d, small_sample="jackknife")).se() for d in ("g", kind)]
    assert_close(fit.se(), np.hypot(*apart), 1e-6)
    influence = fit._scores @ np.linalg.inv(fit._hessian) if fit._method == "feols" and not fit._is_iv else None
    if influence is not None and fit._weights_type != "fweights":
        assert_close(mw.vcov(fit, design).matrix, sum_over_pairs(influence, WEIGHTS[kind](data)), 1e-6)
    assert (apart[1] / mw.vcov(fit, design).se()).between(0.9, 1.6).all()


@each_kind
def test_counted_rows_are_repeated_rows(data, kind):
    design, repeated = mw.Design(assignment=kind), data.loc[data.index.repeat(data.w)].reset_index(drop=True)
    ours, expected = mw.vcov(MODELS["fweights"](data), design), mw.vcov(MODELS["ols"](repeated), design)
    assert_close(ours.matrix, expected.matrix, 1e-6)
    assert_close(ours.dfs, expected.dfs, 1e-6)


@each_kind
def test_other_hosts_and_estimators_agree(data, kind):
    design, order = mw.Design(assignment=kind), ["Intercept", "x1", "x2"]
    expected, x = mw.vcov(MODELS["ols"](data), design), np.column_stack([np.ones(len(data)), data.x1, data.x2])
    start = dict.fromkeys(order, 0.0)
    for result in (
        mw.vcov(smf.ols("y ~ x1 + x2", data).fit(), design),
        mw.vcov(MODELS["ols"](data.sample(frac=1, random_state=0)), design),
        mw.mestimate(lambda theta, rows: (rows.y - x @ theta) ** 2, start, data, design),
    ):
        assert_close(result.matrix, expected.matrix, 1e-5)
        assert_close(result.dfs, expected.dfs, 1e-4)
    moments = mw.gmm(lambda theta, rows: x * (rows.y - x @ theta).to_numpy()[:, None], start, data, plain(kind))
    assert_close(moments.matrix, mw.vcov(MODELS["ols"](data), plain(kind)).matrix, 1e-5)
    assert_close(mw.ape(MODELS["ols"](data), "x1", design).se(), expected.se()[["x1"]], 1e-5)
    assert expected.wald(np.eye(3)[1:2]).pvalue == pytest.approx(expected.pvalue()["x1"], rel=1e-6)


def test_the_members_of_a_pair_share_one_set_of_labels(data):
    named = data.assign(a="m" + data.a.astype(str), b=pd.Categorical("m" + data.b.astype(str)))
    for relabelled in (named, data.assign(b=data.b * 1.0)):
        assert_close(meat(relabelled, plain(PAIR)), sum_over_pairs(scores_of(data), pair_weights(data.a, data.b)))


def columns_in_r(r, frame, names):
    return pd.DataFrame({name: np.array(r(f"as.numeric({frame}${name})")) for name in names})


def test_plm_gives_the_same_panel_variances(r):
    if not r_has("plm"):
        pytest.skip("needs R's plm")
    formula = "log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp"
    r(f"data(Produc, package = 'plm'); pooled <- plm::plm({formula}, Produc, model = 'pooling')")
    fit = pf.feols(formula, columns_in_r(r, "Produc", ["state", "year", "gsp", "pcap", "pc", "emp", "unemp"]))
    lagged = np.array(r("plm::vcovSCC(pooled, maxlag = 2)"))
    both = lagged + np.array(r("plm::vcovHC(pooled, cluster = 'group') - plm::vcovNW(pooled, maxlag = 2)"))
    for assignment, matrix, se in (("time(year, 2)", lagged, 0.03697335), ("state + time(year, 2)", both, 0.06391933)):
        result = mw.vcov(fit, plain(assignment, method="cgm"))
        assert_close(result.matrix, matrix, 1e-7)
        assert result.se()["log(pcap)"] == pytest.approx(se, abs=1e-8)


def test_conley_is_that_of_fixest(r):
    fit = pf.feols("depth ~ mag", columns_in_r(r, "quakes", ["lat", "long", "depth", "mag"]))
    result = mw.vcov(fit, mw.Design(assignment="space(lat, long, 200)", method="cgm"))
    assert result.se()["mag"] == pytest.approx(22.9064, abs=5e-5)
    if r_has("fixest"):
        call = "vcov(fixest::feols(depth ~ mag, quakes), vcov = fixest::conley(200, distance = 'spherical'))"
        assert_close(result.matrix, np.array(r(call)), 1e-7)


@pytest.mark.parametrize(
    ("assignment", "vcov"),
    [(SPACE, "fixest::conley(300, distance = 'spherical')"), ("time(t, 2)", "fixest::vcov_DK(time = ~t, lag = 2)")],
)
def test_fixed_effects_count_as_in_fixest(r, data, tmp_path, assignment, vcov):
    if not r_has("fixest"):
        pytest.skip("needs R's fixest")
    data.to_csv(tmp_path / "places.csv", index=False)
    r.assign("path", str(tmp_path / "places.csv"))
    call = f"vcov(fixest::feols(y ~ x1 + x2 | place, read.csv(path)), vcov = {vcov}, vcov_fix = FALSE)"
    fit = pf.feols("y ~ x1 + x2 | place", data)
    assert_close(mw.vcov(fit, mw.Design(assignment, method="cgm", repair="none")).matrix, np.array(r(call)), 1e-6)
