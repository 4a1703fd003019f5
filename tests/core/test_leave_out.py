"""The jackknife and CR2 against the stored cases, literal refits, and clubSandwich."""

import json

import literal
import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats
from support import LEAVE_OUT, MODELS, assert_close, each_leave_out_case, each_step, r_has, reference_array, same

import mwinfer as mw
from mwinfer._core.leave_out import covariance
from mwinfer._core.leave_out.routes import kernel

NAMES = ["x1", "x2"]


def unequal(seed, n_rows=90, count=12, levels=(7, 4)):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"g": rng.choice(count, n_rows, p=rng.dirichlet(np.full(count, 3)))})
    data["h"], data["f"], data["t"] = (rng.integers(size, size=n_rows) for size in (9, *levels))
    data["part"] = 2 * data.g + rng.integers(2, size=n_rows)
    data["x1"], data["x2"], data["z"], data["y"] = rng.standard_t(5, size=(4, n_rows))
    return data.assign(w=rng.lognormal(size=n_rows), copies=rng.integers(1, 4, n_rows))


def fit_exactly(data, effects=(), weights=None, **options):
    """pyfixest's own tolerance for several fixed effects would limit the comparison."""
    formula = "y ~ x1 + x2" + f" | {' + '.join(effects)}" * bool(effects)
    demeaner = pf.MapDemeaner(fixef_tol=1e-13)
    return pf.feols(formula, data, weights=weights, fixef_rm="none", demeaner=demeaner, **options)


def by_refits(data, effects, weights, dimension, name, following=False):
    x, root = literal.with_dummies(data, NAMES, effects, weights)
    labels = np.arange(len(data)) if dimension is None else data[dimension]
    return literal.one_way(x, data.y * root, labels, name, 2, following)


def assert_slopes(result, matrix, dfs, rtol=1e-7):
    assert_close(result.matrix.loc[NAMES, NAMES], matrix, rtol)
    assert_close(result.dfs[NAMES], dfs, rtol)


@each_leave_out_case
def test_reference_case(case):
    result = mw.vcov(
        pf.feols(case["formula"], reference_array(), weights=case["aweights"]), mw.Design(**case["design"])
    )
    assert_close(result.se()[NAMES], case["se"], 1e-6)
    assert_close(result.dfs[NAMES], case["df"], 1e-6)
    assert result.df == result.dfs.min()


def test_all_forty_cases_are_there():
    assert len({json.dumps(case) for case in LEAVE_OUT}) == 40


@given(
    seed=st.integers(0, 10**6),
    effects=st.lists(st.sampled_from(["g", "f", "t", "part"]), unique=True, max_size=3),
    weights=st.sampled_from([None, "w"]),
    name=st.sampled_from(["jackknife", "cr2"]),
    count=st.sampled_from([4, 12, 30]),
    sampled=st.booleans(),
)
def test_one_dimension_equals_literal_refits(seed, effects, weights, name, count, sampled):
    data = unequal(seed, 120, count)
    design = mw.Design(sampling={"g": 0.25}) if sampled else mw.Design("g")
    fit = fit_exactly(data, effects, weights)
    result = mw.vcov(fit, design.replace(small_sample=name, repair="none"))
    assume(not any("cannot be estimated" in message for message in result.warnings))
    changes, dfs = by_refits(data, effects, weights, "g", name, sampled)
    matrix = changes.T @ changes
    if sampled:
        rows = mw.vcov(fit, mw.Design(method="ehw", small_sample="none")).matrix.loc[NAMES, NAMES].to_numpy()
        dfs, matrix = dfs * np.diag(0.75 * matrix + 0.25 * rows) / np.diag(0.75 * matrix), 0.75 * matrix + 0.25 * rows
        assume(dfs.max() < 30)
    assert_slopes(result, matrix, dfs)


@each_step
@pytest.mark.parametrize("effects", [(), ("f",), ("f", "t")])
def test_without_a_dimension_the_rows_are_the_clusters(name, effects):
    data = unequal(1)
    changes, dfs = by_refits(data, effects, "w", None, name)
    for design in (mw.Design(assignment=[]), mw.Design("g", method="ehw")):
        assert_slopes(
            mw.vcov(fit_exactly(data, effects, "w"), design.replace(small_sample=name)), changes.T @ changes, dfs
        )


@each_step
@pytest.mark.parametrize("effects", [(), ("f", "t")])
@pytest.mark.parametrize("assignment", ["g + h", [], {"x1": "g", "x2": []}])
def test_frequency_weights_equal_the_expanded_data(name, effects, assignment):
    data = unequal(2)
    design = mw.Design(assignment=assignment, attributes="z", population=1, small_sample=name)
    fits = (
        fit_exactly(data, effects, "copies", weights_type="fweights"),
        fit_exactly(data.loc[data.index.repeat(data.copies)].reset_index(), effects),
    )
    counted, expanded = (mw.vcov(fit, design) for fit in fits)
    assert_slopes(counted, expanded.matrix.loc[NAMES, NAMES], expanded.dfs[NAMES])
    assert_close(counted.wald(NAMES), expanded.wald(NAMES), 1e-7)


@each_step
@pytest.mark.parametrize("method", ["cgm", "cgm2", "subsample"])
def test_named_methods_leave_intersections_as_they_are(name, method):
    data = unequal(3, 200)
    data["y"] += 3 * (data.x1 + data.x2 * np.sin(data.g)) * (np.cos(data.g) + np.sin(data.h))
    fit = fit_exactly(data, ["t"])
    (by_g, df_g), (by_h, df_h) = (by_refits(data, ["t"], None, d, name) for d in "gh")
    influence = fit._scores @ fit._bread
    cells = influence.T @ (same(data.g) & same(data.h)) @ influence
    parts = np.array([np.sum(by_g**2, axis=0), np.sum(by_h**2, axis=0)])
    result = mw.vcov(fit, mw.Design("g + h", sampling={"g": 0.5}, method=method, small_sample=name, repair="none"))
    matrix = by_g.T @ by_g + by_h.T @ by_h - cells * (method != "cgm2")
    assert_slopes(result, matrix, parts.sum(axis=0) / (parts[0] / df_g + parts[1] / df_h))


@each_step
@pytest.mark.parametrize("shrinkage", ["leverage", "paper"])
def test_shrinkage_predicts_each_cluster_from_the_others(name, shrinkage):
    data = unequal(4)
    changes, dfs = by_refits(data, ["f"], None, "g", name)
    sums = data.assign(one=1).groupby("g")[["one", "z"]].sum().to_numpy()
    used = 1 - np.eye(len(sums)) * (shrinkage == "leverage")
    left = np.array(
        [changes[c] - sums[c] @ literal.pinv(sums * rows[:, None]) @ changes for c, rows in enumerate(used)]
    )
    design = mw.Design("g", attributes="z", population=0.7, shrinkage=shrinkage, small_sample=name)
    assert_slopes(mw.vcov(fit_exactly(data, ["f"]), design), 0.3 * changes.T @ changes + 0.7 * left.T @ left, dfs)


@each_step
def test_a_dimension_per_regressor(name):
    fit = fit_exactly(unequal(5), ["t"])
    result = mw.vcov(fit, mw.Design(assignment={"x1": "g", "x2": []}, small_sample=name))
    for x, own in {"x1": "g", "x2": []}.items():
        assert_close(result.tidy().loc[x], mw.vcov(fit, mw.Design(assignment=own, small_sample=name)).tidy().loc[x])


@each_step
@pytest.mark.parametrize("model", ["iv", "poisson", "logit", "probit"])
def test_other_models_are_their_last_least_squares_step(name, model, data):
    fit, effects = MODELS[model](data), ["t"] * (model != "logit")
    index, regressors = np.ravel(fit._Y_hat_link), data[NAMES].copy()
    if model == "iv":
        regressors["x1"] = pf.feols("x1 ~ instrument + other_instrument + x2 | t", data, weights="w").predict()
        weights, residuals = data.w, data.y - index
    elif model == "probit":
        ratio = (2 * data.binary - 1) * stats.norm.pdf(index) / stats.norm.cdf((2 * data.binary - 1) * index)
        weights, residuals = ratio * (ratio + index), 1 / (ratio + index)
    else:
        mean = np.exp(index) if model == "poisson" else stats.logistic.cdf(index)
        weights = mean if model == "poisson" else mean * (1 - mean)
        residuals = (data["count" if model == "poisson" else "binary"] - mean) / weights
    x, root = literal.with_dummies(regressors.assign(t=data.t, w=weights), NAMES, effects, "w")
    changes, dfs = literal.one_way(x, residuals * root, data.g, name, 2)
    assert_slopes(mw.vcov(fit, mw.Design("g", small_sample=name)), changes.T @ changes, dfs, 1e-5)


@each_step
def test_a_contrast_has_its_own_scale_and_df(name):
    data, contrast = unequal(6), np.array([1, -2.0])
    x, root = literal.with_dummies(data, NAMES, ["f"], "w")
    maps = literal.change_maps(x, data.g, name, 2)
    scale, df = literal.calibration(maps, x, data.g, contrast, name)
    result = mw.vcov(fit_exactly(data, ["f"], "w"), mw.Design("g", small_sample=name))
    tstat = (contrast @ result.coef() - 0.5) / (scale * np.linalg.norm(maps @ (data.y * root).to_numpy() @ contrast))
    assert_close(result.wald(contrast, 0.5), [tstat**2, 2 * stats.t.sf(abs(tstat), df), df])


@each_step
@pytest.mark.parametrize("design", [mw.Design("g + h"), mw.Design(assignment="h", sampling={"g": 0.4})])
def test_a_joint_test_does_not_depend_on_its_spelling(name, design, data):
    result = mw.vcov(MODELS["ols"](data), design.replace(small_sample=name))
    assert_close(result.wald([[0, 1, 3], [0, -2, 1]], [4, -1]), result.wald(NAMES, [1, 1]))
    assert_close(result.wald([0, 1, 1e-9]), result.wald("x1"), 1e-6)
    assert result.wald("x1")["pvalue"] == pytest.approx(result.pvalue()["x1"])
    coef, block = result.coef()[NAMES], result.matrix.loc[NAMES, NAMES]
    assert result.wald(NAMES, distribution="chi2")["statistic"] == pytest.approx(coef @ np.linalg.solve(block, coef))


def test_a_joint_test_with_too_few_df_is_refused(data):
    result = mw.vcov(pf.feols("y ~ x1 + x2 + C(kind) + z1 + z2", data), mw.Design("t", small_sample="cr2"))
    few = pf.feols("y ~ x1 + x2 + z1 + z2 + instrument", data.assign(k=np.minimum(data.g, 5)))
    assert result.wald(NAMES)["df"] > 1
    with pytest.raises(mw.DesignError, match="too few to test them jointly"):
        mw.vcov(few, mw.Design("k", small_sample="jackknife")).wald(["x1", "x2", "z1", "z2", "instrument"])


@pytest.mark.slow
def test_cr2_and_hotelling_equal_clubsandwich(r):
    if not r_has("clubSandwich"):
        pytest.skip("needs R's clubSandwich")
    r("""
        data(MortalityRates, package = "clubSandwich")
        d <- subset(MortalityRates, cause == "Motor Vehicle" & year <= 1983 & !is.na(beertaxa))
        fit <- lm(mrate ~ legal + beertaxa + factor(state) + factor(year), d)
        V <- clubSandwich::vcovCR(fit, d$state, "CR2")
        single <- clubSandwich::coef_test(fit, V, coefs = 2:3)
        test <- function(R) {
            found <- clubSandwich::Wald_test(fit, cbind(0, R, matrix(0, nrow(R), ncol(V) - 3)), V, test = "HTZ")
            c(found$Fstat, found$p_val, found$df_denom)
        }
    """)
    data = pd.DataFrame(
        {name: np.array(r(f"as.numeric(d${name})")) for name in ["mrate", "legal", "beertaxa", "state", "year"]}
    )
    fit = pf.feols("mrate ~ legal + beertaxa | state + year", data, vcov=mw.Design("state", small_sample="cr2"))
    assert_close(
        fit.tidy()[["Std. Error", "df", "Pr(>|t|)"]].T.to_numpy().ravel(),
        r("with(single, c(SE, df_Satt, p_Satt))"),
        1e-6,
    )
    assert_close(fit.wald_test(), r("test(diag(2))"), 1e-6)
    assert_close(fit.wald_test(np.array([[1.0, -2]])), r("test(rbind(c(1, -2)))"), 1e-6)
    assert_close(fit.tidy().loc["legal", ["Std. Error", "df"]], [2.5130822, 24.578519], 1e-6)
    assert_close(fit.wald_test()[["statistic", "df"]], [5.670975, 11.581169], 1e-6)


@each_step
@pytest.mark.parametrize("n_pairs", [15, 3000, 40_000])
def test_pairs_give_the_paired_t_test(name, n_pairs):
    rng, village = np.random.default_rng(0), np.arange(4 * n_pairs) // 2
    data = pd.DataFrame(
        {"village": village, "pair": village // 2, "x": village % 2, "y": rng.normal(size=len(village))}
    )
    means = data.groupby("village").y.mean().to_numpy()
    paired = stats.ttest_rel(means[1::2], means[::2])
    result = mw.vcov(pf.feols("y ~ x | pair", data), mw.Design("village", small_sample=name))
    assert result.tstat()["x"] == pytest.approx(paired.statistic, rel=1e-8)
    # Pairs attain the bound that serves for many clusters.
    assert result.df == pytest.approx(paired.df, rel=1e-8)
    assert ("lower bound" in result.explain()) == (n_pairs > 1000)


@each_step
@pytest.mark.parametrize("effects", [("g", "t"), ("t",), ()])
def test_one_treated_cluster_is_named_and_does_not_get_a_tiny_error(name, effects, data):
    data = data.assign(g="s" + data.g.astype(str), x1=((data.g == 7) & (data.t > 5)) * 1.0)
    design = mw.Design("g", small_sample=name)
    with pytest.warns(mw.InferenceWarning, match="'x1' cannot be estimated without cluster 's7' of 'g'.*randomization"):
        result = mw.vcov(fit_exactly(data, effects), design)
    assert result.se()["x1"] > 0.7 * abs(result.coef()["x1"])
    assert result.dfs["x1"] < 1.5
    assert result.se()["x2"] == pytest.approx(np.linalg.norm(by_refits(data, effects, None, "g", name)[0][:, 1]))
    rescaled = mw.vcov(fit_exactly(data.assign(x1=1e-3 * data.x1), effects), design)
    assert_close(rescaled.tstat(), result.tstat(), 1e-7)


def test_an_unidentified_coefficient_follows_the_pseudo_inverse(data):
    data = data.assign(x1=((data.g == 7) & (data.t > 5)) * 1.0)
    changes, dfs = by_refits(data, ["g", "t"], None, "g", "jackknife")
    assert_slopes(
        mw.vcov(fit_exactly(data, ["g", "t"]), mw.Design("g", small_sample="jackknife")), changes.T @ changes, dfs
    )


@each_step
def test_dummies_equal_absorbed_effects(name, data):
    design = mw.Design("g + h", small_sample=name, repair="none")
    absorbed, dummies = (
        mw.vcov(fit_exactly(data, ["g", "t"]), design),
        mw.vcov(pf.feols("y ~ x1 + x2 + C(g) + C(t)", data), design),
    )
    assert_slopes(dummies, absorbed.matrix, absorbed.dfs)
    assert "absorb it as a fixed effect" in dummies.warnings[0]
    assert "'x1'" not in dummies.warnings[0]


@each_step
def test_units_origins_and_row_order_do_not_matter(name, data):
    design = mw.Design(assignment="h", sampling={"g": 0.4}, small_sample=name)
    moved = data.assign(x1=1e-4 * data.x1, x2=data.x2 + 1e4).sample(frac=1, random_state=1)
    first, second = (
        mw.vcov(MODELS["ols"](frame), design).tidy().loc[NAMES, ["t value", "df"]] for frame in (data, moved)
    )
    np.testing.assert_allclose(first, second, rtol=1e-5)


@each_step
@pytest.mark.parametrize("sampled", [False, True])
def test_every_way_to_the_traces_agrees(name, sampled, monkeypatch):
    """By cross-products or by probes, and with dense or sparse loadings."""
    fit = fit_exactly(unequal(7, 400, 60), ["f", "t"], "w")
    design = mw.Design(sampling={"g": 0.3 if sampled else None}, small_sample=name)

    def numbers():
        result = mw.vcov(fit, design)
        return [*result.se(), *result.dfs, *result.wald()]

    expected = numbers()
    for module, setting in [
        ("loadings", "_DENSE_CELLS"),
        ("effects", "_DENSE_CELLS"),
        ("covariance", "_WIDEST_CORE"),
    ]:
        monkeypatch.setattr(f"mwinfer._core.leave_out.{module}.{setting}", 0)
        assert_close(numbers(), expected)


def test_random_probes_keep_the_standard_error_exact(monkeypatch):
    fit = fit_exactly(unequal(8, 3000, 900, (700, 5)), ["f", "t"])
    design = mw.Design("g", small_sample="jackknife")
    exact = mw.vcov(fit, design)
    monkeypatch.setattr(covariance, "_WIDEST_CORE", 0)
    monkeypatch.setattr(covariance, "_EXACT_WORK", 0)
    probed = mw.vcov(fit, design)
    assert_close(probed, exact)
    assert_close(probed.dfs, exact.dfs, 0.03)
    assert "random draws" in probed.explain() and "approximat" not in exact.explain()


@pytest.mark.parametrize("lowest", [1, 0.9, 0.3, 1e-3, 1e-8])
def test_the_rule_for_an_inverse_root(lowest):
    (shifts, weights), x = kernel.inverse_root_rule(lowest), np.geomspace(lowest, 1, 200)
    assert_close((weights / (x[:, None] + shifts)).sum(axis=1), x**-0.5, 1e-7 if lowest < 1e-6 else 1e-9)


def workers_and_firms(moving):
    rng, worker = np.random.default_rng(0), np.repeat(np.arange(1500), 5)
    spell = np.cumsum((rng.random(len(worker)) < moving) | (np.arange(len(worker)) % 5 == 0))
    region = rng.integers(40, size=1500)[worker]
    firm = ((region + (rng.random(len(worker)) < 0.3)[spell]) % 40) * 15 + rng.integers(15, size=len(worker))[spell]
    year = np.arange(len(worker)) % 5
    x1 = (year >= rng.integers(1, 7, 600)[firm]) * 1.0
    data = pd.DataFrame({"worker": worker, "firm": firm, "year": year, "region": firm // 15, "x1": x1})
    data["industry"] = rng.integers(25, size=600)[firm]
    return data.assign(
        x2=rng.normal(size=len(data)), y=rng.normal(size=len(data)) + rng.normal(size=(40, 5))[firm // 15, year]
    )


@pytest.mark.thorough
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "moving", "dimension"),
    [
        ("jackknife", 0.1, "worker"),
        ("jackknife", 0.5, "firm"),
        ("jackknife", 0.1, "industry"),
        ("jackknife", 0.1, []),
        ("cr2", 0.5, "region"),
        ("cr2", 0.1, []),
    ],
)
@pytest.mark.slow
def test_too_many_levels_are_approximated_within_two_percent(name, moving, dimension, monkeypatch):
    fit = pf.feols("y ~ x1 + x2 | worker + firm + year", workers_and_firms(moving), demeaner=pf.LsmrDemeaner())
    design = mw.Design(assignment=dimension, small_sample=name)
    exact = mw.vcov(fit, design)
    monkeypatch.setattr("mwinfer._core.leave_out.effects.MOST_LEVELS", 500)
    approximate = mw.vcov(fit, design)
    assert_close(approximate.se(), exact.se(), 0.02)
    assert_close(*(stats.t.ppf(0.975, result.dfs) for result in (approximate, exact)), 0.005)
    assert "so it is approximated" in approximate.explain() and "leverage to count" not in exact.explain()
