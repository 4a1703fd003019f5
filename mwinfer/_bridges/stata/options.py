"""Parse what the user typed: the model, design(), and the other options."""

from __future__ import annotations

import re
from typing import Any

from ..._design.design import Design
from ..._design.kinds import Spelling, rated_clusters, spelling
from ..._errors import DesignError, check_choice
from .session import Session, StataError
from .syntax import number, pairs, split_model, suboptions
from .variables import Variables

_DESIGN = ["assignment", "sampling", "strata", "attributes", "population", "drawn"]


class Command:
    def __init__(self, session: Session) -> None:
        self.variables = names = session_variables(session, session.words("fitvars"))
        self.depvar, self.exog, self.endog, self.instruments = split_model(names.in_model(session.local("model")))
        # The first ado-files have fewer predictions.
        self.revised = bool(session.local("allvars"))
        self.constant = not session.local("constant")
        self.drop_singletons = not session.local("keepsingletons")
        self.over = session.local("over") or None
        self.offset, self.exposure = session.local("offset"), session.local("exposure")
        self.subsample = _subsample(session.local("subsample"))
        stated = suboptions("design", session.local("design"), _DESIGN)
        attributes = stated.get("attributes", "").split()
        self.factor_attributes = names.listed("attributes", " ".join(w for w in attributes if w.startswith("i.")))
        self.numeric_attributes = [word.removeprefix("c.") for word in attributes if not word.startswith("i.")]
        if not all(re.fullmatch(r"[\w*?~-]+", word) for word in self.numeric_attributes):
            raise StataError("attributes() takes variables, each with i. if it is categorical, and no other operators.")
        self.numeric_attributes = names.in_model(" ".join(self.numeric_attributes)).split()
        try:
            self.absorb = names.dimensions("absorb", session.local("absorb"))
            self.family = check_choice(
                "family", session.local("family") or "linear", ["linear", "logit", "probit", "poisson"]
            )
            self.design = self._design(session, stated)
        except DesignError as error:
            raise error if isinstance(error, StataError) else StataError(str(error)) from None
        self.ape = session.words("ape")
        if self.ape not in (["*"], ["_all"]):
            self.ape = names.listed("ape", session.local("ape"))
        self._check_combinations(session)

    @property
    def kinds(self) -> list[Spelling]:
        return list(filter(None, (spelling(d, ()) for d in self.design.dimensions)))

    @property
    def measured(self) -> list[str]:
        """Variables of the design whose values count, and not only whether they are equal."""
        placed = [name for kind in self.kinds if kind.kind != "pair" for name in kind.columns]
        return [*placed, *self.design._stratum_columns]

    @property
    def id_variables(self) -> list[str]:
        plain = [rated_clusters(d, ()) or d for d in (*self.design._labelled, *self.absorb) if not spelling(d, ())]
        parts = [*(part for d in plain for part in d.split("^")), *(name for k in self.kinds for name in k.columns)]
        return list(dict.fromkeys([*parts, *self.measured, *self.factor_attributes]))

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
            options["assignment"] = self._assignment(stated["assignment"])
        if "sampling" in stated:
            options["sampling"] = self._sampling(stated["sampling"], "strata" in stated)
        if "strata" in stated:
            strata = self.variables.dimensions("strata", stated["strata"])
            if len(strata) > 1:
                raise StataError("strata() takes one variable, or a#b for an intersection.")
            options["strata"] = strata
        if "drawn" in stated:
            read = self.variables.one if re.match(r"[^\W\d]", stated["drawn"]) else number
            options["clusters_drawn"] = read("drawn", stated["drawn"])
        if "population" in stated:
            options["population"] = number("population", stated["population"])
        cluster, robust = self._vce(session)
        if not cluster and not {"assignment", "sampling"} & set(stated) and options.get("method") != "ehw":
            if not robust:
                raise StataError("Give cluster() or design(). For no clustering, use vce(robust).")
            options["assignment"] = []
        # The ado expands abbreviations and ranges among the attributes between the two calls.
        numeric = session.words("attrvars") or self.numeric_attributes
        return Design(cluster, attributes=[*numeric, *self.factor_attributes], **options)

    def _vce(self, session: Session) -> tuple[list[str], bool]:
        """The clusters, and whether robust errors were asked for. As in regress, clusters outrank those."""
        kind, listed = [*session.local("vce").split(None, 1), "", ""][:2]
        clustered, robust = len(kind) > 1 and "cluster".startswith(kind), bool(kind) and "robust".startswith(kind)
        if kind and not (clustered if listed else robust):
            raise StataError(
                "vce() takes robust, or cluster and its dimensions. For the jackknife, use small(jackknife)."
            )
        if listed and session.local("cluster"):
            raise StataError("Give the clusters once, in cluster() or in vce().")
        return self.variables.dimensions("cluster", listed or session.local("cluster")), robust or bool(
            session.local("robust")
        )

    def _assignment(self, text: str) -> list[str] | dict[str, list[str]]:
        def dimensions(own: str) -> list[str]:
            return [] if own == "none" else self.variables.dimensions("assignment", own)

        if "=" not in re.sub(r"\bstep\s*=(?=[^()]*\))", "", text):
            return dimensions(text)
        if not all(own for _, own in pairs(text)):
            raise StataError("In assignment(), give every regressor its dimensions: assignment(x1=g x2=h+t).")
        return {name: dimensions(own) for x, own in pairs(text) for name in self._regressors(x.removeprefix("i."))}

    def _regressors(self, word: str) -> list[str]:
        """A term such as L.x or 1.d stands for itself."""
        return [word] if re.search(r"[.#]", word) else self.variables.expand("assignment", word)

    def _sampling(self, text: str, stratified: bool) -> dict[str, Any]:
        def share(value: str | None) -> Any:
            if stratified and value and re.match(r"[^\W\d]", value):
                return self.variables.one("sampling", value)
            return None if value in (None, ".") else number("sampling", value or "")

        stated = pairs(text) if text != "none" else []
        return {d: share(value) for word, value in stated for d in self.variables.dimension("sampling", word)}

    def _check_combinations(self, session: Session) -> None:
        problems = {
            "Instruments cannot be combined with family().": self.endog and self.family != "linear",
            "noconstant cannot be combined with absorb(), whose effects include a constant.": self.absorb
            and not self.constant,
            "noabsorb cannot be combined with absorb().": self.absorb and session.local("noabsorb"),
            "over() needs ape().": self.over and not self.ape,
            "Give offset() or exposure(), not both.": self.offset and self.exposure,
            "offset() needs family(). In a linear model, subtract it from the outcome.": self.offset
            and self.family == "linear",
            "exposure() and irr need family(poisson).": (self.exposure or session.local("irr"))
            and self.family != "poisson",
            "irr cannot be combined with ape().": self.ape and session.local("irr"),
        }
        for problem, found in problems.items():
            if found:
                raise StataError(problem)


def session_variables(session: Session, names: list[str] | None = None) -> Variables:
    return Variables(names or session.words("allvars"), session.local("abbreviations") != "off")


def _subsample(text: str) -> dict[str, Any] | None:
    if not text:
        return None
    stated = suboptions("subsample", text if "(" in text else f"c({text})", ["c", "p", "scheme", "seed"])
    return {name: value if name == "scheme" else number(name, value) for name, value in stated.items()}
