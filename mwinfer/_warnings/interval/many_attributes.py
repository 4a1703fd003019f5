"""So many attributes that the shrinkage is noisy."""

from __future__ import annotations

from collections.abc import Iterator

from ..._core.variance import describe_count
from ..case import Case
from ..finding import Finding


def check(case: Case) -> Iterator[Finding]:
    for dimensions, rank in case.variance.ranks.items():
        if rank > case.source.count(dimensions) / 5:
            yield Finding(
                "many-attributes",
                f"The `attributes` and a constant have rank {rank}, more than a fifth of the "
                f"{describe_count(case.source, dimensions)}, so the shrinkage is noisy.",
                f"Use fewer attributes.{case.analysis.describe_factors()}",
            )
