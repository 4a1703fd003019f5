"""compare, diagnose, explain and check_coverage under time, pair, space and strata."""

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
from scipy import signal
from structured import PAIR, SPACE, TIME, structured
from support import MODELS, assert_close

import mwinfer as mw
from mwinfer._checks.coverage.experiment import Experiment
from mwinfer._hosts import read_model

DESIGNS = {
    "up to 3 years apart": mw.Design(assignment=f"g + {TIME}"),
    "on whichever side": mw.Design(assignment=PAIR),
    "independent beyond 300 km": mw.Design(assignment=SPACE),
    "share a member": mw.Design(assignment={"x1": PAIR, "x2": f"h + {TIME}"}),
    "randomised within": mw.Design(assignment="g", strata="stratum"),
    "own sampling share": mw.Design(sampling={"g": "share"}, strata="stratum"),
    "sampled within": mw.Design(assignment=TIME, sampling={"g": 0.4}, strata="stratum"),
}


@pytest.mark.parametrize(("words", "design"), DESIGNS.items(), ids=DESIGNS.keys())
@pytest.mark.parametrize("model", ["fixed effects", "iv", "logit"])
def test_the_reports_take_every_design(model, words, design):
    fit = MODELS[model](structured())
    result, compared, checks = mw.vcov(fit, design), mw.compare(fit, design).table, mw.diagnose(fit, design).table
    assert words in " ".join(result.explain().split())
    assert_close(compared.se["x1", "design"], result.se()["x1"])
    assert ((checks.verdict == "ok") == (checks.remedy == "")).all()
    assert set(checks[checks.check == "clusters"].dimension) == set(design.dimensions)


@pytest.mark.parametrize("kind", ["time(year)", f"g + {TIME}", PAIR, SPACE])
def test_compare_does_not_call_the_customary_form_valid(kind):
    fit = MODELS["ols"](structured())
    table = mw.compare(fit, mw.Design(assignment=kind)).table.loc["x1"]
    assert table.valid["design"]
    assert not table.valid["ehw"]
    assert not table.valid["cgm"]


@pytest.mark.parametrize(("kind", "column", "count"), [(TIME, "year", "periods"), (PAIR, ["a", "b"], "members")])
def test_few_periods_or_members_draw_a_warning(kind, column, count):
    data = structured()
    assert not any("There are only" in text for text in mw.vcov(MODELS["ols"](data), mw.Design(kind)).warnings)
    data[column] = data[column] % 12
    assert any(f"only 12 {count}" in text for text in mw.vcov(MODELS["ols"](data), mw.Design(kind)).warnings)


def trade(kept=1.0):
    rng, (a, b) = np.random.default_rng(0), np.nonzero(~np.eye(30, dtype=bool))
    x, e = (own[a] + own[b] + rng.normal(size=len(a)) for own in rng.normal(size=(2, 30)))
    return pd.DataFrame({"a": a, "b": b, "x": x, "y": x + e})[rng.random(len(a)) < kept]


def firms():
    rng, (firm, year) = np.random.default_rng(0), np.divmod(np.arange(20 * 80), 80)
    x, e = (signal.lfilter([1], [1, -0.7], rng.normal(size=80))[year] + rng.normal(size=1600) / 2 for _ in "xe")
    return pd.DataFrame({"firm": firm, "year": year, "x": x, "y": x + e})


def redrawn(data, formula, design, count=50):
    rng = np.random.default_rng(0)
    experiment = Experiment(read_model(pf.feols(formula, data), design), "x", None, design, None, None, rng)
    samples = [experiment._sampler.draw(rng) for _ in range(count)]
    return [data.iloc[s.rows].assign(x=experiment._draw_treatment(s, rng).x.to_numpy()) for s in samples]


@pytest.mark.parametrize("kept", [1, 0.8])
def test_a_member_is_redrawn_on_both_sides(kept):
    data = trade(kept)
    sides = [
        (draw.groupby("a").x.mean(), draw.groupby("b").x.mean()) for draw in redrawn(data, "y ~ x", mw.Design(PAIR))
    ]
    assert min(first.corr(second) for first, second in sides) > 0.7
    assert abs(np.mean([first.corr(data.groupby("a").x.mean()) for first, _ in sides])) < 0.15


def test_runs_of_periods_stay_together():
    data = firms()
    paths = [draw.groupby("year").x.mean() for draw in redrawn(data, "y ~ x", mw.Design("firm + time(year)"))]
    assert np.mean([path.autocorr() for path in paths]) > 0.75 * data.groupby("year").x.mean().autocorr()
    assert abs(np.mean([path.corr(data.groupby("year").x.mean()) for path in paths])) < 0.15


@pytest.mark.parametrize("assignment", ["village", []])
def test_each_block_keeps_its_number_treated(assignment):
    rng, village = np.random.default_rng(0), np.repeat(np.arange(60), 4)
    data = pd.DataFrame({"village": village, "block": village // 6, "y": rng.normal(size=240)})
    data["x"] = (village % 6 <= data.block % 4) * 1
    draws = redrawn(data, "y ~ x | block", mw.Design(assignment=assignment, strata="block"))
    assert all(draw.groupby("block").x.sum().eq(data.groupby("block").x.sum()).all() for draw in draws)
    assert all((draw.groupby("village").x.nunique().max() == 1) == bool(assignment) for draw in draws)
    assert not any(draw.x.eq(data.x).all() for draw in draws)


def test_sampled_clusters_are_redrawn_within_their_strata():
    data = structured().assign(x=lambda frame: frame.x1)
    draws = redrawn(data, "y ~ x", mw.Design(sampling={"g": "share"}, strata="stratum"))
    assert all(set(draw.stratum) == set(range(5)) for draw in draws)
    # The stratum with share 1 is always there whole.
    assert {(draw.stratum == 2).sum() for draw in draws} == {(data.stratum == 2).sum()}


@pytest.mark.thorough
@pytest.mark.slow
@pytest.mark.parametrize(("data", "assignment"), [(trade(), PAIR), (trade(0.8), PAIR), (firms(), "firm + time(year)")])
def test_check_coverage_shows_what_plain_errors_miss(data, assignment):
    checked = mw.check_coverage(pf.feols("y ~ x", data), "x", mw.Design(assignment), 400, 1, progress=False)
    assert checked.coverage["ehw"] < 0.7 < 0.91 < checked.coverage["design"] < 0.99


def test_space_is_redrawn_only_by_the_users_function():
    fit, design = MODELS["ols"](structured()), mw.Design(SPACE)
    with pytest.raises(mw.DesignError, match="Pass a function as `assign`"):
        mw.check_coverage(fit, "x1", design, 10, 1, progress=False)

    def waves(rows, rng):
        return np.sin(rows.lat + rng.uniform(0, 7)) + np.sin(rows.lon + rng.uniform(0, 7)) > 0

    assert mw.check_coverage(fit, "x1", design, 40, 1, assign=waves, progress=False).coverage["design"] > 0.8


def test_driscoll_and_kraays_form_warns_in_a_short_panel_only():
    design = mw.Design("time(year)", method="cgm")
    short = mw.vcov(pf.feols("y ~ x", firms().query("year < 25")), design)
    assert any("25 periods of 'time(year)', or the dependence reaches over much" in text for text in short.warnings)
    long = pd.DataFrame(np.random.default_rng(0).normal(size=(900, 2)), columns=["x", "y"]).assign(year=range(900))
    assert not mw.vcov(pf.feols("y ~ x", long), design).warnings


def test_every_report_warns_that_a_plain_design_is_wrong():
    fit, design = pf.feols("y ~ x", trade()), mw.Design("a + b")
    for report in (mw.vcov, mw.compare, lambda *given: mw.check_coverage(given[0], "x", given[1], 10, 1)):
        with pytest.warns(mw.InferenceWarning, match=r"Use 'pair\(a, b\)'"):
            report(fit, design)
    assert mw.diagnose(fit, design).table.query("check == 'design'").verdict.tolist() == ["problem"]
