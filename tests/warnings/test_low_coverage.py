"""The default warns where its own bias and df predict that it undercovers."""

import re

import literal
import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from support import assert_close

import mwinfer as mw
from mwinfer import _hosts
from mwinfer._engine.analysis import array_source

BY_VILLAGE = mw.Design(assignment="village")


def trial(block_size, n_villages=60, village_size=10):
    rng, village = np.random.default_rng(0), np.arange(n_villages * village_size) // village_size
    data = pd.DataFrame({"village": village, "block": village // block_size, "x": village % 2})
    return data.assign(
        y=rng.normal(size=n_villages)[village] + rng.normal(size=len(data)), z=rng.normal(size=len(data))
    )


def claimed_coverage(message):
    return int(re.search(r"may cover only (\d+)%", message)[1])


@pytest.mark.parametrize(("block_size", "too_small", "coverage"), [(2, "(2[5-9]|30)%", 84), (4, "1[0-4]%", 91)])
@pytest.mark.parametrize("shape", [(60, 10), (60, 2000), (40_000, 3)])
@pytest.mark.parametrize("formula", ["y ~ x + z | block", "y ~ x + z + C(block)"])
def test_small_blocks_warn(block_size, too_small, coverage, shape, formula):
    if "C(" in formula and shape[0] > 100:
        formula = "y ~ x | block"
    fit = pf.feols(formula, trial(block_size, *shape))
    if shape[1] == 3:
        # In so small a village, the factor for the parameters already makes up for much of the loss.
        fit = pf.feols(formula, trial(block_size, *shape), ssc=pf.ssc(k_adj=False))
        too_small = "29%" if block_size == 2 else "13%"
    (message,) = mw.vcov(fit, BY_VILLAGE).warnings
    assert "'jackknife'" in message and "'z'" not in message
    if "C(" not in formula:
        assert re.search(f"'x' may .* about {too_small} too small", message)
        assert claimed_coverage(message) == pytest.approx(coverage, abs=1.5)


def test_the_other_checks_agree_about_pairs():
    fit, jackknife = pf.feols("y ~ x | block", trial(2)), BY_VILLAGE.replace(small_sample="jackknife")
    row = mw.diagnose(fit, BY_VILLAGE).table.set_index("check").loc["leverage"]
    assert row.verdict == "problem" and "too small" in row.finding and "jackknife" in row.remedy
    assert not mw.compare(fit, BY_VILLAGE).table.valid.any()
    assert mw.compare(fit, jackknife).table.valid["x", "design"]
    assert "problem" not in set(mw.diagnose(fit, jackknife).table.verdict)
    assert mw.vcov(fit, jackknife).warnings == ()


@pytest.mark.parametrize("shape", [(60, 10), (60, 2000), (40_000, 3)])
@pytest.mark.parametrize("formula", ["y ~ x + z", "y ~ x + z | block", "y ~ z | village"])
def test_sound_studies_do_not_warn(shape, formula):
    assert mw.vcov(pf.feols(formula, trial(30, *shape)), BY_VILLAGE).warnings == ()


def test_rows_assigned_in_pairs_need_no_warning_but_three_treated_rows_do():
    data, independent = trial(2, 400, 1), mw.Design(assignment=[])
    assert mw.vcov(pf.feols("y ~ x | block", data), independent).warnings == ()
    fit = pf.feols("y ~ x", data.assign(x=(data.index < 3) * 1))
    (message,) = mw.vcov(fit, independent).warnings
    assert "as if there were 3 equal observations" in message
    assert list(mw.diagnose(fit, independent).table.verdict) == ["problem"]


def test_one_large_cluster_among_very_many_is_not_missed():
    data = trial(2, 100_000, 2)
    data["village"] = data.village.where(data.index >= 1500, 0)
    data = data.assign(x=data.village % 2, y=np.random.default_rng(1).normal(size=100_000)[data.village])
    data.loc[data.village == 0, "y"] = 2
    (message,) = mw.vcov(pf.feols("y ~ x", data), BY_VILLAGE).warnings
    assert claimed_coverage(message) < 93


@pytest.mark.parametrize("effects", [(), ("t",), ("g",)])
def test_the_bias_is_exact_and_the_df_a_close_lower_bound(effects, data):
    fit = pf.feols("y ~ x1 + x2" + "".join(f" | {name}" for name in effects), data, weights="w")
    found = array_source(_hosts.read_estimate(fit, BY_VILLAGE), mw.Design("h")).concentration(("h",), screen=False)
    x, _ = literal.with_dummies(data, ["x1", "x2"], effects, "w")
    inverse = literal.pinv(x)
    for k in (0, 1):
        sums = pd.get_dummies(data.h).to_numpy(float).T * inverse[k] @ (np.eye(len(x)) - x @ inverse)
        covariance = sums @ sums.T
        assert_close(found.bias[0, k - 2], np.trace(covariance) / (inverse[k] @ inverse[k]))
        assert 0.85 < found.df[0, k - 2] * np.sum(covariance**2) / np.trace(covariance) ** 2 < 1


def test_pairs_warn_in_any_family():
    data = trial(2).assign(y=lambda d: np.exp(d.y / 3))
    x = pd.get_dummies(data.block).assign(x=data.x).to_numpy(float)[:, ::-1]
    gamma = smf.glm("y ~ x + C(block)", data, family=sm.families.Gamma(sm.families.links.Log())).fit()
    moments = mw.gmm(lambda b, d: x * (d.y.to_numpy() - x @ b)[:, None], np.zeros(31), data, BY_VILLAGE)
    for fit, name in ((gamma, "x"), (moments, "b0")):
        assert "may cover only" in mw.vcov(fit, BY_VILLAGE).warnings[0]
        assert "about 2" in mw.compare(fit, BY_VILLAGE, keep=name).table.note[name, "design"]
