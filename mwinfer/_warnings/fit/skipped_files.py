"""Files of another format in a table's folder."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ..._errors import quoted
from ..finding import Finding


def check(folder: str, kind: str, skipped: Sequence[str]) -> Iterator[Finding]:
    if skipped:
        yield Finding("skipped-files", f"Only the {kind} files of '{folder}' were read, and not {quoted(skipped)}.")
