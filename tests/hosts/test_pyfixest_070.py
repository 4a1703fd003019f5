"""The 0.70 layout, on a stand-in: it gives 0.60's numbers, and the proof catches a pyfixest that differs."""

import dataclasses
import subprocess
import sys

import formulaic
import numpy as np
import pyfixest as pf
import pyfixest_070
import pytest
from pyfixest_070 import component
from support import MODELS, ROOT, TWO_WAY, assert_close

import mwinfer as mw

JACKKNIFE = mw.Design("g", small_sample="jackknife")


@pytest.mark.parametrize("design", [TWO_WAY, JACKKNIFE], ids=repr)
@pytest.mark.parametrize("model", MODELS)
def test_every_route_gives_what_it_gives_in_060(model, design, data, monkeypatch):
    expected = MODELS[model](data, vcov=design)
    effects, test = (call(expected, "x1", design) for call in (mw.ape, mw.score_test))
    pyfixest_070.install(monkeypatch)
    plain = MODELS[model](data)
    assert not hasattr(plain, "_scores")
    assert_close(mw.ape(plain, "x1", design).tidy(), effects.tidy(), 1e-6)
    assert_close(mw.score_test(plain, "x1", design).pvalue, test.pvalue, 1e-5)
    for found in (mw.vcov(plain, design), MODELS[model](data, vcov=design), plain.vcov(design)):
        assert_close(found.tidy(), expected.tidy(), 1e-6)
        assert_close(found.confint(0.1), expected.confint(0.1), 1e-6)
    assert plain.variance_covariance.spec.vcov_type == expected._vcov_type
    assert_close(plain.wald_test().pvalue, expected.wald_test()["pvalue"], 1e-5)


def test_the_first_stage_follows_the_design_and_pyfixests_own_variance_returns(data, monkeypatch):
    strengths = [MODELS["iv"](data, vcov=vcov)._f_stat_1st_stage for vcov in (JACKKNIFE, {"CRV1": "h"})]
    pyfixest_070.install(monkeypatch)
    for fit in (MODELS["iv"](data, vcov=JACKKNIFE), MODELS["iv"](data).vcov(JACKKNIFE)):
        assert_close(fit.first_stage.diagnostics.f_stat, strengths[0], 1e-6)
        assert_close(fit.vcov({"CRV1": "h"}).first_stage.diagnostics.f_stat, strengths[1], 1e-6)


def test_a_lean_fit_an_index_and_a_subpopulation(data, monkeypatch):
    data = data.assign(y=data.y.where(data.g % 3 > 0), s=data.g % 4).set_index("g")
    design = mw.Design(sampling="g", strata="s")
    expected = pf.feols("y ~ x1", data, vcov=design).se()
    pyfixest_070.install(monkeypatch)
    assert_close(pf.feols("y ~ x1", data, vcov=design, lean=True).se(), expected)
    assert_close(mw.vcov(pf.feols("y ~ x1", data, lean=True), design, data=data).se(), expected)


@pytest.mark.parametrize("step", ["jackknife", "cr2", "none"])
def test_absorbed_slopes_give_what_their_dummies_do(step, data, monkeypatch):
    data, design = data.assign(year=2000.0 + data.t), mw.Design("g", small_sample=step)
    expected = mw.vcov(pf.feols("y ~ x1 + x2 + C(g):year | g + t", data, weights="w"), design)
    pyfixest_070.install(monkeypatch)
    fit = pf.feols("y ~ x1 + x2 | g[year] + t", data, weights="w")
    assert_close(mw.vcov(fit, design).tidy(), expected.tidy().loc[["x1", "x2"]], 1e-5)
    with pytest.raises(mw.DesignError, match=r"slopes 'g\[year\]' to lie within one cluster"):
        mw.vcov(fit, JACKKNIFE.replace(cluster="h"))
    with pytest.raises(mw.DesignError, match=r"cannot absorb the slopes 'g\[year\]'"):
        mw.wild_test(fit, "x1", design)


def test_a_slope_and_an_offset_may_be_expressions(data, monkeypatch):
    data = data.assign(square=data.t**2.0, **{"log(w)": np.log(data.w)})
    pyfixest_070.install(monkeypatch)
    fit = pf.feols("y ~ x1 | g[square] + t", data)
    expected, parsed = mw.vcov(fit, JACKKNIFE), fit.model.parsed_formula
    first, second = parsed.fixed_effect_specifications
    squared = [dataclasses.replace(first, slopes=tuple(formulaic.Formula("0 + {t**2}"))), second]
    parsed = dataclasses.replace(parsed, fixed_effect_specifications=squared)
    fit.model = dataclasses.replace(fit.model, parsed_formula=parsed)
    assert_close(mw.vcov(fit, JACKKNIFE).tidy(), expected.tidy())
    counts = pf.fepois("count ~ x1 + w", data, offset="log(w)")
    counts._data = counts._data.drop(columns="log(w)")
    with pytest.raises(mw.DesignError, match="'w' is part of a fixed effect, an offset"):
        mw.ape(counts, "w", TWO_WAY)


def renamed(components):
    own = components["sandwich"]
    return components | {"sandwich": component(score_matrix=own.scores, bread=own.bread)}


def weighted_twice(components):
    weights, own = components["observation_weights"].values, components["sandwich"]
    return components | {
        "sandwich": dataclasses.replace(own, scores=own.scores * np.c_[1 if weights is None else weights])
    }


def already_weighted(components):
    weights, own = components["observation_weights"].values, components["within_data"]
    root = np.sqrt(np.c_[1 if weights is None else weights])
    return components | {
        "within_data": dataclasses.replace(own, design=own.design * root, response=own.response * root)
    }


@pytest.mark.parametrize(
    ("change", "cause"),
    [(renamed, "AttributeError.*'scores'"), (weighted_twice, "its scores"), (already_weighted, "its scores")],
)
def test_a_layout_that_we_would_misread_is_refused(change, cause, data, monkeypatch, capsys):
    pyfixest_070.install(monkeypatch, change)
    fit = pf.feols("y ~ x1", data, vcov={"CRV1": "g"})
    for call in (
        lambda: mw.vcov(fit, TWO_WAY),
        lambda: fit.vcov(TWO_WAY),
        lambda: pf.feols("y ~ x1", data, vcov=TWO_WAY),
    ):
        with pytest.raises(
            mw.DesignError, match=rf"pyfixest 0\.70\.1.*reading.*{cause}.*pip install 'pyfixest>=0\.60,<0\.61'"
        ):
            call()
    assert fit.variance_covariance.spec.vcov_type == "CRV"


def ignoring_our_table(estimation):
    estimation.Feols.tidy = lambda fit, alpha=0.05: fit._real().tidy(alpha)


def never_calling_back(estimation):
    estimation.Feols.publish = estimation.Feols.get_inference
    estimation.Feols.get_inference = property(lambda fit: fit.publish)


@pytest.mark.parametrize("before", [ignoring_our_table, never_calling_back])
def test_a_write_that_is_ignored_is_refused_and_vcov_still_serves(before, data, monkeypatch):
    expected = mw.vcov(pf.feols("y ~ x1", data), TWO_WAY)
    pyfixest_070.install(monkeypatch, before=before)
    fit = pf.feols("y ~ x1", data)
    for call in (lambda: fit.vcov(TWO_WAY), lambda: pf.feols("y ~ x1", data, vcov=TWO_WAY)):
        with pytest.raises(mw.DesignError, match=r"writing a linear fit failed.*`mw\.vcov\(fit, design\)` still works"):
            call()
    assert_close(mw.vcov(fit, TWO_WAY).matrix, expected.matrix)


def test_only_the_kind_of_model_that_fails_is_refused_and_the_report_names_it(data, monkeypatch, capsys):
    pyfixest_070.install(monkeypatch, lambda own: {name: part for name, part in own.items() if name != "working_state"})
    assert mw.vcov(MODELS["iv"](data), TWO_WAY).se().notna().all()
    with pytest.raises(mw.DesignError, match="poisson fit failed"):
        mw.vcov(MODELS["poisson"](data), TWO_WAY)
    table = mw.check_pyfixest()
    assert table.index[(table == "ok").all(axis=1)].tolist() == ["linear", "iv", "slopes"]
    assert "pyfixest 0.70.1 (not tested" in capsys.readouterr().out


def test_the_installed_pyfixest_passes_its_check():
    assert (mw.check_pyfixest() == "ok").all(axis=None)


def test_a_pyfixest_that_we_cannot_read_at_all_still_works_without_a_design(data, monkeypatch):
    expected = pf.feols("y ~ x1", data, vcov="hetero").se()
    pyfixest_070.install(monkeypatch, lambda own: own | {"model": component(method="feols")})
    assert_close(pf.feols("y ~ x1", data).vcov(vcov="hetero").se(), expected)
    with pytest.raises(mw.DesignError, match="has not been tested"):
        mw.vcov(pf.feols("y ~ x1", data), TWO_WAY)


def test_mwreg_and_its_refits_need_no_pyfixest():
    code = """
import sys; sys.modules["pyfixest"] = None
import numpy as np, pandas as pd
from stata_harness import estat, mwreg
g, t = np.divmod(np.arange(240), 8)
rng = np.random.default_rng(0)
data = pd.DataFrame({"g": g, "t": t, "x": rng.normal(size=240), "d": 1.0 * (g < 9) * (t > 3), "n": rng.poisson(2, 240)})
data["none"] = 1.0 * (data.n == 0) * (t == 1)
counts = mwreg(data, "n x none, family(poisson) absorb(g t) cluster(g)")
assert counts.e["num_separated"] == data.none.sum() > 0
fit = mwreg(data, "n d x, absorb(g t) cluster(g) small(jackknife)")
for request in ("randomization d, reps(19)", "wild d, reps(19)", "coverage d, reps(10)", "score d"):
    assert len(estat(data, fit, request).table)
"""
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT / "tests", capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
