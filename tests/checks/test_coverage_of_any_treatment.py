"""check_coverage for a continuous treatment, an event study and IV."""

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
import statsmodels.formula.api as smf
from stata_harness import estat, mwreg
from support import MODELS, assert_close

import mwinfer as mw
from mwinfer._checks.coverage.redraw import donor_rows
from mwinfer._core.groups import from_integers

BY_STATE = mw.Design(assignment="state")


def check(fit, treatment, design=BY_STATE, reps=200, **options):
    return mw.check_coverage(fit, treatment, design, reps, 1, **options)


@pytest.fixture
def states():
    """Staggered adoption in 40 states of one to three counties, whose shocks persist."""
    rng = np.random.default_rng(0)
    state = np.repeat(np.arange(40), rng.integers(1, 4, 40))
    county, year = np.divmod(np.arange(8 * len(state)), 8)
    data = pd.DataFrame({"state": state[county], "county": county, "year": year, "noise": rng.normal(size=len(year))})
    start = rng.choice([3, 5, 99], 40)[data.state]
    data["rel"] = np.where(start == 99, -1, np.clip(year - start, -2, 1))
    data["treated"], data["dose"] = (start < 99) * 1, rng.normal(size=40)[data.state] * (year > 3)
    data["y"] = rng.normal(size=(40, 8)).cumsum(axis=1)[data.state, year] + data.noise + (data.rel >= 0)
    return data.assign(**{f"at{k + 2}": (data.rel == k) * 1 for k in (-2, 0, 1)}, stage=data.rel.map("s{}".format))


def test_a_continuous_treatment(states):
    table = check(pf.feols("y ~ dose | county + year", states), "dose")
    assert table.coverage["ehw"] < 0.8 < 0.89 < table.coverage["design"]
    assert "Each cluster of 'state' took" in table.attrs["assumptions"]
    independent = check(pf.feols("y ~ noise", states), "noise", mw.Design(assignment=[]))
    assert 0.91 < independent.coverage["design"] < 0.98


@pytest.mark.parametrize("kept", [1, 0.7])
def test_a_continuous_treatment_on_two_dimensions(kept):
    rng, (g, h) = np.random.default_rng(0), np.divmod(np.arange(1600), 40)
    x, y = (rng.normal(size=40)[g] + rng.normal(size=40)[h] + rng.normal(size=1600) / 3 for _ in range(2))
    data = pd.DataFrame({"g": g, "h": h, "x": x, "y": y}).sample(frac=kept, random_state=1)
    table = check(pf.feols("y ~ x", data), "x", mw.Design("g + h"))
    assert table.coverage[["one-way g", "one-way h"]].max() < 0.91 < table.coverage["design"]
    assert ("split into a part" in table.attrs["assumptions"]) == (kept < 1)


def test_a_swap_keeps_year_with_year(states):
    order = np.argsort(np.lexsort([states.county, states.year]))
    donors = states.iloc[donor_rows([from_integers(states.state.to_numpy())], order, np.random.default_rng(1))]
    assert list(donors.year) == list(states.year)
    assert (donors.state.groupby(states.state.to_numpy()).nunique() == 1).all()
    assert (donors.state.to_numpy() != states.state).mean() > 0.9


def test_every_spelling_of_an_event_study_agrees(states):
    expected = check(pf.feols("y ~ i(rel, ref=-1) | county + year", states), "rel", reps=60)
    assert expected.coverage["ehw"] < expected.coverage["design"] > 0.88
    assert "3 coefficients of 'rel'" in expected.attrs["assumptions"]
    assert np.mean(list(expected.attrs["by_coefficient"].values())) == pytest.approx(expected.coverage["design"])
    for terms, treatment in [("at0 + at2 + at3", ["at0", "at2", "at3"]), ("stage", "stage")]:
        found = check(pf.feols(f"y ~ {terms} | county + year", states), treatment, reps=60)
        np.testing.assert_allclose(found.astype(float), expected.astype(float), rtol=1e-5)


def test_each_draw_of_an_event_study_equals_a_real_refit(states):
    def model(frame):
        return pf.feols("y ~ i(rel, ref=-1) | county + year", frame)

    def assign(frame, rng):
        start = rng.choice([3, 5, 99], 40)[frame.state]
        draws.append(np.where(start == 99, -1, np.clip(frame.year - start, -2, 1)))
        return draws[-1]

    draws, fit, design = [], model(states), BY_STATE.replace(small_sample="jackknife")
    effect = pd.Series([*fit.coef(), 0], [-2, 0, 1, -1])
    table = check(fit, "rel::0", design, 10, assign=assign)
    outcomes = [states.y + effect[rel].to_numpy() - effect[states.rel].to_numpy() for rel in draws]
    rows = pd.DataFrame(
        [
            mw.vcov(model(states.assign(rel=r, y=y)), design).tidy().loc["rel::0"]
            for r, y in zip(draws, outcomes, strict=True)
        ]
    )
    assert_close(table.mean_se["design"], rows["Std. Error"].mean(), 1e-5)
    assert_close(table.true_sd["design"], np.sqrt(((rows.Estimate - effect[0]) ** 2).mean()), 1e-5)
    assert table.equals(check(fit, "rel", design, 10, assign=assign, coefficient="rel::0"))


def test_an_event_study_by_interaction_and_in_statsmodels(states):
    table = check(pf.feols("y ~ i(year, treated, ref=2) | county + year", states), "treated", reps=100)
    assert len(table.attrs["by_coefficient"]) == 7 and table.coverage["design"] > 0.89
    dummies = smf.ols("y ~ C(rel, Treatment(-1)) + C(state) + C(year)", states).fit()
    assert len(check(dummies, "rel", reps=10).attrs["by_coefficient"]) == 3


def test_a_rare_period_is_left_out_of_the_draws_that_lack_it(states):
    states.loc[(states.state == states.state[states.rel == 1].iloc[0]) & (states.year == 7), "rel"] = 9
    table = check(pf.feols("y ~ i(rel, ref=-1) | county + year", states), "rel", reps=40)
    assert "in 40 draws" in table.attrs["assumptions"] and table.notna().all().all()
    assert "did worst for 'rel::9'" in table.attrs["assumptions"]


def test_each_draw_of_iv_equals_a_real_refit(data):
    def assign(frame, rng):
        draws.append(pd.DataFrame(rng.normal(size=(30, 2))[frame.g], columns=instruments))
        return draws[-1]

    draws, instruments, design, fit = [], ["instrument", "other_instrument"], mw.Design("g"), MODELS["iv"](data)
    table, effect = check(fit, "x1", design, 10, assign=assign), fit.coef()["x1"]
    changes = [(z - data[instruments]) @ fit._model_1st_stage.coef()[instruments] for z in draws]
    refits = [
        MODELS["iv"](data.assign(**z, x1=data.x1 + c, y=data.y + effect * c))
        for z, c in zip(draws, changes, strict=True)
    ]
    rows = pd.DataFrame([mw.vcov(refit, design).tidy().loc["x1"] for refit in refits])
    assert_close(table.mean_se["design"], rows["Std. Error"].mean(), 1e-6)
    assert_close(table.true_sd["design"], np.sqrt(((rows.Estimate - effect) ** 2).mean()), 1e-6)


@pytest.mark.parametrize("instrument", ["dose", "treated"])
def test_iv_swaps_the_instruments_paths(instrument, states):
    states["x"] = 2 * states[instrument] + states.noise
    table = check(pf.feols(f"y ~ 1 | year | x ~ {instrument}", states), "x")
    assert table.coverage["ehw"] < 0.7 < 0.89 < table.coverage["design"]
    assert table.equals(check(pf.feols(f"y ~ 1 | year | x ~ {instrument}", states), instrument))
    numbers = states.drop(columns="stage")
    posted = mwreg(numbers, f"y (x = {instrument}), absorb(year) design(assignment(state))")
    assert_close(estat(numbers, posted, "coverage x, reps(200) seed(1)").table.coverage, table.coverage)


@pytest.mark.parametrize(
    ("formula", "treatment", "options", "message"),
    [
        ("y ~ noise | dose ~ treated", "noise", {}, "an endogenous regressor or an instrument"),
        ("y ~ i(rel, ref=-1)", "rel", {"coefficient": "rel::7"}, "one of the treatment's"),
        ("y ~ i(rel, ref=-1)", "rel", {"effects_by": "state"}, "one number"),
        ("y ~ dose * noise", ["dose", "noise"], {}, "joins two"),
        ("y ~ at0 + at2", ["at0", "at2"], {"assign": lambda d, rng: d.at0}, "must return 'at0' and 'at2'"),
        ("y ~ dose", 3, {}, "name of a column"),
    ],
)
def test_refusals(formula, treatment, options, message, states):
    with pytest.raises(mw.DesignError, match=message):
        check(pf.feols(formula, states), treatment, **options)


def test_a_bar_is_drawn_only_for_a_terminal(states, capsys, monkeypatch):
    fit = pf.feols("y ~ treated", states)
    check(fit, "treated", reps=10)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    check(fit, "treated", reps=10)
    assert "Coverage" in capsys.readouterr().err


def test_empty_cells_suit_instruments_but_not_categories(data):
    assert check(MODELS["iv"](data), "x1", mw.Design("g + h"), 100).coverage["design"] > 0.9
    with pytest.raises(mw.DesignError, match="Some cells of 'g' and 'h' are empty"):
        check(pf.feols("y ~ kind", data), "kind", mw.Design("g + h"))
