"""Reading a pyfixest fit, once the installed version has proved that we read it rightly."""

from __future__ import annotations

from typing import Any

from ..._models.estimate import Estimate
from ..._models.model import Model
from . import proof, reading
from .components import Components
from .versions import family_of, layout_of


def read_estimate(fit: Any, hessian: str, data: Any = None) -> Estimate:
    require("reading", fit)
    return reading.read_estimate(fit, hessian, data)


def read_model(fit: Any, hessian: str, data: Any = None) -> Model:
    require("refitting", fit)
    return reading.read_model(fit, hessian, data)


def require(action: str, fit: Any) -> None:
    try:
        family, own = family_of(fit), layout_of(fit)
    except AttributeError:
        proof.require("reading", "linear")
        raise
    proof.require(action, family)
    if isinstance(own, Components) and "[" in own.terms().effects:
        proof.require(action, "slopes")
