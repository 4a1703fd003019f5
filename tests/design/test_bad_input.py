"""Errors name their cause, and doubtful inference warns."""

import warnings

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
from support import MIXED, MODELS, TWO_WAY, assert_close

import mwinfer as mw


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"asignment": "g"}, "Did you mean 'assignment'"),
        ({"cluster": "g", "method": "cmg2"}, "Did you mean 'cgm2'"),
        ({"small_sample": "minimum"}, "Did you mean 'min'"),
        *[({"sampling": {"g": share}}, "share above 0") for share in (0, -1, np.nan, np.inf, "0.4", True)],
        ({"population": 0}, "share above 0"),
        ({"attributes": "z1"}, "needs `population`"),
        ({"sampling": {"g": 0.4}, "population": 1}, "every unit is observed"),
        ({"sampling": ["g"], "population": 1}, "every unit is observed"),
        ({"cluster": list("abcdefghijk")}, "limit is 10"),
        ({"cluster": [1]}, "column names"),
        ({"cluster": "g +"}, "column names"),
        ({"assignment": {"x1": "g"}, "attributes": "x1", "population": 1}, "assigned regressor"),
        ({"method": "cgm"}, "at least one dimension"),
        ({"cluster": "g", "method": "subsample"}, "exactly two"),
    ],
)
def test_bad_designs(arguments, message):
    with pytest.raises(mw.DesignError, match=message):
        mw.Design(**arguments)


def shrunk_by(attributes):
    return mw.Design("g", attributes=attributes, population=1)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (mw.Design("regoin"), "no column 'regoin'. Did you mean 'region'"),
        (mw.Design("g^regoin"), "no column 'regoin'"),
        (mw.Design("holes"), "'holes' is missing or not finite on 3 "),
        (shrunk_by("holes"), "'holes' is missing or not finite on 3 "),
        (mw.Design("g + one"), "'one' has only one cluster"),
        (mw.Design(sampling={"g": 20}), "20 clusters of 'g', but the data hold 30"),
        (mw.Design("g", population=399), "399 units, but the fit uses 400"),
        (mw.Design(sampling={"g": 60}, population=1), "every unit is observed"),
        (mw.Design(sampling={"g": 0.5}, population=400), "every unit is observed"),
        (shrunk_by("y"), "'y' is an outcome"),
        (shrunk_by("text"), "'text' holds numbers stored as text.*'.' for missing"),
        (shrunk_by("name"), "rank 30, which fits all 30 clusters"),
        (mw.Design(assignment={"x11": "g"}), "Did you mean 'x1'"),
        (mw.Design(assignment={"z1": "g"}), "model's coefficients are"),
        ({"CRV1": "g"}, "must be made by"),
    ],
)
def test_designs_that_the_data_contradict(design, message, data):
    data["holes"] = data.g.where(data.index > 2)
    data["text"] = data.z2.astype(str).where(data.index > 2, ".")
    fit = MODELS["ols"](data.assign(one=1, name="n" + data.g.astype(str)))
    with pytest.raises(mw.DesignError, match=message):
        mw.vcov(fit, design)


def test_a_transformed_outcome_or_endogenous_regressor_is_no_attribute(data):
    with pytest.raises(mw.DesignError, match="'count' is an outcome"):
        pf.feols("np.log1p(count) ~ x1", data, vcov=shrunk_by("count"))
    with pytest.raises(mw.DesignError, match="'x1' is an outcome or endogenous"):
        MODELS["iv"](data, vcov=shrunk_by("x1"))


def test_bad_scores(data):
    scores = data[["y", "x2"]]
    for arguments, message in [
        ((scores, np.eye(3), data), "cannot be multiplied"),
        ((scores, np.eye(2), data.head(9)), "has 9 rows"),
        ((scores, np.eye(2), data[::-1]), "different orders"),
        ((scores.where(scores.y > 0), np.eye(2), data), "missing or infinite"),
        ((scores, np.eye(2), [1]), "must be a data frame"),
        ((scores, np.eye(2), pd.concat([data, data.g], axis=1)), "2 columns named 'g'"),
    ]:
        with pytest.raises(mw.DesignError, match=message):
            mw.vcov_from_scores(*arguments, TWO_WAY)
    with pytest.raises(mw.DesignError, match="not whole numbers"):
        pf.feols("y ~ x1", data.assign(w=data.w / 2), weights="w", weights_type="fweights", vcov=TWO_WAY)


@pytest.mark.parametrize(
    ("formula", "design", "message"),
    [
        ("y ~ x1", mw.Design("kind"), "only 3 clusters"),
        ("y ~ x1", mw.Design("t", attributes="z1 + z2", population=1), "more than a fifth"),
        ("y ~ x1", MIXED.replace(population=0.9), "shrinks too far"),
        ("y ~ x1", shrunk_by("x1"), "not an attribute"),
        ("y ~ x1", mw.Design("long_id"), "merged by rounding"),
        ("y ~ x2 + one_treated", mw.Design("g"), "interval for 'one_treated' may cover only"),
        ("y ~ by_g", mw.Design("g + h", assignment="h"), "'by_g' is constant within 'g'"),
    ],
)
def test_warnings_are_raised_and_kept(formula, design, message, data):
    data = data.assign(long_id=data.g * 1e17, one_treated=(data.g == 1) * 1, by_g=data.g % 2)
    fit = pf.feols(formula, data)
    with pytest.warns(mw.InferenceWarning) as caught:
        result = mw.vcov(fit, design)
    assert result.warnings == tuple(str(warning.message) for warning in caught)
    assert any(message in text for text in result.warnings)
    assert caught[0].filename == __file__


def test_a_sound_design_does_not_warn(data):
    with warnings.catch_warnings():
        warnings.simplefilter("error", mw.InferenceWarning)
        assert mw.vcov(MODELS["ols"](data, vcov=MIXED), TWO_WAY).warnings == ()


@pytest.mark.parametrize("treated_rows", [3, 3000])
def test_long_data_still_warn_of_one_treated_cluster(treated_rows):
    rng, n_rows = np.random.default_rng(0), 200_000
    data = pd.DataFrame({"g": np.arange(n_rows) // 4000, "x": rng.normal(size=n_rows), "y": rng.normal(size=n_rows)})
    data["treated"] = (data.index < treated_rows) * 1
    (message,) = mw.vcov(pf.feols("y ~ x + treated", data), mw.Design("g")).warnings
    assert "for 'treated' may cover only" in message and "'x'" not in message


@pytest.mark.parametrize(
    "convert",
    [
        lambda z: z.astype("Float64"),
        lambda z: z.astype(object),
        lambda z: z.astype("float64[pyarrow]"),
        lambda z: pd.to_datetime((z * 1e6).round(), unit="s"),
    ],
)
def test_attribute_types(convert, data):
    fit = MODELS["ols"](data.assign(converted=convert(data.z1)))
    assert_close(mw.vcov(fit, shrunk_by("converted")), mw.vcov(fit, shrunk_by("z1")))


def test_redundant_attributes_change_nothing(data):
    fit = MODELS["ols"](data.assign(constant=0.1, double=2 * data.z1 + 5))
    result, expected = mw.vcov(fit, shrunk_by("z1 + constant + double")), mw.vcov(fit, shrunk_by("z1"))
    assert_close(result, expected)
    assert result.df == expected.df == 28
