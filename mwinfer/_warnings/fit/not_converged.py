"""A fit that is not at its optimum."""

from __future__ import annotations

from collections.abc import Iterator

from ..finding import Finding


def check(converged: bool, limit: str, distance: float = 0) -> Iterator[Finding]:
    """`limit` is the host's option. `distance` is the longest Newton step left, in standard errors."""
    if not converged:
        yield Finding("not-converged", "The fit did not converge.", f"Raise {limit}.")
    elif distance > 0.1:
        yield Finding(
            "not-converged",
            f"An estimate is {distance:.2g} standard errors from the maximum of the likelihood, so the fit stopped "
            "early, or was penalised or constrained.",
            f"Fit again with method='newton', or raise {limit}.",
        )


def check_effects(removed: bool, tolerance: str) -> Iterator[Finding]:
    """`tolerance` is the host's option."""
    if not removed:
        yield Finding(
            "not-converged",
            "The fit stopped before it had removed the fixed effects, so its estimates or their errors are off.",
            f"Rescale any variable that is in small units, drop any that the effects determine, or lower {tolerance}.",
        )
