"""Tables in real DuckDB and real local Spark give the in-memory result."""

import shutil

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
from structured import PAIR, SPACE, TIME, structured
from support import MIXED, REFERENCE, TWO_WAY, assert_close, each_case, each_leave_out_case

import mwinfer as mw
from mwinfer._core.concentration import Concentration, summands
from mwinfer._scan.concentration import bounded
from mwinfer._scan.table import Table

duckdb = pytest.importorskip("duckdb")


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    sql = pytest.importorskip("pyspark.sql", reason="needs pyspark: pip install '.[spark]'")
    if not shutil.which("java"):
        pytest.skip("Spark needs Java")
    settings = {
        "spark.ui.enabled": "false",
        # On such small tables, Java's optimising compiler costs more than it saves.
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m -XX:+UseSerialGC",
        "spark.ui.showConsoleProgress": "false",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
    }
    session = sql.SparkSession.builder.master("local[2]").config(map=settings).getOrCreate()
    session.sparkContext.setLogLevel("ERROR")
    yield session
    session.stop()


@pytest.fixture
def parquet(tmp_path):
    def write(data):
        path = tmp_path / f"it's table {len(list(tmp_path.iterdir()))}.parquet"
        data.to_parquet(path, index=False)
        return path

    return write


@pytest.fixture(params=["duckdb", pytest.param("spark", marks=[pytest.mark.slow, pytest.mark.thorough])])
def engine(request, parquet):
    if request.param == "duckdb":
        return parquet
    session = request.getfixturevalue("spark")
    return lambda data: session.read.parquet(str(parquet(data)))


def assert_same(actual, expected, rtol=1e-8):
    assert list(actual.coef().index) == list(expected.coef().index)
    assert_close(actual.coef(), expected.coef(), rtol)
    assert_close(actual, expected, rtol)
    assert (actual.label, actual.explain(), actual.n_obs) == (expected.label, expected.explain(), expected.n_obs)
    assert actual.warnings == expected.warnings


def assert_matches_memory(formula, data, table, design, **options):
    assert_same(mw.scan(formula, table, design, **options), mw.vcov(pf.feols(formula, data, **options), design))


@each_case
def test_reference_case(case):
    table = duckdb.read_csv(str(REFERENCE / "array.csv"))
    result = mw.scan(case["formula"], table, mw.Design(**case["design"]), weights=case["aweights"])
    assert_close(result.matrix.loc[["x1", "x2"], ["x1", "x2"]], case["vcov"])


@pytest.mark.parametrize(
    ("formula", "options", "design"),
    [
        ("y ~ x1 * x2", {}, mw.Design("g + h + t", method="cgm", small_sample="each")),
        ("y ~ x2 | g | x1 ~ instrument + other_instrument", {"weights": "w"}, MIXED.replace(attributes="z1 + kind")),
        (
            "y ~ x2 | x1 ~ instrument",
            {"weights": "w", "weights_type": "fweights"},
            mw.Design(sampling={"g": 0.5}, attributes="z1 + kind + parity", population=0.5),
        ),
        ("y ~ x1 + x2 | t^kind", {}, mw.Design(assignment={"x1": "g + region", "x2": "t^parity"})),
    ],
)
def test_models_and_designs(engine, formula, options, design, data):
    data["parity"] = np.where(data.g % 2, "odd", "even")
    assert_matches_memory(formula, data, engine(data), design, **options)


@pytest.mark.parametrize(
    ("formula", "design"),
    [
        ("y ~ 0 + x1 + x2", mw.Design("g + h", method="subsample")),
        ("y ~ 1", mw.Design("g + region", method="cgm2")),
        ("y ~ flag + by_g", mw.Design("g + h", assignment="h")),
        ("y ~ x1", mw.Design("g", attributes="parity + day + flag", population=1)),
        ("y ~ x1", mw.Design(attributes="name", population=1)),
        ("y ~ x1", mw.Design(attributes="z1 + double + one + near + day", population=1)),
    ],
)
def test_more_designs(formula, design, parquet, data):
    data = data.assign(
        flag=data.z2 > 0,
        by_g=data.g % 2,
        parity=np.where(data.g % 2, "odd", "even"),
        day=pd.to_datetime(data.t * 9_000_001 + 9e8, unit="s"),
        name=np.where(data.index == 0, "alone", "n" + data.g.astype(str)),
        double=2 * data.z1,
        one=0.1,
        near=data.z1 + 1e-6 * data.z2,
    )
    assert_matches_memory(formula, data, parquet(data), design)


@pytest.mark.filterwarnings("ignore:.*(singleton|infinite)")
def test_missing_values_singletons_large_means_and_odd_names(engine, data):
    data = data.astype({"t": float, "g": float})
    data.loc[0, ["y", "g"]], data.loc[1, "x1"], data.loc[2, "t"] = np.nan, np.inf, np.nan
    data.loc[3, ["t", "g"]], data.loc[4, "w"] = [99, np.nan], 0
    # Multiples of 1/1024 survive the shift exactly.
    data["x2"] = (data.x2 * 1024).round() / 1024
    expected = mw.vcov(pf.feols("y ~ x1 + x2 | t", data.drop(4), weights="w"), MIXED)
    odd = {"x2": 'x.2"; DROP TABLE t; --', "g": "g `h`", "t": "a|b ~ c", "w": "c0"}
    table = engine(data.assign(x2=data.x2 + 1e9).rename(columns=odd))
    design = MIXED.replace(sampling={odd["g"]: 0.4})
    result = mw.scan(f"y ~ x1 + `{odd['x2']}` | `{odd['t']}`", table, design, weights="c0")
    assert list(result.coef().index) == ["x1", odd["x2"]]
    assert_close(result.tidy(), expected.tidy())
    with pytest.raises(mw.DesignError, match="'g `h`' is missing or not finite on 1 "):
        mw.scan("y ~ x1", table, design)


def test_a_large_mean_with_a_constant_and_collinear_columns(parquet, data):
    data["x2"] = (data.x2 * 1024).round() / 1024
    expected = mw.vcov(pf.feols("y ~ x1 + x2", data), TWO_WAY).tidy()
    table = parquet(data.assign(x2=data.x2 + 1e9, twice=2 * data.x1, one=0.1))
    result = mw.scan("y ~ x1 + x2 + twice + one", table, TWO_WAY)
    assert_close(result.tidy().iloc[1:], expected.iloc[1:])
    assert result.warnings == ("'twice' and 'one' was dropped as collinear. [collinear]",)


def test_only_cluster_level_sums_leave_the_engine(parquet, data, monkeypatch):
    sizes, collect = [], Table.collect

    def recording(self, frame, step):
        collected = collect(self, frame, step)
        sizes.append(len(collected))
        return collected

    monkeypatch.setattr(Table, "collect", recording)
    for design in (MIXED, mw.Design(sampling={"g": 0.5, "h": 0.5}, attributes="z1 + kind", population=0.25)):
        mw.scan("y ~ x1 | t", parquet(data), design)
    assert max(sizes) == data.g.nunique()


@pytest.mark.parametrize("scheme", ["bernoulli", "with_replacement"])
def test_a_subsample_is_the_in_memory_one(engine, scheme, data):
    data = data.assign(row=data.index, g="g" + data.g.astype(str)).rename(columns={"h": "h.1"})
    drawn, expected = (mw.subsample(table, ["g", "h.1"], c=9, scheme=scheme, seed=1) for table in (engine(data), data))
    pd.testing.assert_frame_equal(*(sub.data.sort_values("row", ignore_index=True) for sub in (drawn, expected)))
    assert (drawn.p, drawn.n_cells, drawn.vcov) == (expected.p, expected.n_cells, expected.vcov)


def test_a_folder_of_files_and_progress(tmp_path, data, capsys, monkeypatch):
    monkeypatch.setattr("mwinfer._scan.table._SECONDS_BEFORE_PROGRESS", 0)
    data.to_parquet(tmp_path / "parts", partition_cols=["kind"])
    assert_matches_memory("y ~ x1 | kind", data, str(tmp_path / "parts"), TWO_WAY)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    mw.scan("y ~ x1", tmp_path / "parts", TWO_WAY)
    assert "Scanning: query" in capsys.readouterr().err
    options = {"se": 0.5, "pilot": 20, "seed": 1}
    expected = mw.choose_subsample(data, "g + h", "y ~ x2", **options)
    assert mw.choose_subsample(tmp_path / "parts", "g + h", "y ~ x2", **options) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ log(w)", {}, r"does not support 'log\(w\)'"),
        ("y ~ C(t)", {}, r"does not support 'C\(t\)'"),
        ("y ~ x1 | t + g", {}, "one fixed effect"),
        ("y ~ x1 | t[x2]", {}, r"fixed effect 't\[x2\]'"),
        ("y + count ~ x1", {}, "one outcome"),
        ("y ~ kind", {}, "'kind' has type String"),
        ("y ~ x11", {}, "Did you mean 'x1'"),
        ("y", {}, "must read"),
        ("y ~ 1 | x1 + x2 ~ z1", {}, "not identified"),
        ("y ~ x1 | x2", {}, "has one row"),
        ("y ~ x1", {"weights": "z1"}, "'z1' is negative on"),
    ],
)
def test_refusals(formula, options, message, parquet, data):
    with pytest.raises(mw.DesignError, match=message):
        mw.scan(formula, parquet(data), TWO_WAY, **options)


def test_what_is_not_a_table(data, tmp_path):
    with pytest.raises(mw.DesignError, match="use pyfixest"):
        mw.scan("y ~ x1", data, TWO_WAY)
    with pytest.raises(mw.DesignError, match="cannot be read as Parquet"):
        mw.scan("y ~ x1", tmp_path / "nowhere.parquet", TWO_WAY)


def test_a_missing_column_is_blamed_on_case_only_if_it_has_a_twin(data, parquet):
    with pytest.raises(mw.DesignError, match="Did you mean 'wage_1'"):
        mw.scan("y ~ wage", parquet(data.assign(wage_1=data.x1)), TWO_WAY)
    with pytest.raises(mw.DesignError, match="renamed the second 'wage' to 'wage_1'"):
        mw.scan("y ~ wage", duckdb.read_parquet(str(parquet(data.assign(Wage=data.x1, wage=data.x2)))), TWO_WAY)


@each_leave_out_case
def test_leave_out_reference_case(case):
    if "g + h" in case["formula"]:
        with pytest.raises(mw.DesignError, match="absorbs one fixed effect"):
            mw.scan(case["formula"], duckdb.read_csv(str(REFERENCE / "array.csv")), mw.Design(**case["design"]))
        return
    table = duckdb.read_csv(str(REFERENCE / "array.csv"))
    result = mw.scan(case["formula"], table, mw.Design(**case["design"]), weights=case["aweights"])
    assert_close(
        result.tidy().loc[["x1", "x2"], ["Std. Error", "df"]].T.to_numpy().ravel(), case["se"] + case["df"], 1e-6
    )


@pytest.mark.parametrize(
    ("formula", "options", "design"),
    [
        ("y ~ x2 | t^kind | x1 ~ instrument + other_instrument", {"weights": "w"}, MIXED.replace(small_sample="cr2")),
        (
            "y ~ x1 + x2 | t",
            {"weights": "w", "weights_type": "fweights"},
            mw.Design(assignment=[], attributes="z1 + kind", population=1, small_sample="jackknife"),
        ),
        ("y ~ x2 + one | g", {}, mw.Design("g + h^kind", attributes="kind", population=1, small_sample="jackknife")),
    ],
)
def test_leaving_clusters_out(engine, formula, options, design, data):
    data = data.assign(one=((data.g == 7) & (data.t > 5)) * 1)
    scanned, expected = (
        mw.scan(formula, engine(data), design, **options),
        mw.vcov(pf.feols(formula, data, **options), design),
    )
    assert_same(scanned, expected, 1e-7)
    assert_close(scanned.dfs, expected.dfs, 1e-7)
    assert_close(scanned.wald([1, 2]), expected.wald([1, 2]), 1e-7)


def test_the_jackknife_states_its_limit(parquet, data, monkeypatch):
    monkeypatch.setattr("mwinfer._scan.leave_out.MOST_NUMBERS", 1000)
    assert mw.scan("y ~ x1", parquet(data), mw.Design("g", small_sample="jackknife")).df > 10
    with pytest.raises(mw.DesignError, match=r"all 400 rows.*the limit for `mw.scan` is 1,000"):
        mw.scan("y ~ x1", parquet(data), mw.Design(assignment=[], small_sample="jackknife"))


@pytest.mark.parametrize("block_size", [2, 100])
def test_a_long_table_warns_as_memory_does(block_size, parquet, monkeypatch):
    monkeypatch.setattr("mwinfer._scan.concentration._SCREENED_ROWS", 20_000)
    rng, village = np.random.default_rng(0), np.arange(100_000) // 20
    data = pd.DataFrame({"village": village, "block": village // block_size, "x": village % 2})
    data["y"] = rng.normal(size=5000)[village] + rng.normal(size=len(data))
    result = mw.scan("y ~ x | block", parquet(data), mw.Design("village"))
    assert result.warnings == mw.vcov(pf.feols("y ~ x | block", data), mw.Design("village")).warnings
    assert len(result.warnings) == (block_size == 2)


@pytest.mark.slow
@pytest.mark.thorough
def test_sparks_errors_changes_and_decimals(spark, parquet, data):
    from pyspark.sql import functions

    table = spark.read.parquet(str(parquet(data)))
    changing = table.withColumn("y", functions.expr("y + unix_micros(current_timestamp()) % 1000003"))
    with pytest.raises(mw.DesignError, match="changed between two readings"):
        mw.scan("y ~ x1", changing, TWO_WAY)
    with pytest.raises(mw.DesignError, match=r"could not be read.*no such luck"):
        mw.scan("y ~ x1", table.withColumn("y", functions.expr("double(raise_error('no such luck'))")), TWO_WAY)
    drawn = mw.subsample(table.withColumn("x2", table.x2.cast("decimal(10, 1)")), "g + h", p=0.5, seed=1)
    assert drawn.data.x2.dtype == float


STRUCTURED = {
    "time": mw.Design(assignment=f"g + {TIME}"),
    "time, shrunk": mw.Design(assignment=TIME, attributes="z1", population=1),
    "time, cgm": mw.Design(f"g + {TIME}", method="cgm"),
    "pair": mw.Design(assignment=PAIR),
    "pair, shrunk": mw.Design(assignment=PAIR, attributes="z1", population=1, small_sample="none"),
    "pair, cgm": mw.Design(PAIR, method="cgm"),
    "both, cr2": mw.Design(assignment=f"{PAIR} + {TIME}", small_sample="cr2"),
    "blocks": mw.Design(assignment="g", strata="stratum"),
    "survey": mw.Design(sampling="g", strata="stratum"),
    "shares": mw.Design(assignment="h", sampling={"g": "share"}, strata="stratum"),
}


@pytest.mark.parametrize("design", STRUCTURED.values(), ids=STRUCTURED.keys())
@pytest.mark.parametrize("formula", ["y ~ x1 + x2", "y ~ x2 | t | x1 ~ instrument", "y ~ x1 | a"])
def test_time_pair_and_strata_give_the_in_memory_result(parquet, design, formula):
    data = structured().assign(year=lambda frame: pd.to_datetime(frame.year.astype(str)))
    assert_same_as_in_memory(parquet(data), data, formula, design)


@pytest.mark.parametrize("name", ["time", "pair", "shares"])
def test_time_pair_and_strata_in_each_engine(engine, name):
    assert_same_as_in_memory(engine(structured()), structured(), "y ~ x1 + x2", STRUCTURED[name])


def assert_same_as_in_memory(table, data, formula, design):
    scanned, held = mw.scan(formula, table, design, weights="w"), mw.vcov(pf.feols(formula, data, weights="w"), design)
    names = list(held.coef().index)
    assert_close(scanned.matrix.loc[names, names], held.matrix, 1e-6)
    assert_close(scanned.dfs[names], held.dfs, 1e-6)
    assert set(scanned.warnings) == set(held.warnings)


def test_a_table_names_the_same_faults_of_a_structured_design(parquet):
    data = structured().assign(text=lambda frame: "FY" + frame.year.astype(str), mixed=lambda frame: frame.index % 5)
    for design, message in {
        mw.Design(SPACE): "space",
        mw.Design("time(text)"): "cannot be put in order",
        mw.Design(sampling="g", strata="mixed"): "lies in several",
        mw.Design(sampling={"g": "w"}, strata="stratum"): "varies within",
    }.items():
        with pytest.raises(mw.DesignError, match=message):
            mw.scan("y ~ x1", parquet(data), design)


def test_a_table_draws_the_hints_and_the_warning_about_blocks(parquet):
    rng, (a, b) = np.random.default_rng(0), np.nonzero(~np.eye(60, dtype=bool))
    x, shocks = np.sin(a / 3) + rng.normal(size=len(a)) / 9, np.sin(a / 2)
    data = pd.DataFrame({"a": a, "b": b, "x": x, "y": shocks, "block": a // 20, "d": (a % 20 < a // 20 * 5 + 4) * 1})
    found = " ".join(mw.scan("y ~ x", parquet(data), mw.Design("a + b")).warnings)
    assert "'pair(a, b)'" in found
    assert "'time(a)'" in found
    assert "from 20% to 70%" in " ".join(mw.scan("y ~ d", parquet(data), mw.Design("a", strata="block")).warnings)


def test_a_plain_two_way_variance_reads_the_table_three_times(parquet, monkeypatch):
    rng, steps = np.random.default_rng(0), []
    data = pd.DataFrame({"g": rng.integers(-5, 400, 90_000), "h": 70_000 * rng.integers(600, size=90_000)})
    data["x"], data["y"] = rng.normal(size=(2, len(data)))
    collect = Table.collect
    monkeypatch.setattr(Table, "collect", lambda table, frame, step: steps.append(step) or collect(table, frame, step))
    monkeypatch.setattr("mwinfer._scan.source._PROBED_ROWS", 5000)
    assert_same(mw.scan("y ~ x", parquet(data), TWO_WAY), mw.vcov(pf.feols("y ~ x", data), TWO_WAY))
    assert steps == ["first rows", "cross-products", "sums by cluster", "sums by cluster", "nesting"]


@pytest.mark.parametrize("formula", ["y ~ x1 + x2", "y ~ x1 + x2 | t"])
def test_no_shortcut_changes_the_result(formula, data, parquet, monkeypatch):
    """The first rows mislead about a mean and about nesting, and there are too many clusters to fetch."""
    data = data.assign(
        x2=data.x2 + 1e7 * (np.arange(len(data)) >= 4), h=np.where(np.arange(len(data)) < 9, data.g, data.h)
    )
    expected = mw.scan(formula, parquet(data), TWO_WAY)
    for setting, value in [("moments._FIRST_ROWS", 3), ("source._PROBED_ROWS", 8), ("survey._MOST_NUMBERS", 30)]:
        monkeypatch.setattr(f"mwinfer._scan.{setting}", value)
        assert_same(mw.scan(formula, parquet(data), TWO_WAY), expected)


def test_the_bound_from_leverages_is_below_the_true_concentration():
    rng = np.random.default_rng(0)
    own = rng.lognormal(size=(3000, 3))
    own /= own.sum(axis=0)
    leverages = own.sum(axis=1, keepdims=True)
    true, bound = Concentration.of(np.sum(summands(own, own * (1 - leverages)), axis=1)), bounded(leverages, 3)
    assert (bound.bias <= true.bias).all() and (bound.df <= true.df).all() and bound.df.min() > 2
