"""M-estimation and GMM reproduce OLS, probit and 2SLS."""

import numpy as np
import pyfixest as pf
import pytest
from scipy import special
from support import MIXED, MODELS, TWO_WAY, assert_close, two_way_by_pairs

import mwinfer as mw

START = {"Intercept": 0, "x1": 0, "x2": 0}


def regressors(d):
    return np.column_stack([np.ones(len(d)), d.x1, d.x2])


def instruments(d):
    return np.column_stack([np.ones(len(d)), d.instrument, d.other_instrument, d.x2])


def residuals(b, d):
    return d.y.to_numpy() - regressors(d) @ b


def squares(b, d):
    return residuals(b, d) ** 2


def probit_loss(b, d):
    return -special.log_ndtr((2 * d.binary - 1) * (regressors(d) @ b))


def iv_moments(b, d):
    return instruments(d) * residuals(b, d)[:, None]


def assert_same_fit(result, fit, rtol=1e-6):
    expected, names = mw.vcov(fit, result.design), list(START)
    assert_close(result.coef(), expected.coef()[names], rtol)
    assert_close(result, expected.matrix.loc[names, names], rtol)
    assert result.df == expected.df


@pytest.mark.parametrize("units", [1, 1e5, 1e-4])
def test_ols_and_probit_in_any_units(units, data):
    data["x2"] *= units
    assert_same_fit(mw.mestimate(squares, START, data, MIXED), MODELS["ols"](data))
    assert_same_fit(
        mw.gmm(lambda b, d: regressors(d) * residuals(b, d)[:, None], START, data, MIXED), MODELS["ols"](data)
    )
    probit = pf.feglm("binary ~ x1 + x2", data, "probit", iwls_tol=1e-15)
    assert_same_fit(mw.mestimate(probit_loss, START, data, MIXED), probit, 1e-5)


def test_analytic_derivatives(data):
    def gradient(b, d):
        return -2 * regressors(d) * residuals(b, d)[:, None]

    def hessian(b, d):
        return 2 * regressors(d).T @ regressors(d) / len(d)

    assert_same_fit(mw.mestimate(squares, START, data, MIXED, gradient=gradient, hessian=hessian), MODELS["ols"](data))
    with pytest.raises(mw.DesignError, match="`hessian` does not match"):
        mw.mestimate(squares, START, data, MIXED, hessian=lambda b, d: hessian(b, d) / 2)
    with pytest.raises(mw.DesignError, match="`gradient` does not match"):
        mw.mestimate(squares, START, data, MIXED, gradient=lambda b, d: -gradient(b, d))


@pytest.mark.parametrize("jacobian", [None, lambda b, d: -instruments(d).T @ regressors(d) / len(d)])
def test_over_identified_2sls(jacobian, data):
    weight = np.linalg.inv(instruments(data).T @ instruments(data))
    result = mw.gmm(iv_moments, START, data, MIXED, weight=weight, jacobian=jacobian)
    assert_same_fit(result, pf.feols("y ~ x2 | x1 ~ instrument + other_instrument", data))


def test_two_steps_equal_the_closed_form(data):
    x, z = regressors(data), instruments(data)
    weight = np.eye(4)
    for steps in (1, 2):
        bread = np.linalg.solve(x.T @ z @ weight @ z.T @ x, x.T @ z @ weight)
        coef = bread @ z.T @ data.y
        result = mw.gmm(iv_moments, [0, 0, 0], data, TWO_WAY.replace(small_sample="none"), steps=steps)
        assert_close(result.coef(), coef, 1e-6)
        assert_close(result, two_way_by_pairs(iv_moments(coef, data) @ bread.T, data), 1e-6)
        weight = np.linalg.inv(iv_moments(coef, data).T @ iv_moments(coef, data))


def test_nonlinear_moments_reproduce_poisson(data):
    def moments(b, d):
        return regressors(d) * (d["count"].to_numpy() - np.exp(regressors(d) @ b))[:, None]

    result = mw.gmm(moments, START, data, MIXED)
    assert_same_fit(result, pf.fepois("count ~ x1 + x2", data, iwls_tol=1e-15), 1e-5)
    assert_close(mw.vcov(result, TWO_WAY), mw.gmm(moments, START, data, TWO_WAY))


@pytest.mark.parametrize(
    ("estimate", "message"),
    [
        (lambda d: mw.mestimate(probit_loss, START, d, MIXED, max_iterations=1), "did not converge"),
        (lambda d: mw.gmm(iv_moments, START, d, MIXED, max_iterations=1), "did not converge"),
        (lambda d: mw.mestimate(probit_loss, START, d.assign(binary=d.x2 > 1), MIXED), "converge|singular"),
        (lambda d: mw.mestimate(squares, START, d.assign(x2=2 * d.x1), MIXED), "singular"),
        (lambda d: mw.gmm(lambda b, d: iv_moments(b * [1, 1, 0], d), START, d, MIXED), "singular"),
        (
            lambda d: mw.gmm(iv_moments, START, d.assign(y=d.y.where(d.index > 1)), MIXED),
            "not finite.*on 2 rows",
        ),
        (lambda d: mw.gmm(residuals, START, d, MIXED), "1 moments cannot identify 3"),
        (lambda d: mw.gmm(iv_moments, START, d, MIXED, weight=-np.eye(4)), "positive definite"),
        (lambda d: mw.mestimate(lambda b, d: squares(b, d).sum(), START, d, MIXED), "Do not sum"),
        (lambda d: mw.mestimate(lambda b, d: abs(residuals(b, d)), START, d, MIXED), "smooth|singular"),
        (lambda d: mw.mestimate(lambda b, d: -squares(b, d), START, d, MIXED), "minimum|singular|not finite"),
    ],
)
def test_failures_are_clear_errors(estimate, message, data):
    with pytest.raises(mw.DesignError, match=message):
        estimate(data)


@pytest.mark.parametrize("dtype", [float, np.float32])
def test_a_quadratic_trend_in_calendar_years(dtype, data):
    data = data.assign(x1=2000.0 + data.t, x2=(2000.0 + data.t) ** 2).astype({"x1": dtype, "x2": dtype})
    centred = mw.vcov(pf.feols("y ~ t + I(t**2)", data), MIXED).tidy().iloc[2, :2]
    for result in (
        mw.mestimate(squares, START, data, MIXED),
        mw.gmm(lambda b, d: regressors(d) * residuals(b, d)[:, None], START, data, MIXED),
    ):
        assert_close(result.tidy().iloc[2, :2], centred, 1e-4)


def test_large_counts_from_a_zero_start(data):
    data = data.assign(count=1000 * data["count"], x2=1e6 * np.exp(data.x2))

    def moments(b, d):
        return regressors(d) * (d["count"].to_numpy() - np.exp(regressors(d) @ b))[:, None]

    assert_same_fit(mw.gmm(moments, START, data, MIXED), pf.fepois("count ~ x1 + x2", data, iwls_tol=1e-15), 1e-5)
