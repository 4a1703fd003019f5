"""Ids and categorical attributes as people really have them."""

import datetime
import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
import statsmodels.formula.api as smf
from stata_harness import estat, mwreg
from support import MIXED, MODELS, TWO_WAY, assert_close

import mwinfer as mw

STATE = np.arange(800) % 40
BY_STATE = mw.Design(assignment="state")


def study(ids):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {"state": ids, "x": rng.normal(size=800), "y": rng.normal(size=800), "other": np.arange(800) // 20}
    )


def with_some(usual, odd, rows=20):
    ids = pd.Series([usual(k) for k in STATE], dtype=object)
    ids[ids.index[STATE == 7][:rows]] = [odd] * rows
    return study(ids.infer_objects())


def result_of(data, design=BY_STATE):
    return mw.vcov(pf.feols("y ~ x", data), design)


WORDS = [
    "",
    " ",
    "\xa0",
    ".",
    ".a",
    "..",
    "-",
    "—",
    "?",
    "NA",
    "N/A",
    "n.a.",
    "#N/A",
    "<NA>",
    "nan",
    "NaT",
    "NULL",
    "\\N",
]
WORDS += [
    "None",
    "Missing",
    "(blank)",
    "unknown",
    "Not available",
    "#VALUE!",
    "#REF!",
    "#DIV/0!",
    "#NULL!",
    "Missing value",
    "N.D.",
    "#NV",
    "-99",
    "999",
]


@pytest.mark.parametrize(
    ("usual", "odd"),
    [
        *(("S{}".format, word) for word in WORDS),
        *((int, code) for code in (-1, -9, -99, -999, -88, 99, 999, 9998, -(2**31))),
        *((float, code) for code in (-9.0, 9999.0, np.inf)),
        *((str, code) for code in (".", "-9", "999.0")),
        (int, "."),
        (lambda k: datetime.date(2000 + k, 1, 1), datetime.date(1899, 12, 30)),
    ],
)
def test_a_missing_value_in_disguise(usual, odd):
    result = result_of(with_some(usual, odd))
    (message,) = result.warnings
    assert f"'state' has labels that look like missing values: {odd!r} (20 rows)" in message
    assert result.clusters == {"state": 40}


@pytest.mark.parametrize(
    ("usual", "odd"),
    [
        *(
            ("State {}".format, twin)
            for twin in ("State 7 ", " State 7", "STATE 7", "State  7", "State\xa07", "State_7")
        ),
        *(("State {}".format, twin) for twin in ("\ufeffState 7", '"State 7"', "State 7\r", b"State 7", "State-7")),
        *(("São {}".format, twin) for twin in ("Sa\u0303o 7", "Sao 7", "SÃ£o 7")),
        *((str, twin) for twin in ("07", "007", "7.0", "7.00", "7,0", " 7", "'7", "+7", "\uff17", 7, 7.0, '="07"')),
        (int, "7"),
        (lambda k: str(k * 10**5), "7e+05"),
        (lambda k: str(k * 1000), "7,000"),
        ("St. Mary's {}".format, "St Mary\u2019s 7"),
        (lambda k: k + 0.1, float(np.float32(7.1))),
        (lambda k: k / 10, 0.1 * 7),
        (lambda k: datetime.date(2000 + k, 1, 1), "2007-01-01 00:00:00"),
    ],
)
def test_one_label_spelt_twice(usual, odd):
    result = result_of(with_some(usual, odd, 5))
    (message,) = result.warnings
    assert f"{odd!r} (5 rows)" in message and f"{usual(7)!r} (15 rows)" in message
    assert "41 in place of 40" in message
    assert result.clusters == {"state": 41}


@pytest.mark.parametrize(
    "label",
    [
        lambda k: k + 60,
        lambda k: k - 20,
        lambda k: 999 - 25 * k,
        lambda k: k / 7,
        lambda k: 10**18 + k,
        lambda k: str(10**18 + k),
        lambda k: f"{k + 60:03d}",
        lambda k: f"{k // 12 + 1}-{k % 12 + 1}",
        lambda k: "ABCDEFGHIJKLMN"[k // 3] + ["", "+", "-"][k % 3],
        lambda k: ["Nancy", "Nantes", "Nauru", "Nile", "Nara", "Infanta", "Noney", "Nanaimo"][k] if k < 8 else f"{k}",
        lambda k: pd.Timestamp(2020, 1, 1) + pd.Timedelta(hours=k),
        lambda k: Decimal(k) / 4,
        lambda k: (k // 7, k % 7),
        lambda k: chr(0x4E00 + k),
    ],
)
def test_ordinary_ids_do_not_warn(label):
    assert result_of(study([label(int(k)) for k in STATE])).warnings == ()


def test_a_blank_from_a_stata_file_and_two_appended_waves():
    data = study([f"State {k}" for k in STATE])
    file = io.BytesIO()
    data.assign(state=data.state.mask(data.index < 32)).to_stata(file, write_index=False)
    file.seek(0)
    assert "'' (32 rows)" in result_of(pd.read_stata(file)).warnings[0]
    (message,) = result_of(data.assign(state=data.state.where(data.index < 400, data.state.str.upper()))).warnings
    assert "spell 40 of its labels" in message and "and 37 more" in message and "80 in place of 40" in message


def test_only_the_fits_rows_and_levels_count():
    data = with_some("S{}".format, "NA")
    assert result_of(data.assign(y=data.y.mask(data.state == "NA"), state=data.state.astype("category"))).warnings == ()


@pytest.mark.parametrize("odd", ["s7", "N/A"])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_every_route_warns(odd, dtype, tmp_path):
    data = with_some("S{}".format, odd, 5).astype({"state": dtype})
    fit, (message,) = pf.feols("y ~ x", data), result_of(data).warnings
    data.to_parquet(tmp_path / "data.parquet")
    calls = [
        lambda: mw.vcov(fit, mw.Design("state^other")),
        lambda: mw.compare(fit, BY_STATE),
        lambda: mw.check_coverage(fit, "x", BY_STATE, 10, assign=lambda d, rng: rng.random(800)),
        lambda: mw.scan("y ~ x", tmp_path / "data.parquet", BY_STATE),
        *(
            lambda table=table: mw.subsample(table, "state + other", p=0.5)
            for table in (data, tmp_path / "data.parquet")
        ),
    ]
    for call in calls:
        with pytest.warns(mw.InferenceWarning) as caught:
            call()
        assert message in [str(warning.message) for warning in caught]
    assert message in list(mw.diagnose(fit, BY_STATE).table.finding)
    as_attribute = mw.Design(assignment=[], attributes="state", population=1)
    for result in (mw.vcov(fit, as_attribute), mw.scan("y ~ x", tmp_path / "data.parquet", as_attribute)):
        assert result.warnings == (message.replace("cluster", "level"),)


def test_stata_sees_the_labels_behind_its_codes():
    data = with_some("S{}".format, "s7", 5)
    posted = mwreg(data, "y x, cluster(state)")
    assert posted.e["warning1"] == result_of(data).warnings[0]
    assert "moves 'x': 'S" in estat(data, posted, "diagnose").text
    assert "-99.0 (20 rows)" in mwreg(with_some(float, -99.0), "y x, cluster(state)").e["warning1"]


def test_very_many_labels_in_a_table_are_screened_there(tmp_path, monkeypatch):
    monkeypatch.setattr("mwinfer._scan.table._MOST_LABELS", 30)
    for k, (usual, odd) in enumerate([("State {}".format, "STATE 7"), ("State {}".format, "N/A"), (int, -99)]):
        with_some(usual, odd, 5).to_parquet(tmp_path / f"{k}.parquet")
        (message,) = mw.scan("y ~ x", tmp_path / f"{k}.parquet", BY_STATE).warnings
        assert f"{odd!r} (5 rows)" in message


def test_ids_as_a_column_vector(data):
    def variance(ids):
        return mw.vcov_from_scores(data.y, 1, ids, mw.Design("g"))

    for ids in ({"g": data[["g"]].to_numpy()}, {"g": data[["g"]]}, {"g": data[["g"]].to_numpy().tolist()}, data.g):
        assert_close(variance(ids), variance(data))
    for ids, message in [({"g": data[["g", "h"]].to_numpy()}, "shape"), (data.g.to_numpy(), "without column names")]:
        with pytest.raises(mw.DesignError, match=message):
            variance(ids)
    with pytest.raises(mw.DesignError, match="holds lists or arrays"):
        variance(data.assign(g=list(data[["g"]].to_numpy())))


def test_ids_in_the_index(data):
    data = data.assign(y=data.y.mask(data.index % 7 == 0))
    indexed, expected = data.set_index(["g", "h", "z1"]), mw.vcov(MODELS["ols"](data), MIXED)
    assert_close(mw.vcov(smf.ols("y ~ x1 + x2", indexed).fit(), MIXED), expected)
    assert_close(mw.vcov(MODELS["ols"](indexed), MIXED), expected)
    assert_close(MODELS["ols"](indexed, vcov=MIXED, lean=True).se(), expected.se())
    assert_close(mw.vcov(MODELS["ols"](indexed.reset_index(drop=True)), MIXED, indexed), expected)
    assert_close(mw.vcov(MODELS["ols"](indexed, lean=True), MIXED, indexed.sample(frac=1, random_state=1)), expected)
    split = [MODELS["ols"](frame, vcov=TWO_WAY, split="kind").se() for frame in (indexed, data)]
    assert_close(*split)
    drawn = [mw.subsample(frame, "g + h", p=0.5, seed=1) for frame in (indexed, data)]
    assert_close(*(MODELS["ols"](sub.data, vcov=sub.vcov).se() for sub in drawn))
    assert list(indexed.index.names) == ["g", "h", "z1"] and "g" not in indexed


def test_too_many_levels_are_refused_before_they_take_memory():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"g": rng.integers(20_000, size=60_000), "zip": pd.Categorical(rng.integers(20_000, size=60_000))}
    )
    design = mw.Design("g", attributes="zip", population=1)
    with pytest.raises(
        mw.DesignError, match=r"the limit is 5,000.*'zip' enters as a dummy for each of its 1\d,\d+ levels"
    ):
        mw.vcov_from_scores(rng.normal(size=60_000), 1, data, design)
    # One that is constant within the clusters is absorbed, whatever its size.
    result = mw.vcov_from_scores(rng.normal(size=60_000), 1, data.assign(zip=pd.Categorical(data.g // 3)), design)
    assert "shrunk" in result.label


@pytest.mark.parametrize("assignment", ["g", []])
def test_one_value_label_is_named_as_the_cause(assignment):
    rng, file = np.random.default_rng(0), io.BytesIO()
    data = pd.DataFrame({"age": rng.integers(18, 80, 1200), "g": np.arange(1200) % 40, "y": rng.normal(size=1200)})
    data.to_stata(file, write_index=False, value_labels={"age": {79: "79 or more"}})
    file.seek(0)
    expectation = pytest.raises(mw.DesignError) if assignment else pytest.warns(mw.InferenceWarning)
    with expectation as caught:
        mw.vcov_from_scores(
            data.y, 1, pd.read_stata(file), mw.Design(assignment=assignment, attributes="age", population=1)
        )
    message = str(caught.value if assignment else caught[0].message)
    assert "'age' enters as a dummy for each of its 62 levels, because its type is categorical" in message
    assert "value label" in message
