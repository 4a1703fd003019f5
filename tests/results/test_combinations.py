"""`lincom` and `nlcom`, against models in which the combination is itself a coefficient."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
from support import MIXED, MODELS, REFERENCE, TWO_WAY, assert_close

import mwinfer as mw

DESIGNS = [
    TWO_WAY,
    MIXED,
    mw.Design(assignment=[]),
    *(design.replace(small_sample=step) for design in (TWO_WAY, MIXED) for step in ("jackknife", "cr2")),
    mw.Design(assignment="g + time(t)"),
    mw.Design(assignment="g", strata="region"),
]
JACKKNIFE = mw.Design("g", small_sample="jackknife")


@pytest.mark.parametrize("design", DESIGNS, ids=repr)
def test_a_sum_is_the_coefficient_of_the_rewritten_model(design, data):
    found = mw.vcov(pf.feols("y ~ x1 + x2 | t", data), design).lincom({"total": "x1 + 2*x2", "x2": "x2"})
    rewritten = data.assign(total=data.x1, x2=data.x2 - 2 * data.x1)
    expected = mw.vcov(pf.feols("y ~ total + x2 | t", rewritten), design)
    assert_close(found.tidy(), expected.tidy(), 1e-6)
    assert_close(found.matrix, expected.matrix, 1e-6)
    assert (found.label, found.design, found.n_obs) == (expected.label, design, 400)
    assert found.explain().endswith(expected.explain())


@pytest.mark.parametrize("design", [TWO_WAY, JACKKNIFE], ids=repr)
def test_combinations_can_be_tested_combined_and_stored(design, data):
    result = mw.vcov(MODELS["ols"](data), design)
    both = result.lincom({"sum": "x1 + x2", "gap": "x1 - x2"})
    for again in (both, pickle.loads(pickle.dumps(both))):
        assert_close(again.lincom("(sum + gap) / 2").tidy(), result.tidy().loc[["x1"]].iloc[:, :6])
        assert_close(again.wald(["gap"])["pvalue"], result.wald([0, 1, -1])["pvalue"])
        # The jackknife scales each row, so only nearly the same statistic.
        assert_close(again.wald()["statistic"], result.wald(["x1", "x2"])["statistic"], 0.02)


@pytest.mark.parametrize(
    ("text", "weights", "constant"),
    [
        ("x1 - 1", [0, 1, 0], -1),
        ("x1 = 2*x2 + 1", [0, 1, -2], -1),
        ("x1 = -1", [0, 1, 0], 1),
        ("-(x1 - x2) / 4", [0, -0.25, 0.25], 0),
        ("1e-3*x1 + -2.5E2*x2", [0, 0.001, -250], 0),
        ("x1*-2 - -x2 + Intercept/-4", [-0.25, -2, 1], 0),
        ("2*-x1 = -x2 + 1", [0, -2, 1], -1),
    ],
)
def test_spellings(text, weights, constant, data):
    result = mw.vcov(MODELS["ols"](data), TWO_WAY)
    found = result.lincom(text)
    assert_close(found.coef()[text], result.coef() @ weights + constant)
    assert_close(found.se()[text] ** 2, weights @ np.asarray(result) @ weights)


def test_names_stay_text(data):
    names = ["a:b", "1e-3", "__import__('os').getcwd()", "C(k)[T.1e3]", "x - y", "back`tick"]
    scores = np.random.default_rng(0).normal(size=(400, 6))
    result = mw.vcov_from_scores(scores, np.eye(6), data, TWO_WAY, coef=2.0 ** np.arange(6), names=names)
    assert result.lincom(" + ".join(f"`{name}`" for name in names[:5])).coef().item() == 31
    assert result.lincom("C(k)[T.1e3] - 1e1").coef().item() == -2
    assert_close(result.lincom(names).matrix, result.matrix)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("x11 + x2", "names 'x11', which is not a coefficient. Did you mean 'x1'"),
        ("x1 * x2", "not linear.*nlcom"),
        ("x1 / x2", "not linear"),
        ("x1:x2 + x1", "backticks"),
        ("x1 +", "cannot be read"),
        ("x1, x2", "as a list"),
        ("x1 = x2 = 1", "as a list"),
        ("x1 - x1", "must give some coefficient a weight"),
        ("x1 / 0", "divides by zero"),
        ("", "one sum"),
        ("print(1) + x1", "not a coefficient"),
        ([], "takes text"),
        ({"x1": 1}, "takes text"),
    ],
)
def test_bad_expressions(given, message, data, capsys):
    with pytest.raises(mw.DesignError, match=message):
        mw.vcov(MODELS["ols"](data), TWO_WAY).lincom(given)
    assert not capsys.readouterr().out


def test_a_released_pickle_takes_combinations():
    stored = pickle.loads((REFERENCE / "format-1.pickle").read_bytes())
    result = next(
        item for item in (stored.values() if isinstance(stored, dict) else stored) if isinstance(item, mw.Result)
    )
    first, second = result.coef().index[:2]
    found = result.lincom(f"`{first}` + `{second}`")
    assert_close(found.se().item() ** 2, np.asarray(result)[:2, :2].sum())
    assert (found.df, found.label, found.__getstate__()["format"]) == (result.df, result.label, 1)


@pytest.mark.parametrize("design", [TWO_WAY, JACKKNIFE], ids=repr)
@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_the_delta_method_takes_the_gradient(design, unit, data):
    result = mw.vcov(pf.feols("y ~ x1 + x2", data.assign(y=data.y * unit)), design)
    _, a, b = result.coef()
    found = result.nlcom(lambda b: {"ratio": b["x1"] / b["x2"], "log": np.log(b.x1**2)})
    expected = result.lincom([f"{1 / b}*x1 + {-a / b**2}*x2", f"{2 / a}*x1"])
    assert_close(found.coef()[["ratio", "log"]], [a / b, np.log(a**2)])
    assert_close(found.matrix, expected.matrix, 1e-7)
    assert_close(found.dfs, expected.dfs, 1e-6)


def test_a_ratio_across_models_is_the_iv_estimate(data):
    design = TWO_WAY.replace(small_sample="none")
    both = mw.joint({name: pf.feols(f"{name} ~ instrument | t", data) for name in ("y", "x1")}, design)
    ratio = both.nlcom(lambda b: b["y:instrument"] / b["x1:instrument"])
    assert_close(ratio.tidy(), mw.vcov(pf.feols("y ~ 1 | t | x1 ~ instrument", data), design).tidy(), 1e-6)


def test_what_a_function_may_return(data):
    result = mw.vcov(MODELS["ols"](data), TWO_WAY)
    forms = {
        ("nlcom",): lambda b: b.x1**2,
        ("nlcom[0]", "nlcom[1]"): lambda b: [b.x1**2, b.x2],
        ("x1", "x2"): lambda b: b[["x1", "x2"]] ** 2,
        ("square",): {"square": lambda b: b.x1**2},
    }
    for names, function in forms.items():
        found = result.nlcom(function)
        assert tuple(found.coef().index) == names
        assert_close(found.se().iloc[0], abs(2 * result.coef().x1) * result.se().x1)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        ("x1 / x2", "takes a function"),
        (lambda b: b["x11"], "no coefficient 'x11'. Did you mean 'x1'"),
        (lambda b: np.log(-abs(b.x1)), "not finite"),
        (lambda b: None, "not finite"),
        (lambda b: 1.0, "no slope"),
        (lambda b: b.x1 > 0, "no slope"),
        (lambda b: abs(b.x1 - 1) + b.x2, "not smooth in 'x1'"),
        (lambda b: "text", "must be numeric"),
        (lambda b: np.outer(b, b), "must return a number"),
    ],
)
def test_bad_functions(function, message, data):
    scores = np.random.default_rng(0).normal(size=(400, 2))
    result = mw.vcov_from_scores(scores, np.eye(2) / 100, data, TWO_WAY, coef=[1, 2], names=["x1", "x2"])
    with pytest.raises(mw.DesignError, match=message):
        result.nlcom(function)


@pytest.mark.thorough
@pytest.mark.slow
@pytest.mark.parametrize("denominator", [2, 0.3])
def test_a_ratio_covers_or_warns(denominator):
    rng, g, covered, warned = np.random.default_rng(5), np.repeat(np.arange(40), 5), [], []
    for _ in range(400):
        x = rng.normal(size=(40, 2))[g]
        y = x @ [1, denominator] + rng.normal(size=40)[g] + rng.normal(size=200)
        bread = np.linalg.inv(x.T @ x)
        coef = bread @ x.T @ y
        errors = y - x @ coef
        result = mw.vcov_from_scores(
            x * errors[:, None], bread, pd.DataFrame({"g": g}), JACKKNIFE, coef=coef, regressors=x, residuals=errors
        )
        with warnings.catch_warnings(action="ignore"):
            ratio = result.nlcom(lambda b: b.b0 / b.b1)
        covered.append(np.prod(ratio.confint().to_numpy() - 1 / denominator) < 0)
        warned.append(any("far from linear" in text for text in ratio.warnings))
    if denominator == 2:
        assert np.mean(covered) > 0.93
        assert np.mean(warned) < 0.02
    else:
        assert np.mean(covered) < 0.92
        assert np.mean(warned) > 0.9


def test_labelled_restrictions_follow_their_labels(data):
    result = mw.vcov(pf.feols("y ~ x1 + x2 | t", data), mw.Design("g"))
    assert result.wald(pd.DataFrame({"x2": [1], "x1": [0]})).equals(result.wald(["x2"]))
    assert result.wald(["x1", "x2"], pd.Series({"x2": 0, "x1": 1})).equals(result.wald(["x1", "x2"], [1, 0]))
