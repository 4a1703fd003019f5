"""Labels that must match: between models, between the sides of a pair, and between a file and memory."""

import contextlib
import io
import re

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
from structured import structured
from support import MODELS, assert_close

import mwinfer as mw

MONTHS = pd.date_range("2000-01-01", periods=30, freq="MS")
K = np.tile(np.arange(30), 20)


def gap(first, second, dimension="month"):
    x, y, other = np.random.default_rng(0).normal(size=(3, 600))
    data = pd.DataFrame({"x": x, "y": y, "y2": y + other / 2})
    fits = {
        "a": pf.feols("y ~ x", data.assign(month=first[K])),
        "b": pf.feols("y2 ~ x", data.assign(month=second[K])[40:]),
    }
    result = mw.joint(fits, mw.Design(assignment=dimension))
    return result.lincom("`a:x` - `b:x`").se().iloc[0], [text for text in result.warnings if "unmatched-labels" in text]


@pytest.mark.parametrize("dimension", ["month", "time(month)"])
@pytest.mark.parametrize(
    ("first", "second"),
    [
        (MONTHS, MONTHS.to_period("M")),
        (MONTHS + pd.offsets.BMonthEnd(), MONTHS.to_period("M")),
        (MONTHS, MONTHS.date),
        (MONTHS.as_unit("s"), MONTHS.as_unit("ns")),
        (MONTHS, MONTHS.tz_localize("Asia/Tokyo")),
        (MONTHS.tz_localize("UTC"), MONTHS.tz_localize("Asia/Tokyo")),
        (pd.Categorical(MONTHS), MONTHS.to_period("M")),
        (np.arange(30), np.arange(30.0)),
    ],
)
def test_the_same_times_are_matched_whatever_their_type(first, second, dimension):
    error, warned = gap(first, second, dimension)
    assert_close(error, gap(MONTHS, MONTHS, dimension)[0])
    assert not warned


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (MONTHS, MONTHS + pd.offsets.MonthEnd()),
        (MONTHS, MONTHS + pd.Timedelta(hours=12)),
        (MONTHS, np.arange(30)),
        (MONTHS.to_period("M"), MONTHS.to_period("D")),
        (MONTHS.strftime("%Y-%m"), MONTHS.strftime("%b %Y")),
        (np.arange(30), np.arange(30) + 1990),
        (np.arange(30), np.arange(30) * 10),
    ],
)
def test_labels_that_barely_meet_draw_a_warning(first, second):
    assert "the models 'a' and 'b' share" in gap(first, second)[1][0]


def test_recoded_labels_that_overlap_draw_a_warning():
    assert "different labels in 'month'" in gap(np.arange(30), np.arange(1, 31))[1][0]


@pytest.mark.parametrize("apart", [False, True])
@pytest.mark.parametrize("by", ["g", "t"])
def test_samples_with_different_clusters_do_not(by, apart, data):
    halves = (rows.reset_index(drop=True) if apart else rows for _, rows in data.groupby(data[by] > data[by].median()))
    result = mw.joint([pf.feols("y ~ x1", rows) for rows in halves], mw.Design("g + t"))
    assert not any("unmatched" in text for text in result.warnings)


def test_many_models_with_their_own_missing_rows_share_the_right_ones(data):
    rng, design = np.random.default_rng(0), mw.Design(assignment=[], small_sample="none")
    data = data.assign(**{f"y{k}": (data.y + k * data.x2).where(rng.random(len(data)) > k / 10) for k in range(8)})
    fits = [pf.feols(f"y{k} ~ x1", data) for k in (7, 6, 5, 4, 3, 2, 1)]
    influence = [pd.DataFrame(fit._scores @ np.linalg.inv(fit._hessian), fit._data.index) for fit in fits]
    stacked = pd.concat(influence, axis=1).fillna(0).to_numpy()
    assert_close(mw.joint(fits, design).matrix, stacked.T @ stacked)


def trade(importers):
    rng, (i, j) = np.random.default_rng(0), np.nonzero(~np.eye(30, dtype=bool))
    codes = np.array([*(f"{4 * k + 4:03d}" for k in range(29)), "ROW"])
    x, y = (own[i] + own[j] + rng.normal(size=len(i)) for own in rng.normal(size=(2, 30)))
    return pd.DataFrame({"a": codes[i], "b": importers(codes)[j], "x": x, "y": y})


def test_codes_on_one_side_of_a_pair_and_names_on_the_other_draw_a_warning():
    data, design = trade(lambda codes: np.array([*(f"Country {k}" for k in range(29)), "ROW"])), mw.Design("pair(a, b)")
    assert "share 1 of their 30 and 30 labels" in mw.vcov(pf.feols("y ~ x", data), design).warnings[0]
    assert "unmatched-labels" in mw.scan("y ~ x", pytest.importorskip("duckdb").from_df(data), design).warnings[0]


@pytest.mark.parametrize("comma", [",", ", "])
@pytest.mark.parametrize("rows", ["a != 'ROW'", "b != 'ROW'", "a != b"])
def test_a_csv_file_gives_both_sides_of_a_pair_the_same_labels(comma, rows, tmp_path):
    pytest.importorskip("duckdb")
    data, design = trade(lambda codes: codes).query(rows), mw.Design("pair(a, b)")
    (tmp_path / "a.csv").write_text(data.to_csv(index=False).replace(",", comma))
    assert_close(mw.scan("y ~ x", tmp_path / "a.csv", design).se(), mw.vcov(pf.feols("y ~ x", data), design).se())


@pytest.mark.parametrize(
    "names",
    [
        "lat lon",
        "Latitude Longitude",
        "LATNUM LONGNUM",
        "pickupLat pickupLng",
        "INTPTLAT INTPTLON",
        "y_coord x_coord",
        "lat_dd long_dd",
    ],
)
def test_swapped_coordinates_are_refused(names):
    (north, east), data = names.split(), structured()
    fit = MODELS["ols"](data.assign(**{north: data.lat, east: data.lon % 80}))
    assert mw.vcov(fit, mw.Design(f"space({north}, {east}, 50)")).se().notna().all()
    with pytest.raises(mw.DesignError, match="looks like a longitude"):
        mw.vcov(fit, mw.Design(f"space({east}, {north}, 50)"))


def test_statas_missing_values_are_called_missing(data):
    file = io.BytesIO()
    data[["y", "x1"]].assign(g=np.where(np.arange(len(data)) == 3, np.nan, data.g)).to_stata(file, write_index=False)
    read = pd.read_stata(io.BytesIO(file.getvalue()), convert_missing=True)
    with pytest.raises(mw.DesignError, match="'g' is missing or not finite on 1 of"):
        mw.vcov(pf.feols("y ~ x1", read), mw.Design("g"))


def test_an_index_that_pyfixest_discards_is_named(data):
    with pytest.raises(mw.DesignError, match="copy_data=False"):
        pf.feols("y ~ x1", data.set_index("g"), vcov=mw.Design("g"), copy_data=False)


def test_a_bar_in_a_name_stays_in_one_cell_of_markdown(data):
    fit = pf.feols("y ~ x1", data.assign(**{"g|t": data.g}), vcov=mw.Design("g|t"))
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        pf.etable([fit], type="md")
    assert len({len(re.findall(r"(?<!\\)\|", row)) for row in printed.getvalue().strip().splitlines()}) == 1
    assert "g|t" in pf.etable([fit], type="df").to_string()


def test_one_seed_draws_the_same_cells_of_a_categorical_from_duckdb(data):
    data = data.assign(g=pd.Categorical("k" + data.g.astype(str), [f"k{k}" for k in range(99)]))[["g", "h", "y"]]
    tables = (data, pytest.importorskip("duckdb").from_df(data))
    first, second = (sorted(mw.subsample(table, "g + h", p=0.3, seed=1).data.y) for table in tables)
    assert first == second


def test_month_ends_against_last_trading_days_warn_although_most_agree():
    rng, ends = np.random.default_rng(0), (MONTHS + pd.offsets.MonthEnd(), MONTHS + pd.offsets.BMonthEnd())
    frames = [pd.DataFrame(rng.normal(size=(600, 2)), columns=["x", "y"]).assign(month=own[K]) for own in ends]
    result = mw.joint([pf.feols("y ~ x", frame) for frame in frames], mw.Design(assignment="month"))
    assert any(f"share {np.sum(ends[0] == ends[1])} of their 30" in text for text in result.warnings)
