"""A function of the coefficients that the delta method's line does not describe."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ..._core.groups import Array
from ..._errors import quoted
from ..finding import Finding


def check(names: Sequence[str], gaps: Array, errors: Array) -> Iterator[Finding]:
    """`gaps` are each function's largest distance from its tangent, within two standard errors of the estimates."""
    bent = [name for name, gap, error in zip(names, gaps, errors, strict=True) if gap > 2 * error]
    if bent:
        yield Finding(
            "nonlinear-function",
            f"{quoted(bent)} is far from linear within two standard errors of the estimates, as a ratio is when its "
            "denominator is imprecise, so its interval may mislead.",
            "Where you can, state the hypothesis as a sum, such as x1 - 2*x2 for a ratio of 2, and use `lincom`.",
        )
