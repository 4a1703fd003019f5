"""Properties that hold for every model type."""

import numpy as np
import pandas as pd
import polars as pl
import pyfixest as pf
import pytest
from support import MIXED, MODELS, TWO_WAY, assert_close, each_model

import mwinfer as mw

DESIGNS = [
    MIXED,
    mw.Design("g + h", method="cgm"),
    mw.Design(sampling={"g": 0.5, "h": 0.5}, attributes="z1 + kind", population=0.25, small_sample="each"),
]


def assert_same_variances(first, second, rescale=1.0, rtol=1e-5):
    for design in DESIGNS:
        expected, actual = mw.vcov(first, design), mw.vcov(second, design)
        assert_close(np.asarray(actual) * np.outer(rescale, rescale), expected.matrix, rtol)
        assert actual.df == expected.df


@each_model
def test_row_order_and_index(model, data):
    shuffled = data.sample(frac=1, random_state=0).set_axis(["same label"] * len(data))
    assert_same_variances(model(data), model(shuffled))


@each_model
def test_labels(model, data):
    relabelled = data.assign(g="g-" + (99 - data.g).astype(str), h=data.h * -1000.5, kind=data.kind + "!")
    assert_same_variances(model(data), model(relabelled))


@each_model
def test_units(model, data):
    rescaled = model(data.assign(x2=data.x2 * 1e4, z1=data.z1 * 1e-9, z2=data.z2 * 1e3 + 1e9))
    assert_same_variances(model(data), rescaled, np.where(rescaled.coef().index == "x2", 1e4, 1))


@each_model
def test_dropped_rows_may_lack_ids(model, data):
    junk = data.head(7).assign(x2=np.nan, g=np.nan, z1=np.nan)
    assert_same_variances(model(data), model(pd.concat([junk, data])))


@each_model
def test_polars(model, data):
    assert_same_variances(model(data), model(pl.from_pandas(data)))


@each_model
@pytest.mark.parametrize("storage", [{}, {"lean": True}, {"store_data": False}])
def test_data_passed_later_is_matched_to_the_fit(model, data, storage):
    data.loc[[3, 50], "x2"] = np.nan
    fit, expected = model(data.drop(columns="h"), **storage), mw.vcov(model(data), MIXED)
    for frame in (data, data.dropna(), data.sort_values("z2", ignore_index=True), pl.from_pandas(data)):
        assert_close(mw.vcov(fit, MIXED, frame), expected, 1e-5)
    for frame in (data.head(300), data.assign(x2=data.x2.to_numpy()[::-1]), data[["g", "h", "z1", "z2"]]):
        with pytest.raises(mw.DesignError, match="`data`"):
            mw.vcov(fit, MIXED, frame)


@each_model
def test_neither_fit_nor_data_changes(model, data):
    fit, before = model(data), data.copy()
    table = fit.tidy()
    mw.vcov(fit, MIXED, data)
    with pytest.raises(mw.DesignError):
        fit.vcov(mw.Design("nowhere"))
    pd.testing.assert_frame_equal(fit.tidy(), table)
    pd.testing.assert_frame_equal(data, before)


ID_TYPES = {
    "strings": lambda g: g.astype(str),
    "objects": lambda g: g.map(lambda value: value if value % 2 else str(value)).astype(object),
    "unused levels": lambda g: pd.Categorical(g, categories=range(-5, 100)),
    "dates": lambda g: pd.to_datetime(g, unit="D"),
    "floats": lambda g: g / 7,
    "19 digits": lambda g: g + 9 * 10**18,
    "unsigned": lambda g: g.astype("uint64") + 2**63,
    "narrow": lambda g: (g * 8 - 120).astype("int8"),
    "far apart": lambda g: (g - 15) * 5 * 10**17,
    "nullable": lambda g: (g + 9 * 10**18).astype("Int64"),
    "arrow": lambda g: g.astype("int64[pyarrow]"),
    "arrow strings": lambda g: g.astype(str).astype("string[pyarrow]"),
}


@pytest.mark.parametrize("convert", ID_TYPES.values(), ids=ID_TYPES.keys())
def test_id_types(convert, data):
    assert_same_variances(MODELS["ols"](data), MODELS["ols"](data.assign(g=convert(data.g))), rtol=1e-12)


def test_boolean_ids(data):
    fit = MODELS["ols"](data.assign(flag=data.g > 10, code=(data.g > 10) * 1))
    assert_close(mw.vcov(fit, mw.Design("flag")), mw.vcov(fit, mw.Design("code")))


@pytest.mark.parametrize("formula", ["y ~ x1 + x2 | t", "y ~ x2 | x1 ~ instrument"])
def test_frequency_weights_equal_expanded_data(formula, data):
    weighted = pf.feols(formula, data, weights="w", weights_type="fweights")
    expanded = pf.feols(formula, data.loc[data.index.repeat(data.w)])
    assert_same_variances(weighted, expanded, rtol=1e-9)
    design = mw.Design(assignment=[], attributes="z1 + kind", population=2000)
    assert_close(mw.vcov(weighted, design), mw.vcov(expanded, design), 1e-6)
    assert mw.vcov(weighted, design).df == mw.vcov(expanded, design).df


def test_rows_of_zero_weight_count_nowhere(data):
    scores, weights = data[["y", "x2"]].to_numpy(), np.where(data.g == 3, 0, data.w)
    data.loc[data.g == 3, "h"] = np.nan
    kept = weights > 0
    full = mw.vcov_from_scores(scores, np.eye(2), data, MIXED, frequency_weights=weights)
    clean = mw.vcov_from_scores(scores[kept], np.eye(2), data[kept], MIXED, frequency_weights=weights[kept])
    assert_close(full, clean)
    assert full.clusters["g"] == 29


@pytest.mark.filterwarnings("ignore:.*(singleton|separation)")
@pytest.mark.parametrize("name", ["fixed effects", "poisson", "probit"])
def test_singletons_and_separated_rows(name, data):
    extra = data.head(1).assign(t=99, g=77)
    if name != "fixed effects":
        extra = pd.concat([extra, data.head(4).assign(t=98, g=78, count=0, binary=0)])
    assert_same_variances(MODELS[name](data), MODELS[name](pd.concat([extra, data])))


def test_a_regressor_with_a_large_mean_loses_no_more_digits_than_the_fit(data):
    design = mw.Design("g + h", method="cgm")
    shifted = mw.vcov(pf.feols("y ~ x1 + x2", data.assign(x2=data.x2 + 1e4)), design)
    assert_close(shifted.se()[["x1", "x2"]], mw.vcov(MODELS["ols"](data), design).se()[["x1", "x2"]], 1e-6)


def test_repeated_and_coinciding_dimensions_are_one_way(data):
    fit = MODELS["ols"](data.assign(twin=data.g * 3))
    for method in ("design", "cgm", "cgm2"):
        for cluster in (["g", "g"], ["g", "twin"]):
            assert_close(mw.vcov(fit, mw.Design(cluster, method=method)), mw.vcov(fit, mw.Design("g")))
    twice = mw.vcov(fit, mw.Design(sampling={"g": 0.4, "twin": 0.4}))
    assert_close(twice, mw.vcov(fit, mw.Design(sampling={"g": 0.4})))


def test_counts_equal_shares(data):
    fit = MODELS["ols"](data)
    counted = MIXED.replace(sampling={"g": 75}, population=400 / 0.3)
    assert_close(mw.vcov(fit, counted), mw.vcov(fit, MIXED))


def test_intersections_do_not_collide(data):
    data["a"], data["b"] = np.where(data.g % 2, "1-2", "1"), np.where(data.h % 2, "3", "2-3")
    fit = MODELS["ols"](data.assign(cell=data.g % 2 * 2 + data.h % 2))
    assert_close(mw.vcov(fit, mw.Design("a^b")), mw.vcov(fit, mw.Design("cell")))


def test_odd_column_names_stay_text(data):
    fit = MODELS["ols"](data.assign(**{"a + b": data.g, "c^d": data.h}))
    assert_close(mw.vcov(fit, mw.Design(["a + b", "c^d"])), mw.vcov(fit, TWO_WAY))


@pytest.mark.thorough
@pytest.mark.slow
def test_millions_of_clusters_on_three_dimensions():
    """2.2 million cubed is past 2**63. Each cluster is one row, but for a few pairs of twins."""
    rng, n_rows = np.random.default_rng(0), 2_200_000
    data = pd.DataFrame({d: rng.permutation(n_rows) for d in "abc"})
    scores = rng.normal(size=n_rows)
    pairs = {0: "a", 2: "b", 4: "c", 6: "ab", 8: "abc"}
    for row, dimensions in pairs.items():
        data.loc[row + 1, list(dimensions)] = data.loc[row, list(dimensions)]
        scores[row : row + 2] = 1000
    design = mw.Design(list("abc"), method="cgm", small_sample="none")
    assert_close(mw.vcov_from_scores(scores, 1, data, design), [[scores @ scores + 2e6 * len(pairs)]])


def test_long_polars_ids_with_a_gap_on_a_dropped_row(data):
    data.loc[0, "y"] = np.nan
    frame = pl.from_pandas(data.assign(g=(data.g + 9 * 10**18).astype("Int64").where(data.index > 0)))
    assert_close(mw.vcov(MODELS["ols"](frame), TWO_WAY, frame), mw.vcov(MODELS["ols"](data), TWO_WAY))
