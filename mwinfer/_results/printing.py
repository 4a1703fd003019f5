"""The printed form that results and tests share."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable

import pandas as pd


def as_text(table: pd.DataFrame) -> str:
    return table.to_string(float_format="{:.4g}".format, index_names=False)


def interval_ends(alpha: float) -> list[str]:
    return [f"{50 * alpha:.1f}%", f"{100 - 50 * alpha:.1f}%"]


def print_summary(table: object, explanation: str, warnings: Iterable[str]) -> None:
    notes = [explanation, *(f"Warning: {message}" for message in warnings)]
    print(table, *(textwrap.fill(note, 100, break_on_hyphens=False) for note in notes), sep="\n\n")
