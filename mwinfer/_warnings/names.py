"""The warnings' names, which never change once they are released; and how to silence one."""

from __future__ import annotations

import warnings
from contextlib import ExitStack
from typing import Literal, get_args

from .._errors import DesignError, InferenceWarning, suggestion

Name = Literal[
    "few-clusters",
    "low-coverage",
    "heavy-clusters",
    "dominant-weights",
    "persistent-series",
    "clumped-places",
    "weak-instrument",
    "one-cluster",
    "lonely-stratum",
    "many-attributes",
    "population-share",
    "indefinite-matrix",
    "subsampled-effects",
    "left-out-dimension",
    "persistent-errors",
    "shared-members",
    "unequal-blocks",
    "lasting-treatment",
    "grouped-treatment",
    "unmixed-clusters",
    "treatment-as-attribute",
    "bare-scores",
    "missing-labels",
    "twin-labels",
    "unmatched-labels",
    "rounded-ids",
    "numbers-as-categories",
    "not-converged",
    "separation",
    "collinear",
    "not-imputed",
    "mixed-term",
    "incomplete-shares",
    "dominant-sectors",
    "skipped-files",
    "nonlinear-function",
    "many-restrictions",
    "unequal-factors",
    "few-draws",
    "failed-draws",
    "few-treated",
    "filled-paths",
    "broken-pattern",
    "not-redrawn",
    "reordered-rows",
]
NAMES: tuple[Name, ...] = get_args(Name)


def silence(*names: str) -> ExitStack:
    """Stop raising the warnings with these names, such as ``"few-clusters"``. They stay in `Result.warnings`.

    This adds a filter to Python's `warnings` module. In a ``with`` statement, it lasts until the block ends.
    """
    if not names:
        raise DesignError("`mw.silence` takes the name of a warning, such as 'few-clusters'.")
    for name in names:
        if name not in NAMES:
            raise DesignError(f"There is no warning named {name!r}.{suggestion(name, NAMES)}")
    before, undo = list(warnings.filters), ExitStack()
    warnings.filterwarnings("ignore", rf"(?s).* \[({'|'.join(names)})\]\Z", InferenceWarning)
    if warnings.filters[0] not in before:
        undo.callback(_remove, warnings.filters[0])
    return undo


def _remove(added: object) -> None:
    filters: list[object] = warnings.filters  # type: ignore[assignment]
    filters[:] = [own for own in filters if own != added]
