"""A host that stops removing the fixed effects early must not change a standard error in silence."""

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest

import mwinfer as mw


@pytest.fixture(scope="module")
def windows():
    """Each state is seen for a few years only, so that the iterations are slow."""
    rng = np.random.default_rng(0)
    rows = [(state, state // 2 + year) for state in range(40) for year in range(6)]
    d = pd.DataFrame(rows, columns=["state", "year"]).assign(w=rng.uniform(1, 9, len(rows)))
    d["z"] = d.year / 4 + rng.normal(size=len(d))
    d["x"] = d.z + rng.normal(size=len(d))
    d["y"] = d.x + d.year / 2 + rng.normal(size=len(d))
    return d.assign(count=1 + rng.poisson(np.exp(d.x / 8)))


def stopped_at(tolerance):
    return {"weights": "w", "demeaner": pf.MapDemeaner(fixef_tol=tolerance)}


def unconverged(result):
    return any("[not-converged]" in warning for warning in result.warnings)


@pytest.mark.parametrize("small_sample", ["none", "jackknife", "cr2"])
@pytest.mark.parametrize(
    ("absorbed", "dummies"),
    [
        ("y ~ x | state + year", "y ~ x + C(year) | state"),
        ("y ~ 1 | state + year | x ~ z", "y ~ C(year) | state | x ~ z"),
    ],
)
def test_an_outcome_in_small_units_gets_the_errors_of_dummies(absorbed, dummies, small_sample, windows):
    small, design = windows.assign(y=windows.y * 1e-5), mw.Design("state", small_sample=small_sample)
    fit, exact = pf.feols(absorbed, small, **stopped_at(1e-6)), pf.feols(dummies, small, weights="w")
    before = fit.resid().copy()
    assert np.linalg.norm(before - exact.resid()) > 0.05 * np.linalg.norm(before)
    result = mw.vcov(fit, design)
    assert result.se()["x"] == pytest.approx(mw.vcov(exact, design).se()["x"], rel=1e-4)
    assert not unconverged(result)
    assert (fit.resid() == before).all()


@pytest.mark.parametrize("small_sample", ["none", "jackknife"])
@pytest.mark.parametrize(("fitter", "outcome"), [(pf.feols, "y"), (pf.fepois, "count")])
def test_so_does_a_regressor_in_small_units(fitter, outcome, small_sample, windows):
    design = mw.Design("state", small_sample=small_sample)
    fit = fitter(f"{outcome} ~ x | state + year", windows.assign(x=windows.x / 1000), **stopped_at(1e-6))
    result = mw.vcov(fit, design)
    exact = mw.vcov(fitter(f"{outcome} ~ x + C(year) | state", windows, weights="w"), design)
    assert result.se()["x"] / 1000 == pytest.approx(exact.se()["x"], rel=2e-4)
    assert not unconverged(result)


@pytest.mark.parametrize("tolerance", [0.1, 0.3])
def test_estimates_that_are_off_warn(tolerance, windows):
    # Far off whichever effect pyfixest sweeps first, which varies between runs.
    trending = windows.assign(y=windows.y + 2 * windows.state, x=windows.x - windows.state / 2)
    fit = pf.feols("y ~ x | state + year", trending, **stopped_at(tolerance))
    exact = pf.feols("y ~ x + C(year) | state", windows, weights="w")
    assert abs(fit.coef()["x"] - exact.coef()["x"]) > 0.1 * exact.se()["x"]
    assert unconverged(mw.vcov(fit, mw.Design("state")))


def test_a_regressor_that_the_effects_determine_warns(windows):
    fit = pf.feols("y ~ x + age | state + year", windows.assign(age=windows.year - windows.state), **stopped_at(1e-3))
    assert "age" in fit.coef()
    assert unconverged(mw.vcov(fit, mw.Design("state")))


def test_a_converged_fit_keeps_the_hosts_own_digits(windows):
    fit = pf.feols("y ~ x | state + year", windows, vcov={"CRV1": "state"}, **stopped_at(1e-6))
    assert mw.vcov(fit, mw.Design("state", method="cgm")).se()["x"] == pytest.approx(fit.se()["x"], rel=1e-12)
