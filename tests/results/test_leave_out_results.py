"""Each coefficient's df reaches every table, plot and test, and survives storage."""

import copy
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pyfixest as pf
import pytest
from scipy import stats
from support import MIXED, MODELS, assert_close, each_model, each_step

import mwinfer as mw

JACKKNIFE = mw.Design("g + h", small_sample="jackknife")


@each_model
def test_tables_use_each_coefficients_df(model, data, capsys):
    fit = model(data, vcov=JACKKNIFE)
    result = mw.vcov(fit, JACKKNIFE)
    coef, se, dfs = result.coef(), result.se(), result.dfs
    assert dfs.max() > dfs.min() + 1 and result.df == dfs.min()
    for table in (result.tidy(0.1), fit.tidy(0.1)):
        assert_close(table["df"], dfs)
        assert_close(table["Pr(>|t|)"], 2 * stats.t.sf(abs(coef / se), dfs))
        assert_close(table["95.0%"], coef + stats.t.ppf(0.95, dfs) * se)
    assert_close(fit.confint(keep="x2")["2.5%"], result.tidy().loc[["x2"], "2.5%"])
    assert_close(fit.wald_test(), result.wald())
    fit.summary()
    printed = capsys.readouterr().out
    assert f"jackknife; df {dfs.min():.1f} to {dfs.max():.1f}" in printed and f"{dfs['x2']:.3f}" in printed


def test_the_df_column_appears_only_where_the_df_differ(data):
    plain, single = mw.vcov(MODELS["ols"](data), MIXED), pf.feols("y ~ x1 | t", data, vcov=JACKKNIFE)
    assert "df" not in plain.tidy() and "df" not in single.tidy()
    assert set(plain.dfs) == {plain.df}


def test_etable_and_coefplot(data):
    fit = MODELS["ols"](data, vcov=JACKKNIFE)
    table = mw.vcov(fit, JACKKNIFE).tidy()
    cells = " ".join(pf.etable([fit], type="df", coef_fmt="p:.6f").to_numpy(str).ravel())
    assert all(f"{p:.6f}" in cells for p in table["Pr(>|t|)"]) and "jackknife" in cells
    figure = pf.coefplot([fit], plot_backend="matplotlib")
    ends = np.concatenate(
        [np.ravel(c.get_segments()) for c in figure.axes[0].collections if hasattr(c, "get_segments")]
    )
    plt.close(figure)
    assert all(np.isclose(ends, bound).any() for bound in table[["2.5%", "97.5%"]].to_numpy().ravel())


def test_joint_intervals_use_each_df(data):
    result = mw.vcov(MODELS["ols"](data), JACKKNIFE)
    critical = (result.confint(joint=True, reps=100_000)["97.5%"] - result.coef()) / result.se()
    assert (stats.t.isf(0.025, result.dfs) < critical).all()
    assert (critical < 1.02 * stats.t.isf(0.025 / 3, result.dfs)).all()
    assert critical.idxmax() == result.dfs.idxmin()


@each_step
def test_the_first_stage(name, data):
    design = JACKKNIFE.replace(small_sample=name)
    fit = MODELS["iv"](data, vcov=design)
    alone = mw.vcov(pf.feols("x1 ~ instrument + other_instrument + x2 | t", data, weights="w"), design)
    assert_close(fit._model_1st_stage.tidy().loc[alone.coef().index], alone.tidy())
    assert_close([fit._f_stat_1st_stage, fit._p_value_1st_stage], alone.wald(["instrument", "other_instrument"])[:2])


def test_a_lean_fit_can_still_test(data):
    lean = MODELS["fixed effects"](data, vcov=JACKKNIFE, lean=True)
    assert_close(lean.wald_test(), mw.vcov(MODELS["fixed effects"](data), JACKKNIFE).wald())


@each_step
def test_a_stored_result_keeps_its_df_and_its_tests(name, data):
    design = JACKKNIFE.replace(small_sample=name, attributes="z1", population=1)
    for result in (mw.vcov(MODELS["fixed effects"](data), design), mw.ape(MODELS["logit"](data), None, design)):
        assert b"mwinfer._" not in pickle.dumps(result)
        stored = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(result))))
        assert stored.tidy().equals(result.tidy())
        for restrictions in (None, [1, -2]):
            assert_close(stored.wald(restrictions), result.wald(restrictions))


def test_a_stored_result_refuses_a_test_that_it_cannot_calibrate(data):
    result = mw.vcov(MODELS["ols"](data), MIXED.replace(small_sample="jackknife"))
    stored = pickle.loads(pickle.dumps(result))
    assert stored.wald("x1").equals(result.wald("x1"))
    assert copy.deepcopy(result).wald().equals(result.wald())
    with pytest.raises(mw.DesignError, match="from the fit again"):
        stored.wald()


def test_the_explanation_says_what_is_ours(data):
    one_way, two_way = (mw.vcov(MODELS["ols"](data), d).explain() for d in (JACKKNIFE.replace(cluster="g"), JACKKNIFE))
    assert "Hansen" in one_way and "mwinfer's own" not in one_way
    assert "mwinfer's own" in two_way
