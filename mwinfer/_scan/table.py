"""Open a path, a DuckDB relation or a Spark DataFrame as a narwhals frame with plain column names.

Columns are renamed by position, so none of the user's text ever enters a query.
"""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import narwhals as nw
import numpy as np
import pandas as pd

from .._core.groups import Array
from .._design.columns import missing_error
from .._design.frames import dimension_columns, id_columns, require_column
from .._errors import DesignError
from .._progress import progress_bar
from .._warnings.fit import skipped_files
from .expressions import Frame, named
from .fingerprint import fingerprint, same_values
from .paths import find_files

if TYPE_CHECKING:
    from .files import Opened

# Beyond this DuckDB spills to disk. Pass a relation of your own to choose otherwise.
_MEMORY_LIMIT = "1GB"
_SECONDS_BEFORE_PROGRESS = 2
_ENGINES = ("duckdb", "narwhals", "py4j", "pyarrow", "pyspark")
# Of more distinct labels than this, only the suspects leave the engine.
_MOST_LABELS = 1_000_000


def is_table(data: Any) -> bool:
    return isinstance(data, str | os.PathLike) or type(data).__module__.lstrip("_").startswith(
        ("duckdb", "pyspark.sql")
    )


@contextmanager
def open_table(source: Any, ids: Sequence[str], progress: bool = True) -> Iterator[Table]:
    """Turns the engine's errors into ours, and refuses a table that changed while it was open.

    `ids` are the dimensions, whose labels a CSV file must keep apart.
    """
    table = None
    try:
        with ExitStack() as stack:
            bar_format = "{desc}: query {n} [{elapsed}{postfix}]"
            options = {"desc": "Scanning", "bar_format": bar_format, "delay": _SECONDS_BEFORE_PROGRESS, "leave": False}
            table = Table(*_open(source, ids, stack), stack.enter_context(progress_bar(shown=progress, **options)))
            try:
                yield table
            except Exception:
                # A table that changes can fail in any number of ways, and the change is the cause.
                table.check_unchanged()
                raise
            table.check_unchanged()
    except Exception as error:
        if not isinstance(error, OSError) and not type(error).__module__.lstrip("_").startswith(_ENGINES):
            raise
        raise DesignError(f"The table could not be read: {_cause(error, table.names if table else [])}") from error


def _cause(error: Exception, names: list[str]) -> str:
    lines = [line.strip() for line in str(error).splitlines() if line.strip() and not line.startswith(("\t", "  "))]
    # Java reports its cause last.
    causes = [line.partition(": ")[2] for line in lines if line.startswith("Caused by")]
    shown = [line for line in causes[-1:] or lines[:3] if not line.startswith(("LINE ", "Possible", "*"))]

    def own_name(found: re.Match[str]) -> str:
        return f"'{names[int(found[1])]}'" if int(found[1]) < len(names) else found[0]

    return re.sub(r'"?\bc(\d+)\b"?', own_name, " ".join(shown)[:500]).replace("`", "'")


def _open(source: Any, ids: Sequence[str], stack: ExitStack) -> tuple[Opened, Callable[[], object] | None]:
    """The table, and for files a function whose value changes when they do."""
    try:
        from .files import Opened, open_parquet
    except ImportError:
        raise DesignError("Tables need pyarrow. In the mwinfer folder: pip install '.[duckdb]'") from None
    if isinstance(source, str | os.PathLike):
        location, scratch = os.fspath(source), Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mwinfer")))
        connection = stack.enter_context(_connect(scratch))
        if "://" not in location:
            from .delimited import open_delimited

            files = find_files(location)
            opened = (
                open_delimited(connection, files, ids, scratch) if files.delimited else open_parquet(connection, files)
            )
            kind, others = "CSV" if files.delimited else "Parquet", [path.name for path in files.skipped]
            return replace(opened, warnings=tuple(map(str, skipped_files.check(location, kind, others)))), files.stamps
        source = connection.read_parquet(location, hive_partitioning=True, union_by_name=True)
    if not isinstance(getattr(source, "columns", None), list):
        raise DesignError(f"A {type(source).__name__} is not a table. Pass a DuckDB relation or a Spark DataFrame.")
    plain = [f"c{k}" for k in range(len(source.columns))]
    if hasattr(source, "toDF"):
        return Opened(source.toDF(*plain), source.columns), None
    return Opened(
        source.project(", ".join(f"#{k + 1} AS {name}" for k, name in enumerate(plain))), source.columns
    ), None


def _connect(scratch: Path) -> Any:
    try:
        import duckdb
    except ImportError:
        raise DesignError("Reading files needs DuckDB. In the mwinfer folder: pip install '.[duckdb]'") from None
    settings: Any = {"memory_limit": _MEMORY_LIMIT, "temp_directory": str(scratch), "preserve_insertion_order": False}
    # So that it sums by 16-bit keys in an array rather than a hash table.
    settings["perfect_ht_threshold"] = 17
    return duckdb.connect(config=settings).execute("SET enable_progress_bar = false")


class Table:
    def __init__(self, opened: Opened, stamps: Callable[[], object] | None, bar: Any) -> None:
        self.opened, self._stamps, self._bar = opened, stamps, bar
        self.names = list(opened.names)
        self.frame: Frame = nw.from_native(opened.relation)
        self._schema = self.frame.collect_schema()
        self._unchanged: Callable[[], bool] = lambda: True

    def watch(self, names: Iterable[str]) -> None:
        """These columns are read several times, and must be the same each time."""
        used, stamps = list(dict.fromkeys(map(self.plain, names))), self._stamps
        if stamps is not None:
            before = stamps()
            self._unchanged = lambda: stamps() == before
            return
        floating = [name for name in used if self._schema[name].is_float()]
        columns = self.opened.relation, [name for name in used if name not in floating], floating
        first = fingerprint(*columns)
        self._unchanged = lambda: same_values(first, fingerprint(*columns))

    def check_unchanged(self) -> None:
        if not self._unchanged():
            raise DesignError(
                "The table changed between two readings, as one does that is being written, or that samples rows or "
                "draws random numbers. Save it first: to a file, as a DuckDB table, or with Spark's checkpoint()."
            ) from None

    def plain(self, name: str) -> str:
        if name not in self.names and f"{name}_1" in self.names and name.lower() in map(str.lower, self.names):
            raise DesignError(
                f"DuckDB ignores case in column names, and has renamed the second '{name}' to '{name}_1'."
            )
        if self.names.count(require_column(name, self.names)) > 1:
            raise DesignError(f"The table has several columns named '{name}'. Rename all but one.")
        if name in self.opened.conflicts:
            raise DesignError(self.opened.conflicts[name])
        return f"c{self.names.index(name)}"

    def check_types(self) -> None:
        """Of every column, where all of them are wanted."""
        for message in self.opened.conflicts.values():
            raise DesignError(message)

    def keys(self, dimension: str) -> list[str]:
        names = dimension_columns(dimension, self.names)
        for name in names:
            if self.dtype(name).is_nested():
                raise DesignError(f"'{name}' holds lists or arrays, but it needs one label on each row.")
        return list(dict.fromkeys(map(self.plain, names)))

    def dtype(self, name: str) -> Any:
        return self._schema[self.plain(name)]

    def is_number(self, name: str) -> bool:
        return self.dtype(name).is_numeric() or self.dtype(name) == nw.Boolean

    def number(self, name: str) -> nw.Expr:
        if self.dtype(name) == nw.String:
            plain = nw.col(self.plain(name))
            odd = self.frame.select(plain).filter(~plain.str.contains(r"^\s*[-+]?[0-9]*[.,]?[0-9]+\s*$")).head(1)
            example = "".join(f", with values such as '{text}'" for text in self.collect(odd, "text").iloc[:, 0])
            raise DesignError(
                f"'{name}' has type String{example}, but `mw.scan` takes numeric regressors only. "
                "Convert it to numbers, absorb it as the fixed effect, or add its dummies to the table."
            )
        if not self.is_number(name):
            raise DesignError(
                f"'{name}' has type {self.dtype(name)}, but `mw.scan` takes numeric regressors only. "
                "Absorb it as the fixed effect, or add its dummies to the table."
            )
        return nw.col(self.plain(name)).cast(nw.Float64)

    def missing(self, name: str) -> nw.Expr:
        """Null, or NaN, which query engines treat as a value."""
        column = nw.col(self.plain(name))
        return column.is_null() | column.is_nan() if self.dtype(name).is_float() else column.is_null()

    def missing_ids(self, dimensions: Iterable[str]) -> dict[str, nw.Expr]:
        return {name: self.missing(name) for name in id_columns(dimensions, self.names)}

    def integer_ids(self, dimensions: Iterable[str]) -> list[str]:
        """Those that DuckDB would group faster as 16-bit numbers, if their range allows."""
        names = id_columns(dimensions, self.names) if self.frame.implementation.is_duckdb() else []
        return [self.plain(name) for name in names if self.dtype(name) in (nw.Int32, nw.Int64)]

    def check_present(self, frame: Frame, missing: Mapping[str, nw.Expr]) -> None:
        if not missing:
            return
        counts = self.totals(frame, [flag.cast(nw.Int64) for flag in missing.values()], "missing values")
        for name, count in zip(missing, counts, strict=True):
            if count:
                raise missing_error(name, int(count))

    def label_counts(self, frame: Frame, name: str) -> pd.Series:
        """The rows of each distinct label; of very many, of those that could be missing values or twins."""
        plain = self.plain(name)
        counts = frame.group_by(plain).agg(rows=nw.len())
        found = self.collect(counts.head(_MOST_LABELS + 1), "labels")
        if len(found) > _MOST_LABELS:
            parts = _suspects(counts, plain) if self.dtype(name) == nw.String else _extremes(counts, plain)
            found = pd.concat([self.collect(part, "labels") for part in parts]).drop_duplicates(plain)
        return found.set_index(plain)["rows"].rename_axis(None).sort_index()

    def show(self, text: str) -> None:
        self._bar.set_postfix_str(text, refresh=False)
        self._bar.update(0)

    def collect(self, frame: Frame, step: str) -> pd.DataFrame:
        self._bar.set_postfix_str(step, refresh=False)
        self._bar.update()
        return _to_pandas(frame.collect(backend="pyarrow").to_native())

    def aggregate(self, frame: Frame, aggregates: Iterable[nw.Expr], step: str) -> Array:
        return self.collect(frame.select(**named("a", aggregates)), step).to_numpy(float, na_value=np.nan)[0]

    def totals(self, frame: Frame, values: Iterable[nw.Expr], step: str) -> Array:
        return self.aggregate(frame, (value.sum() for value in values), step)


def _suspects(counts: Frame, plain: str) -> list[Frame]:
    text = nw.col(plain).str.to_lowercase().str.strip_chars()
    keyed = counts.with_columns(key=text.str.replace_all(r"^0+|\.0*$|[^a-z0-9]", ""))
    shared = keyed.group_by("key").agg(n=nw.len()).filter(nw.col("n") > 1)
    short = counts.filter(text.str.contains(r"^([^0-9]{0,5}|-[0-9]+|[^0-9]*(missing|unknown|blank|not )[^0-9]*|#.*)$"))
    return [part.select(plain, "rows").head(_MOST_LABELS) for part in (keyed.join(shared, on="key"), short)]


def _extremes(counts: Frame, plain: str) -> list[Frame]:
    return [counts.sort(plain, descending=descending).head(100) for descending in (False, True)]


def _to_pandas(table: Any) -> pd.DataFrame:
    """Decimals become numbers, and long integers keep their digits even beside a null."""
    import pyarrow as pa

    frame = table.to_pandas()
    for name, values in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_decimal(values.type):
            try:
                values = values.cast(pa.float64() if values.type.scale else pa.int64())
            except pa.ArrowInvalid:
                values = values.cast(pa.string())
            frame[name] = values.to_pandas()
        if pa.types.is_integer(values.type) and values.null_count and frame[name].abs().max() > 2**53:
            frame[name] = pd.array(values.to_pylist())
    return frame
