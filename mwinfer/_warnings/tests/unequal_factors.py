"""Models whose small-sample factors differ, so that a difference between them looks noisier than it is."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._core.groups import Array
from ..finding import Finding


def check(matrix: Array, unscaled: Array, owners: Array) -> Iterator[Finding]:
    if _factors_inflate_a_gap(matrix, unscaled, owners):
        yield Finding(
            "unequal-factors",
            "The models' small-sample factors differ, as when one absorbs what another has as dummies. That makes "
            "the standard error of a difference between them too large.",
            "Use small_sample='jackknife' or 'none'.",
        )


def _factors_inflate_a_gap(matrix: Array, unscaled: Array, owners: Array) -> bool:
    """By over a quarter of the standard error that the larger of the two factors would give."""
    own, plain = np.diag(matrix), np.diag(unscaled)
    factors = np.divide(own, plain, out=np.ones(len(own)), where=plain > 0)
    gaps, plain_gaps = own[:, None] + own - 2 * matrix, plain[:, None] + plain - 2 * unscaled
    allowed = 1.25**2 * np.maximum.outer(factors, factors) * plain_gaps + 1e-3 * (own[:, None] + own)
    return bool(((gaps > allowed) & (owners[:, None] != owners)).any())
