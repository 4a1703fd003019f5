"""The tiny models of the proof. Each trial raises an error that names what went wrong."""

from __future__ import annotations

import importlib
from typing import Any

import numpy as np
import pandas as pd

from ..._core.groups import Array
from ..._design.design import Design
from ..._errors import DesignError
from ..._models import counterfactual
from ..._results.inference import unchecked_result
from .reading import first_stage_estimate, read_estimate, read_model
from .versions import layout_of

# In spellings that every version takes.
_FORMULAS = {
    "linear": "y ~ x + z | f + g",
    "iv": "y ~ z | f | x ~ v",
    "poisson": "n ~ x + z | f",
    "logit": "b ~ x + z",
    "probit": "b ~ x + z",
    "slopes": "y ~ x | g[z] + f",
}
_CLUSTERED = Design("g", hessian="expected")
_JACKKNIFE = Design("g", small_sample="jackknife")


def reading(model: str) -> None:
    """What we read gives pyfixest's own clustered variance, and its parts belong together."""
    fit, rows = _fitted(model, {"CRV1": "g"}), _data().dropna()
    estimate, sandwich = read_estimate(fit, "expected"), layout_of(fit).sandwich()
    assert sandwich.regressors is not None
    weights = 1 if sandwich.weights is None else sandwich.weights
    _same("its rows", estimate.data["y"], rows["y"])
    _same("its weights", 1 if estimate.weights is None else estimate.weights, rows["w"] if _weighted(model) else 1)
    _same("its scores", sandwich.regressors * (np.sqrt(weights) * sandwich.residuals)[:, None], sandwich.scores)
    targets = sandwich.regressors @ sandwich.bread
    regressors = layout_of(fit).stages()[0] if model == "iv" else sandwich.regressors
    _same("its bread", targets.T @ regressors, np.eye(len(estimate.names)))
    if model != "slopes":
        _same("the clustered errors", unchecked_result(estimate, _CLUSTERED).se(), fit.se())
        return
    # Packages count the slopes' parameters in their own ways, so the slopes as dummies are the test.
    dummies = read_estimate(_fitted("linear", "iid", "y ~ x + C(g):z | g + f"), "expected")
    _same("the jackknife", *(unchecked_result(own, _JACKKNIFE).se()["x"] for own in (estimate, dummies)))


def refitting(model: str) -> None:
    """The formula, evaluated again, gives the fit's own index."""
    if model == "slopes":
        return
    found, rows = read_model(_fitted(model, "iid"), "expected"), _data().dropna()
    _same("its outcome", found.outcome, rows[_FORMULAS[model][0]])
    _same("its regressors", counterfactual.checked_regressors(found)[:, found.estimate.names.index("x")], rows["x"])
    if model == "iv":
        assert found.instruments is not None
        _same("its instrument", np.ravel(found.instruments().excluded), rows["v"])


def writing(model: str) -> None:
    """A design's errors appear in the table, whether it is given while fitting or afterwards; and they go again."""
    plain = _fitted(model, {"CRV1": "f"})
    theirs, expected = plain.se(), unchecked_result(read_estimate(plain, "observed"), _JACKKNIFE)
    first = unchecked_result(first_stage_estimate(plain, None), _JACKKNIFE) if model == "iv" else None
    for fit in (_fitted(model, _JACKKNIFE), plain.vcov(_JACKKNIFE)):
        columns = ["Std. Error", "Pr(>|t|)", "2.5%", "97.5%"]
        _same("the design's table", fit.tidy()[columns], expected.tidy()[columns])
        _same("the design's interval", fit.confint(), expected.confint())
        if first is not None:
            _same("the first stage's errors", layout_of(fit).first_stage().se(), first.se())
    _same("its own errors afterwards", plain.vcov({"CRV1": "f"}).se(), theirs)


def _data() -> pd.DataFrame:
    rng, row = np.random.default_rng(0), np.arange(120)
    z, v, noise, shock = rng.normal(size=(4, len(row)))
    data = pd.DataFrame(
        {"g": row // 10, "f": row % 4, "z": z, "v": v, "x": v + noise, "w": rng.uniform(1, 4, len(row))}
    )
    y = (data["x"] + z) / 3 + shock
    return data.assign(y=y, n=np.floor(np.exp(y)), b=1.0 * (y > 0), x=data["x"].mask(row == 3))


def _weighted(model: str) -> bool:
    return model in ("linear", "iv", "poisson", "slopes")


def _fitted(model: str, vcov: object, formula: str | None = None) -> Any:
    pf: Any = importlib.import_module("pyfixest")
    arguments = formula or _FORMULAS[model], _data()
    if model in ("logit", "probit"):
        return pf.feglm(*arguments, family=model, vcov=vcov, iwls_tol=1e-12)
    if model == "poisson":
        return pf.fepois(*arguments, weights="w", vcov=vcov, iwls_tol=1e-12)
    return pf.feols(*arguments, weights="w", vcov=vcov)


def _same(what: str, found: Any, expected: Any) -> None:
    one, other = np.asarray(found, float), np.asarray(expected, float)
    scale: Array = np.abs(other).max(axis=0) if other.ndim > 1 else np.abs(other)
    if one.shape != other.shape or not (np.abs(one - other) <= 2e-4 * scale + 1e-9).all():
        raise DesignError(f"{what} came out wrong")
