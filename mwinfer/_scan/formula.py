"""The part of pyfixest's formula language that a query engine can evaluate."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import formulaic

from .._errors import DesignError

# The columns whose product is a regressor.
Term = tuple[str, ...]


@dataclass(frozen=True)
class Formula:
    outcome: Term
    exogenous: list[Term]
    endogenous: list[Term]
    instruments: list[Term]
    constant: bool
    # The columns whose intersection is absorbed.
    fixed_effect: tuple[str, ...]


def parse(text: str) -> Formula:
    if not isinstance(text, str):
        raise DesignError(f"`formula` must be text such as 'y ~ x | fe', not {text!r}.")
    main, *rest = (_split(part, "~") for part in _split(text, "|"))
    effects, stages = ([part for part in rest if len(part) == size] for size in (1, 2))
    if len(main) != 2 or len(stages) > 1 or len(effects) > 1 or len(stages) + len(effects) < len(rest):
        raise DesignError(f"`formula` must read 'y ~ x | fe | endogenous ~ instruments', not '{text}'.")
    outcomes, exogenous = _terms(main[0]), _terms(main[1])
    if len(outcomes) != 1:
        raise DesignError(f"`mw.scan` takes one outcome, not '{main[0]}'.")
    endogenous, instruments = map(_terms, stages[0] if stages else ("0", "0"))
    fixed_effect = _fixed_effect(effects[0][0]) if effects and effects[0][0] not in ("0", "1") else ()
    constant = not fixed_effect and "1" in [str(term) for term in _parsed(main[1])]
    return Formula(outcomes[0], exogenous, endogenous, instruments, constant, fixed_effect)


def _split(text: str, separator: str) -> list[str]:
    """Outside backticks."""
    return [part.strip() for part in re.split(rf"{re.escape(separator)}(?=(?:[^`]*`[^`]*`)*[^`]*$)", text)]


def _parsed(text: str) -> Any:
    try:
        return formulaic.Formula(text)
    except Exception as error:
        raise DesignError(f"'{text}' is not a valid part of a formula: {str(error).splitlines()[0]}") from None


def _terms(text: str) -> list[Term]:
    terms = [term for term in _parsed(text) if str(term) != "1"]
    for factor in (factor for term in terms for factor in term.factors):
        if factor.eval_method.value != "lookup":
            raise DesignError(
                f"`mw.scan` does not support '{factor}'. It takes numeric columns and their products (a:b, a*b). "
                "Add the term to the table as a column."
            )
    return [tuple(factor.expr for factor in term.factors) for term in terms]


def _fixed_effect(text: str) -> tuple[str, ...]:
    if len(_split(text, "+")) > 1:
        raise DesignError(f"`mw.scan` absorbs one fixed effect, not '{text}'. Add dummies for the others.")
    parts = _split(text, "^")
    if not all(re.fullmatch(r"`[^`]+`|[\w.]+", part) for part in parts):
        raise DesignError(f"`mw.scan` does not support the fixed effect '{text}'. It takes a column, or a^b.")
    return tuple(part.strip("`") for part in parts)
