"""`mw.joint`, against the fully interacted regression and against sums over pairs."""

import pickle

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
import statsmodels.formula.api as smf
from support import MIXED, MODELS, TWO_WAY, assert_close, same, sum_over_pairs

import mwinfer as mw

GAP = "`b:x1` - `a:x1`"
ROWS = mw.Design(assignment=[], small_sample="none")
PLAIN = [
    mw.Design("g"),
    TWO_WAY,
    mw.Design("g + h", method="cgm", repair="none"),
    mw.Design(assignment=[]),
    mw.Design(sampling={"g": 0.4, "h": 0.5}),
    mw.Design(assignment="h", sampling={"g": 0.4}),
    mw.Design(assignment="g + time(t, 1)"),
    mw.Design(assignment="pair(g, h)"),
    mw.Design(sampling=["g"], strata="region"),
]


@pytest.fixture
def data(data):
    return data.assign(side=np.where(np.random.default_rng(2).random(len(data)) < 0.4, "a", "b"))


def by_side(data, formula="y ~ x1 + x2 | t", **options):
    return {side: pf.feols(formula, rows, **options) for side, rows in data.groupby("side")}


def interacted(data, **options):
    wide = data.assign(**{f"{s}_{x}": data[x] * (data.side == s) for s in "ab" for x in ("x1", "x2")})
    return pf.feols("y ~ a_x1 + a_x2 + b_x1 + b_x2 | t^side", wide, **options)


@pytest.mark.parametrize("design", PLAIN, ids=repr)
def test_two_samples_give_the_interacted_regression(design, data):
    design = design.replace(small_sample="none")
    found, expected = mw.joint(by_side(data, weights="w"), design), mw.vcov(interacted(data, weights="w"), design)
    assert list(found.coef().index) == ["a:x1", "a:x2", "b:x1", "b:x2"]
    assert_close(found.coef(), expected.coef())
    assert_close(found.matrix, expected.matrix)
    assert (found.n_obs, found.clusters, found.design) == (400, expected.clusters, design)


@pytest.mark.parametrize("step", ["jackknife", "cr2"])
@pytest.mark.parametrize("assignment", ["g", "g + h", [], "time(t, 1)", "pair(g, h)"])
@pytest.mark.parametrize("apart", [False, True])
def test_a_calibrated_gap_has_the_interacted_regressions_df(step, assignment, apart, data):
    if apart and assignment == "g":
        data["side"] = np.where(data.g % 3 == 0, "a", "b")
    design = mw.Design(assignment=assignment, small_sample=step)
    weights = {"weights": "w", "weights_type": "fweights"} if apart else {}
    found, expected = mw.joint(by_side(data, **weights), design), mw.vcov(interacted(data, **weights), design)
    assert_close(found.lincom(GAP).tidy(), expected.lincom("b_x1 - a_x1").tidy(), 1e-6)
    equal = np.hstack([np.eye(2), -np.eye(2)])
    assert_close(found.wald(equal), expected.wald(equal), 1e-6)


@pytest.mark.parametrize(
    "design",
    [
        *PLAIN,
        MIXED,
        MIXED.replace(small_sample="jackknife", population=5000),
        mw.Design("g + h", method="cgm", small_sample="each"),
        mw.Design(sampling={"g": 50}),
        mw.Design(assignment={"x1": "g", "x2": "h"}),
        mw.Design(assignment=[], attributes="z1", population=1),
        mw.Design("g + h", method="subsample"),
    ],
    ids=repr,
)
def test_each_model_keeps_its_own_variance_and_tests(design, data):
    fits = {"iv": MODELS["iv"](data), "logit": MODELS["logit"](data.iloc[60:]), "ols": MODELS["ols"](data.iloc[:300])}
    found = mw.joint(fits, design)
    for name, fit in fits.items():
        own = mw.vcov(fit, design)
        names = [f"{name}:{x}" for x in own.coef().index]
        np.testing.assert_array_equal(found.matrix.loc[names, names], own.matrix)
        np.testing.assert_array_equal(found.dfs[names], own.dfs)
        assert_close(found.lincom(f"`{name}:x1` - `{name}:x2`").tidy(), own.lincom("x1 - x2").tidy())
        assert_close(found.wald([f"{name}:x1", f"{name}:x2"]).iloc[:2], own.wald(["x1", "x2"]).iloc[:2])
    if design.repair != "none" and "contrasts" not in found._state:
        assert np.linalg.eigvalsh(found.matrix / np.outer(found.se(), found.se()))[0] > -1e-9


def influence(rows, everyone):
    x = np.column_stack([np.ones(len(rows)), rows.x1])
    errors = rows.y.to_numpy() - x @ np.linalg.lstsq(x, rows.y, rcond=None)[0]
    return pd.DataFrame(x * errors[:, None] @ np.linalg.inv(x.T @ x), rows.index).reindex(everyone.index, fill_value=0)


@pytest.mark.parametrize(
    "prepare",
    [
        lambda rows: rows,
        lambda rows: rows.reset_index(drop=True),
        lambda rows: rows.sample(frac=1, random_state=0).reset_index(drop=True),
        lambda rows: rows.set_index(["g", "h"]),
        lambda rows: rows.astype({"g": float if rows.index[0] else "category"}),
        lambda rows: rows.assign(**{f"note {rows.index[0]}": 1, "lists": [[1]] * len(rows)}),
    ],
)
@pytest.mark.parametrize("cuts", [(250, 150), (200, 200)], ids=["overlapping", "apart"])
def test_rows_are_matched_however_they_are_labelled(prepare, cuts, data):
    samples = [data.iloc[: cuts[0]], data.iloc[cuts[1] :]]
    design = mw.Design(sampling={"g": 0.4}, small_sample="none")
    found = mw.joint([pf.feols("y ~ x1", prepare(rows)) for rows in samples], design)
    stacked = np.hstack([influence(rows, data) for rows in samples])
    assert_close(found.matrix, sum_over_pairs(stacked, 0.4 * np.eye(400) + 0.6 * same(data.g)))
    assert list(found.coef().index) == ["1:Intercept", "1:x1", "2:Intercept", "2:x1"]


def test_rows_that_are_alike_are_told_apart_by_the_index(data):
    coarse = pd.DataFrame({"y": data.binary * 1.0, "x1": data.x1 > data.x1.median()}) * 1.0
    samples = [coarse.iloc[:250], coarse.iloc[200:]]
    stacked = np.hstack([influence(rows, coarse) for rows in samples])
    for fit in (lambda rows: pf.feols("y ~ x1", rows), lambda rows: smf.ols("y ~ x1", rows).fit()):
        assert_close(mw.joint(list(map(fit, samples)), ROWS).matrix, stacked.T @ stacked)
    with pytest.raises(mw.DesignError, match=r"which rows the models share.*`rows`"):
        mw.joint([pf.feols("y ~ x1", rows.reset_index(drop=True)) for rows in samples], ROWS)


@pytest.mark.parametrize("shuffle", [False, True])
def test_a_column_that_changed_between_fits_needs_row_ids(shuffle, data):
    data["id"] = np.arange(400)
    changed = data.assign(y=2 * data.y)
    changed = changed.sample(frac=1, random_state=0, ignore_index=True) if shuffle else changed
    fits = [pf.feols("y ~ x1", rows) for rows in (data, changed)]
    with pytest.raises(mw.DesignError, match=r"agree on '.*' but not on every other column"):
        mw.joint(fits, ROWS)
    for found in (mw.joint(fits, ROWS, rows="id"), mw.joint(fits, TWO_WAY)):
        assert_close(found.matrix.loc["1:x1", "2:x1"], 2 * found.se()["1:x1"] ** 2)


@pytest.mark.parametrize("ids", [["id"], ["unit", "wave"]])
@pytest.mark.parametrize("decimals", [0, 6])
def test_whole_number_ids_show_that_renumbered_rows_are_shared(ids, decimals):
    rng, rows = np.random.default_rng(0), np.arange(400)
    data = pd.DataFrame({"id": rows, "unit": rows // 4, "wave": rows % 4, "x1": rng.integers(0, 2, 400)})[[*ids, "x1"]]
    shared = rng.normal(0, 10, 400)
    samples = {"a": rows >= 10, "b": rows % 40 > 0}
    fits = {
        name: pf.feols("y ~ x1", data.assign(y=rng.normal(shared, 3).round(decimals))[kept].reset_index(drop=True))
        for name, kept in samples.items()
    }
    with pytest.raises(mw.DesignError, match="which rows the models share"):
        mw.joint(fits, ROWS)
    assert mw.joint(fits, ROWS, rows=ids).n_obs == 399


def test_unequal_factors_that_inflate_a_gap_are_reported():
    rng, rows = np.random.default_rng(0), np.arange(200)
    data = pd.DataFrame({"g": rows // 2, "y": rng.normal(size=200), "x1": rng.normal(size=200), "z": rng.random(200)})
    absorbed, design = pf.feols("y ~ x1 + z | g", data), mw.Design("g")
    assert not mw.joint([pf.feols("y ~ x1 | g", data), absorbed], design).warnings
    with pytest.warns(mw.InferenceWarning, match="factors differ"):
        mw.joint([smf.ols("y ~ x1 + C(g)", data).fit(), absorbed], design)


def test_one_pyfixest_call(data):
    fits = pf.feols("y + z1 ~ x1 | t", data, fsplit="side")
    found = mw.joint(fits, ROWS)
    assert list(found.coef().index) == [f"{name}:x1" for name in mw.vcov(fits, ROWS)]
    samples = [data, data[data.side == "a"], data[data.side == "b"]]
    singly = [pf.feols(f"{y} ~ x1 | t", rows) for rows in samples for y in ("y", "z1")]
    assert_close(found.matrix, mw.joint(singly, ROWS).matrix)
    assert found.n_obs == 400
    assert mw.joint({"all": fits, "more": singly[0]}, ROWS).coef().index[0].startswith("all:y")


def test_shrinkage_uses_each_models_own_residuals(data):
    design = mw.Design(assignment="g", attributes="z1", population=1, shrinkage="paper", small_sample="none")
    residuals = []
    for _, rows in data.groupby("side"):
        sums = influence(rows, rows).groupby(rows.g).sum()
        known = rows.assign(one=1).groupby("g")[["one", "z1"]].sum().to_numpy()
        residuals.append(sums - known @ np.linalg.lstsq(known, sums, rcond=None)[0])
    stacked = pd.concat(residuals, axis=1).fillna(0).to_numpy()
    assert_close(mw.joint(by_side(data, "y ~ x1"), design).matrix, stacked.T @ stacked)


def test_a_gap_takes_the_fewer_df_and_is_stored(data):
    data["side"] = np.where(data.g < 6, "a", "b")
    for design in (mw.Design("g"), mw.Design("g", small_sample="jackknife")):
        found = mw.joint(by_side(data), design)
        again = pickle.loads(pickle.dumps(found))
        assert_close(again.lincom(GAP).tidy(), found.lincom(GAP).tidy())
        assert repr(again) == repr(found)
    found = mw.joint(by_side(data), mw.Design("g"))
    assert (found.lincom(GAP).df, found.wald([-1, 0, 1, 0])["df"]) == (5, 5)
    assert_close(found.wald([-1, 0, 1, 0])["pvalue"], found.lincom(GAP).pvalue().item())
    assert any(text.startswith("In 'a': ") for text in found.warnings)


def test_the_df_across_outcomes_do_not_depend_on_their_units(data):
    design, found = mw.Design("g", small_sample="jackknife"), []
    for unit in (1, 1000):
        rows = data.assign(z1=data.z1 * unit)
        fits = {"a": pf.feols("y ~ x1", rows.iloc[:150]), "b": pf.feols("z1 ~ x1", rows.iloc[150:])}
        found.append(mw.joint(fits, design).lincom(f"`a:x1` - `b:x1` / {unit}"))
    assert_close(found[0].tidy(), found[1].tidy())
    assert_close(found[0].dfs, found[1].dfs)


@pytest.mark.parametrize("design", [TWO_WAY, mw.Design("g", small_sample="jackknife")], ids=repr)
def test_partial_effects_and_other_hosts(design, data):
    effect = mw.ape(MODELS["logit"](data), "x1", design)
    linear = smf.ols("binary ~ x1 + x2", data).fit()
    found = mw.joint({"logit": effect, "linear": linear}, design, data)
    assert_close(found.se()["logit:x1"], effect.se().item())
    # The two estimate nearly the same thing from the same rows.
    assert found.lincom("`logit:x1` - `linear:x1`").se().item() < effect.se().item() / 3


def test_bad_input(data):
    fit = MODELS["ols"](data)
    text = MODELS["ols"](data.astype({"g": str}))
    cases = [
        (lambda: mw.joint(fit, TWO_WAY), "takes a dict or a list"),
        (lambda: mw.joint({}, TWO_WAY), "takes a dict or a list"),
        (lambda: mw.joint({1: fit, "1": fit}, TWO_WAY), "names must differ"),
        (lambda: mw.joint([fit, mw.vcov(fit, TWO_WAY)], TWO_WAY), "In the model '2'.*Pass the fit"),
        (lambda: mw.joint([fit, MODELS["ols"](data.drop(columns="h"))], TWO_WAY), "model '2'.*no column 'h'"),
        (lambda: mw.joint([fit, text], TWO_WAY), "'g' is text in some"),
        (lambda: mw.joint([fit, fit], TWO_WAY, rows="g"), "must identify each row"),
        (lambda: mw.joint([fit, MODELS["ols"](data.assign(g=data.h))], TWO_WAY, rows="y"), "disagree about their 'g'"),
        (lambda: mw.joint([fit, MODELS["fweights"](data)], TWO_WAY), "disagree about their 'frequency weights'"),
        (lambda: mw.joint({"a": fit}, TWO_WAY, {"a": data, "c": data}), "`data` names 'c'"),
    ]
    for call, message in cases:
        with pytest.raises(mw.DesignError, match=message):
            call()


def test_two_spellings_across_models_are_reported(data):
    fits = by_side(data.assign(g=np.where(data.side == "a", "Firm ", "firm ") + data.g.astype(str)))
    assert any("Firm" in text and "firm" in text for text in mw.joint(fits, mw.Design("g")).warnings)


def test_fits_that_did_not_copy_their_data(data):
    samples = [data.iloc[:250], data.iloc[150:]]
    found = mw.joint([pf.feols("y ~ x1", rows.copy(), copy_data=False) for rows in samples], ROWS)
    stacked = np.hstack([influence(rows, data) for rows in samples])
    assert_close(found.matrix, stacked.T @ stacked)
