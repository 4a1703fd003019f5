"""A term of `did2s`'s second stage that covers both treated and untreated rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ..._errors import quoted
from ..finding import Finding


def check(names: Sequence[str]) -> Iterator[Finding]:
    if names:
        yield Finding(
            "mixed-term",
            f"The second stage has both treated and untreated rows in {quoted(names)}. The untreated ones pull such "
            "an estimate towards zero.",
            "If it is an event time, give the never treated the reference time, or a missing one. A covariate "
            "belongs in the first stage.",
        )
