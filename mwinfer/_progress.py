"""Progress bars that stay out of logs: for a known number of draws, and for a variance that turns out to be slow.

All reports come from the calling thread, because neither R nor Stata may be called from another.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")

# Seconds before a variance shows its progress, and between two reports.
DELAY, _INTERVAL = 2.0, 0.2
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

    with progress_bar(total=total, desc=title, shown=progress is True, leave=False) as bar, reporting_to(None):
        yield advance


class _Watch:
    def __init__(self, show: Callable[[str], object] | None, interval: float) -> None:
        self._show, self._interval, self._started = show, interval, time.monotonic()
        self._due = self._started + DELAY
        self.stages: list[str] = []
        # Of the outermost loop that is running.
        self.share: float | None = None

    def tick(self) -> None:
        if self._show is not None and (now := time.monotonic()) >= self._due:
            self._due = now + self._interval
            done = "" if self.share is None else f", {self.share:.0%} of this step"
            self._show(f"{self.stages[-1] if self.stages else 'Working'}: {now - self._started:.0f} s{done}")


_WATCH: ContextVar[_Watch | None] = ContextVar("watch", default=None)


@contextmanager
def reporting_to(show: Callable[[str], object] | None, interval: float = _INTERVAL) -> Iterator[None]:
    """Slow stages within give their reports to `show`, or to nobody."""
    token = _WATCH.set(_Watch(show, interval))
    try:
        yield
    finally:
        _WATCH.reset(token)


@contextmanager
def stage(title: str) -> Iterator[None]:
    """A named part of a calculation. The outermost starts the clock, and reports to a terminal or a notebook."""
    watch = _WATCH.get()
    if watch is None:
        with _status_line() as show, reporting_to(show), stage(title):
            yield
        return
    watch.stages.append(title)
    try:
        watch.tick()
        yield
    finally:
        watch.stages.pop()


def steps(items: Iterable[Item], total: int | None = None) -> Iterator[Item]:
    """The items, with a report before each if one is due."""
    watch, total = _WATCH.get(), len(items) if isinstance(items, Sized) else total
    if watch is None:
        yield from items
        return
    outermost = watch.share is None and total is not None and total > 1
    try:
        for done, item in enumerate(items):
            if outermost and total:
                watch.share = done / total
            watch.tick()
            yield item
    finally:
        if outermost:
            watch.share = None


@contextmanager
def _status_line() -> Iterator[Callable[[str], None]]:
    bars: list[Any] = []

    def show(text: str) -> None:
        if bars:
            bars[0].set_description_str(text)
        else:
            bars.append(progress_bar(desc=text, bar_format="{desc}", leave=False))

    try:
        yield show
    finally:
        for bar in bars:
            bar.close()
