"""Progress bars that stay out of logs."""

from __future__ import annotations

import sys
from typing import Any


def progress_bar(*arguments: Any, shown: bool = True, **options: Any) -> Any:
    """tqdm's, drawn only in a terminal or a notebook."""
    from tqdm import tqdm

    watched = type(sys.stderr).__module__.startswith("ipykernel") or getattr(sys.stderr, "isatty", bool)()
    return tqdm(*arguments, disable=not (shown and watched), **options)
