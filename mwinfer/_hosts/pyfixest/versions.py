"""Which layout a fit has, and whether we can use it."""

from __future__ import annotations

from typing import Any

from ..._errors import DesignError
from .attributes import NEEDED, Attributes
from .components import Components
from .layout import INSTALL_TESTED, Layout


def layout_of(fit: Any) -> Layout:
    return Components(fit) if "options" in vars(fit) and "model" in vars(fit) else Attributes(fit)


def installed_version() -> str:
    import pyfixest

    return str(getattr(pyfixest, "__version__", "of unknown version"))


def family_of(fit: Any) -> str:
    kind, layout = type(fit).__name__, layout_of(fit)
    if kind == "FixestMulti":
        raise DesignError("This takes one model at a time. Pick one with fit.fetch_model(i).")
    if isinstance(layout, Components) or hasattr(fit, "_method"):
        family = layout.family()
    else:
        family = "linear" if hasattr(fit, "tidy") and kind.startswith("Fe") else None
    if family is None:
        method = fit.model.method if isinstance(layout, Components) else getattr(fit, "_method", kind)
        raise DesignError(
            f"pyfixest's {method} fits ({kind}) have no scores that a design can use. "
            + (
                "Use `mw.did2s`, with the same arguments."
                if method == "did2s"
                else "Designs work with feols, fepois and feglm."
            )
        )
    absent = [name for name in (*NEEDED, "_method") if isinstance(layout, Attributes) and not hasattr(fit, name)]
    if absent:
        raise DesignError(
            f"mwinfer does not know the layout of this fit from pyfixest {installed_version()} (no {absent[0]}). "
            f"Install the tested release: {INSTALL_TESTED}"
        )
    if not layout.has_coefficients:
        raise DesignError("The model has no coefficients, only fixed effects.")
    return family
