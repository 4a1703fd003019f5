"""The Python half of `mwreg`. mwreg_run.ado calls `parse`, prepares the variables, then calls `run`.

Both take their input from that program's locals and answer in them, so no user text enters Python code.
They never raise: a failure prints its message and sets the local `rc`.
"""

from __future__ import annotations

from collections.abc import Callable

from ..._errors import DesignError
from ..._models.regression import NotConverged, NotIdentified
from ..._progress import reporting_to
from .. import PROTOCOL, collected_warnings
from . import estat, posting
from .estimation import estimate
from .options import Command
from .session import Session, StataError, in_stata_terms

__all__ = ["parse", "run"]

# Raise it when the ado-files come to need something new. Older ones ignore it.
REVISION = 3
# Stata's results window cannot redraw a line.
_SECONDS_BETWEEN_LINES = 5


def parse() -> None:
    _guarded(_parse)


def run() -> None:
    _guarded(_run)


def _guarded(step: Callable[[Session], None]) -> None:
    session = Session()
    try:
        with reporting_to(lambda text: session.show([text]), _SECONDS_BETWEEN_LINES):
            step(session)
    except Exception as error:
        codes = {NotConverged: 430, NotIdentified: 481, DesignError: 459, MemoryError: 909}
        rc = (
            error.rc
            if isinstance(error, StataError)
            else next((c for k, c in codes.items() if isinstance(error, k)), 7102)
        )
        session.error(
            str(error) if isinstance(error, DesignError) else f"mwinfer failed with {type(error).__name__}: {error}"
        )
        session.set_locals(rc=rc)
    else:
        session.set_locals(rc=0)


def _parse(session: Session) -> None:
    if session.local("protocol") != str(PROTOCOL):
        raise StataError(
            "mwreg and the Python package mwinfer come from different releases. In the mwinfer folder, run "
            "python -m pip install . and then, in Stata, net install mwreg, from(<that folder>/stata_ado) replace",
            9,
        )
    command = Command(session)
    session.set_locals(
        engine_revision=REVISION,
        depvar=command.depvar,
        exog=command.exog,
        endog=command.endog,
        instruments=command.instruments,
        idvars=" ".join(command.id_variables),
        attrvars=" ".join(command.numeric_attributes),
        extravars=" ".join(estat.variables_needed(session)),
    )


def _run(session: Session) -> None:
    with collected_warnings() as messages:
        fit = estimate(session, Command(session))
    if session.local("request"):
        estat.answer(session, fit)
    else:
        posting.post(session, fit, [in_stata_terms(message) for message in messages])
