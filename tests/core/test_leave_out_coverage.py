"""Simulations of the jackknife intervals and tests that the coverage map does not show."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special

import mwinfer as mw

pytestmark = [pytest.mark.slow, pytest.mark.thorough, pytest.mark.usefixtures("unchecked")]


def clusters(rng, spread):
    """20 on each of two dimensions, with this standard deviation of the log of their sizes."""
    shares = np.exp(spread * special.ndtri((np.arange(20) + 0.5) / 20))
    return pd.DataFrame({d: rng.choice(20, 800, p=shares / shares.sum()) for d in "gh"})


def shock(rng, labels):
    return rng.normal(size=20)[labels]


def treated(rng, labels):
    return (rng.permutation(20) % 2)[labels] * 1.0


def joint_test(rng, data, design):
    if design.sampling:
        x = rng.integers(2, size=(800, 3))
        y = sum(shock(rng, data.g) * column for column in x.T)
    else:
        x = (
            np.column_stack([treated(rng, data[d]) for d in (design.dimensions * 3)[:3]])
            + rng.normal(size=(800, 3)) / 9
        )
        y = sum(shock(rng, data[d]) for d in design.dimensions)
    x, y = np.column_stack([x, np.ones(800)]), np.asarray(y + rng.normal(size=800))
    bread = np.linalg.inv(x.T @ x)
    residuals = y - x @ bread @ x.T @ y
    result = mw.vcov_from_scores(
        x * residuals[:, None], bread, data, design, coef=bread @ x.T @ y, residuals=residuals, regressors=x
    )
    try:
        return result.wald(["b0", "b1", "b2"])["pvalue"] > 0.05
    except mw.DesignError:
        # Too few df: a test that is refused rejects nothing.
        return True


def partial_effect(rng, data, design):
    data["x"] = treated(rng, data.g)
    data["y"] = (special.ndtr((shock(rng, data.g) + 2 * rng.normal(size=800)) / np.sqrt(5)) < 0.4 + 0.2 * data.x) * 1
    fit = sm.Logit(data.y, sm.add_constant(data[["x"]])).fit(disp=0)
    low, high = mw.ape(fit, "x", design, data=data).confint().iloc[0]
    return low < 0.2 < high


def gmm(rng, data, design):
    z = np.column_stack([np.ones(800), treated(rng, data.g), treated(rng, data.g) + rng.normal(size=800)])
    error = shock(rng, data.g) + rng.normal(size=800)
    x = z[:, 1] + z[:, 2] / 3 + error / 4
    result = mw.gmm(lambda b, _: z * (x + error - b[0] - b[1] * x)[:, None], [0, 0], data, design)
    low, high = result.confint().iloc[1]
    return low < 1 < high


@pytest.mark.parametrize(
    ("study", "design", "spread", "most"),
    [
        (joint_test, mw.Design("g"), 1, 0.99),
        (joint_test, mw.Design("g + h"), 1, 0.995),
        (joint_test, mw.Design(sampling={"g": 0.01}), 0, 0.98),
        (joint_test, mw.Design(sampling={"g": 0.01}), 1, 1),
        (partial_effect, mw.Design("g"), 1, 0.98),
        (gmm, mw.Design("g"), 1, 0.98),
    ],
)
def test_coverage_on_twenty_clusters(study, design, spread, most):
    rng, jackknife = np.random.default_rng(0), design.replace(small_sample="jackknife")
    coverage = np.mean([study(rng, clusters(rng, spread), jackknife) for _ in range(500)])
    print(study.__name__, design, spread, coverage)
    assert 0.93 <= coverage <= most
