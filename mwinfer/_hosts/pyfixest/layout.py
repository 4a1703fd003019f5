"""Which fits we can read, and what differs between pyfixest's versions."""

from __future__ import annotations

from typing import Any

from ..._errors import DesignError

_FAMILIES = {
    "Feols": "linear",
    "Feiv": "iv",
    "Fepois": "poisson",
    "Felogit": "logit",
    "Feprobit": "probit",
    "Fegaussian": "linear",
}
_LAYOUT = (
    "_beta_hat",
    "_hessian",
    "_vcov",
    "_G",
    "_ssc_dict",
    "_k_fe",
    "_weights_df",
    "_lean",
    "_model_spec",
)


def family_of(fit: Any) -> str:
    kind = type(fit).__name__
    if kind == "FixestMulti":
        raise DesignError("This takes one model at a time. Pick one with fit.fetch_model(i).")
    if kind not in _FAMILIES or getattr(fit, "_method", None) == "did2s":
        raise DesignError(
            f"pyfixest's {getattr(fit, '_method', kind)} fits ({kind}) have no scores that a design can use. "
            "Designs work with feols, fepois and feglm."
        )
    absent = [name for name in _LAYOUT if not hasattr(fit, name)]
    if absent:
        import pyfixest

        raise DesignError(
            f"mwinfer does not know the layout of this fit from pyfixest {pyfixest.__version__} (no {absent[0]}). "
            "Install the tested release: pip install 'pyfixest>=0.60,<0.61'"
        )
    if fit._X_is_empty:
        raise DesignError("The model has no coefficients, only fixed effects.")
    return _FAMILIES[kind]


def has_coefficients(fit: Any) -> bool:
    return not getattr(fit, "_X_is_empty", False)


def first_stage(fit: Any) -> Any:
    return getattr(fit, "_model_1st_stage", None)


def formula_context(fit: Any) -> dict[str, Any]:
    """The functions that the fit's formula can call."""
    from pyfixest.estimation import formula

    if hasattr(formula, "FORMULAIC_TRANSFORMS"):
        return {**formula.FORMULAIC_TRANSFORMS, **fit._context}
    from pyfixest.estimation.formula.factor_interaction import factor_interaction
    from pyfixest.estimation.formula.utils import log

    return {"log": log, "i": factor_interaction, **fit._context}
