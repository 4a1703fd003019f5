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


def among_leads(count: int, clusters: int) -> Iterator[Finding]:
    """Only the clusters that have a lead inform it, and they may be far fewer than the df suggest."""
    if clusters < max(20, 10 * count):
        yield Finding(
            "many-restrictions",
            f"This test of {count} lead{'s' * (count > 1)} may reject far too often, since one rests on only "
            f"{clusters} cluster{'s' * (clusters > 1)}.",
            "Set `small_sample` to 'jackknife'.",
        )
