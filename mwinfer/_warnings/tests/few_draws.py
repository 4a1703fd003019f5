"""So few possible draws that a test cannot reject at 5%."""

from __future__ import annotations

from collections.abc import Iterator

from ..finding import Finding


def check(count: int, smallest_pvalue: float, enumerated: bool) -> Iterator[Finding]:
    if smallest_pvalue > 0.05 and (enumerated or count < 20):
        yield Finding(
            "few-draws",
            f"With only {count:,} draws, counting the data's own, a p-value can hardly fall below "
            f"{smallest_pvalue:.2g}, and the 95% interval may be unbounded.",
        )
