"""Progress bars that stay out of logs."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

# Whether to show a bar; or a function that is given the number of draws done.
Progress = bool | Callable[[int], object]


def progress_bar(*arguments: Any, shown: bool = True, **options: Any) -> Any:
    """tqdm's, drawn only in a terminal or a notebook."""
    from tqdm import tqdm

    watched = type(sys.stderr).__module__.startswith("ipykernel") or getattr(sys.stderr, "isatty", bool)()
    return tqdm(*arguments, disable=not (shown and watched), **options)


@contextmanager
def counting(progress: Progress, total: int, title: str) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each further number of draws."""
    done = 0

    def advance(count: int) -> None:
        nonlocal done
        done += count
        bar.update(count)
        if callable(progress):
            progress(done)

    with progress_bar(total=total, desc=title, shown=progress is True, leave=False) as bar:
        yield advance
