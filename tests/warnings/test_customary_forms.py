"""Driscoll and Kraay's, Conley's and the dyadic variance: where they collapse, and what they count."""

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
from support import assert_close

import mwinfer as mw


def in_memory(formula, data, design):
    return mw.vcov(pf.feols(formula, data), design)


def scanned(formula, data, design):
    return mw.scan(formula, pytest.importorskip("duckdb").from_df(data), design)


ROUTES = pytest.mark.parametrize("route", [in_memory, scanned])


def low(result):
    return " ".join(text for text in result.warnings if "low-coverage" in text)


def panel(periods):
    unit, t = np.divmod(np.arange(40 * periods), periods)
    x, y = np.random.default_rng(1).normal(size=(2, len(t)))
    return pd.DataFrame({"unit": unit, "t": t, "x": x, "y": y})


@ROUTES
@pytest.mark.parametrize("window", [1, 12])
def test_an_effect_that_rests_on_a_few_periods_warns(route, window):
    data = panel(300).assign(event=lambda d: 1.0 * (d.unit < 20) * (d.t // window == 5))
    design = mw.Design("time(t, 6)", method="cgm")
    assert "The interval for 'event'" in low(route("y ~ x + event | t", data, design))
    assert not low(route("y ~ x | t", data, design))


@ROUTES
@pytest.mark.parametrize("effects", ["t", "unit"])
def test_driscoll_and_kraay_count_fixed_effects_as_pyfixest_does(route, effects):
    formula, options = f"y ~ x | {effects}", {"time_id": "t", "panel_id": "unit", "lag": 3}
    theirs = pf.feols(formula, panel(30), vcov="DK", vcov_kwargs=options)
    assert_close(route(formula, panel(30), mw.Design("time(t, 3)", method="cgm")).se(), theirs.se())


def places():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"lat": rng.uniform(0, 3, 800), "lon": rng.uniform(30, 33, 800), "y": rng.normal(size=800)})
    return data.assign(x=rng.normal(size=800), town=lambda d: d.y[::-1].to_numpy() * (d.lat < 0.4) * (d.lon < 30.4))


def test_a_wide_cutoff_warns_and_one_that_spans_the_map_is_refused():
    def conley(km, formula="y ~ x"):
        return low(in_memory(formula, places(), mw.Design(f"space(lat, lon, {km})", method="cgm")))

    assert not conley(10)
    assert "Leave out `method`" in conley(200)
    assert "'town'" in conley(25, "y ~ town")
    with pytest.raises(mw.DesignError, match="spans all of the data"):
        conley(400)


@ROUTES
def test_a_dyadic_effect_that_rests_on_two_members_warns(route):
    (a, b), rng = np.nonzero(~np.eye(60, dtype=bool)), np.random.default_rng(0)
    data = pd.DataFrame(
        {"a": a, "b": b, "x": rng.normal(size=len(a)), "y": rng.normal(size=len(a)), "few": 1.0 * (a < 2)}
    )
    assert "'few'" in low(route("y ~ few", data, mw.Design("pair(a, b)", method="cgm")))
    assert not low(route("y ~ x", data, mw.Design("pair(a, b)", method="cgm")))


@pytest.mark.parametrize("method", ["design", "cgm"])
def test_more_lags_than_the_data_span_are_refused(method):
    with pytest.raises(mw.DesignError, match="30 lags spans all of the data, since 't' covers only 29"):
        in_memory("y ~ x", panel(30), mw.Design("time(t, 30)", method=method))
