import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
from support import MIXED, MODELS, TWO_WAY, assert_close, each_model

import mwinfer as mw


@each_model
def test_each_row_equals_the_method_on_its_own(model, data):
    fit = model(data)
    errors = mw.compare(fit, MIXED).se()
    designs = {
        "ehw": mw.Design(),
        "ehw shrunk": MIXED.replace(method="ehw"),
        "one-way g": mw.Design("g"),
        "one-way h shrunk": MIXED.replace(sampling=None),
        "cgm": TWO_WAY.replace(method="cgm"),
        "cgm shrunk": MIXED.replace(method="cgm"),
        "cgm2": TWO_WAY,
        "design": MIXED,
    }
    for method, design in designs.items():
        assert_close(errors.loc[method], mw.vcov(fit, design).se()[errors.columns])


@pytest.mark.parametrize(
    ("design", "valid"),
    [
        (TWO_WAY, {"cgm2"}),
        (mw.Design("g + h", assignment=[]), {"ehw", "one-way g", "one-way h", "cgm2"}),
        (mw.Design("g + h", assignment="h"), {"one-way h", "cgm2"}),
        (mw.Design("g + h", sampling={"g": 0.5}), {"one-way g", "cgm2"}),
        (mw.Design("g + region", assignment="g"), {"one-way g", "one-way region", "cgm", "cgm2"}),
        (mw.Design(assignment={"x1": "g", "x2": "h"}), {"one-way g", "cgm2"}),
        (MIXED, {"cgm2", "cgm2 shrunk"}),
    ],
)
def test_validity(design, valid, data):
    table = mw.compare(MODELS["ols"](data), design).table.loc["x1"]
    assert set(table.index[table.valid]) == valid | {"design"}


def test_a_method_that_cannot_be_computed_does_not_stop_the_rest(data):
    table = mw.compare(MODELS["ols"](data.assign(one=1)), mw.Design("one", assignment="g"), keep="x1").table.loc["x1"]
    assert table.note["one-way one"] == "too few clusters"
    assert table.se["design"] > 0


def test_printing_and_plotting(data):
    comparison = mw.compare(MODELS["ols"](data.assign(**{"<b>$h$": data.h})), mw.Design(["g", "<b>$h$"]))
    assert "g (30 clusters, assigned)" in repr(comparison)
    assert "no: ignores 'g'" in repr(comparison)
    assert "<b>$h$" not in comparison._repr_html_()
    figure = comparison.plot("x2")
    drawn = [line.get_xdata() for line in figure.axes[0].lines[:-1:2]]
    plt.close(figure)
    assert_close(drawn, comparison.table.loc["x2", ["lower", "upper"]])


def test_effects_can_be_compared(data):
    effects = mw.ape(MODELS["logit"](data), "x1", MIXED)
    assert_close(mw.compare(effects, MIXED).se().loc["design"], effects.se())


def checks(fit, design, name):
    table = mw.diagnose(fit, design).table
    assert ((table.verdict == "ok") == (table.remedy == "")).all()
    return table[table.check == name].set_index(["dimension", "coefficient"])


def test_counts_cells_and_nesting(data):
    fit, design = MODELS["ols"](data), mw.Design("g + h + kind + region")
    assert checks(fit, design, "clusters").verdict.tolist() == ["ok", "caution", "problem", "problem"]
    assert checks(fit, design, "cells").value["g, h", ""] == data.groupby(["g", "h"]).ngroups
    assert checks(fit, design, "nesting").query("value == 1").finding.item().startswith("'g' lies within 'region'")


def test_leverage_equals_the_papers_formula(data):
    partialled = pf.feols("x1 ~ x2 | t", data, weights="w").resid() * data.w
    totals = partialled.abs().groupby(data.g).sum() ** 2
    row = checks(MODELS["aweights"](data), TWO_WAY, "leverage").loc["g", "x1"]
    assert row.value == pytest.approx(totals.max() / totals.sum())
    assert row.verdict == "caution"


def square(dependence):
    rng = np.random.default_rng(0)
    g, h = np.divmod(np.arange(3600), 60)
    y = dependence * (rng.normal(size=60)[g] + rng.normal(size=60)[h]) + rng.normal(size=3600)
    return pd.DataFrame({"g": g, "h": h, "y": y, "x": rng.normal(size=3600)})


@pytest.mark.parametrize(("dependence", "verdict"), [(0, "caution"), (1, "ok")])
def test_degeneracy(dependence, verdict):
    assert checks(pf.feols("y ~ 1", square(dependence)), TWO_WAY, "degeneracy").verdict.item() == verdict


def test_size_ratios():
    array = square(1)
    scores = (array.y - array.y.mean()) / array.y.std(ddof=0)
    variance = sum((scores.groupby(array[d]).sum() ** 2).sum() for d in "gh")
    ratios = checks(pf.feols("y ~ 1", array), TWO_WAY.replace(small_sample="none"), "size ratios")
    assert_close(ratios.value, [60**2 / variance] * 2)


def test_a_regressor_constant_within_a_left_out_dimension(data):
    fit = pf.feols("y ~ x2 + by_g", data.assign(by_g=data.g % 2))
    assert checks(fit, mw.Design("g + h", assignment="h"), "left-out dimensions").verdict["g", "by_g"] == "problem"
    assert checks(fit, mw.Design("g + h", assignment="g"), "left-out dimensions").verdict.item() == "ok"


def test_balance():
    array = square(1)
    assert set(checks(pf.feols("y ~ x | g + h", array), TWO_WAY, "balance").verdict) == {"ok"}
    unbalanced = pf.feols("y ~ x | g + h", array.iloc[5:])
    assert set(checks(unbalanced, TWO_WAY, "balance").verdict) == {"caution"}
    assert "not the average" in " ".join(repr(mw.diagnose(unbalanced, TWO_WAY)).split())
    assert "<table" in mw.diagnose(unbalanced, TWO_WAY)._repr_html_()


def test_a_comparison_gives_each_coefficient_its_df(data):
    fit, design = MODELS["iv"](data), MIXED.replace(small_sample="jackknife")
    comparison = mw.compare(fit, design)
    plain = design.replace(attributes=None)
    for method, own in {
        "design": design,
        "cgm": plain.replace(method="cgm"),
        "ehw": plain.replace(method="ehw"),
    }.items():
        expected = mw.vcov(fit, own).tidy()[["Std. Error", "df", "2.5%"]]
        np.testing.assert_allclose(comparison.table.xs(method, level=1)[["se", "df", "lower"]], expected)
    assert f" {mw.vcov(fit, design).dfs['x2']:.1f} " in repr(comparison)
    assert list(comparison.table.index) == list(mw.compare(fit, MIXED).table.index)


@pytest.mark.parametrize("small_sample", [None, "cr2"])
def test_the_influential_clusters_are_those_of_real_refits(small_sample, data):
    data = data.assign(g="state $" + data.g.astype(str))
    model = MODELS["aweights"]
    diagnosis = mw.diagnose(model(data), mw.Design("g + h^kind", small_sample=small_sample))
    refits = pd.DataFrame({g: model(data[data.g != g]).coef() for g in data.g.unique()}).T
    np.testing.assert_allclose(diagnosis.leave_one_out.loc["g"].loc[refits.index], refits)
    moves = (refits.x2 - model(data).coef()["x2"]).sort_values(key=abs, ascending=False)[:3]
    listed = diagnosis.influential.query("coefficient == 'x2' and dimension == 'g'")
    assert list(listed.cluster) == list(moves.index)
    assert_close(listed.change, moves)
    assert f"'{moves.index[0]}' by {moves.iloc[0]:+.3g}" in " ".join(repr(diagnosis).split())
    figure = diagnosis.plot("x2")
    figure.canvas.draw()
    assert_close(figure.axes[0].lines[0].get_ydata(), refits.x2.sort_values())
    assert [text.get_text() for text in figure.axes[0].texts] == list(moves.index)
    plt.close(figure)


def test_bare_scores_show_their_influence_to_first_order(data):
    result = mw.vcov_from_scores(data.y - data.y.mean(), 1 / len(data), data, TWO_WAY, coef=data.y.mean())
    assert "to first order" in repr(mw.diagnose(result, TWO_WAY))
    with pytest.raises(mw.DesignError, match="no clusters to leave out"):
        mw.diagnose(result, mw.Design(assignment=[])).plot()


def test_cgm2_is_valid_where_a_part_of_it_is():
    from causaldata import castle

    data = castle.load_pandas().data
    start = data.year.where(data.post > 0).groupby(data.sid).transform("min")
    data["since"] = (data.year - start).clip(-3, 2).fillna(-1).astype(int)
    fit = pf.feols("l_homicide ~ i(since, ref=-1) | sid + year", data)
    valid = mw.compare(fit, mw.Design(["sid", "year"], assignment="sid")).table["valid"].unstack()
    assert valid[["one-way sid", "cgm2"]].all(axis=None)
