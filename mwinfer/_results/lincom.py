"""Linear combinations of coefficients, written as text. formulaic parses them, and nothing is evaluated."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._core.groups import Array
from .._design.roles import coefficients_of
from .._errors import DesignError, quoted, suggestion

_USAGE = "Write it like x1 - 2*x2, with any name that holds other signs in backticks."
# What must stay as it is: a quoted name, a level, a call or a word.
_NAME = r"`[^`]*`|\[[^\]]*\]|[^\W\d][\w.]*(?:\([^()]*\))?"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?(?![\w.])"


def named_expressions(expressions: Any) -> dict[str, str]:
    if isinstance(expressions, str):
        expressions = [expressions]
    if isinstance(expressions, list | tuple) and all(isinstance(text, str) for text in expressions):
        expressions = {text: text for text in expressions}
    if (
        not isinstance(expressions, Mapping)
        or not expressions
        or not all(isinstance(t, str) for t in expressions.values())
    ):
        raise DesignError(
            f"`expressions` takes text such as 'x1 - x2', or a list or dict of them, not {expressions!r}."
        )
    return {str(name): text for name, text in expressions.items()}


def parse_combination(text: str, names: Sequence[str]) -> tuple[Array, float]:
    """The weight on each coefficient, and the constant. "a = b" stands for a - b."""
    if text in names:
        return np.eye(1, len(names), list(names).index(text))[0], 0.0
    from formulaic.errors import FormulaicError
    from formulaic.utils.constraints import LinearConstraints

    spelt, names = _without_own_backticks(text, names)
    try:
        parsed = LinearConstraints.from_spec(_with_plain_numbers(spelt), list(names))
    except KeyError as error:
        unknown = error.args[0]
        raise DesignError(
            f"'{text}' names '{unknown}', which is not a coefficient.{suggestion(unknown, names)}"
        ) from None
    except RuntimeError:
        raise DesignError(f"'{text}' is not linear in the coefficients. Use `nlcom`.") from None
    except ZeroDivisionError:
        raise DesignError(f"'{text}' divides by zero.") from None
    except (FormulaicError, SyntaxError, TypeError, ValueError, AttributeError):
        raise DesignError(f"'{text}' cannot be read as a sum of coefficients. {_USAGE}") from None
    if parsed.n_constraints != 1 or re.sub(_NAME, "", text).count("=") > 1:
        raise DesignError(f"'{text}' must be one sum of coefficients. Give several as a list. {_USAGE}")
    weights, constant = np.array(parsed.constraint_matrix[0], float), -float(parsed.constraint_values[0])
    if not weights.any() or not np.isfinite([*weights, constant]).all():
        raise DesignError(f"'{text}' must give some coefficient a weight, and all of its numbers must be finite.")
    return weights, constant


def one_combination(coefficient: Any, names: tuple[str, ...]) -> tuple[Array, float]:
    if not isinstance(coefficient, str):
        raise DesignError(f"`coefficient` takes one name, or a sum such as 'x1 - x2', not {coefficient!r}.")
    levels = [] if coefficient in names else [names[k] for k in coefficients_of(coefficient, names)]
    if len(levels) > 1:
        raise DesignError(f"'{coefficient}' has several coefficients, {quoted(levels)}. Name one of them.")
    return parse_combination(levels[0] if levels else coefficient, names)


def in_order(values: Any, tested: Any, names: Sequence[str]) -> Any:
    """Values that pandas labels with the names in `tested`, by default all the coefficients', follow their labels."""
    if not isinstance(values, pd.Series | pd.DataFrame):
        return values
    wanted = list(names if tested is None else tested.index if isinstance(tested, pd.DataFrame) else tested)
    labels = values.keys()
    if all(isinstance(name, str) for name in wanted) and len(labels) == len(wanted) and set(labels) == set(wanted):
        return values[wanted]
    return values


def _without_own_backticks(text: str, names: Sequence[str]) -> tuple[str, Sequence[str]]:
    """R prints an odd column's coefficients as `rel_-2` and `rel_-2`:x, and those cannot stand in backticks again."""
    bare = {name: name.replace("`", "") for name in names if "`" in name and name.replace("`", "") not in names}
    if not bare or len(set(bare.values())) < len(bare):
        return text, names
    printed = "|".join(map(re.escape, sorted(bare, key=len, reverse=True)))
    spelt = re.sub(
        rf"({printed})(?![\w.])|`[^`]*`|[\w.]+", lambda found: f"`{bare[found[1]]}`" if found[1] else found[0], text
    )
    return spelt, [bare.get(name, name) for name in names]


def _with_plain_numbers(text: str) -> str:
    """formulaic reads neither 1e-3 nor two signs in a row, and both come with numbers that a program inserts."""

    def rewritten(found: re.Match[str]) -> str:
        if found["number"]:
            digits = np.format_float_positional(float(found["number"]), trim="0")
            return f"{found['operator']}({found['sign']}{digits})" if found["operator"] else digits
        if found["before"]:
            return {"=": "= 0 -", "*": "*(-1)*", "/": "/(-1)/"}[found["before"]]
        return ("-" if found["signs"].count("-") % 2 else "+") if found["signs"] else found[0]

    signed = r"(?:(?P<operator>[*/=])\s*(?P<sign>[+-])\s*)?"
    signs = r"(?P<signs>[+-](?:\s*[+-])+)|(?P<before>[*/=])\s*-"
    return re.sub(rf"{_NAME}|{signed}(?P<number>{_NUMBER})|\w+|{signs}", rewritten, text)
