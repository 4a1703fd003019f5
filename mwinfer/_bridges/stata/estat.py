"""estat compare, diagnose and coverage. Each fits again, so it also works on restored estimates."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ..._checks.compare import compare
from ..._checks.diagnose import diagnose
from .. import collected_warnings
from .estimation import Fit
from .options import number, suboptions
from .session import Session, StataError, in_stata_terms

_OPTIONS = {
    "compare": ["keep", "level"],
    "diagnose": ["keep"],
    "coverage": ["reps", "seed", "effects", "sd", "level"],
}


def _parse(request: str) -> tuple[str, list[str], dict[str, str]]:
    words, _, options = request.partition(",")
    action, *arguments = words.split()
    if len(arguments) != (action == "coverage"):
        usage = "one variable, the treatment" if action == "coverage" else "only options, after a comma"
        raise StataError(f"estat {action} takes {usage}.")
    return action, arguments, suboptions(f"estat {action}", options, _OPTIONS[action])


def variables_needed(request: str) -> list[str]:
    by = _parse(request)[2].get("effects", "") if request else ""
    if not re.fullmatch(r"[\w#]*", by):
        raise StataError("effects() takes one dimension or attribute.")
    return by.split("#") if by else []


def answer(session: Session, fit: Fit) -> None:
    action, arguments, options = _parse(session.local("request"))
    _check_unchanged(session, fit)
    design = fit.command.design
    keep = [word.removeprefix("i.") for word in options["keep"].split()] if "keep" in options else None
    alpha = 1 - number("level", options.get("level", session.local("level"))) / 100
    if not 0 < alpha < 1:
        raise StataError("level() must lie between 0 and 100.")
    report: object
    with collected_warnings() as messages:
        if action == "compare":
            report = comparison = compare(fit.result, design, keep=keep, alpha=alpha)
            _store(session, comparison.se())
        elif action == "diagnose":
            report = diagnosis = diagnose(fit.result, design, keep=keep)
            verdicts = diagnosis.table["verdict"].value_counts().reindex(["ok", "caution", "problem"], fill_value=0)
            _store(session, verdicts.to_frame("checks"))
        else:
            report = coverage = _coverage(session, fit, arguments[0], options, alpha)
            _store(session, coverage)
    lines = [*repr(report).splitlines(), *(f"warning: {message}" for message in messages)]
    session.show(["", *map(in_stata_terms, lines)])


def _coverage(session: Session, fit: Fit, treatment: str, options: dict[str, str], alpha: float) -> pd.DataFrame:
    from ..._checks.coverage import check_coverage

    reps = number("reps", options.get("reps", "1000"))

    def progress(done: int) -> None:
        if done * 10 // reps > (done - 1) * 10 // reps:
            session.show([f"draw {done} of {reps}"])

    return check_coverage(
        fit.model,
        treatment.removeprefix("i."),
        fit.command.design,
        reps,
        number("seed", options.get("seed", session.local("randomseed"))),
        effects_by=options.get("effects", "").replace("#", "^") or None,
        effect_sd=number("sd", options["sd"]) if "sd" in options else None,
        alpha=alpha,
        progress=progress,
    )


def _check_unchanged(session: Session, fit: Fit) -> None:
    coef, matrix = session.matrix("b").ravel(), session.matrix("V")
    errors = np.sqrt(np.diag(fit.matrix))
    same = coef.shape == fit.coef.shape and np.all(np.abs(coef - fit.coef) <= 1e-5 * errors + 1e-12 * np.abs(coef))
    if not same or not np.allclose(np.diag(matrix), errors**2, rtol=1e-5, atol=0):
        raise StataError("The data have changed since estimation. Run mwreg again.", 459)


def _store(session: Session, table: pd.DataFrame) -> None:
    def legal(labels: pd.Index) -> str:
        return " ".join(re.sub(r"\W+", "_", str(label).replace("one-way", "oneway"))[:32] for label in labels)

    session.store_matrix("table", table.to_numpy(float))
    session.set_locals(row_names=legal(table.index), column_names=legal(table.columns))
