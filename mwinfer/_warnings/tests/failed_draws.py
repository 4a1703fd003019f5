"""Many draws in which the model could not be fitted."""

from __future__ import annotations

from collections.abc import Iterator

from ..finding import Finding


def check(failed: int, reps: int, tested: str | None = None) -> Iterator[Finding]:
    """For a test of the coefficient `tested`, or else for the check of coverage."""
    if failed <= reps / 20:
        return
    counted = f"{failed:,} of {reps:,} draws"
    yield Finding(
        "failed-draws",
        f"{counted} could not be estimated, so the coverage describes the others only."
        if tested is None
        else f"In {counted} '{tested}' could not be estimated, so the test compares the data with the others only.",
    )
