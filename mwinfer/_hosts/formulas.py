"""What the adapters read from the text of a formula's terms."""

from __future__ import annotations

import re
from collections.abc import Iterable


def variables_in(text: str, columns: Iterable[object]) -> tuple[str, ...]:
    """The columns that `text` mentions, other than as a function, a keyword or an attribute."""
    named = re.findall(r"`([^`]*)`|Q\(\s*['\"](.*?)['\"]\s*\)|(?<![\w.])([^\W\d][\w.]*)(?![\w.]|\s*\(|\s*=[^=])", text)
    mentioned = {"".join(groups) for groups in named} | set(re.findall(r"(\w+)\.\w+\(", text))
    return tuple(name for name in columns if isinstance(name, str) and name in mentioned)


def categorical_in(text: str) -> frozenset[str]:
    """Variables that are the first argument of C() or i()."""
    return frozenset(name.strip("`") for name in re.findall(r"\b[Ci]\(\s*(`[^`]*`|[\w.]+)\s*[,)]", text))
