"""mw.shift_share against sums written out sector by sector, its checks of the shares, and its coverage."""

import numpy as np
import pandas as pd
import polars as pl
import pyfixest as pf
import pytest
import statsmodels.formula.api as smf
from scipy import sparse, stats
from support import assert_close

import mwinfer as mw

PLAIN = mw.Design("group", small_sample="none")


def economy(seed=0, places=400, count=120):
    rng = np.random.default_rng(seed)
    kind = rng.integers(20, size=places)
    shares = rng.gamma(0.1, size=(20, count))[kind] + rng.gamma(0.1, size=(places, count)) / 3
    shares /= shares.sum(axis=1, keepdims=True)
    sectors = pd.DataFrame(
        {"code": 100 + 3 * np.arange(count), "group": np.arange(count) // 2, "period": np.arange(count) % 10}
    )
    sectors["shock"] = 2 + rng.normal(size=count) + rng.normal(size=count // 2)[sectors.group]
    data = pd.DataFrame({"z": shares @ sectors.shock, "c": rng.normal(size=places), "w": rng.uniform(1, 3, places)})
    data["y"] = shares @ np.random.default_rng(99).normal(size=count) + rng.normal(size=places) / 20
    return (
        data.assign(x=data.z + data.y / 2 + rng.normal(size=places) / 9, state=rng.integers(25, size=places)),
        shares,
        sectors,
    )


DATA, SHARES, SECTORS = economy()


def shift_share(fit, shares=SHARES, sectors=SECTORS, design=PLAIN, shocks="shock", **options):
    return mw.shift_share(fit, "z", shares, sectors, design, shocks, **options)


def literal(treatment, given, null=None):
    """Each group's influence, its share of the denominator, and the estimate."""
    z, x, y = (smf.wls(f"{name} ~ c + C(state)", DATA, weights=DATA.w).fit().resid for name in ("z", treatment, "y"))
    total, exposures = (DATA.w * z) @ x, DATA.w @ SHARES
    estimate = (DATA.w * z) @ y / total
    shocks = SECTORS.shock - np.average(SECTORS.shock, weights=exposures)
    if not given:
        shocks = np.linalg.solve(SHARES.T @ (SHARES * DATA.w.to_numpy()[:, None]), SHARES.T @ (DATA.w * z))
    residuals = y - (estimate if null is None else null) * x
    sums = [
        [shocks[k] * np.sum(DATA.w * SHARES[:, k] * own) / total for own in (residuals, x)] for k in range(len(SECTORS))
    ]
    return *pd.DataFrame(sums).groupby(SECTORS.group).sum().to_numpy().T, estimate


@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize(("formula", "treatment"), [("y ~ z + c | state", "z"), ("y ~ c | state | x ~ z", "x")])
def test_it_equals_sums_by_sector(formula, treatment, given):
    result = shift_share(pf.feols(formula, DATA, weights="w"), shocks="shock" if given else None)
    influence, leverage, estimate = literal(treatment, given)
    assert_close([result.coef()[treatment], result.se()[treatment]], [estimate, np.linalg.norm(influence)])
    assert (result.n_obs, result.clusters) == (len(DATA), {"group": 60})
    for end in mw.score_test(result).confint().iloc[0]:
        assert abs(estimate - end) / np.linalg.norm(literal(treatment, given, end)[0]) == pytest.approx(
            stats.norm.ppf(0.975)
        )
    without = mw.diagnose(result, PLAIN).leave_one_out.iloc[:, 0]
    assert_close(without, estimate - influence / (1 - leverage / leverage.sum()))


def test_every_form_of_the_shares_follows_the_rows_that_the_fit_kept():
    data = DATA.assign(y=DATA.y.mask(DATA.index % 9 == 0), state=DATA.state.mask(DATA.index == 5, 99)).set_axis(
        DATA.index[::-1] + 7
    )
    kept = (data.y.notna() & (data.state < 99)).to_numpy()
    expected = shift_share(pf.feols("y ~ z | state", data[kept]), SHARES[kept])
    named, holes = pd.DataFrame(SHARES, columns=SECTORS.code), np.where(kept[:, None], SHARES, np.nan)
    forms = [
        holes,
        sparse.csc_matrix(SHARES),
        sparse.coo_array(SHARES),
        named.iloc[:, ::-1],
        pl.DataFrame(SHARES),
        SHARES[kept],
    ]
    for shares in (*forms, named.astype(pd.SparseDtype(float, 0))):
        assert_close(shift_share(pf.feols("y ~ z | state", data), shares), expected)
    assert_close(
        shift_share(smf.ols("y ~ z + C(state)", data.assign(y=data.y.where(kept), state=data.state % 99)).fit()),
        expected,
        1e-6,
    )
    halves = pf.feols("y ~ z", data.assign(half=np.arange(len(data)) % 2), split="half")
    assert_close(shift_share(halves.fetch_model(1, False)), shift_share(pf.feols("y ~ z", data[1::2]), SHARES[1::2]))


def test_labels_order_the_sectors_and_two_readings_are_refused():
    fit, shuffled = pf.feols("y ~ z", DATA), SECTORS.sample(frac=1, random_state=0)
    named = pd.DataFrame(SHARES, columns=SECTORS.code.astype(str))
    assert_close(shift_share(fit, named, shuffled, shocks=None), shift_share(fit, shocks=None))
    with pytest.raises(mw.DesignError, match="in two ways"):
        shift_share(fit, pd.DataFrame(SHARES), shuffled, shocks=None)


def test_any_design_on_the_sectors_follows():
    result = shift_share(pf.feols("y ~ z", DATA), design=mw.Design("time(period, 1)", small_sample="none"))
    by_period = shift_share(pf.feols("y ~ z", DATA), design=mw.Design("period", small_sample="none"))
    net = DATA.z - DATA.z.mean()
    influence = (SECTORS.shock - DATA.z.mean()) * (pf.feols("y ~ z", DATA).resid() @ SHARES) / (net @ net)
    sums = influence.groupby(SECTORS.period).sum().to_numpy()
    assert_close(
        [by_period.se().item() ** 2, result.se().item() ** 2], [sums @ sums, sums @ sums + sums[1:] @ sums[:-1]]
    )


def test_the_shocks_controls_are_taken_out_and_must_be_in_the_model():
    late = SECTORS.assign(late=SECTORS.period > 4)
    moved = late.assign(shock=late.shock + 5 * late.late)
    errors = []
    for sectors in (late, moved):
        data = DATA.assign(z=SHARES @ sectors.shock, exposure=SHARES @ late.late)
        result = shift_share(pf.feols("y ~ z + exposure", data), sectors=sectors, controls="late")
        errors.append(result.se().item())
        assert not any("incomplete-shares" in text for text in result.warnings)
    assert errors[0] == pytest.approx(errors[1])
    assert "only given 'late'" in shift_share(pf.feols("y ~ z", data), sectors=moved, controls="late").warnings[0]


def test_incomplete_shares_warn_unless_their_sum_is_a_control():
    shares = SHARES * DATA.w.to_numpy()[:, None] / 3
    data = DATA.assign(z=shares @ SECTORS.shock)
    assert "[incomplete-shares]" in shift_share(pf.feols("y ~ z", data), shares).warnings[0]
    assert not any("incomplete" in text for text in shift_share(pf.feols("y ~ z + w", data), shares).warnings)


def test_dominant_sectors_warn():
    shares = SHARES * np.where(np.arange(120) < 3, 300, 1)
    shares /= shares.sum(axis=1, keepdims=True)
    result = shift_share(pf.feols("y ~ z", DATA.assign(z=shares @ SECTORS.shock)), shares)
    assert "[dominant-sectors]" in result.warnings[0] and not mw.score_test(result).warnings


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"shares": SHARES[::-1]}, "Shares times shocks do not give 'z'"),
        ({"shares": SHARES[::-1], "shocks": None}, "whatever the shocks"),
        ({"shares": SHARES[1:]}, "has 399 rows"),
        ({"shares": SHARES[:, 1:]}, "119 columns"),
        ({"shares": SHARES * np.nan}, "missing or infinite"),
        ({"shares": pd.DataFrame(SHARES).assign(name="a")}, "numbers alone"),
        (
            {"shares": SHARES[:, [0, *range(120)]], "sectors": SECTORS.iloc[[0, *range(120)]], "shocks": None},
            "collinear",
        ),
        ({"shocks": None, "controls": "period"}, "need `shocks`"),
        ({"design": mw.Design("state")}, "no column 'state'"),
    ],
)
def test_refused_shares(options, cause):
    with pytest.raises(mw.DesignError, match=cause):
        shift_share(pf.feols("y ~ z", DATA), **options)


def test_refused_fits():
    for fit, cause in [
        (pf.fepois("state ~ z", DATA), "linear regression"),
        (pf.feols("y ~ z * c", DATA), "once and alone"),
        (pf.feols("y ~ 1 | x ~ z + c", DATA), "one instrument"),
        (pf.feols("y ~ z | x ~ c", DATA), "name the shift-share instrument"),
    ]:
        with pytest.raises(mw.DesignError, match=cause):
            shift_share(fit)
    with pytest.raises(mw.DesignError, match="more rows than the 120 sectors"):
        shift_share(pf.feols("y ~ z", DATA[:100]), SHARES[:100], shocks=None)


@pytest.mark.slow
@pytest.mark.usefixtures("unchecked")
def test_the_score_test_covers_where_clustering_by_state_does_not():
    rng, covered = np.random.default_rng(0), []
    for _ in range(200):
        sectors = SECTORS.assign(shock=rng.normal(size=120) + rng.normal(size=60)[SECTORS.group])
        fit = smf.ols("y ~ z", DATA.assign(z=SHARES @ sectors.shock)).fit()
        pvalues = (
            mw.score_test(shift_share(fit, sectors=sectors)).pvalue,
            mw.vcov(fit, mw.Design("state")).pvalue()["z"],
        )
        covered.append(np.greater(pvalues, 0.05))
    score, by_state = np.mean(covered, axis=0)
    assert by_state < 0.7 and score > 0.92


def test_labels_that_name_no_sector_are_not_taken_by_position():
    fit, named = pf.feols("y ~ z", DATA), pd.DataFrame(SHARES, columns=SECTORS.code).iloc[:, ::-1]
    for shares in (named.add_prefix("X"), named.rename(columns={100: 1}), named.rename(columns={100: 103})):
        for shocks in (None, SECTORS.shock.to_numpy()[::-1]):
            with pytest.raises(mw.DesignError, match="No column of `sectors` has all the labels"):
                shift_share(fit, shares, shocks=shocks)
    assert_close(shift_share(fit, pd.DataFrame(SHARES).add_prefix("share ")), shift_share(fit))


def test_labels_may_have_several_levels_and_may_name_the_shocks():
    fit, expected = pf.feols("y ~ z", DATA), shift_share(pf.feols("y ~ z", DATA), shocks=None)
    keyed = pd.DataFrame(SHARES, columns=pd.MultiIndex.from_frame(SECTORS[["period", "group"]])).sort_index(axis=1)
    assert_close(shift_share(fit, keyed, shocks=None), expected)
    shocks = SECTORS.set_index("code").shock.sample(frac=1, random_state=0)
    assert_close(shift_share(fit, pd.DataFrame(SHARES, columns=SECTORS.code), shocks=shocks), shift_share(fit))


def test_sectors_are_not_joined_with_places():
    fit, design = pf.feols("y ~ z", DATA), mw.Design(assignment=[])
    with pytest.raises(mw.DesignError, match="only with others of its kind"):
        mw.joint([fit, shift_share(fit, design=design)], design)


def test_a_numbered_period_is_not_taken_for_a_trend():
    fit = pf.feols("y ~ z", DATA)
    with pytest.raises(mw.DesignError, match=r"'period' holds 10 numbers.*convert it to text.*standardise"):
        shift_share(fit, controls="period")
    dummies = pd.get_dummies(SECTORS.period, prefix="p", dtype=float).iloc[:, 1:]
    as_text = shift_share(fit, sectors=SECTORS.astype({"period": str}), controls="period")
    assert_close(as_text, shift_share(fit, sectors=SECTORS.join(dummies), controls=list(dummies)))
    line = shift_share(fit, sectors=SECTORS.assign(period=stats.zscore(SECTORS.period)), controls="period")
    assert "net of 'period'" in line.explain() and line.se().item() != pytest.approx(as_text.se().item())


def test_names_that_may_be_positions_or_ids_are_refused_where_those_differ():
    fit, sectors = pf.feols("y ~ z", DATA), SECTORS.assign(code=range(1, 121))
    shares = pd.DataFrame(SHARES, columns=sectors.code).add_prefix("X")
    assert_close(shift_share(fit, shares, sectors, shocks=None), shift_share(fit, shocks=None))
    with pytest.raises(mw.DesignError, match="in two ways"):
        shift_share(fit, shares, sectors.sample(frac=1, random_state=0), shocks=None)
