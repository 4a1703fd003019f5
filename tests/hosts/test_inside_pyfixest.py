"""A design as pyfixest's `vcov=`."""

import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
from scipy import stats
from support import MIXED, MODELS, REFERENCE, TWO_WAY, assert_close, each_model

import mwinfer as mw


@each_model
def test_every_route_gives_the_same_table(model, data):
    expected = mw.vcov(model(data), MIXED)
    lean = model(data, vcov=MIXED, lean=True)
    for fit in (
        model(data, vcov=MIXED),
        model(data).vcov(MIXED),
        lean,
        model(data, vcov=MIXED, store_data=False),
    ):
        assert_close(fit.tidy(0.1), expected.tidy(0.1))
        assert_close(fit.confint().to_numpy().ravel(), expected.confint().to_numpy().ravel())
        assert_close(fit.wald_test(), expected.wald())
    assert mw.vcov(lean, MIXED).explain() == expected.explain()
    assert_close(expected.pvalue(), 2 * stats.t.sf(abs(expected.tstat()), expected.df))


@each_model
def test_printouts_show_the_label_counts_and_df(model, data, capsys):
    fit, result = model(data, vcov=MIXED), mw.vcov(model(data), MIXED)
    assert result.label == "Design: h (24, assigned), g (30, sampled 0.4); shrunk; df 21"
    fit.summary()
    assert result.label in capsys.readouterr().out
    table = pf.etable([fit, model(data)], type="df").to_string()
    assert result.label in table
    assert f"({result.se()['x1']:.3f})" in table


def test_coefplot_draws_our_intervals(data):
    fit = MODELS["poisson"](data, vcov=TWO_WAY)
    figure = pf.coefplot([fit], plot_backend="matplotlib")
    ends = np.concatenate(
        [np.ravel(c.get_segments()) for c in figure.axes[0].collections if hasattr(c, "get_segments")]
    )
    plt.close(figure)
    assert all(np.isclose(ends, bound).any() for bound in mw.vcov(fit, TWO_WAY).confint().to_numpy().ravel())


def test_joint_intervals_and_selection_use_our_df(data):
    fit = MODELS["logit"](data, vcov=mw.Design("t"))
    assert_close(fit.confint(keep="x1", joint=True, seed=1, reps=400_000), fit.confint(keep="x1"), 0.02)
    assert (fit.confint(joint=True, seed=1)["2.5%"] < fit.confint()["2.5%"]).all()
    assert list(fit.confint(drop="x").index) == ["Intercept"]


def test_wald_test(data):
    fit = MODELS["ols"](data, vcov=TWO_WAY)
    result, R, q = mw.vcov(fit, TWO_WAY), np.array([[0, 1, -1], [1, 0, 0]]), np.array([0.1, 2])
    gap = R @ result.coef() - q
    statistic = gap @ np.linalg.solve(R @ result.matrix @ R.T, gap)
    assert_close(fit.wald_test(R, q), [statistic / 2, stats.f.sf(statistic / 2, 2, 23)])
    assert_close(fit.wald_test(R, q, "chi2"), [statistic, stats.chi2.sf(statistic, 2)])
    assert_close(result.wald("x1")["pvalue"], result.pvalue()["x1"])


def test_more_coefficients_than_clusters(data):
    fit = pf.feols("y ~ x1 + C(g)", data, vcov=mw.Design("t"))
    assert (fit.se() > 0).all()
    assert fit.wald_test(np.eye(31)[:2])["pvalue"] > 0
    with pytest.raises(mw.DesignError, match="31 restrictions has rank 11"):
        fit.wald_test()


@pytest.mark.parametrize("afterwards", [False, True])
def test_iv_first_stage(data, afterwards):
    fit = MODELS["iv"](data).vcov(MIXED) if afterwards else MODELS["iv"](data, vcov=MIXED)
    first = mw.vcov(pf.feols("x1 ~ instrument + other_instrument + x2 | t", data, weights="w"), MIXED)
    assert_close(fit._model_1st_stage.tidy(), first.tidy())
    assert_close([fit._f_stat_1st_stage, fit._p_value_1st_stage], first.wald(["instrument", "other_instrument"]))
    fit.IV_Diag()
    assert fit._model_1st_stage._vcov_type_detail == first.label


def test_several_models_each_on_their_own_rows(data):
    data.loc[:40, "count"], data["half"] = np.nan, data.t % 2
    formula = "y + count ~ sw(x1, x2) | t"
    during, after = pf.feols(formula, data, vcov=MIXED, fsplit="half"), pf.feols(formula, data, fsplit="half")
    results = mw.vcov(after, MIXED, data)
    assert len(results) == 12
    for one, other, result in zip(during.to_list(), after.vcov(MIXED).to_list(), results.values(), strict=True):
        rows = data[data.half == one._sample_split_value] if one._sample_split_value in (0, 1) else data
        expected = pf.feols(one._fml, rows, vcov=MIXED).se()
        assert_close([one.se().item(), other.se().item(), result.se().item()], [expected.item()] * 3)


def test_one_mapping_serves_models_that_lack_a_regressor(data):
    fits = pf.feols("y ~ csw(x1, x2)", data, vcov=mw.Design(assignment={"x1": "g", "x2": "h"}, small_sample="none"))
    expected = pf.feols("y ~ x1", data, vcov=mw.Design("g", small_sample="none")).se()["x1"]
    assert_close(fits.fetch_model(0).se()["x1"], expected)


@each_model
@pytest.mark.parametrize("other", ["iid", "hetero", {"CRV1": "g"}])
def test_switching_back_restores_pyfixest(model, other, data):
    fit = model(data, vcov=MIXED).vcov(other)
    pd.testing.assert_frame_equal(fit.tidy(), model(data, vcov=other).tidy())
    assert "Design" not in pf.etable([fit], type="df").to_string()


def test_a_failed_switch_keeps_the_design(data):
    fit = MODELS["ols"](data, vcov=MIXED)
    with pytest.raises(KeyError):
        fit.vcov({"CRV1": "nowhere"})
    assert fit._vcov_type_detail == mw.vcov(fit, MIXED).label


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: fit.wildboottest(99, param="x1"),
        lambda fit: fit.ritest("x1"),
        lambda fit: fit.ccv("x1"),
        lambda fit: fit.decompose(decomp_var="x1"),
        lambda fit: pf.rwolf([fit, fit], "x1", 99, 1),
        lambda fit: pf.wyoung([fit, fit], "x1", 99, 1),
    ],
)
def test_resampling_says_that_it_cannot_honour_a_design(call, data):
    with pytest.raises(mw.DesignError, match="cannot honour a design"):
        call(MODELS["ols"](data, vcov=TWO_WAY))


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_fits_without_usable_scores_are_refused(data):
    with pytest.raises(mw.DesignError, match="no scores"):
        pf.quantreg("y ~ x1", data, vcov=TWO_WAY)
    with pytest.raises(mw.DesignError, match=r"no scores.*`mw.did2s`"):
        mw.vcov(pf.did2s(data, "y", "~ 0 | t", "~ x1", "x1", "g"), TWO_WAY)
    with pytest.raises(mw.DesignError, match="kept no data"):
        mw.vcov(MODELS["ols"](data, lean=True), TWO_WAY)


def test_an_unknown_pyfixest_layout_is_refused(data):
    fit = MODELS["ols"](data)
    del fit._vcov
    with pytest.raises(mw.DesignError, match="does not know the layout"):
        mw.vcov(fit, TWO_WAY)


def run_python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout


@pytest.mark.slow
def test_either_import_order_and_no_change_to_other_values():
    script = f"""
import pandas as pd
data = pd.read_csv({str(REFERENCE / "array.csv")!r})
for vcov in [None, "HC3", {{"CRV1": "g + h"}}, {{"CRV3": "g"}}]:
    fit = pf.feols("y ~ x1", data, vcov=vcov)
    print(fit.tidy().to_numpy().tolist(), fit.wald_test().tolist(), pf.etable([fit], type="df"))
"""
    design = 'print(pf.etable([pf.feols("y ~ x1", data, vcov=mw.Design("g + h"))], type="df").to_string())'
    alone = run_python("import pyfixest as pf" + script)
    first = run_python("import mwinfer as mw, pyfixest as pf" + script + design)
    last = run_python("import pyfixest as pf; pf.feols; pf.etable; import mwinfer as mw" + script + design)
    assert first == last
    assert first.startswith(alone)
    assert "Design: g (30, assigned)" in first


def test_the_core_imports_no_host_and_no_plotting():
    modules = run_python("import sys, mwinfer; print(*sys.modules)").split()
    assert not {"pyfixest", "matplotlib", "statsmodels", "scipy.stats", "formulaic"} & set(modules)


def test_a_model_without_coefficients_is_passed_over(data):
    assert len(mw.vcov(pf.feols("y ~ csw0(x1, x2) | t", data), TWO_WAY)) == 2
