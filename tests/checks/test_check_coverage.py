import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
from scipy import stats
from support import MIXED, MODELS, TWO_WAY, assert_close

import mwinfer as mw


def check(fit, design, reps=500, treatment="x", **options):
    return mw.check_coverage(fit, treatment, design, reps=reps, seed=1, **{"progress": False, **options})


@pytest.fixture
def study():
    rng = np.random.default_rng(0)
    g, h = np.divmod(np.arange(2000), 40)
    y = rng.normal(size=50)[g] + rng.normal(size=40)[h] + rng.normal(size=2000)
    x = (rng.random(50) < 0.5)[g] * 1
    return pd.DataFrame({"g": g, "h": h, "x": x, "y": y + 2 * x, "z": rng.normal(size=50)[g]})


@pytest.mark.parametrize("name", ["ols", "fixed effects", "aweights", "poisson", "logit", "probit"])
@pytest.mark.parametrize(
    "design",
    [
        mw.Design("g + h", attributes="z1", population=1, hessian="expected"),
        mw.Design(assignment={"x1": "g", "x2": "t"}),
        mw.Design("g + h", attributes="z1", population=1, small_sample="jackknife"),
    ],
)
def test_each_draw_equals_a_real_refit(name, design, data):
    draws = []

    def assign(frame, rng):
        draws.append(rng.integers(2, size=30)[frame.g])
        return draws[-1]

    fit = MODELS[name](data)
    table = check(fit, design, 10, "x1", assign=assign)
    effect = fit.coef()["x1"] if fit._method == "feols" else 0
    refits = [MODELS[name](data.assign(x1=x, y=data.y + effect * (x - data.x1))) for x in draws]
    rows = pd.DataFrame([mw.vcov(refit, design).tidy().loc["x1"] for refit in refits])
    assert_close(table.mean_se["design"], rows["Std. Error"].mean(), 1e-4)
    assert_close(table.true_sd["design"], np.sqrt(((rows.Estimate - effect) ** 2).mean()), 1e-4)
    assert table.coverage["design"] == ((rows["2.5%"] < effect) & (effect < rows["97.5%"])).mean()
    width = (rows["97.5%"] - rows["2.5%"]).mean() / (2 * stats.norm.ppf(0.975) * table.true_sd["design"])
    assert_close(table.width_ratio["design"], width, 1e-4)


def test_clustered_assignment_breaks_ehw_only(study):
    table = check(pf.feols("y ~ x | h", study), mw.Design("g + h", assignment="g"))
    assert table.coverage["ehw"] < 0.6
    assert 0.92 < table.coverage["design"] < 0.98
    assert table.width_ratio["design"] == pytest.approx(1, abs=0.1)
    assert "Effects were assumed constant" in " ".join(repr(table).split())


def test_independent_and_two_way_assignment(study):
    fit = pf.feols("y ~ x", study)
    assert 0.92 < check(fit, mw.Design("g + h", assignment=[])).coverage["ehw"] < 0.98
    coverage = check(fit, TWO_WAY).coverage
    assert max(coverage["one-way g"], coverage["one-way h"]) < 0.9 < 0.93 < coverage["design"]


def test_staggered_adoption_keeps_its_serial_correlation(study):
    rng = np.random.default_rng(1)
    study["x"] = (study.h >= rng.integers(5, 60, 50)[study.g]) * 1
    study["y"] = rng.normal(size=(50, 40)).cumsum(axis=1).ravel()
    coverage = check(pf.feols("y ~ x | g + h", study), mw.Design("g")).coverage
    assert coverage["ehw"] < 0.6 < 0.92 < coverage["design"]


def test_effects_that_follow_an_attribute_are_shrunk_away(study):
    table = check(pf.feols("y ~ x", study), mw.Design("g", attributes="z", population=1), effects_by="z", effect_sd=5)
    assert table.width_ratio["one-way g"] > 1.2 * table.width_ratio["design"]
    assert table.coverage["design"] > 0.92
    assert "vary linearly with 'z', with standard deviation 5" in table.attrs["assumptions"]


@pytest.mark.parametrize("share", [0.5, 0.3, None])
def test_sampling_adds_the_variance_that_theory_says(share, study):
    study["x"] = np.random.default_rng(2).integers(2, size=len(study))
    table = check(pf.feols("y ~ x | g + h", study), mw.Design(sampling={"g": share}), effects_by="g", effect_sd=3)
    assert table.true_sd["design"] == pytest.approx(3 * np.sqrt((1 - (share or 0)) / 50), rel=0.12)
    assert table.coverage["ehw"] < 0.6 < 0.91 < table.coverage["design"]


def test_a_continuous_treatment_with_sampling(data):
    def assign(frame, rng):
        return rng.normal(size=frame.h.max() + 1)[frame.h]

    fit = pf.feols("y ~ x2 + I(x2**2)", data)
    assert check(fit, MIXED, 60, "x2", assign=assign).coverage["design"] > 0.8
    assert check(fit, MIXED, 100, "x2").coverage["design"] > 0.88


def test_frequency_weights_equal_expanded_data(data):
    expanded = MODELS["ols"](data.loc[data.index.repeat(data.w)])
    design = MIXED.replace(assignment="h + t")
    assert_close(check(MODELS["fweights"](data), design, 20, "x1"), check(expanded, design, 20, "x1"))


def test_seed_callback_plot_and_pickle(study):
    fit, ticks = pf.feols("y ~ x", study), []
    table = check(fit, TWO_WAY, 20, progress=True)
    assert table.equals(check(fit, TWO_WAY, 20, progress=ticks.append))
    assert ticks == list(range(1, 21))
    assert repr(pickle.loads(pickle.dumps(table))) == repr(table)
    figure = table.plot()
    plt.close(figure)
    assert_close([bar.get_width() for bar in figure.axes[1].patches], table.width_ratio)


def test_refusals(data):
    for fit, options, message in [
        (MODELS["logit"](data), {"effects_by": "g"}, "needs a linear model"),
        (MODELS["ols"](data), {"effect_sd": 1}, "needs `effects_by`"),
        (MODELS["ols"](data), {"assign": lambda d, rng: [1, 0]}, "for each of the 400 rows"),
        (MODELS["ols"](data), {"assign": lambda d, rng: np.ones(len(d))}, "collinear"),
    ]:
        with pytest.raises(mw.DesignError, match=message):
            check(fit, TWO_WAY, 10, "x1", **options)
