"""Stata's syntax, as far as the bridge reads it: words, suboptions and the model."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from ..._errors import suggestion
from .session import StataError

# Anything in parentheses, with one further pair inside.
_INSIDE = r"(?:[^()]|\([^()]*\))*"


def words(text: str, separators: str = r"\s") -> list[str]:
    """What is in parentheses stays whole."""
    return re.findall(rf"(?:\({_INSIDE}\)|[^{separators}])+", text)


def suboptions(option: str, text: str, allowed: Sequence[str]) -> dict[str, str]:
    """name(value) pairs. A name may be cut to its first three letters or more."""
    pattern = rf"(\w+)\s*\(({_INSIDE})\)"
    leftover = re.sub(pattern, "", text).strip(" ,\t")
    if leftover:
        taken = ", ".join(f"{name}()" for name in allowed) or "no options"
        raise StataError(f"{option}() takes {taken}, but has: {leftover}")
    found: dict[str, str] = {}
    for typed, value in re.findall(pattern, text):
        name = next((name for name in allowed if name == typed or (len(typed) >= 3 and name.startswith(typed))), None)
        if name is None:
            raise StataError(f"{option}() has no suboption {typed}().{suggestion(typed, allowed)}")
        if name in found or not value.strip():
            raise StataError(f"{name}() must be given once, and not be empty.")
        found[name] = value.strip()
    return found


def number(option: str, text: str) -> Any:
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    raise StataError(f"{option}() takes a number, not '{text}'.")


def pairs(text: str) -> list[tuple[str, Any]]:
    """From a=b c, where c has None."""
    found = [word.partition("=") for word in words(re.sub(r"\s*([=+])\s*", r"\1", text), r"\s,")]
    if len({name for name, *_ in found}) < len(found):
        raise StataError(f"A name is given twice in '{text}'.")
    return [(name, value if equals else None) for name, equals, value in found]


def split_model(text: str) -> tuple[str, str, str, str]:
    """depvar, exogenous, endogenous, instruments. Parentheses without "=" belong to operators."""
    endog = instruments = ""
    depth = start = 0
    for position, character in enumerate(text):
        start = position if character == "(" and depth == 0 else start
        depth += (character == "(") - (character == ")")
        if character == ")" and depth == 0 and "=" in text[start:position]:
            endog, _, instruments = (part.strip() for part in text[start + 1 : position].partition("="))
            text = f"{text[:start]} {text[position + 1 :]}"
            if not endog or not instruments:
                raise StataError("Write instruments as (endogenous = instruments).")
            break
    listed = words(text)
    # In D.(y x), the outcome is D.y.
    while listed and (group := re.fullmatch(rf"((?:[\w.]|\([\d\s/]*\))*\.)?\(({_INSIDE})\)", listed[0])):
        operator, (first, *others) = group[1] or "", words(group[2]) or [""]
        # Only Stata can apply an operator to factors and interactions.
        listed[:1] = [operator + first, *([f"{operator}({' '.join(others)})"] if operator and others else others)]
    if not listed or not listed[0] or "=" in text or "=" in instruments:
        raise StataError("Write the model as depvar [indepvars] [(endogenous = instruments)].")
    return listed[0], " ".join(listed[1:]), endog, instruments
