"""A joint test of more restrictions than it has degrees of freedom."""

from __future__ import annotations

from collections.abc import Iterator

from ..finding import Finding


def check(count: int, df: float) -> Iterator[Finding]:
    if count > df:
        yield Finding(
            "many-restrictions",
            f"A joint test of {count} restrictions with {df:g} degrees of freedom is unreliable.",
            "Test fewer.",
        )
