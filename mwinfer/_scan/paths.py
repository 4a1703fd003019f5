"""The files that a path stands for, and their partitions, by the rules of pandas.read_parquet."""

from __future__ import annotations

import datetime
import glob
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from .._errors import DesignError

_DELIMITED = re.compile(r"\.(csv|tsv|tab|txt)(\.gz)?$", re.I)
_NOTES = re.compile(r"^(readme|licen[cs]e)|\.(md|txt|json|ya?ml|xml|html?|pdf|crc|log|py|r|do|sql)$", re.I)
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class Files:
    paths: list[Path]
    delimited: bool
    # For each key of a folder named key=value, each file's value.
    partitions: dict[str, list[Any]]
    # Keys from the folders above the path. A formula may name them, but pandas would not read them.
    outer: frozenset[str]
    # Files beside them that may hold data too.
    skipped: list[Path]

    def stamps(self) -> list[tuple[int, int] | None]:
        return [(path.stat().st_size, path.stat().st_mtime_ns) if path.exists() else None for path in self.paths]


def find_files(location: str) -> Files:
    """A path that exists is taken literally. Any other may be a pattern."""
    path = Path(os.path.abspath(os.path.expanduser(location)))
    if path.is_file():
        return _with_partitions([path], not _is_parquet(path) and bool(_DELIMITED.search(path.name)), path.parent, [])
    root = next(folder for folder in (path, *path.parents) if folder.is_dir())
    pattern = "" if root == path else str(path.relative_to(root))
    matches = [root / found for found in glob.glob(pattern, root_dir=root, recursive=True)] if pattern else [root]
    every = {file for match in matches for file in _files_in(match)}
    found = {file for file in every if not _hidden(file.relative_to(root), pattern)} or every & set(matches)
    parquet = sorted(filter(_is_parquet, found))
    paths = parquet or sorted(file for file in found if _DELIMITED.search(file.name))
    if not paths:
        reason = "it holds no Parquet or CSV file" if root == path or found else "no such file exists"
        raise DesignError(f"'{location}' cannot be read as Parquet or CSV: {reason}.")
    skipped = sorted(file for file in found.difference(paths) if not _NOTES.search(file.name))
    return _with_partitions(paths, not parquet, root, skipped)


def _with_partitions(paths: list[Path], delimited: bool, root: Path, skipped: list[Path]) -> Files:
    inner, above = _partitions([file.parent.relative_to(root) for file in paths]), _partitions([root] * len(paths))
    return Files(paths, delimited, above | inner, frozenset(above.keys() - inner.keys()), skipped)


def as_pattern(path: Path) -> str:
    """DuckDB takes every path as a pattern."""
    return glob.escape(str(path))


def _files_in(path: Path) -> Iterator[Path]:
    if path.is_file():
        yield path
    for folder, subfolders, names in os.walk(path, followlinks=True):
        subfolders[:] = [name for name in subfolders if not name.startswith((".", "_"))]
        yield from (Path(folder, name) for name in names)


def _hidden(relative: Path, pattern: str) -> bool:
    """Writers keep unfinished work under names that start with _ or a dot. A pattern may still ask for them."""
    asked = tuple(part[0] for part in Path(pattern).parts)
    return any(part[0] in "._" and part[0] not in asked for part in relative.parts)


def _is_parquet(path: Path) -> bool:
    if path.suffix.lower() in (".parquet", ".parq", ".pq"):
        return True
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def _partitions(folders: list[Path]) -> dict[str, list[Any]]:
    split = [[part.partition("=") for part in folder.parts if "=" in part[1:]] for folder in folders]
    pairs = [{unquote(key): unquote(value) for key, _, value in parts} for parts in split]
    keys = dict.fromkeys(key for own in pairs for key in own)
    return {key: _typed([None if own.get(key) == _NULL_PARTITION else own.get(key) for own in pairs]) for key in keys}


def _typed(values: list[str | None]) -> list[Any]:
    """Whole numbers or dates if all of them are, and if that keeps every two of them apart."""
    distinct = set(filter(None, values))
    for pattern, convert in ((r"-?\d{1,18}", int), (r"\d{4}-\d\d-\d\d", datetime.date.fromisoformat)):
        if "" not in values and all(re.fullmatch(pattern, value) for value in distinct):
            with suppress(ValueError):
                converted = {value: convert(value) for value in distinct}
                if len(set(converted.values())) == len(distinct):
                    return [converted.get(value or "") for value in values]
    return values
