"""Parquet files as one DuckDB relation, whose columns are named by position.

DuckDB would cast every file to the first one's types. So files are grouped by their schemas, and each column gets
a type that holds all of its values.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from .._errors import DesignError
from .paths import Files, as_pattern

Fields = tuple[tuple[str, Any], ...]


@dataclass(frozen=True)
class Opened:
    relation: Any
    names: list[str]
    # Why a column cannot be used.
    conflicts: dict[str, str] = field(default_factory=dict)
    # For each column that was stored as a categorical, a function that reads its pandas type.
    categoricals: dict[str, Callable[[], Any]] = field(default_factory=dict)
    # The frequency of each column of pandas periods, which the file holds as whole numbers.
    periods: dict[str, str] = field(default_factory=dict)
    # Columns that some file holds in single precision, whatever they were widened to.
    single_precision: frozenset[str] = frozenset()
    # Columns that are no part of the data as pandas reads them.
    incidental: frozenset[str] = frozenset()
    warnings: tuple[str, ...] = ()
    # The time zone of each column whose files agree on one.
    zones: dict[str, str] = field(default_factory=dict)


def open_parquet(connection: Any, files: Files) -> Opened:
    # This makes pandas register its own types, such as periods, with pyarrow.
    pa.array(pd.period_range("2000", periods=1, freq="D").array)
    groups: dict[Fields, list[int]] = {}
    for k, path in enumerate(files.paths):
        groups.setdefault(_fields(path), []).append(k)
    groups = _spelt_alike(groups)
    kinds: dict[str, dict[Any, Path]] = {}
    for fields, members in groups.items():
        for name, kind in fields:
            kinds.setdefault(name, {}).setdefault(kind, files.paths[members[0]])
    partitions = {key: values for key, values in files.partitions.items() if key not in kinds}
    common = {name: _common_type(list(found)) for name, found in kinds.items()}
    relations = [
        _read(connection, [files.paths[k] for k in members], [name for name, _ in fields], common, bool(partitions))
        for fields, members in groups.items()
    ]
    relation = functools.reduce(lambda first, second: first.union(second), relations)
    if partitions:
        relation = with_partitions(
            connection, relation, list(map(str, files.paths)), list(partitions.values()), len(kinds)
        )
    conflicts = {name: _conflict(name, kinds[name]) for name, kind in common.items() if kind is None}
    categoricals: dict[str, Callable[[], Any]] = {
        name: functools.partial(_categories, next(iter(found.values())), name)
        for name, found in kinds.items()
        if all(map(pa.types.is_dictionary, found))
    }
    periods = {name: kind.freq for name, found in kinds.items() for kind in found if hasattr(kind, "freq")}
    single = frozenset(name for name, found in kinds.items() if pa.float32() in found and len(found) > 1)
    incidental = {
        name for name in kinds if re.fullmatch(r"__index_level_\d+__", name)
    } | files.outer & partitions.keys()
    zones = {name: {kind.tz for kind in found if getattr(kind, "tz", None)} for name, found in kinds.items()}
    return Opened(
        relation,
        [*kinds, *partitions],
        conflicts,
        categoricals,
        periods,
        single,
        frozenset(incidental),
        zones={name: found.pop() for name, found in zones.items() if len(found) == 1},
    )


def _spelt_alike(groups: dict[Fields, list[int]]) -> dict[Fields, list[int]]:
    """`x` in one file and `X` in another are one column, unless some file has both."""
    spelt: dict[str, str] = {}
    for fields in groups:
        if len({name.lower() for name, _ in fields}) < len(fields):
            return groups
        spelt = {name.lower(): name for name, _ in fields} | spelt
    renamed: dict[Fields, list[int]] = {}
    for fields, members in groups.items():
        renamed.setdefault(tuple((spelt[name.lower()], kind) for name, kind in fields), []).extend(members)
    return renamed


def _fields(path: Path) -> Fields:
    try:
        schema = parquet.read_schema(path)
    except (pa.ArrowException, OSError) as error:
        raise DesignError(f"'{path}' cannot be read as Parquet: {str(error).splitlines()[0]}") from None
    repeated = [name for name in schema.names if schema.names.count(name) > 1]
    if repeated:
        raise DesignError(f"The table has several columns named '{repeated[0]}'. Rename all but one.")
    return tuple(zip(schema.names, schema.types, strict=True))


def _common_type(kinds: list[Any]) -> str | None:
    """DuckDB's name for it; "" if no cast is needed; None if there is none."""
    kinds = [kind.value_type if pa.types.is_dictionary(kind) else kind for kind in kinds if not pa.types.is_null(kind)]
    is_a = pa.types

    def all_are(*tests: Any) -> bool:
        return all(any(test(kind) for test in tests) for kind in kinds)

    if all_are(is_a.is_string, is_a.is_large_string):
        return "VARCHAR" if kinds else ""
    if len(set(kinds)) == 1 or all_are(is_a.is_decimal):
        return ""
    if all_are(is_a.is_integer, is_a.is_boolean):
        return "DECIMAL(20, 0)" if pa.uint64() in kinds else "BIGINT"
    if all_are(is_a.is_integer, is_a.is_boolean, is_a.is_floating, is_a.is_decimal):
        return "DOUBLE"
    zoned = {getattr(kind, "tz", None) is not None for kind in kinds}
    return "" if all_are(is_a.is_timestamp, is_a.is_date) and len(zoned) == 1 else None


def _conflict(name: str, kinds: dict[Any, Path]) -> str:
    listed = " but ".join(f"{kind} in '{path}'" for kind, path in kinds.items() if not pa.types.is_null(kind))
    return f"'{name}' has the type {listed}. Give it one type in all of the files."


def _read(connection: Any, paths: Sequence[Path], own: list[str], common: dict[str, str | None], tagged: bool) -> Any:
    """No column's name enters the query. Paths do, as literals, since older DuckDB takes `filename` only in SQL."""
    literals = ", ".join("'{}'".format(as_pattern(path).replace("'", "''")) for path in paths)
    tag = ", filename = 'mwinfer_file'" * tagged
    relation = connection.sql(f"SELECT * FROM read_parquet([{literals}], hive_partitioning = false{tag})")
    values = []
    for k, (name, kind) in enumerate(common.items()):
        value = f"#{own.index(name) + 1}" if name in own and kind is not None else "NULL"
        values.append(f"CAST({value} AS {kind}) AS c{k}" if kind else f"{value} AS c{k}")
    return relation.project(", ".join(values + [f"#{len(own) + 1} AS file"] * tagged))


def with_partitions(connection: Any, relation: Any, tags: list[Any], values: list[list[Any]], start: int) -> Any:
    """Swap the column "file", which holds one of the `tags`, for that file's values of the partitions."""
    columns = {f"c{start + k}": pa.array(own) for k, own in enumerate(values)}
    lookup = connection.from_arrow(pa.table({"file": tags, **columns}))
    joined = relation.set_alias("found").join(lookup.set_alias("folders"), "file")
    return joined.project(", ".join(f"c{k}" for k in range(start + len(values))))


def _categories(path: Path, name: str) -> pd.CategoricalDtype:
    """Their order decides a regression's base level."""
    file = parquet.ParquetFile(path)
    return (file.read_row_group(0, [name]) if file.num_row_groups else file.read([name]))[name].to_pandas().dtype
