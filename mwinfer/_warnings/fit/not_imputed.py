"""Treated rows that `did2s` dropped, because the untreated rows say nothing about them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from ..finding import Finding


def check(count: int, empty_levels: Mapping[str, int]) -> Iterator[Finding]:
    if count:
        levels = " and ".join(
            f"{own:,} level{'s' * (own > 1)} of '{name}'" for name, own in empty_levels.items() if own
        )
        cause = f"there is no untreated row in {levels}" if levels else "the untreated rows do not identify their terms"
        yield Finding(
            "not-imputed",
            f"{count:,} treated row{'s were' if count > 1 else ' was'} dropped, since {cause}.",
            "The estimate is for the other treated rows.",
        )
