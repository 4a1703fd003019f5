"""How time(), pair() and space() are written, and the columns that they take."""

import pickle

import numpy as np
import pandas as pd
import pytest
from structured import PAIR, SPACE, TIME, structured, time_weights
from support import MODELS, assert_close, sum_over_pairs

import mwinfer as mw

STEPS = np.delete(np.arange(40), [7, 8, 25])
MONTHS = pd.period_range("1999-05", periods=40, freq="M")
QUARTERS = pd.period_range("1999Q3", periods=40, freq="Q")
CALENDARS = {
    "years": 1970 + np.arange(40),
    "censuses": 1620.0 + 10 * np.arange(40),
    "months": MONTHS,
    "month ends": MONTHS.to_timestamp(how="end").normalize(),
    "last trading days": pd.date_range("1999-05-01", periods=40, freq="BME"),
    "quarter starts": QUARTERS.to_timestamp(),
    "year ends": pd.date_range("1970-01-01", periods=40, freq="YE"),
    "weeks": pd.date_range("2020-01-01", periods=40, freq="W"),
    "days": pd.date_range("2020-02-10", periods=40).date,
    "days over a change of clocks": pd.date_range("2020-03-10", periods=40, tz="Europe/Paris"),
    "trading days": pd.bdate_range("2020-02-10", periods=40),
    "hours": pd.date_range("2020-02-10", periods=40, freq="h"),
    "199905": MONTHS.year * 100 + MONTHS.month,
    "19993": QUARTERS.year * 10 + QUARTERS.quarter,
    "19992": 19800 + np.arange(40) // 2 * 10 + np.arange(40) % 2 + 1,
    "202053": np.array([int(day.strftime("%G%V")) for day in pd.date_range("2020-09-01", periods=40, freq="W")]),
    "19990531": MONTHS.strftime("%Y%m%d").astype(int),
    "1999.33": np.round(MONTHS.year + (MONTHS.month - 1) / 12, 2),
    "ordered": pd.Categorical([f"wave {k}" for k in range(40)], [f"wave {k}" for k in range(40)], ordered=True),
}


@pytest.mark.parametrize("calendar", CALENDARS.values(), ids=CALENDARS.keys())
def test_distance_counts_the_gaps_in_every_calendar(calendar):
    rng = np.random.default_rng(0)
    steps, scores = rng.permutation(np.repeat(STEPS, 3)), rng.normal(size=(3 * len(STEPS), 2))
    design = mw.Design(assignment="time(when, 4)", small_sample="none")
    result = mw.vcov_from_scores(scores, np.eye(2), pd.DataFrame({"when": calendar[steps]}), design)
    assert_close(result.matrix, sum_over_pairs(scores, time_weights(steps, 4)))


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


@pytest.mark.parametrize("assignment", ["time(when)", "time(when, 4)", "time(when, 36)"])
def test_a_stray_date_does_not_turn_months_into_days(assignment):
    data = pd.DataFrame({"when": [*CALENDARS["month ends"], pd.Timestamp("2000-03-15")]})
    with pytest.raises(mw.DesignError, match="no regular frequency"):
        mw.vcov_from_scores(np.linspace(-1, 1, 41)[:, None], np.eye(1), data, mw.Design(assignment))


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
