"""Abbreviations, wildcards and ranges in the options, and the dimensions that are made of them."""

from __future__ import annotations

import fnmatch
import itertools
import re
from collections.abc import Sequence

from ..._design.kinds import spelling
from .session import StataError
from .syntax import words

_NAME = r"[^\W\d]\w*"
_TEMPORARY = r"__[0-9A-Z]{6}"


class Variables:
    def __init__(self, names: Sequence[str], abbreviations: bool) -> None:
        """Without `names`, as from the first ado-files, only full names work."""
        self._names = [name for name in names if not re.fullmatch(_TEMPORARY, name)]
        self._abbreviations = abbreviations
        # A later command reads the same words against just these, so that new variables change nothing.
        self.named: set[str] = set()

    def in_order(self) -> list[str]:
        return [name for name in self._names if name in self.named]

    def expand(self, option: str, word: str) -> list[str]:
        """A name that matches nothing is left for Stata to refuse."""
        if word in self._names:
            self.named.add(word)
            return [word]
        if re.fullmatch(_NAME, word) and word != "_all":
            found = [name for name in self._names if name.startswith(word) and self._abbreviations] or [word]
            if len(found) > 1:
                raise StataError(f"In {option}(), '{word}' is an ambiguous abbreviation.", 111)
        elif not self._names or not re.fullmatch(r"[\w*?~]+(-[\w*?~]+)?", word):
            raise StataError(f"{option}() takes variable names, and a#b for an intersection, not '{word}'.")
        elif "-" in word:
            ends = [self.one(option, end) for end in word.split("-")]
            first, last = (self._names.index(end) if end in self._names else None for end in ends)
            found = [] if first is None or last is None else self._names[first : last + 1]
        else:
            pattern = "*" if word == "_all" else word.replace("~", "*")
            found = [name for name in self._names if fnmatch.fnmatchcase(name, pattern)]
        if not found or ("~" in word and "-" not in word and len(found) > 1):
            raise StataError(f"In {option}(), '{word}' matches {len(found) or 'no'} variables.", 111)
        self.named.update(found)
        return found

    def one(self, option: str, word: str) -> str:
        found = self.expand(option, word)
        if len(found) > 1:
            raise StataError(f"In {option}(), '{word}' must be one variable, but matches {len(found)}.", 103)
        return found[0]

    def listed(self, option: str, text: str) -> list[str]:
        """Without any i. or c."""
        found = (self.expand(option, re.sub(r"^[ic]\.", "", word)) for word in _without_gaps(text).split())
        return list(dict.fromkeys(itertools.chain(*found)))

    def dimensions(self, option: str, text: str) -> list[str]:
        found = (self.dimension(option, word) for word in words(_without_gaps(text), r"\s+"))
        return list(dict.fromkeys(itertools.chain(*found)))

    def dimension(self, option: str, word: str) -> list[str]:
        call = re.fullmatch(r"(time|pair|space)\((.*)\)", word)
        if call and option != "absorb":
            inside = re.sub(r"\bstep\s*(?:=\s*(\S+)|\(\s*(\S+)\s*\))", r"step=\1\2", call[2])
            parts, count = inside.replace(",", " ").split(), 1 if call[1] == "time" else 2
            spelt = f"{call[1]}({', '.join([*(self.one(call[1], part) for part in parts[:count]), *parts[count:]])})"
            spelling(spelt, ())
            return [spelt]
        rate = re.fullmatch(r"rate\((.*)\)", word)
        if rate and option != "absorb":
            clusters = self.dimensions("rate", rate[1])
            if len(clusters) != 1 or "(" in clusters[0]:
                raise StataError("rate() takes one variable, or a#b for an intersection.")
            return [f"rate({clusters[0]})"]
        if option == "absorb" and re.search(r"(^|#)c\.", word):
            parts = re.split("#+", word)
            levels = [part.removeprefix("i.") for part in parts if not part.startswith("c.")]
            term = "#".join([*(f"i.{part}" for part in levels), *(part for part in parts if part.startswith("c."))])
            also = f", with absorb({'#'.join(levels)})" * ("##" in word)
            raise StataError(f"absorb() takes no slopes. Put {term} among the regressors instead{also}.")
        if "##" in word:
            raise StataError(f"In {option}(), write {word.replace('##', '#')} for an intersection, and not ##.")
        parts_of = [self.expand(option, part.removeprefix("i.")) for part in word.split("#")]
        return ["^".join(parts) for parts in itertools.product(*parts_of)]

    def in_model(self, text: str) -> str:
        """With its wildcards written out, so that a variable that is made later cannot join them."""

        def written_out(found: re.Match[str]) -> str:
            if found[0].startswith("__"):
                return found[0]
            names = " ".join(self.expand("mwreg", found[0]))
            joined = text[found.start() - 1 : found.start()] in (".", "#") or text[found.end() : found.end() + 1] == "#"
            return f"({names})" if joined else names

        return re.sub(r"(?<![\w*?~-])\w*[*?][\w*?]*(?![\w*?~-])", written_out, text) if self._names else text


def _without_gaps(text: str) -> str:
    return re.sub(r"\s*-\s*", "-", re.sub(r"\b(time|pair|space|rate)\s+\(", r"\1(", text))
