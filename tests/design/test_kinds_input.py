"""How time(), pair() and space() are written, and the columns that they take."""

import pickle

import pytest
from structured import PAIR, SPACE, TIME, structured
from support import MODELS, assert_close

import mwinfer as mw


@pytest.mark.parametrize(
    ("change", "assignment", "message"),
    [
        ({"year": lambda d: "FY" + d.year.astype(str)}, TIME, "'year' cannot be put in order as a time"),
        ({"year": lambda d: d.year.where(d.index > 0)}, TIME, "'year' is missing"),
        ({"year": lambda d: d.year + d.y}, TIME, "'year'"),
        ({"year": 2000}, TIME, "only one period"),
        ({}, "time(year, 100000000)", "spans all of the data"),
        ({}, "time(yaer)", "Did you mean 'year'"),
        ({}, "time(year, 1.5)", r"must be written like time\(year\)"),
        ({}, "time(year, -1)", "must be written like"),
        ({}, "pair(a, a)", "two different columns"),
        ({}, "pair(a)", "must be written like"),
        ({"b": lambda d: "x" + d.b.astype(str)}, PAIR, "no label in common"),
        ({}, "space(lat, lon)", "must be written like"),
        ({}, "space(lat, lon, 0)", "must be written like"),
        ({}, "space(lon, lat, 50)", "'lon' is outside -90 to 90"),
        ({"lon": lambda d: d.lon * 1000}, SPACE, "'lon' is outside -180 to 360"),
        ({"lat": lambda d: d.lat.where(d.index > 0)}, SPACE, "'lat'"),
        ({"lat": "north"}, SPACE, "'lat'"),
    ],
)
def test_bad_input_is_named(change, assignment, message):
    with pytest.raises(mw.DesignError, match=message):
        mw.vcov(MODELS["ols"](structured().assign(**change)), mw.Design(assignment=assignment))


def test_a_member_spelt_otherwise_on_one_side_draws_a_warning():
    data = structured().assign(a=lambda d: d.a.astype(str), b=lambda d: d.b.astype(str).str.zfill(2))
    assert any("'02'" in text and "'2'" in text for text in mw.vcov(MODELS["ols"](data), mw.Design(PAIR)).warnings)


@pytest.mark.parametrize("kind", [TIME, PAIR, SPACE])
def test_they_are_for_assignment_only(kind):
    fit = MODELS["ols"](structured())
    for design in (mw.Design(sampling=kind), mw.Design("g", strata=kind), mw.Design(["g", kind], method="subsample")):
        with pytest.raises(mw.DesignError, match=kind.partition("(")[0]):
            mw.vcov(fit, design)


def test_a_columns_own_name_wins_and_odd_names_are_quoted():
    data = structured()
    fit = MODELS["ols"](data.assign(**{"time(year)": data.g, "fiscal (a, b) + 1": data.year}))
    assert_close(mw.vcov(fit, mw.Design("time(year)")).matrix, mw.vcov(fit, mw.Design("g")).matrix)
    quoted = mw.vcov(fit, mw.Design("g + time(`fiscal (a, b) + 1`, 3)"))
    assert_close(quoted.matrix, mw.vcov(fit, mw.Design(["g", TIME])).matrix)


def test_designs_and_results_are_stored():
    design = mw.Design(assignment=f"{TIME} + {PAIR}", sampling={"g": "share"}, strata="stratum")
    result = mw.vcov(MODELS["ols"](structured()), design)
    restored = pickle.loads(pickle.dumps(result))
    assert restored.design == design
    assert restored.tidy().equals(result.tidy())
    assert restored.explain() == result.explain()
