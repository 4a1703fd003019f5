"""Shares whose sum varies between the rows, and is no control of the fit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ..._errors import quoted
from ..finding import Finding


def check(uncontrolled: Sequence[str]) -> Iterator[Finding]:
    """The names are those of the shocks' controls, with "" for the constant."""
    if "" in uncontrolled:
        yield Finding(
            "incomplete-shares",
            "The shares do not sum to one, or the model has no constant, and their sum is not a control. The estimate "
            "then also rests on that sum, which was not assigned.",
            "Add the sum of the shares to the model's controls.",
        )
    elif uncontrolled:
        yield Finding(
            "incomplete-shares",
            f"The shocks are random only given {quoted(dict.fromkeys(uncontrolled))}, which the model leaves out.",
            "Add the shares times each of its columns to the model's controls.",
        )
