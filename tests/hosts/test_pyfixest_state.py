"""Nothing that a fit caches outlives the variance that it came from."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
from scipy import stats
from support import MODELS, TWO_WAY, assert_close, each_model

import mwinfer as mw
from mwinfer._hosts.wrapping import handled

CACHED = [
    "_f_statistic",
    "_wald_statistic",
    "_p_value",
    "_dfd",
    "_df_t",
    "_f_stat_1st_stage",
    "_p_value_1st_stage",
    "_G",
]


def state(fit):
    first = getattr(fit, "_model_1st_stage", None)
    numbers = {name: np.ravel(getattr(fit, name)).tolist() for name in [*CACHED, "_eff_F"] if hasattr(fit, name)}
    return {**numbers, "se": list(fit._se), "label": fit._vcov_type_detail, "first": first and state(first)}


def assert_same_state(actual, expected):
    assert actual.keys() == expected.keys()
    for name, value in expected.items():
        if isinstance(value, dict):
            assert_same_state(actual[name], value)
        else:
            assert actual[name] == pytest.approx(value), name


@each_model
@pytest.mark.parametrize("theirs", ["hetero", {"CRV1": "t"}])
def test_a_switch_equals_a_fresh_fit_in_both_directions(model, theirs, data):
    for first, second in [(theirs, TWO_WAY), (TWO_WAY, theirs)]:
        switched, fresh = model(data, vcov=first), model(data, vcov=second)
        if switched._is_iv:
            switched.IV_Diag(), fresh.IV_Diag()
        assert_same_state(state(switched.vcov(second)), state(fresh))


@pytest.fixture
def event_study():
    pytest.importorskip("numpy", "2.1", reason="pyfixest's saturated event study needs numpy 2.1")
    rng, (unit, year) = np.random.default_rng(0), np.divmod(np.arange(3000), 5)
    data = pd.DataFrame({"id": unit, "year": year + 1, "state": unit // 20, "g": np.array([0, 3, 4])[unit // 20 % 3]})
    data["y"] = rng.normal(size=(30, 5))[data.state, year] + 0.3 * rng.normal(size=3000)
    return pf.event_study(data, "y", "id", "year", "g", estimator="saturated")


def drawn_limits(fit):
    fit.iplot()
    limits = np.concatenate([c.get_paths()[0].vertices[:, 1] for c in plt.gca().collections])
    plt.close("all")
    return np.unique(limits)


def test_an_event_study_plots_the_current_intervals(event_study):
    before = event_study.aggregate()
    for vcov in (mw.Design(assignment="state"), "hetero", mw.Design("state", small_sample="jackknife"), {"CRV1": "id"}):
        assert_close(drawn_limits(event_study.vcov(vcov)), np.unique(event_study.tidy()[["2.5%", "97.5%"]]))
    np.testing.assert_allclose(event_study.aggregate().astype(float), before.astype(float))


@pytest.mark.parametrize("small_sample", [None, "jackknife"])
def test_an_event_study_aggregates_on_the_designs_df(small_sample, event_study):
    design = mw.Design(assignment="state", small_sample=small_sample)
    table, result = event_study.vcov(design).aggregate().astype(float), mw.vcov(event_study, design)
    # The two cohorts are of one size.
    weights = [0.5 * ("rel_time::0.0:" in name) for name in result.coef().index]
    test = result.wald(weights)
    assert_close([table["t value"][0] ** 2, table["Pr(>|t|)"][0]], test[:2])
    margin = stats.t.ppf(0.975, test.get("df", 29)) * table["Std. Error"][0]
    assert table["97.5%"][0] == pytest.approx(table.Estimate[0] + margin)


def test_update_cannot_leave_the_variance_behind(data):
    fit, new = MODELS["ols"](data, vcov=TWO_WAY), (np.ones((50, 3)), np.full(50, 9.0))
    before = fit.tidy()
    with pytest.raises(mw.DesignError, match="Fit again on all the rows"):
        fit.update(*new, inplace=True)
    assert_close(fit.update(*new), MODELS["ols"](data).update(*new))
    assert fit.tidy().equals(before)
    fit.vcov("iid").update(*new, inplace=True)
    with pytest.raises(mw.DesignError, match="changed after fitting"):
        fit.vcov(TWO_WAY)


def test_estimates_that_were_changed_are_not_reported(data):
    fit = MODELS["ols"](data, vcov=TWO_WAY)
    fit._beta_hat = fit._beta_hat + 1
    for report in (fit.tidy, fit.confint):
        with pytest.raises(mw.DesignError, match="changed after the design"):
            report()


def test_a_fit_that_would_not_report_our_errors_is_left_alone(data, monkeypatch):
    fit = MODELS["iv"](data, vcov="hetero")
    before, own = state(fit), fit._vcov
    monkeypatch.setattr(type(fit), "_vcov", property(lambda self: own), raising=False)
    with pytest.raises(mw.DesignError, match="does not report the design's standard errors"):
        fit.vcov(TWO_WAY)
    assert state(fit) == before


def test_a_failed_switch_of_several_models_keeps_every_label(data):
    fits = pf.feols("y + z1 ~ x1", data, vcov=TWO_WAY)
    before = [state(fit) for fit in fits.to_list()]
    with pytest.raises((KeyError, ValueError)):
        fits.vcov({"CRV1": "nowhere"})
    assert [state(fit) for fit in fits.to_list()] == before


def test_an_argument_that_a_wrapper_does_not_know_is_refused():
    def confint(self, alpha=0.05, novel=1.0, **more):
        raise AssertionError("not called")

    assert handled(confint, ["alpha"], None, 0.1, novel=1.0) == {"alpha": 0.1}
    for given in ({"novel": 2.0}, {"unheard": True}):
        with pytest.raises(mw.DesignError, match=f"cannot honour `{next(iter(given))}`"):
            handled(confint, ["alpha"], None, **given)


@pytest.mark.skipif(not hasattr(pf.estimation.Feols, "evalue"), reason="needs pyfixest's development version")
def test_the_development_versions_inference_types(data):
    fit = MODELS["ols"](data, vcov=TWO_WAY)
    assert_close(fit.confint(inference_type="simult", seed=1), mw.vcov(fit, TWO_WAY).confint(joint=True, seed=1))
    for call in (lambda: fit.confint(inference_type="savi"), lambda: fit.confint(mixture_precision=2.0), fit.evalue):
        with pytest.raises(mw.DesignError):
            call()


ODD = "a_b^c%d&e#f$g{h}i~j\\k<l>@m"


@pytest.mark.parametrize("small_sample", [None, "cr2"])
def test_names_stay_text_in_tables(small_sample, data):
    fit = MODELS["ols"](data.assign(**{ODD: data.g}), vcov=mw.Design([ODD, "h^t"], small_sample=small_sample))
    latex = (
        r"a\_b\textasciicircum{}c\%d\&e\#f\$g\{h\}i\textasciitilde{}j\textbackslash{}k\textless{}l\textgreater{}@m (30"
    )
    assert latex in pf.etable([fit, fit], type="tex") and r"h\textasciicircum{}t (" in pf.etable([fit], type="tex")
    assert r"a\_b^c%d&e\#f\$g{h}i\~j\\k\<l\>\@m (30" in pf.etable([fit], type="typst")
    assert "k&lt;l&gt;" in pf.etable([fit], type="gt").as_raw_html()
    assert any(ODD in cell for cell in pf.etable([fit], type="df").to_numpy(str).ravel())


def test_names_stay_text_in_reports_and_plots(data):
    odd = "<b>$\\frac{ & $"
    fit, design = pf.feols("y ~ x1", data.assign(**{odd: data.g.map("$\\oops{{{}$".format)})), mw.Design([odd])
    for report in (
        mw.compare(fit, design),
        mw.diagnose(fit, design),
        mw.check_coverage(fit, "x1", design, 10, 1, effects_by=odd),
    ):
        assert odd in " ".join(repr(report).split())
        assert not re.search("<b>[$]", report._repr_html_())
        report.plot().canvas.draw()
    plt.close("all")


def test_an_event_studys_joint_test_keeps_the_jackknifes_df(event_study):
    design = mw.Design("state", small_sample="jackknife")
    later = [name for name in event_study.coef().index if float(name.split("::")[1].split(":")[0]) > 0]
    assert_close(event_study.vcov(design).test_treatment_heterogeneity(), mw.vcov(event_study, design).wald(later))
