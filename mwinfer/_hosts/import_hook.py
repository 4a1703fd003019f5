"""Extend pyfixest as soon as its estimators are imported, without importing them ourselves."""

from __future__ import annotations

import importlib.util
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# For each of their modules, ours and its function that extends it.
_EXTENSIONS = {
    "pyfixest.estimation": ("methods", "extend_estimators"),
    "pyfixest.did.saturated_twfe": ("methods", "extend_event_studies"),
    "maketables.extractors": ("tables", "extend_extractors"),
    "maketables.mtable": ("tables", "extend_outputs"),
}


def _extend(module: ModuleType) -> None:
    ours, function = _EXTENSIONS[module.__name__]
    extend = getattr(importlib.import_module(f"{__package__}.pyfixest.{ours}"), function)
    # The host must import whatever has changed in it. A design is then refused when it is used.
    with suppress(Exception):
        extend(module)


class _AfterImport:
    def __init__(self) -> None:
        self._searching = False

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name not in _EXTENSIONS or self._searching:
            return None
        self._searching = True
        try:
            spec: Any = importlib.util.find_spec(name)
        finally:
            self._searching = False
        if spec is not None:
            run = spec.loader.exec_module

            def run_and_extend(module: ModuleType) -> None:
                run(module)
                _extend(module)

            spec.loader.exec_module = run_and_extend
        return spec


def install() -> None:
    for name in _EXTENSIONS.keys() & sys.modules.keys():
        _extend(sys.modules[name])
    sys.meta_path.insert(0, _AfterImport())
