"""A variance matrix that is not positive semi-definite."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._errors import quoted
from ..case import Case
from ..finding import Finding


def check(case: Case) -> Iterator[Finding]:
    if not case.variance.indefinite:
        return
    raw, repaired, names = np.diag(case.variance.raw), np.diag(case.variance.matrix), case.names
    if case.design.repair == "none":
        negative = [name for name, value in zip(names, raw, strict=True) if value < 0]
        detail = f" {quoted(negative)} has a negative variance and no standard error." if negative else ""
        yield Finding(
            "indefinite-matrix", f"The variance matrix is not positive semi-definite, and `repair` is 'none'.{detail}"
        )
        return
    change = np.where(raw > 0, np.sqrt(repaired / np.where(raw > 0, raw, 1)) - 1, np.inf)
    moved = [
        f"'{names[k]}' by {change[k]:+.2%}"
        if raw[k] > 0
        else f"'{names[k]}' from a variance of {raw[k]:.3g} to a standard error of {np.sqrt(repaired[k]):.3g}"
        for k in np.argsort(-np.abs(change), kind="stable")[:3]
    ]
    yield Finding(
        "indefinite-matrix",
        f"The variance matrix was not positive semi-definite and was repaired ('{case.design.repair}'). "
        f"Standard errors that moved most: {', '.join(moved)}.",
    )


def between_models(repair: str) -> Finding:
    done = "" if repair == "none" else " The covariances between models were repaired."
    return Finding("indefinite-matrix", f"The joint variance matrix was not positive semi-definite.{done}")
