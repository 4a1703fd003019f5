"""A perfect predictor never gets a quiet, significant coefficient."""

import numpy as np
import pyfixest as pf
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from support import TWO_WAY

import mwinfer as mw
from mwinfer._core.groups import from_integers
from mwinfer._models.regression import NotConverged, glm

CASES = [("logit", 1), ("logit", 0), ("probit", 1), ("probit", 0), ("poisson", 0)]


def separated(data, level):
    return data.assign(perfect=((data.binary == level) & (data.z1 > 0)) * 1.0)


@pytest.mark.parametrize(("family", "level"), CASES)
@pytest.mark.parametrize("absorbed", [False, True])
def test_our_own_newton_loop_does_not_converge(family, level, absorbed, data):
    regressors = separated(data, level)[["x2", "perfect"]].assign(one=1.0).to_numpy()
    arguments = data.binary.to_numpy(float), np.ones(400), [from_integers(data.t.to_numpy())] * absorbed
    with pytest.raises(NotConverged, match="predict the outcome perfectly"):
        glm(family, regressors, *arguments, hessian="observed")
    assert np.abs(glm(family, regressors[:, [0, 2]], *arguments, hessian="observed").coef).max() < 2


@pytest.mark.parametrize(("family", "level"), CASES)
def test_a_hosts_fit_draws_a_warning(family, level, data):
    data, formula = separated(data, level), "binary ~ x2 + perfect"
    theirs = (
        sm.families.Poisson()
        if family == "poisson"
        else sm.families.Binomial(getattr(sm.families.links, family.title())())
    )
    ours = pf.fepois(formula, data) if family == "poisson" else pf.feglm(formula, data, family)
    for fit in (ours, smf.glm(formula, data, family=theirs).fit()):
        expected = f"perfectly on {data.perfect.sum():.0f} rows, through 'perfect'. "
        assert any(expected in message for message in mw.vcov(fit, TWO_WAY).warnings)


@pytest.mark.parametrize("family", ["logit", "probit"])
def test_a_strong_predictor_is_not_a_perfect_one(family, data):
    data["binary"] = (5 * data.x2 + np.random.default_rng(0).logistic(size=400) > 0) * 1
    fit = pf.feglm("binary ~ x2 + x1", data, family)
    assert np.abs(fit._Y_hat_link).max() > 6
    assert not any("perfectly" in message for message in mw.vcov(fit, TWO_WAY).warnings)


@pytest.mark.parametrize(
    "family", [sm.families.Binomial(sm.families.links.CLogLog()), sm.families.NegativeBinomial(alpha=1)]
)
def test_other_links_and_families_warn(family, data):
    data = separated(data, int(isinstance(family, sm.families.Binomial)))
    for formula, expected in (("binary ~ x2 + perfect", True), ("binary ~ x2", False)):
        messages = mw.vcov(smf.glm(formula, data, family=family).fit(), TWO_WAY).warnings
        assert any("perfectly" in message for message in messages) == expected
