"""Attributes that must include the treatment, since they include every regressor."""

from __future__ import annotations

from collections.abc import Iterator

from ..._errors import quoted
from ..case import Case
from ..finding import Finding


def check(case: Case) -> Iterator[Finding]:
    regressors = case.data.regressors
    if regressors and set(regressors) <= set(case.design.attributes):
        yield Finding(
            "treatment-as-attribute",
            f"Every regressor ({quoted(regressors)}) is also in `attributes`.",
            "The treatment is not an attribute: listing it makes the interval invalid.",
        )
