"""On a pyfixest that CI has not run, each part of the adapter proves itself on tiny models before its first use."""

from __future__ import annotations

import importlib.metadata
import platform
import warnings
from contextvars import ContextVar

import pandas as pd

from ..._errors import DesignError
from .layout import INSTALL_TESTED
from .versions import installed_version

TESTED = ("0.60.0",)
MODELS = ("linear", "iv", "poisson", "logit", "probit", "slopes")
ACTIONS = ("reading", "refitting", "writing")

_proving = ContextVar("proving", default=False)
# By version, action and model: the cause of a failure, or None.
_faults: dict[tuple[str, str, str], str | None] = {}


def require(action: str, model: str) -> None:
    version = installed_version()
    if version in TESTED or _proving.get():
        return
    for own in dict.fromkeys(["reading", action]):
        if cause := _fault(own, model):
            instead = " `mw.vcov(fit, design)` still works." * (own != "reading")
            raise DesignError(
                f"mwinfer has not been tested with pyfixest {version}, and its check of {own} a {model} fit failed: "
                f"{cause}.{instead} Install the tested release: {INSTALL_TESTED}. For a bug report, run "
                "`mw.check_pyfixest()`."
            )


def check_pyfixest() -> pd.DataFrame:
    """Try the installed pyfixest on tiny models, and print what a bug report needs.

    Returns a row for each kind of model. Each cell is "ok", or the cause of the failure. *Reading* serves `vcov`,
    *refitting* the tests and partial effects, and *writing* a design that is given to pyfixest as its `vcov`.
    """
    models = [model for model in MODELS if model != "slopes" or not installed_version().startswith("0.60")]
    table = pd.DataFrame({own: [_fault(own, model) or "ok" for model in models] for own in ACTIONS}, models)
    names = ("mwinfer", "formulaic", "numpy", "pandas", "scipy")
    print(
        f"pyfixest {installed_version()} ({'tested' if installed_version() in TESTED else 'not tested'} with mwinfer)"
    )
    print(", ".join([f"Python {platform.python_version()} on {platform.system()}", *map(_described, names)]))
    print(table.where(table == "ok", "FAILED").to_string())
    for (model, action), cause in table.stack().loc[lambda cells: cells != "ok"].items():
        print(f"{action} a {model} fit: {cause}")
    return table


def _described(package: str) -> str:
    try:
        return f"{package} {importlib.metadata.version(package)}"
    except importlib.metadata.PackageNotFoundError:
        return f"{package} from source"


def _fault(action: str, model: str) -> str | None:
    from . import trials

    key = installed_version(), action, model
    if key not in _faults:
        token = _proving.set(True)
        try:
            with warnings.catch_warnings(action="ignore"):
                getattr(trials, action)(model)
            _faults[key] = None
        except Exception as error:
            kind = "" if isinstance(error, DesignError) else f"{type(error).__name__}: "
            _faults[key] = kind + " ".join(str(error).split()).rstrip(".")
        finally:
            _proving.reset(token)
    return _faults[key]
