"""Any ordinary way to write a series of periods gives the numbered periods' result, or a refusal."""

import re

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from structured import time_weights
from support import assert_close, sum_over_pairs

import mwinfer as mw

STEPS = np.delete(np.arange(40), [7, 8, 25])
MONTHS = pd.period_range("1999-05", periods=40, freq="M")
QUARTERS = pd.period_range("1999Q3", periods=40, freq="Q")
CALENDARS = {
    "years": 1970 + np.arange(40),
    "censuses": 1700.0 + 10 * np.arange(40),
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
    "1999.05": MONTHS.year + MONTHS.month / 100,
    "1999.05 in single precision": np.float32(MONTHS.year + MONTHS.month / 100),
    "1999.3": QUARTERS.year + QUARTERS.quarter / 10,
    "middles of years": 1970.5 + np.arange(40),
    "months as day numbers": (MONTHS.to_timestamp() - pd.Timestamp("1960")).days,
    "months as seconds": (MONTHS.to_timestamp() - pd.Timestamp("1970")).total_seconds(),
    "ten days": pd.date_range("2020-01-01", periods=40, freq="10D"),
    "years of 52 or 53 weeks": pd.date_range("1980-12-01", periods=40, freq=pd.offsets.FY5253(startingMonth=12)),
    "Sunday to Thursday": pd.bdate_range("2020-02-09", periods=40, freq="C", weekmask="Sun Mon Tue Wed Thu"),
    "trading days as periods": pd.bdate_range("2020-02-10", periods=40).to_period("D"),
    "trading days from afar": pd.bdate_range("2020-03-02", periods=40, tz="Europe/London").tz_convert("UTC"),
    "months from afar": MONTHS.to_timestamp().tz_localize("Europe/London").tz_convert("UTC"),
    "clocks go back": pd.date_range("2020-10-31", periods=40, freq="h", tz="America/New_York"),
    "clocks go forward": pd.date_range("2020-03-07", periods=40, freq="h", tz="America/New_York"),
    "six local hours": pd.date_range("2020-10-28", periods=40, freq="6h").tz_localize("America/New_York"),
    "own offsets": pd.Index(
        [pd.Timestamp(str(t)) for t in pd.date_range("2020-10-31", periods=40, freq="h", tz="America/New_York")]
    ),
    "times of day": pd.date_range("2020-01-01 09:00", periods=40, freq="5min").time,
    "durations": pd.to_timedelta(np.arange(40), "min"),
    "bins": pd.cut(1800 + 5 * np.arange(40), 1799 + 5 * np.arange(41)),
    "ordered years": pd.Categorical(1970 + np.arange(40), ordered=True),
    "ordered weeks of a season": pd.Categorical(*[(np.arange(40) + 30) % 52] * 2, ordered=True),
    "ordered, with one label": pd.Categorical(*[["base", *range(1981, 2020)]] * 2, ordered=True),
    "ordered": pd.Categorical([f"wave {k}" for k in range(40)], [f"wave {k}" for k in range(40)], ordered=True),
}


def variance(when, dimension="time(when, 4)"):
    scores = np.random.default_rng(0).normal(size=(len(when), 2))
    design = mw.Design(assignment=dimension, small_sample="none")
    return mw.vcov_from_scores(scores, np.eye(2), pd.DataFrame({"when": when}), design), scores


def assert_counts(when, steps, dimension="time(when, 4)"):
    result, scores = variance(when, dimension)
    assert_close(result.matrix, sum_over_pairs(scores, time_weights(np.asarray(steps), 4)))
    return " ".join(result.explain().split())


@pytest.mark.parametrize("name", CALENDARS)
def test_distance_counts_the_gaps_in_every_calendar(name):
    steps = np.random.default_rng(0).permutation(np.repeat(STEPS, 3))
    assert_counts(CALENDARS[name][steps], steps)
    assert_counts(CALENDARS[name][steps], np.searchsorted(STEPS, steps), "time(when, 4, step=order)")


def _part(dates, frequency):
    return {"Y": 1, "Q": dates.quarter, "M": dates.month}[frequency]


def _per_year(frequency):
    return {"Y": 1, "Q": 4, "M": 12}[frequency]


OF_ANY_DATES = [
    lambda dates, _: dates,
    lambda dates, _: dates.date,
    lambda dates, _: dates.to_period("D"),
    lambda dates, _: (dates + pd.Timedelta(hours=16)).tz_localize("America/New_York"),
    lambda dates, _: dates.tz_localize("Asia/Tokyo").tz_convert("UTC"),
    lambda dates, _: dates.strftime("%Y%m%d").astype(int),
    lambda dates, _: dates.strftime("%y%m%d").astype(int),
    lambda dates, _: dates.strftime("%d%m%Y").astype(int),
    lambda dates, _: (dates - pd.Timestamp("1960")).days,
    lambda dates, _: (dates - pd.Timestamp("1970")).total_seconds(),
    lambda dates, _: dates.year + (dates.dayofyear - 1) / 365.25,
    lambda dates, _: pd.Categorical(dates, ordered=True),
]
OF_PARTS_OF_YEARS = [
    lambda dates, own: dates.to_period(own),
    lambda dates, own: dates.year * 100 + _part(dates, own),
    lambda dates, own: dates.year * 100 + _part(dates, own) - 1,
    lambda dates, own: dates.year % 100 * 100 + dates.month,
    lambda dates, own: dates.year + _part(dates, own) / 100,
    lambda dates, own: dates.year + dates.month / 100,
    lambda dates, own: [float(f"{date.year}.{date.month}") for date in dates if own != "M"] or dates,
    lambda dates, own: np.round(dates.year + (_part(dates, own) - 1) / _per_year(own), 2),
    lambda dates, own: np.round(dates.year + (_part(dates, own) - 0.5) / _per_year(own), 3),
    lambda dates, own: (dates.year - 1960) * _per_year(own) + _part(dates, own),
]


@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    st.sampled_from(["YS", "YE", "QS", "QE", "BQE", "MS", "ME", "BME", "W-FRI", "2W", "10D", "B", "D"]),
    st.integers(0, 10_000),
    st.integers(26, 70),
    st.sets(st.integers(1, 24), max_size=2),
    st.integers(0, 100),
)
def test_a_series_gives_the_numbered_periods_result_or_a_refusal(frequency, start, length, absent, way):
    dates = pd.date_range(pd.Timestamp("1900") + pd.Timedelta(days=start), periods=length, freq=frequency)
    own = re.fullmatch("B?([YQM])[SE]", frequency)
    ways = OF_ANY_DATES + OF_PARTS_OF_YEARS * bool(own)
    steps = np.delete(np.arange(length), list(absent))
    when = pd.Series(ways[way % len(ways)](dates, own and own[1])).iloc[steps].reset_index(drop=True)
    try:
        assert_counts(when, steps)
    except mw.DesignError as error:
        assert re.search("step=order|end in a year", str(error))
        assert way % len(ways) > 5, "real dates are never refused"


@pytest.mark.parametrize(
    ("name", "step", "reach"),
    [
        ("years", "1 year", "4 years"),
        ("censuses", "10 years", "40 years"),
        ("last trading days", "1 month", "4 months"),
        ("1999.33", "1 month", "4 months"),
        ("1999.3", "1 quarter", "4 quarters"),
        ("ten days", "10 days", "40 days"),
        ("trading days", "1 trading day", "4 trading days"),
        ("times of day", "5 minutes", "20 minutes"),
        ("bins", "1 category", "4 categories"),
    ],
)
def test_the_explanation_gives_the_step_and_the_lags(name, step, reach):
    assert f"in steps of {step}. With 4 lags, those up to {reach} apart" in assert_counts(CALENDARS[name], range(40))


def untidy():
    rng, period = np.random.default_rng(0), np.tile(np.arange(30), 60)
    ends = pd.date_range("2000-01-01", periods=30, freq="BME").to_numpy("datetime64[D]")
    trades = pd.DatetimeIndex(np.busday_offset(ends[period], -rng.choice(3, len(period), p=[0.6, 0.25, 0.15])))
    month = np.repeat(np.r_[[12] * 48, 1:13], 30)
    reports = pd.DatetimeIndex(pd.to_datetime({"year": 1990 + period, "month": month, "day": 28}))
    hours = pd.Timestamp("2020-10-31 12:00", tz="America/St_Johns") + pd.to_timedelta(period * 60 + month, "min")
    return period, {
        "last trades": (trades, "month"),
        "last trades as 20000131": (trades.strftime("%Y%m%d").astype(int), "month"),
        "fiscal year ends": (reports, "year"),
        "fiscal year ends as periods": (reports.to_period("M"), "year"),
        "fiscal year ends as 199012": (reports.year * 100 + month, "year"),
        "fiscal year ends as 1990.12": (reports.year + month / 100, "year"),
        "fiscal year ends as 1990.92": (reports.year + (month - 1) / 12, "year"),
        "fiscal year ends as month numbers": (period * 12 + month, "12"),
        "early in each hour": (hours, "hour"),
    }


@pytest.mark.parametrize("name", untidy()[1])
def test_times_that_do_not_fill_their_grid_are_refused_until_a_step_is_stated(name):
    period, (when, step) = untidy()[0], untidy()[1][name]
    with pytest.raises(mw.DesignError, match=r"no regular frequency.*'time\(when, 4, step=order\)'"):
        variance(when)
    assert_counts(when, period, f"time(when, 4, step={step})")
    assert_close(variance(when, "time(when, 0)")[0].matrix, variance(when, "when")[0].matrix)


@pytest.mark.parametrize("months", [[12] * 8 + [6] * 2, [12] * 9 + [3, 6, 9] * 2, [12] * 9 + [*range(1, 12)]], ids=len)
@pytest.mark.parametrize("written", ["dates", "codes", "month numbers"])
def test_fiscal_year_ends_are_refused_when_december_leads_by_less(months, written):
    year, month = np.tile(np.arange(1990, 2010), len(months)), np.repeat(months, 20)
    dates = pd.to_datetime({"year": year, "month": month, "day": 28})
    when = {"dates": dates, "codes": year * 100 + month, "month numbers": (year - 1960) * 12 + month}[written]
    with pytest.raises(mw.DesignError, match="no regular frequency" + ".*step=year" * (written != "month numbers")):
        variance(when)


@pytest.mark.parametrize(
    "periods",
    [
        np.r_[1972:1979, 1980, 1982:1992, 1993, 1994:2020:2],
        np.r_[1974:1988:2, 1987:1992, 1993, 1994:2018:2],
        np.r_[68:74, 75, 77, 78, 80, 82, 83, 85, 87, 88],
        np.setdiff1d(np.arange(1, 26), [5, 10, 15]),
        np.r_[1:9, 16:26],
        np.repeat(np.arange(60), np.ceil(np.random.default_rng(0).lognormal(1, 1.5, 60)).astype(int)),
    ],
    ids=["yearly then biennial", "mostly biennial", "two digits", "three gone", "seven gone", "unequal rows"],
)
def test_periods_with_gaps_or_unequal_rows_count_as_they_stand(periods):
    assert_counts(periods, periods)


def test_a_busy_summer_is_still_monthly():
    steps = np.repeat(np.arange(60), np.tile([2, 2, 2, 3, 5, 8, 10, 8, 5, 3, 2, 2], 5))
    assert_counts(pd.date_range("2000-01-01", periods=60, freq="MS")[steps], steps)


def test_school_years_count_as_years():
    assert_counts((1985 + STEPS) * 10_001 + 1, STEPS)


@pytest.mark.parametrize(
    ("base", "parts", "years"), [(10, 3, range(2000, 2012)), (100, 36, range(2000, 2005)), (100, 12, range(19, 22))]
)
def test_codes_that_would_gain_phantom_periods_are_refused(base, parts, years):
    with pytest.raises(mw.DesignError, match="no regular frequency"):
        variance([year * base + part + 1 for year in years for part in range(parts)])


def test_one_odd_year_does_not_make_a_biennial_survey_yearly():
    with pytest.raises(mw.DesignError, match="no regular frequency"):
        variance(np.r_[1980:2020:2, 1991])


def test_uneven_waves_are_counted_as_the_user_says():
    waves = np.repeat([1981, 1990, 1993, 1995, 2000, 2005, 2010, 2017], 3)
    with pytest.raises(mw.DesignError, match=r"'time\(when, step=year\)'"):
        variance(waves, "time(when)")
    with pytest.raises(mw.DesignError, match="further apart than the 3 lags, which reach 3 years"):
        variance(waves, "time(when, step=year)")
    assert_counts(waves, waves, "time(when, 4, step=year)")
    assert_counts(waves, np.repeat(range(8), 3), "time(when, 4, step = 'order')")


@pytest.mark.parametrize(
    ("when", "step", "message"),
    [
        (np.arange(360, 400), "year", "do not show their year"),
        (np.arange(40) * 3600 + 1_600_000_000, "day", "do not show their day"),
        (np.arange(40) * 86_400, "1", "further apart"),
        (CALENDARS["199905"], "week", "do not show their week"),
        (CALENDARS["19993"], "month", "do not show their month"),
        (MONTHS.strftime("%m%Y").astype(int), "order", "end in a year"),
        (pd.Categorical(MONTHS.strftime("%b %Y"), ordered=True), "order", "order of the alphabet"),
        (pd.Categorical([f"wave {k}" for k in range(40)], ordered=True), "order", "'wave 19' before 'wave 2'"),
        (CALENDARS["days"], "7", "holds dates"),
        (CALENDARS["ordered"], "month", "ordered categories"),
        (CALENDARS["years"], "yearly", "Did you mean 'year'"),
        (CALENDARS["years"], "0", "the step must be"),
    ],
)
def test_a_step_that_the_column_cannot_have_is_refused(when, step, message):
    with pytest.raises(mw.DesignError, match=message):
        variance(when, f"time(when, 4, step={step})")


def terms(*seasons):
    return [f"{year} {season}" for year in range(1990, 2004) for season in seasons]


@pytest.mark.parametrize(
    "labels",
    [
        terms("Spring", "Summer", "Fall", "Winter"),
        terms("winter", "spring", "summer", "autumn"),
        terms("Fall", "Winter", "Spring"),
    ],
)
def test_seasons_in_an_order_that_no_year_has_are_refused(labels):
    with pytest.raises(mw.DesignError, match="order of the alphabet"):
        variance(pd.Categorical(labels, ordered=True))
    assert_counts(pd.Categorical(labels, labels, ordered=True), np.arange(len(labels)))


@pytest.mark.parametrize(
    "labels", [terms("Fall", "Spring"), terms("Fall", "Spring", "Summer")[1:], terms("Spring", "Summer", "Winter")]
)
def test_seasons_may_be_in_the_order_of_both_time_and_the_alphabet(labels):
    assert_counts(pd.Categorical(labels, ordered=True), np.arange(len(labels)))


@pytest.mark.parametrize("assignment", ["time(when)", "time(when, 4)", "time(when, 36)"])
def test_a_stray_date_does_not_turn_months_into_days(assignment):
    data = pd.DataFrame({"when": [*CALENDARS["month ends"], pd.Timestamp("2000-03-15")]})
    with pytest.raises(mw.DesignError, match="no regular frequency"):
        mw.vcov_from_scores(np.linspace(-1, 1, 41)[:, None], np.eye(1), data, mw.Design(assignment))


def scanned_and_in_memory(when, dimension, table, formula="y ~ x", **options):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"when": when, "x": rng.normal(size=len(when)), "y": rng.normal(size=len(when))})
    data["k"] = untidy()[0][: len(when)]
    design = mw.Design(assignment=dimension, **options)
    return mw.scan(formula, table(data), design).tidy(), mw.vcov(pf.feols(formula, data), design).tidy()


@pytest.fixture
def parquet(tmp_path):
    pytest.importorskip("duckdb")
    return lambda data: data.to_parquet(tmp_path / "a.parquet") or tmp_path / "a.parquet"


# Parquet cannot hold the last three as pandas does.
@pytest.mark.parametrize(
    "name", sorted(CALENDARS.keys() - {"bins", "ordered weeks of a season", "ordered, with one label"})
)
def test_scan_reads_every_calendar_as_memory_does(name, parquet):
    assert_close(*scanned_and_in_memory(CALENDARS[name][np.repeat(STEPS, 3)], "time(when, 4)", parquet))


@pytest.mark.parametrize("small_sample", ["min", "jackknife"])
@pytest.mark.parametrize("name", ["last trades", "fiscal year ends as periods"])
def test_scan_merges_times_into_the_stated_periods(name, small_sample, parquet):
    when, step = untidy()[1][name]
    with pytest.raises(mw.DesignError, match="no regular frequency"):
        scanned_and_in_memory(when, "time(when)", parquet)
    assert_close(
        *scanned_and_in_memory(when, f"time(when, step={step})", parquet, "y ~ x | k", small_sample=small_sample)
    )


def test_scan_takes_the_zone_from_the_file_and_not_from_the_engine(parquet):
    duckdb = pytest.importorskip("duckdb")
    days = pd.bdate_range("2020-01-01", periods=900, tz="Asia/Tokyo")
    assert_close(*scanned_and_in_memory(days, "time(when, step=month)", parquet))
    for zone in ("America/Los_Angeles", "Pacific/Auckland"):
        connection = duckdb.connect().execute(f"SET TimeZone = '{zone}'")
        assert_close(*scanned_and_in_memory(days, "time(when)", connection.from_df))
        with pytest.raises(mw.DesignError, match="which time zone"):
            scanned_and_in_memory(days, "time(when, step=month)", connection.from_df)
    assert_close(*scanned_and_in_memory(CALENDARS["ordered"], "time(when)", connection.from_df))
