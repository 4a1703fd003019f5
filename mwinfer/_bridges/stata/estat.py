"""estat, and the absorbed effects for predict. Each fits again, so it also works on restored estimates."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable

import numpy as np
import pandas as pd

import mwinfer as mw

from ..._results.printing import as_text
from .. import collected_warnings
from .estimation import Fit
from .options import session_variables
from .session import Session, StataError, in_stata_terms
from .syntax import number, suboptions, words
from .terms import identity_of

_OPTIONS = {
    "compare": ["keep", "level"],
    "diagnose": ["keep"],
    "coverage": ["reps", "seed", "effects", "sd", "level"],
    "randomization": ["reps", "seed", "null", "coefficient", "time", "level"],
    "wild": ["reps", "seed", "null", "weights", "level"],
    "score": ["null", "level"],
    "lincom": ["level"],
    "test": [],
}
_ARGUMENTS = {
    "coverage": "the treatment",
    "randomization": "the treatment",
    "wild": "a coefficient, or a sum of them",
    "score": "a coefficient, or a sum of them",
    "lincom": "a sum of coefficients",
    "test": "the coefficients to test",
}
_TEST_COLUMNS = ["b", "t", "pvalue", "ll", "ul", "reps"]

Report = tuple[str, pd.DataFrame]


class _Request:
    """Each subcommand is a method, which gives the text to show and the table to return."""

    def __init__(self, session: Session) -> None:
        head, _, options = session.local("request").partition(",")
        self.action, self._argument = [*head.split(None, 1), ""][:2]
        self._argument = self._argument.strip()
        if bool(self._argument) != (self.action in _ARGUMENTS):
            raise StataError(f"estat {self.action} takes {_ARGUMENTS.get(self.action, 'only options, after a comma')}.")
        self._session, self._variables = session, session_variables(session)
        self._options = suboptions(f"estat {self.action}", options, _OPTIONS[self.action])

    def dimension(self, option: str) -> str | None:
        if option not in self._options:
            return None
        found = self._variables.dimensions(option, self._options[option])
        if len(found) != 1 or "(" in found[0]:
            raise StataError(f"{option}() takes one variable.")
        return found[0]

    def compare(self, fit: Fit) -> Report:
        found = mw.compare(fit.result, fit.command.design, keep=self._keep(fit), alpha=self._alpha)
        return repr(found), found.se()

    def diagnose(self, fit: Fit) -> Report:
        found = mw.diagnose(fit.result, fit.command.design, keep=self._keep(fit))
        verdicts = found.table["verdict"].value_counts().reindex(["ok", "caution", "problem"], fill_value=0)
        return repr(found), verdicts.to_frame("checks")

    def coverage(self, fit: Fit) -> Report:
        reps, seed, progress = self._draws(1000)
        found = mw.check_coverage(
            fit.model,
            self._treatment(fit),
            fit.command.design,
            reps,
            seed,
            effects_by=self.dimension("effects"),
            effect_sd=number("sd", self._options["sd"]) if "sd" in self._options else None,
            alpha=self._alpha,
            progress=progress,
        )
        return repr(found), found

    def randomization(self, fit: Fit) -> Report:
        self._require_coefficients(fit)
        (reps, seed, progress), chosen = self._draws(1999), self._options.get("coefficient")
        test = mw.randomization_test(
            fit.model,
            self._treatment(fit),
            fit.command.design,
            reps,
            seed,
            null=self._null,
            coefficient=chosen and self._coefficient(chosen, list(fit.model.estimate.names)),
            time=self.dimension("time"),
            progress=progress,
        )
        return self._tested(test)

    def wild(self, fit: Fit) -> Report:
        self._require_coefficients(fit)
        (reps, seed, progress), tested = self._draws(9999), self._one_combination(fit)
        weights = self._options.get("weights")
        return self._tested(
            mw.wild_test(
                fit.model, tested, fit.command.design, reps, seed, null=self._null, weights=weights, progress=progress
            )
        )

    def score(self, fit: Fit) -> Report:
        self._require_coefficients(fit)
        test = mw.score_test(fit.model, self._one_combination(fit), fit.command.design, self._null)
        table = test.tidy(self._alpha).rename(index=lambda name: name.replace("`", ""))
        numbers = table.drop(columns="Set").assign(pieces=len(test.confint(self._alpha)))
        stored = numbers.set_axis(["b", "chi2", "df", "pvalue", "ll", "ul", "pieces"], axis=1)
        heading = f"{test.label}\n{test._heading.replace('`', '')}"
        return _shown(heading, table, test.explain()), stored.set_axis([f"piece{k + 1}" for k in range(len(stored))])

    def lincom(self, fit: Fit) -> Report:
        found = fit.result.lincom({"(1)": self._sum(fit.shown, list(fit.result.coef().index))})
        table = found.tidy(self._alpha).assign(df=found.df)
        return _shown(f"(1) {self._argument}", table), table.set_axis(
            ["b", "se", "t", "pvalue", "ll", "ul", "df"], axis=1
        ).set_axis(["lincom"])

    def test(self, fit: Fit) -> Report:
        if re.search(r"[-+=/]", self._argument):
            raise StataError("estat test takes coefficients, and tests that all are 0. For a sum, use estat lincom.")
        own = dict(zip(fit.shown, fit.result.coef().index, strict=True))
        tested = self._coefficients(re.sub(r"(?<!\S)\(([^()]*)\)", r"\1", self._argument), fit.shown)
        test = fit.result._test([own[name] for name in tested])
        table = pd.DataFrame(
            {"F": test.f, "df": test.n_restrictions, "df_r": test.df, "pvalue": test.pvalue()}, ["test"]
        )
        lines = [f"({k}) {name} = 0" for k, name in enumerate(tested, 1)]
        lines += [f"F({test.n_restrictions}, {test.df:.4g}) = {test.f:.2f}", f"Prob > F = {test.pvalue():.4f}"]
        return "\n".join(lines), table

    def _one_combination(self, fit: Fit) -> str:
        names = list(fit.model.estimate.names)
        return self._argument.removeprefix("i.") if self._argument.startswith("i.") else self._sum(names, names)

    def _require_coefficients(self, fit: Fit) -> None:
        if fit.command.ape:
            raise StataError(f"estat {self.action} tests a coefficient. Fit the model again without ape().", 322)

    @property
    def _alpha(self) -> float:
        alpha = 1 - number("level", self._options.get("level", self._session.local("level"))) / 100
        if not 0 < alpha < 1:
            raise StataError("level() must lie between 0 and 100.")
        return alpha

    @property
    def _null(self) -> float:
        return number("null", self._options.get("null", "0"))

    def _draws(self, default: int) -> tuple[int, int, Callable[[int], None]]:
        reps, shown = number("reps", self._options.get("reps", str(default))), 0

        def progress(done: int) -> None:
            nonlocal shown
            if done * 10 // reps > shown:
                shown = done * 10 // reps
                self._session.show([f"draw {done} of {reps}"])

        return reps, number("seed", self._options.get("seed", self._session.local("randomseed"))), progress

    def _tested(self, test: mw.ResamplingTest) -> Report:
        table = test.tidy(self._alpha).rename(index=lambda name: name.replace("`", ""))
        row = [*[*table.iloc[0], np.nan, np.nan][:5], test.reps]
        heading = f"{test.label}\n{test._heading.replace('`', '')}"
        return _shown(heading, table, test.explain()), pd.DataFrame([row], [self.action], _TEST_COLUMNS)

    def _treatment(self, fit: Fit) -> str | list[str]:
        found = []
        for word in self._argument.split():
            found += [word] if word in fit.model.estimate.names else self._variables.listed("the treatment", word)
        return found[0] if len(found) == 1 else found

    def _keep(self, fit: Fit) -> list[str] | None:
        if "keep" not in self._options:
            return None
        own = dict(zip(fit.shown, fit.result.coef().index, strict=True))
        return [own[name] for name in self._coefficients(self._options["keep"], fit.shown)]

    def _coefficients(self, text: str, names: list[str]) -> list[str]:
        """Each word is a term, or stands for variables, whose own terms and levels it then takes."""
        found = []
        for word in words(text):
            own = _spelt(word, names)
            if not own and "#" not in word and re.match(r"([ic]\.)?[^.]*$", word):
                variables = self._variables.listed("keep" if "keep" in self._options else f"estat {self.action}", word)
                own = [name for name in names if re.sub(r"^\d+(bn)?\.", "", name) in variables]
            if not own:
                apart = "A base level, an omitted term and an absorbed _cons have no estimate to test."
                raise StataError(f"There is no coefficient '{word}'. {apart}", 111)
            found += own
        return list(dict.fromkeys(found))

    def _coefficient(self, text: str, names: list[str]) -> str:
        found = self._coefficients(text, names)
        if len(found) > 1:
            raise StataError(f"'{text}' stands for {len(found)} coefficients. Name one of them.")
        return found[0]

    def _sum(self, names: list[str], own: list[str]) -> str:
        """Stata would expand backticks, so they are added here: to _b[name], and to a bare name such as 2.k#c.x."""

        def quoted(found: re.Match[str]) -> str:
            word = found[1] or found[0]
            return (
                word
                if re.fullmatch(r"[\d.]+([eE][+-]?\d+)?", word)
                else f"`{own[names.index(self._coefficient(word, names))]}`"
            )

        return re.sub(r"_b\[([^\]]*)\]|[\d.]+[eE][+-]?\d+|[\w.#]+", quoted, self._argument)


def variables_needed(session: Session) -> list[str]:
    if session.local("request") in ("", "predict"):
        return []
    request = _Request(session)
    return [name for option in ("effects", "time") for name in (request.dimension(option) or "").split("^") if name]


def answer(session: Session, fit: Fit) -> None:
    _check_unchanged(session, fit)
    if session.local("request") == "predict":
        _store_effects(session, fit)
        return
    request = _Request(session)
    with collected_warnings() as messages:
        text, table = getattr(request, request.action)(fit)
    _store(session, table)
    lines = [*text.splitlines(), *(f"warning: {message}" for message in messages)]
    session.show(["", *map(in_stata_terms, lines)])


def _spelt(word: str, names: list[str]) -> list[str]:
    return (
        [word]
        if word in names
        else [name for name in names if "i." not in word and identity_of(name) == identity_of(word)]
    )


def _shown(heading: str, table: pd.DataFrame, paragraph: str = "") -> str:
    return "\n".join([heading, as_text(table), *["", textwrap.fill(paragraph, 78)] * bool(paragraph)])


def _store_effects(session: Session, fit: Fit) -> None:
    """The sum of each row's absorbed effects, less the constant."""
    model, rows = fit.model, fit.fitted.rows
    linear = model.regressors(None, None) @ model.estimate.coef + fit.coef[-1] + fit.data.offset[rows]
    session.store(session.answer, fit.data.observations[rows], model.index - linear)


def _check_unchanged(session: Session, fit: Fit) -> None:
    coef, matrix = session.matrix("b").ravel(), session.matrix("V")
    errors = np.sqrt(np.diag(fit.matrix))
    same = coef.shape == fit.coef.shape and np.all(np.abs(coef - fit.coef) <= 1e-5 * errors + 1e-12 * np.abs(coef))
    if not same or not np.allclose(np.diag(matrix), errors**2, rtol=1e-5, atol=0):
        raise StataError("The data have changed since estimation. Run mwreg again.", 459)


def _store(session: Session, table: pd.DataFrame) -> None:
    def legal(labels: pd.Index) -> str:
        return " ".join(re.sub(r"\W+", "_", str(label).replace("one-way", "oneway"))[:32] for label in labels)

    session.store_matrix(session.answer, table.to_numpy(float))
    session.set_locals(row_names=legal(table.index), column_names=legal(table.columns))
