"""CSV files as one DuckDB relation. They are parsed once, and each column's type is decided on all of its rows."""

from __future__ import annotations

import codecs
import csv
import functools
import gzip
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._design.frames import dimension_columns
from .._errors import DesignError
from .files import Opened, with_partitions
from .paths import Files, as_pattern

# Missing values, as for pandas. Among the labels of a dimension they stay, and draw a warning.
_MISSING = "('', '.', 'NA', 'N/A', 'n/a', '#N/A', '#NA', '<NA>', 'NaN', 'nan', '-nan', 'NULL', 'null', 'None', 'NaT')"
_BLOCK_CHARACTERS = 2**24
_EXPONENT = "([eE][-+]?[0-9]+)?"
# In order of preference: what every value must match, and how to convert it.
_TYPES = {
    "whole": ("[-+]?[0-9]{1,18}", "CAST({} AS BIGINT)"),
    "long": ("[-+]?[0-9]{1,38}", "CAST({} AS DECIMAL(38, 0))"),
    "number": (rf"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+){_EXPONENT}|[iI]nf(inity)?)", "CAST({} AS DOUBLE)"),
    "either comma": ("[-+]?([0-9]+|[1-9][0-9]{0,2},[0-9]{3})", "CAST(replace({}, ',', '.') AS DOUBLE)"),
    "decimal comma": (f"[-+]?[0-9]+(,[0-9]+)?{_EXPONENT}", "CAST(replace({}, ',', '.') AS DOUBLE)"),
    "logical": ("(?i)true|false", "CAST({} AS BOOLEAN)"),
    "date": ("[0-9]{4}-[0-9]{2}-[0-9]{2}", "CAST({} AS DATE)"),
    "time": (r"[0-9]{4}-[0-9]{2}-[0-9]{2}([ T][0-9]{2}:[0-9]{2}(:[0-9]{2}(\.[0-9]+)?)?)?", "CAST({} AS TIMESTAMP)"),
}


def open_delimited(connection: Any, files: Files, ids: Sequence[str], scratch: Path) -> Opened:
    parts = [_read(connection, _tidied(path, scratch / f"{k}.csv"), path) for k, path in enumerate(files.paths)]
    names = list(dict.fromkeys(name for _, own, _ in parts for name in own))
    relations = []
    for k, (relation, own, _) in enumerate(parts):
        values = (f"f{own.index(name)}" if name in own else "CAST(NULL AS VARCHAR)" for name in names)
        relations.append(relation.project(", ".join([*(f"{v} AS c{j}" for j, v in enumerate(values)), f"{k} AS file"])))
    copy = scratch / "text.parquet"
    functools.reduce(lambda first, second: first.union(second), relations).write_parquet(str(copy))
    text = connection.read_parquet(as_pattern(copy), hive_partitioning=False)
    # A misspelt dimension is reported once the table is open.
    labelled = {name for name in names for dimension in ids if name in _parts(dimension, names)}
    # With commas between the columns, a comma in a number may as well separate thousands.
    decimal_commas = all(delimiter == ";" for *_, delimiter in parts)
    typed = _typed(text, [name in labelled for name in names], _pairs(ids, names), decimal_commas=decimal_commas)
    copy = scratch / "typed.parquet"
    text.project(", ".join([*typed, "file"])).write_parquet(str(copy))
    relation = connection.read_parquet(as_pattern(copy), hive_partitioning=False)
    partitions = {key: values for key, values in files.partitions.items() if key not in names}
    relation = with_partitions(connection, relation, list(range(len(parts))), list(partitions.values()), len(names))
    return Opened(relation, [*names, *partitions], incidental=files.outer.intersection(partitions))


def _parts(dimension: str, names: list[str]) -> list[str]:
    try:
        return dimension_columns(dimension, names)
    except DesignError:
        return []


def _pairs(dimensions: Sequence[str], names: list[str]) -> list[list[int]]:
    sides = (_parts(d, names) for d in dimensions if re.match(r"\s*pair\s*\(", d) and d not in names)
    return [list(map(names.index, own)) for own in sides]


def _tidied(path: Path, copy: Path) -> Path:
    """In UTF-8, with one kind of line end, and without blank lines, Excel's "sep=" line or compression."""
    opener: Any = gzip.open if path.suffix.lower() == ".gz" else open
    with opener(path, "rb") as file:
        encoding = "utf-16" if file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig"
    try:
        with opener(path, "rt", encoding=encoding) as source, copy.open("w", encoding="utf-8", newline="") as target:
            block = re.sub(r"^sep=.\n", "", source.readline())
            while block := block + source.read(_BLOCK_CHARACTERS) + source.readline():
                target.write(re.sub(r"\n[ \n]*\n", "\n", f"\n{block}")[1:])
                block = ""
    except (UnicodeError, EOFError):
        raise DesignError(f"'{path}' is cut short, or is not in UTF-8. Save it as 'CSV UTF-8'.") from None
    return copy


def _read(connection: Any, path: Path, shown: Path) -> tuple[Any, list[str], str]:
    """Nothing is left to DuckDB's guesses, which may skip rows."""
    with path.open(encoding="utf-8") as file:
        line = file.readline()
    splits = {mark: next(csv.reader([line], delimiter=mark, skipinitialspace=True), []) for mark in ",;\t|"}
    delimiter = max(splits, key=lambda mark: len(splits[mark]))
    names = [name.strip() or f"Unnamed: {k}" for k, name in enumerate(splits[delimiter])]
    if len(names) < 2:
        raise DesignError(
            f"The first line of '{shown}' must name its columns, with commas, semicolons or tabs between."
        )
    repeated = [name for name in names if names.count(name) > 1]
    if repeated:
        raise DesignError(f"'{shown}' has several columns named '{repeated[0]}'. Rename all but one.")
    options = {"delimiter": delimiter, "quotechar": '"', "escapechar": '"', "header": True}
    columns = {f"f{k}": "VARCHAR" for k in range(len(names))}
    relation = connection.read_csv(
        as_pattern(path), auto_detect=False, columns=columns, hive_partitioning=False, **options
    )
    if line.count(delimiter) == line.count(f"{delimiter} "):
        relation = relation.project(", ".join(f"ltrim({name}, ' ') AS {name}" for name in columns))
    return relation, names, delimiter


def _typed(text: Any, labelled: list[bool], pairs: list[list[int]], *, decimal_commas: bool) -> list[str]:
    values = [f"(CASE WHEN trim(c{k}) IN {_MISSING} THEN NULL ELSE trim(c{k}) END)" for k in range(len(labelled))]
    kinds = [kind for kind in _TYPES if decimal_commas or "comma" not in kind]
    tests = [[f"bool_and(regexp_full_match({value}, '{_TYPES[kind][0]}'))" for kind in kinds] for value in values]
    # A few rows rule out most of the types, and all rows then try the rest.
    likely = text.limit(2000).aggregate(", ".join(f"[{', '.join(own)}]" for own in tests)).fetchall()[0]
    tests = [
        [test if fits is not False else "false" for test, fits in zip(*pair, strict=True)]
        for pair in zip(tests, likely, strict=True)
    ]
    found = text.aggregate(", ".join(["count(*)", *(f"[{', '.join(own)}]" for own in tests)])).fetchall()[0][1:]
    chosen = [next((kind for kind, fits in zip(kinds, own, strict=True) if fits), None) for own in found]
    # Beside decimal commas, a point separates thousands. Without any, 1,047 may be a thousand and more.
    unclear = "number" if "decimal comma" in chosen else "either comma"
    typed = [
        _TYPES[kind][1].format(value) if kind and kind != unclear else None
        for kind, value in zip(chosen, values, strict=True)
    ]
    for k, value in enumerate(typed):
        # As numbers, the labels 1.1 and 1.10 would become one.
        merged = f"count(DISTINCT {value}) < count(DISTINCT {values[k]})"
        if labelled[k] and (value is None or text.aggregate(merged).fetchall()[0][0]):
            typed[k] = f"c{k}"
    for sides in pairs:
        # The code 004 must not become a number on one side and stay text on the other.
        if any(typed[k] == f"c{k}" for k in sides):
            typed = [f"c{k}" if k in sides else value for k, value in enumerate(typed)]
    as_text = "(CASE WHEN c{0} <> '.' AND c{0} IN " + _MISSING + " THEN NULL ELSE c{0} END)"
    return [f"{value or as_text.format(k)} AS c{k}" for k, value in enumerate(typed)]
