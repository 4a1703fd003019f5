"""Ids with more digits than their floating-point type can hold."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..finding import Finding
from .distinct import Labels


def check(labels: Labels) -> Iterator[Finding]:
    ids = labels.numbers
    if ids is None or ids.dtype.kind != "f" or (labels.unit == "level" and not labels.single_precision):
        return
    bits = np.finfo(np.float32 if labels.single_precision else ids.dtype).nmant + 1
    if np.abs(ids[np.isfinite(ids)]).max(initial=0) > 2.0**bits:
        yield Finding(
            "rounded-ids",
            f"'{labels.name}' holds ids too long for its floating-point type, so distinct clusters may have been "
            "merged by rounding.",
            "Read it as text, or as integers without missing values.",
        )
