"""Design-based inference under multiway clustering. Modules that start with an underscore are private."""

from __future__ import annotations

from ._design import Design
from ._errors import DesignError, InferenceWarning
from ._hosts import import_hook as _import_hook
from ._result import Result
from ._vcov import vcov, vcov_from_scores

__version__ = "0.1.0"

__all__ = [
    "Design",
    "DesignError",
    "InferenceWarning",
    "Result",
    "vcov",
    "vcov_from_scores",
]

_import_hook.install()
