"""A path gives the data that pandas would read from it, or a clear error."""

import gzip
import os
from decimal import Decimal

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
from support import MIXED, TWO_WAY, assert_close

import mwinfer as mw

duckdb = pytest.importorskip("duckdb")


def assert_reads(table, data, design=TWO_WAY, formula="y ~ x1 + x2"):
    scanned, expected = mw.scan(formula, table, design), mw.vcov(pf.feols(formula, data), design)
    assert_close(scanned.tidy().to_numpy().ravel(), expected.tidy().to_numpy().ravel(), 1e-7)
    assert (scanned.label, scanned.n_obs, scanned.warnings) == (expected.label, expected.n_obs, expected.warnings)


def write(folder, parts):
    for name, part in parts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        part.to_parquet(folder / name)
    return folder


def everything(table):
    return mw.subsample(table, "g + h", p=1, seed=1).data.sort_values("y", ignore_index=True)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "narrow",
    [
        lambda d: d.assign(x2=d.x2.round().astype(int)),
        lambda d: d.astype({"x2": "float32", "g": "int8"}),
        lambda d: d.astype({"x1": bool, "g": float}),
        lambda d: d.assign(x2=[Decimal(f"{x:.1f}") for x in d.x2]),
        lambda d: d[d.columns[::-1]],
        lambda d: d.drop(columns="x2"),
        lambda d: d.assign(x2=None),
        lambda d: d.assign(kind=1),
        lambda d: d.head(0),
    ],
)
def test_files_of_differing_types(narrow, order, data, tmp_path):
    parts = [narrow(data[:200]), data[200:]][::order]
    expected = pd.concat(parts, ignore_index=True).astype({"x1": float, "x2": float})
    assert_reads(write(tmp_path, {"0.parquet": parts[0], "1.parquet": parts[1]}), expected)


def test_types_that_cannot_be_joined_are_named(data, tmp_path):
    write(tmp_path, {"a.parquet": data[:200], "b.parquet": data[200:].astype({"g": str})})
    for call in (lambda: mw.scan("y ~ x1", tmp_path, TWO_WAY), lambda: mw.subsample(tmp_path, "h + t", p=1)):
        with pytest.raises(
            mw.DesignError, match=r"'g' has the type int64 in '.*a.parquet' but .*string in '.*b.parquet'"
        ):
            call()


def test_long_ids_survive_a_file_of_short_ones(data, tmp_path):
    data = data.assign(g=data.g.where(data.index < 200, data.g + 2**60))
    assert_reads(write(tmp_path, {"0.parquet": data[:200].astype({"g": "int32"}), "1.parquet": data[200:]}), data)


def test_hidden_files_are_passed_over(data, tmp_path):
    hidden = [
        "_temporary/0/part.parquet",
        ".ipynb_checkpoints/a.parquet",
        "_old.parquet",
        ".a.parquet",
        "sub/_x/a.parquet",
    ]
    folder = write(
        tmp_path / "_data", {"a.parquet": data[:200], "sub/000000_0": data[200:], **dict.fromkeys(hidden, data)}
    )
    (folder / "_SUCCESS").touch()
    assert_reads(folder, pd.read_parquet(folder))
    (folder / "README.txt").write_text("notes", encoding="utf-8")
    assert_reads(folder, data)
    assert_reads(f"{folder}/**/*.parquet", data[:200])
    assert_reads(f"{folder}/_o*.parquet", data)


@pytest.mark.parametrize(
    "name", ["d[1].parquet", "d?.parquet", "d*.parquet", "run [2024]/it's.parquet", "é/a b.PARQUET"]
)
def test_a_path_that_exists_is_taken_literally(name, data, tmp_path, monkeypatch):
    write(tmp_path, {name: data, "d1.parquet": data[:200], "run 2/it's.parquet": data[:100]})
    monkeypatch.chdir(tmp_path)
    assert_reads(name, data)
    if "/" in name:
        assert_reads(os.path.dirname(name), data)
        assert_reads(f"{os.path.dirname(name)}/*", data)


def test_folders_above_the_path_are_no_partitions(data, tmp_path):
    folder = write(tmp_path / "g=1" / "x2=5", {"a.parquet": data})
    for table in (folder, folder / "a.parquet"):
        assert_reads(table, data)
        assert list(everything(table)) == list(data)


@pytest.mark.parametrize("label", [int, "a/b %{}".format, "{:02d}".format, lambda g: "NULL" if g == 3 else f"s{g}"])
def test_partitions(label, data, tmp_path):
    data = data.assign(g=data.g.map(label))
    data.to_parquet(tmp_path / "t [1]", partition_cols=["g"])
    assert_reads(tmp_path / "t [1]", pd.read_parquet(tmp_path / "t [1]"))


def test_a_null_partition_is_a_missing_id(data, tmp_path):
    parts = {
        f"g={'__HIVE_DEFAULT_PARTITION__' if g == 3 else g}/a.parquet": d.drop(columns="g")
        for g, d in data.groupby("g")
    }
    with pytest.raises(mw.DesignError, match=f"'g' is missing or not finite on {(data.g == 3).sum()} "):
        mw.scan("y ~ x1", write(tmp_path, parts), TWO_WAY)


def test_partitions_that_spell_a_number_twice_are_not_merged(data, tmp_path):
    data = data.assign(g=data.g.astype(str).where(data.index > 100, data.g.map("{:02d}".format)))
    assert_reads(write(tmp_path, {f"g={g}/a.parquet": d.drop(columns="g") for g, d in data.groupby("g")}), data)


@pytest.mark.parametrize(
    "attribute",
    [
        lambda d: pd.to_timedelta((d.z1 * 1e6).round(), unit="s"),
        lambda d: pd.to_datetime((d.z1 * 1e3).round(), unit="ms"),
        lambda d: (d.t / 2).astype(str).astype("category"),
        lambda d: [Decimal(f"{z:.3f}") for z in d.z1],
        lambda d: d.z1 > 0,
    ],
)
def test_attribute_types(attribute, data, tmp_path):
    data = data.assign(z1=attribute(data))
    design = mw.Design(assignment=[], attributes="z1", population=1)
    scanned = mw.scan("y ~ x1", write(tmp_path, {"a.parquet": data}), design)
    assert_close(scanned, mw.vcov(pf.feols("y ~ x1", data), design), 1e-5)


def test_ids_that_floats_have_rounded_warn(data, tmp_path):
    data = data.assign(g=(data.g * 1e7).astype("float32"))
    assert_reads(write(tmp_path, {"a.parquet": data}), data)
    assert "merged by rounding" in mw.scan("y ~ x1", tmp_path, TWO_WAY).warnings[0]


def test_a_subsample_has_the_types_of_pandas(data, tmp_path):
    data = data.assign(
        kind=pd.Categorical(data.kind, ["c", "a", "b"], ordered=True),
        long=pd.array([None, *(2**60 + data.index[1:])], "Int64"),
        day=pd.to_datetime(data.t, unit="D"),
    ).sort_values("y")
    write(tmp_path, {"a.parquet": data})
    pd.testing.assert_frame_equal(
        everything(tmp_path), pd.read_parquet(tmp_path).reset_index(drop=True), check_dtype=False
    )
    assert everything(tmp_path).kind.dtype == data.kind.dtype


def test_decimals_become_numbers_and_long_ids_keep_their_digits(data):
    table = duckdb.from_df(data).project(
        "x2::DECIMAL(10, 1) AS x2, y, h, (g + 10000000000000000000000)::DECIMAL(38, 0) AS g"
    )
    sub = mw.subsample(table, "g + h", p=0.5, seed=1)
    fit = pf.feols("y ~ x2", sub.data, vcov=sub.vcov)
    assert list(fit.coef().index) == ["Intercept", "x2"]
    assert sub.data.g.nunique() == 30 == mw.scan("y ~ x2", table, TWO_WAY).clusters["g"]


@pytest.mark.parametrize(
    "query",
    [
        "select * from t using sample 50 percent (bernoulli)",
        "select * replace (y + random() as y) from t",
        "select * replace ((random() * 30)::int as g) from t",
    ],
)
def test_a_relation_that_changes_is_refused(query, data):
    table = duckdb.from_df(data).query("t", query)
    with pytest.raises(mw.DesignError, match="changed between two readings"):
        mw.scan("y ~ x1 | g^h", table, TWO_WAY)
    if "y + random" not in query:
        with pytest.raises(mw.DesignError, match="changed between two readings"):
            mw.subsample(table, "g + h", p=0.5)


def test_a_relation_may_change_in_order_and_in_unused_columns(data):
    assert_reads(duckdb.from_df(data).query("t", "select *, random() as noise from t order by noise"), data)


def test_a_file_that_is_rewritten_meanwhile_is_refused(data, tmp_path, monkeypatch):
    from mwinfer._scan.table import Table

    write(tmp_path, {"a.parquet": data})
    collect = Table.collect

    def rewriting(table, frame, step):
        if step == "sums by cluster":
            write(tmp_path, {"a.parquet": data[:300]})
        return collect(table, frame, step)

    monkeypatch.setattr(Table, "collect", rewriting)
    with pytest.raises(mw.DesignError, match="changed between two readings"):
        mw.scan("y ~ x1", tmp_path, TWO_WAY)


def test_the_engines_errors_become_ours(data, tmp_path):
    closed = duckdb.connect()
    gone = closed.from_df(data)
    closed.close()
    path = write(tmp_path / "a", {"a.parquet": data}) / "a.parquet"
    path.write_bytes(path.read_bytes()[:4] + b"\xff" * 2000 + path.read_bytes()[2004:])
    (tmp_path / "short.parquet").write_bytes(b"PAR1")
    failing = duckdb.from_df(data).project("kind::DOUBLE AS y, x1, g, h")
    nested = duckdb.from_df(data).project("y, x1, [g] AS g, h")
    for table in (gone, path, tmp_path / "short.parquet", tmp_path / "none", failing, nested, duckdb.connect()):
        for call in (lambda t: mw.scan("y ~ x1", t, TWO_WAY), lambda t: mw.subsample(t, "g + h", p=0.5)):
            with pytest.raises(mw.DesignError):
                call(table)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.csv", {}),
        ("a [1].CSV", {"encoding": "utf-8-sig", "lineterminator": "\r\n", "na_rep": "NA"}),
        ("a.csv", {"sep": ";", "decimal": ",", "na_rep": "#N/A"}),
        ("a.txt", {"sep": "\t", "encoding": "utf-16", "na_rep": "."}),
        ("a.csv.gz", {"quoting": 1}),
    ],
)
def test_csv(name, options, data, tmp_path):
    data = data.assign(g="São, #" + data.g.astype(str), h=data.h + 10**18, y=data.y.mask(data.index % 9 == 0))
    data.to_csv(tmp_path / name, **options)
    assert_reads(tmp_path / name, data, MIXED)
    assert_close(everything(tmp_path / name).x2.sum(), data.x2.sum())


def test_a_csv_columns_type_comes_from_all_of_its_rows_and_files(data, tmp_path):
    early = pd.concat([data] * 60).assign(x2=lambda d: d.x2.round().astype(int))
    with gzip.open(tmp_path / "a.csv.gz", "wt", encoding="utf-8") as file:
        file.write(early.to_csv(index=False) + data.to_csv(index=False, header=False))
    data[data.columns[::-1]].to_csv(tmp_path / "b.csv", index=False)
    assert_reads(tmp_path, pd.concat([early, data, data], ignore_index=True))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace("a\n", "é\n").encode("cp1252"), "UTF-8|utf-8"),
        (lambda text: f"Table 1\n{text}".encode(), "first line"),
        (lambda text: f"{text}1,2\n".encode(), "Line: 402"),
        (
            lambda text: text.replace("2.255949", '"1,234.5"').encode(),
            "'y' has type String, with values such as '1,234.5'",
        ),
    ],
)
def test_a_csv_that_cannot_be_read_says_why(change, message, data, tmp_path):
    (tmp_path / "a.csv").write_bytes(change(data.to_csv(index=False)))
    with pytest.raises(mw.DesignError, match=message):
        mw.scan("y ~ x1", tmp_path / "a.csv", TWO_WAY)


def test_columns_that_differ_in_case_are_kept_apart(data, tmp_path):
    data = data.assign(X2=np.arange(400.0))
    assert_reads(write(tmp_path, {"a.parquet": data}), data, formula="y ~ x2 + X2")


def test_appended_csv_text_with_mixed_line_ends(data, tmp_path):
    first, second = data[:200].to_csv(index=False, lineterminator="\r\n"), data[200:].to_csv(index=False, header=False)
    (tmp_path / "a.csv").write_bytes(f"sep=,\n\n{first}  \n{second}\n".encode())
    assert_reads(tmp_path / "a.csv", data)


def test_a_name_that_differs_in_case_between_files_is_one_column(data, tmp_path):
    assert_reads(write(tmp_path, {"0.parquet": data[:200], "1.parquet": data[200:].rename(columns={"x2": "X2"})}), data)


@pytest.mark.parametrize("other", ["000001_0", "b.csv", "c.parquet.zip"])
def test_a_file_that_may_hold_data_is_not_skipped_quietly(other, data, tmp_path):
    (write(tmp_path, {"a.parquet": data}) / other).touch()
    assert f"and not '{other}'" in mw.scan("y ~ x1", tmp_path, TWO_WAY).warnings[0]


def test_a_pattern_may_start_inside_a_partition_or_match_only_hidden_files(data, tmp_path):
    write(tmp_path, {"wave=1/_a.parquet": data})
    assert_reads(f"{tmp_path}/wave=1/*.parquet", data.assign(wave=1), formula="y ~ x1 | wave")


def test_ids_that_one_file_rounded_warn(data, tmp_path):
    data = data.assign(g=data.g + 20_000_001)
    write(tmp_path, {"0.parquet": data[:200].astype({"g": "float32"}), "1.parquet": data[200:]})
    assert "merged by rounding" in mw.scan("y ~ x1", tmp_path, TWO_WAY).warnings[0]


def test_periods_stay_periods(data, tmp_path):
    data = data.assign(month=pd.period_range("2020-01", periods=12, freq="M")[data.t]).sort_values(
        "y", ignore_index=True
    )
    assert_reads(write(tmp_path, {"a.parquet": data}), data, mw.Design(assignment=[], attributes="month", population=1))
    assert everything(tmp_path).month.equals(data.month)


def test_a_csv_neither_merges_labels_nor_guesses_at_a_comma(data, tmp_path):
    data = data.assign(g=data.g.map("1.{}".format), kind=data.kind.mask(data.kind == "a"))
    data.to_csv(tmp_path / "a.csv", na_rep="NA")
    assert_reads(tmp_path / "a.csv", data, formula="y ~ x1 | kind")
    data.assign(x2=(900 + 20 * data.t).map("{:,}".format)).to_csv(tmp_path / "b.csv", sep=";")
    with pytest.raises(mw.DesignError, match="'x2' has type String"):
        mw.scan("y ~ x2", tmp_path / "b.csv", TWO_WAY)
