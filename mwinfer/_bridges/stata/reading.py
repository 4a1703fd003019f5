"""The variables that the ado has prepared, each read once."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._core.groups import Array
from ..._design.calendar.periods import AS_TIMES
from ..._design.columns import encode
from .options import Command
from .session import Session, StataError
from .terms import identity_of

_KINDS = ("endog", "exog", "instruments")
# Stata counts every unit of time from the start of 1960.
_UNITS = {"td": "D", "d": "D", "tc": "ms"}
_MONTHS = {"tm": 1, "tq": 3, "th": 6}


class Term(NamedTuple):
    name: str
    kind: str
    # None if Stata omits it.
    values: Array | None


@dataclass(frozen=True)
class Data:
    """On the marked rows."""

    # Their positions in the whole dataset.
    observations: Array
    frame: pd.DataFrame
    outcome: Array
    weights: Array
    counted: bool
    offset: Array
    terms: list[Term]

    def columns(self, rows: Array, *kinds: str) -> tuple[list[str], Array]:
        chosen = [
            (name, values)
            for wanted in kinds
            for name, kind, values in self.terms
            if kind == wanted and values is not None
        ]
        values = np.array([own[rows] for _, own in chosen]).reshape(len(chosen), len(rows)).T
        if not np.isfinite(values).all():
            raise StataError("A regressor is missing on rows that were marked for use.", 416)
        return [name for name, _ in chosen], values


def read_data(session: Session, command: Command) -> Data:
    observations = session.selected_rows()
    if not len(observations):
        raise StataError("no observations", 2000)
    if len(session.words("yvar")) != 1:
        raise StataError("Give one dependent variable.")
    frame, outcome = _frame(session, command, observations), session.column(session.local("yvar"))
    weights = session.column(session.local("wvar")) if session.local("weight") else np.ones(len(frame))
    offset = (
        session.column(command.offset or command.exposure)
        if command.offset or command.exposure
        else np.zeros(len(frame))
    )
    if command.exposure and not (offset > 0).all():
        raise StataError("exposure() must be greater than zero.", 459)
    offset = np.log(offset) if command.exposure else offset
    return Data(observations, frame, outcome, weights, session.local("weight") == "fweight", offset, _terms(session))


def _frame(session: Session, command: Command, observations: Array) -> pd.DataFrame:
    """Under the user's own names, so that messages use them."""
    codes = dict(zip(session.words("idvars"), session.words("idcodes"), strict=True))
    for name in command.measured:
        if isinstance(session.values_at(name, observations[:1])[0], str):
            raise StataError(f"'{name}' must be numeric.", 109)
    # An id that is also a regressor keeps its own values, which the terms' levels refer to.
    own = [*session.words("basevars"), *session.words("attrvars"), command.over, *command.measured]
    sources = {name: name for name in session.words("extravars")} | codes | {name: name for name in own if name}
    frame = pd.DataFrame({name: session.column(variable) for name, variable in sources.items()})
    formats, labels = (dict(zip(codes, session.words(name), strict=False)) for name in ("idformats", "idlabels"))
    times = {}
    for kind in command.kinds:
        first, last = kind.columns[0], kind.columns[-1]
        unit = re.match(r"%-?(t[dcwmqh]|d)", formats.get(first, ""), re.I)
        if kind.kind == "time" and unit:
            if unit[1].lower() in _UNITS and first not in own[: -len(command.measured)]:
                frame[first] = _as_dates(unit[1].lower(), pd.Index(frame[first]))
            else:
                times[first] = functools.partial(_as_dates, unit[1].lower())
        elif kind.kind == "pair":
            if len({labels.get(first, "."), labels.get(last, ".")} - {"."}) > 1:
                raise StataError(
                    f"'{first}' and '{last}' have different value labels, so one number may mean two members. "
                    "Decode them, or encode both with one label().",
                    459,
                )
            for name in (name for name in kind.columns if sources[name] != name):
                groups = encode(frame[name])
                frame[name] = pd.Index(session.values_at(name, groups.value_of(observations)))[groups.codes]
    frame = frame.astype(dict.fromkeys(command.factor_attributes, "category"))
    frame.attrs[AS_TIMES] = times
    return frame


def _as_dates(unit: str, numbers: pd.Index) -> pd.Index:
    if numbers.dtype.kind == "M":
        return numbers
    if unit in _UNITS:
        return pd.to_datetime(numbers, unit=_UNITS[unit], origin="1960-01-01")
    counts = np.floor(numbers.to_numpy(float)).astype(np.int64)
    if unit == "tw":
        # Every year has 52 weeks, so they are written as codes such as 202052.
        return pd.Index((1960 + counts // 52) * 100 + counts % 52 + 1)
    return pd.DatetimeIndex((np.datetime64("1960-01") + counts * _MONTHS[unit]).astype("datetime64[s]"))


def _terms(session: Session) -> list[Term]:
    terms = _expanded(session)
    kept = [(identity_of(term.name), term) for term in terms if term.values is not None]
    exogenous = {identity for identity, term in kept if term.kind != "endog"}
    for identity, term in kept:
        if term.kind == "endog" and identity in exogenous:
            raise StataError(f"'{term.name}' is endogenous, so it cannot also be exogenous or an instrument.", 498)
    return terms


def _expanded(session: Session) -> list[Term]:
    lists = [session.words(name) for name in ("terms", "columns", "omitted")]
    # The first ado-files expand each list apart, and give each term's kind.
    kinds = session.words("kinds") or ["exog"] * len(lists[0])
    if len({len(words) for words in (*lists, kinds)}) > 1:
        raise StataError("Stata expanded the regressors into a different number of variables than terms.", 498)
    plain = set(session.words("basevars"))
    terms = [
        Term(name, kind, None if omit == "1" else session.column(name if name in plain else column))
        for name, column, omit, kind in zip(*lists, kinds, strict=True)
    ]
    if not session.local("endog_terms"):
        return terms
    together = {identity_of(term.name): term for term in reversed(terms)}
    try:
        return [
            together[identity_of(name)]._replace(kind=kind)
            for kind in _KINDS
            for name in session.words(f"{kind}_terms")
        ]
    except KeyError:
        raise StataError("The lists of regressors and instruments give other terms together than apart.", 498) from None


def original_ids(session: Session, codes: pd.Series, observations: Array) -> pd.Series:
    """The ado passes an id as the number that egen's group() gives it. One row of each shows its own value."""
    groups = encode(codes)
    try:
        labels = pd.Index(session.values_at(str(codes.name), groups.value_of(observations)))
        return pd.Series(pd.Categorical.from_codes(groups.codes, labels), name=codes.name)
    except Exception:  # What sfi does with a binary strL is not documented, and the codes serve without labels.
        return codes


def whole_sample(session: Session, names: list[str]) -> pd.DataFrame:
    """Whatever `if` and `in` chose."""
    return pd.DataFrame({name: session.whole_column(name) for name in names})


def other_variables(session: Session, rows: Array) -> dict[str, Callable[[], pd.Series]]:
    """The user's variables on these of the marked rows. Each is fetched only if it is read."""

    def fetch(name: str) -> pd.Series:
        return pd.Series(session.marked_values(name)).iloc[rows]

    return {name: functools.partial(fetch, name) for name in session.words("allvars") if not name.startswith("__")}
