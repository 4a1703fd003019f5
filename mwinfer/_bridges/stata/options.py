"""Parse what the user typed: the model, design(), and the other options."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from ..._design.design import Design
from ..._errors import DesignError, check_choice, suggestion
from .session import Session, StataError

_NAME = r"[^\W\d]\w*"


class Command:
    def __init__(self, session: Session) -> None:
        self.depvar, self.exog, self.endog, self.instruments = _split_model(session.local("model"))
        self.absorb = _dimensions("absorb", session.local("absorb"))
        self.constant = not session.local("constant")
        self.drop_singletons = not session.local("keepsingletons")
        self.ape = [word.removeprefix("i.").removeprefix("c.") for word in session.words("ape")]
        self.over = session.local("over") or None
        self.subsample = _subsample(session.local("subsample"))
        stated = suboptions("design", session.local("design"), ["assignment", "sampling", "attributes", "population"])
        attributes = stated.get("attributes", "").split()
        self.factor_attributes = [_name("attributes", word[2:]) for word in attributes if word.startswith("i.")]
        self.numeric_attributes = [word.removeprefix("c.") for word in attributes if not word.startswith("i.")]
        if not all(re.fullmatch(r"[\w*?~-]+", word) for word in self.numeric_attributes):
            raise StataError("attributes() takes variables, each with i. if it is categorical, and no other operators.")
        try:
            self.family = check_choice(
                "family", session.local("family") or "linear", ["linear", "logit", "probit", "poisson"]
            )
            self.design = self._design(session, stated)
        except DesignError as error:
            raise StataError(str(error)) from None
        self._check_combinations()

    @property
    def id_variables(self) -> list[str]:
        parts = [part for d in (*self.design.dimensions, *self.absorb) for part in d.split("^")]
        return list(dict.fromkeys([*parts, *self.factor_attributes]))

    def _design(self, session: Session, stated: dict[str, str]) -> Design:
        options: dict[str, Any] = {
            "method": session.local("method"),
            "shrinkage": session.local("shrinkage"),
            "small_sample": session.local("small"),
            "repair": session.local("repair"),
            "hessian": session.local("hessian"),
        }
        options = {name: value for name, value in options.items() if value}
        if self.subsample is not None and (stated or options.setdefault("method", "subsample") != "subsample"):
            raise StataError("subsample() has its own variance, so it cannot be combined with design() or method().")
        if "assignment" in stated:
            options["assignment"] = _assignment(stated["assignment"])
        if "sampling" in stated:
            pairs = _pairs(stated["sampling"]) if stated["sampling"] != "none" else []
            options["sampling"] = {
                _dimension("sampling", d): None if share in (None, ".") else number("sampling", share)
                for d, share in pairs
            }
        if "population" in stated:
            options["population"] = number("population", stated["population"])
        cluster = _dimensions("cluster", session.local("cluster"))
        if not cluster and not {"assignment", "sampling"} & set(stated) and options.get("method") != "ehw":
            raise StataError("Give cluster() or design(). For no clustering, use design(assignment(none)).")
        # The ado expands wildcards among the attributes between the two calls.
        numeric = session.words("attrvars") or self.numeric_attributes
        return Design(cluster, attributes=[*numeric, *self.factor_attributes], **options)

    def _check_combinations(self) -> None:
        if self.endog and self.family != "linear":
            raise StataError("Instruments cannot be combined with family().")
        if self.absorb and not self.constant:
            raise StataError("noconstant cannot be combined with absorb(), whose effects include a constant.")
        if self.over and not self.ape:
            raise StataError("over() needs ape().")


def suboptions(option: str, text: str, allowed: Sequence[str]) -> dict[str, str]:
    """name(value) pairs. A name may be cut to its first three letters or more."""
    pattern = r"(\w+)\s*\(([^()]*)\)"
    leftover = re.sub(pattern, "", text).strip(" ,\t")
    if leftover:
        raise StataError(f"{option}() takes {', '.join(f'{name}()' for name in allowed)}, but has: {leftover}")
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


def _split_model(text: str) -> tuple[str, str, str, str]:
    """depvar, exogenous, endogenous, instruments. Parentheses without "=" belong to factor variables."""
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
    depvar, exog = [*text.split(None, 1), "", ""][:2]
    if not depvar or "=" in text or "=" in instruments:
        raise StataError("Write the model as depvar [indepvars] [(endogenous = instruments)].")
    return depvar, exog.strip(), endog, instruments


def _name(option: str, word: str) -> str:
    if not re.fullmatch(_NAME, word):
        raise StataError(f"{option}() takes full variable names, and a#b for an intersection, not '{word}'.")
    return word


def _dimension(option: str, word: str) -> str:
    return "^".join(_name(option, part.removeprefix("i.")) for part in word.split("#"))


def _dimensions(option: str, text: str) -> list[str]:
    return list(dict.fromkeys(_dimension(option, word) for word in text.split()))


def _pairs(text: str) -> list[tuple[str, Any]]:
    words = re.sub(r"\s*([=+])\s*", r"\1", text).replace(",", " ").split()
    pairs = [(word.partition("=")[0], word.partition("=")[2] if "=" in word else None) for word in words]
    if len(dict(pairs)) < len(pairs):
        raise StataError(f"A name is given twice in '{text}'.")
    return pairs


def _assignment(text: str) -> list[str] | dict[str, list[str]]:
    if "=" not in text:
        return [] if text == "none" else _dimensions("assignment", text)
    pairs = _pairs(text)
    if not all(dimensions for _, dimensions in pairs):
        raise StataError("In assignment(), give every regressor its dimensions: assignment(x1=g x2=h+t).")
    return {
        x.removeprefix("i."): [] if own == "none" else _dimensions("assignment", own.replace("+", " "))
        for x, own in pairs
    }


def _subsample(text: str) -> dict[str, Any] | None:
    if not text:
        return None
    stated = suboptions("subsample", text if "(" in text else f"c({text})", ["c", "p", "scheme", "seed"])
    return {name: value if name == "scheme" else number(name, value) for name, value in stated.items()}
