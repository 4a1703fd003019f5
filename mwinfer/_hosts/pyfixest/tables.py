"""The row of `etable` that names the variance. maketables draws that table for pyfixest."""

from __future__ import annotations

import re
from collections.abc import Callable
from types import ModuleType
from typing import Any

import pandas as pd

from ..._explanations.label import TITLES
from ..wrapping import Method, wrap
from .writing import applied_result

_OUR_LABEL = re.compile(rf"({'|'.join(TITLES.values())}): .*; df [\d.]+( to [\d.]+)?", re.S)
_LATEX = {
    **{character: f"\\{character}" for character in "_%&#${}"},
    **{"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "`": r"\textasciigrave{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " "},
}


def extend_extractors(extractors: ModuleType) -> None:
    wrap(getattr(extractors, "PyFixestExtractor", None), "default_stat_keys", _table_rows)


def extend_outputs(module: ModuleType) -> None:
    table = getattr(module, "MTable", None)
    wrap(table, "__init__", _safe_for_markdown)
    wrap(table, "_output_tex", _escaping(lambda label: label.translate(str.maketrans(_LATEX))))
    wrap(table, "_output_typst", _escaping(lambda label: re.sub(r"([\\\[\]#*<>_$@`~/])", r"\\\1", label)))


def _table_rows(original: Method, extractor: Any, fit: Any, *args: Any, **kwargs: Any) -> Any:
    """etable leaves out the type of standard error unless asked."""
    rows = original(extractor, fit, *args, **kwargs)
    return rows if applied_result(fit) is None else [*(rows or ["N", "r2"]), "se_type"]


def _safe_for_markdown(original: Method, table: Any, *args: Any, **kwargs: Any) -> None:
    """etable writes its Markdown straight from the table's cells."""
    original(table, *args, **kwargs)
    if any("|" in label for label in _labels(table.df)):
        table.df = _CellsWithBars(table.df)


class _CellsWithBars(pd.DataFrame):
    def to_markdown(self, *args: Any, **kwargs: Any) -> Any:
        escaped = {label: label.replace("|", r"\|") for label in _labels(self)}
        return pd.DataFrame(self).replace(escaped).to_markdown(*args, **kwargs)


def _labels(cells: pd.DataFrame) -> set[str]:
    return {cell for cell in cells.to_numpy().ravel() if isinstance(cell, str) and _OUR_LABEL.fullmatch(cell)}


def _escaping(escape: Callable[[str], str]) -> Method:
    """Our labels hold the user's names. Each passes through as a plain word, and is put back escaped."""

    def output(original: Method, table: Any, *args: Any, **kwargs: Any) -> Any:
        cells = table.df
        labels = _labels(cells)
        if not labels:
            return original(table, *args, **kwargs)
        words = {label: f"mwinferlabel{k}end" for k, label in enumerate(labels)}
        table.df = cells.replace(words)
        try:
            text = original(table, *args, **kwargs)
        finally:
            table.df = cells
        for label, word in words.items():
            text = text.replace(word, escape(label))
        return text

    return output
