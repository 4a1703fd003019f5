"""A strict stand-in for Stata's `sfi`. It has only documented calls, and rejects what is undocumented."""

import math
import re
from types import SimpleNamespace

MISSING = 2.0**1023


def extended_missing(letter):
    return MISSING * (1 + (ord(letter) - ord("a") + 1) / 4096)


def _number(value):
    if type(value) not in (int, float):
        raise TypeError(f"{value!r} is not a Python number")
    if not math.isfinite(value):
        raise ValueError("how NaN and infinity are stored is undocumented")
    return float(value)


class Stata:
    """The state behind the module: variables as lists, locals, matrices and printed lines."""

    def __init__(self, variables):
        self.variables, self.locals, self.matrices = variables, {}, {}
        self.output, self.errors, self.read, self.written, self.fetched = [], [], set(), set(), []
        self.module = SimpleNamespace(
            Data=SimpleNamespace(getAsDict=self._get_as_dict, getAt=self._get_at, store=self._store),
            Macro=SimpleNamespace(getLocal=self._get_local, setLocal=self._set_local),
            Matrix=SimpleNamespace(get=self._get_matrix, store=self._store_matrix),
            SFIToolkit=SimpleNamespace(
                displayln=self._printer(self.output), errprintln=self._printer(self.errors), pollstd=lambda: None
            ),
        )

    def _variable(self, name):
        if type(name) is not str or name not in self.variables:
            raise ValueError(f"variable {name} not found")
        if any(isinstance(value, str) for value in self.variables[name]):
            raise TypeError("what strL and empty strings return is undocumented")
        return self.variables[name]

    def _get_as_dict(self, var, *, selectvar=None):
        if type(var) is not list:
            raise TypeError("pass a list of names")
        self.fetched += var
        selector = None if selectvar is None else self._variable(selectvar)
        if selector and max(selector) >= MISSING:
            raise ValueError("a missing selector is undocumented")
        if selector and not any(selector):
            return {}
        return {
            name: [v for row, v in enumerate(self._variable(name)) if not selector or selector[row]] for name in var
        }

    def _get_at(self, var, obs):
        if type(var) is not str or type(obs) is not int:
            raise TypeError("pass a name and an int")
        return self.variables[var][obs]

    def _store(self, var, obs, val):
        values = self._variable(var)
        if not var.startswith("__"):
            raise AssertionError("only temporary variables may be written")
        if not obs or any(type(row) is not int or not 0 <= row < len(values) for row in obs) or len(val) != len(obs):
            raise ValueError("obs must be Python ints in range, one for each value")
        for row, value in zip(obs, val, strict=True):
            values[row] = _number(value)

    def _get_local(self, name):
        self.read.add(name)
        return self.locals.get(name, "")

    def _set_local(self, name, value):
        if type(value) is not str:
            raise TypeError("a macro's value must be a str")
        if not re.fullmatch(r"\w{1,31}", name):
            raise ValueError(f"{name} is not a valid name for a local")
        self.written.add(name)
        self.locals[name] = value

    def _get_matrix(self, name):
        if name not in self.matrices:
            raise ValueError(f"matrix {name} not found")
        return [list(row) for row in self.matrices[name]]

    def _store_matrix(self, name, val):
        if not name or type(val) is not list or not val:
            raise ValueError("empty input")
        rows = [[_number(value) for value in (row if type(row) is list else [row])] for row in val]
        old = self.matrices.get(name, rows)
        if not rows[0] or len(rows) != len(old) or {len(row) for row in rows} != {len(old[0])}:
            raise ValueError("compatibility error")
        self.matrices[name] = rows

    @staticmethod
    def _printer(lines):
        def show(s, asis=False):
            if type(s) is not str or type(asis) is not bool:
                raise TypeError("s must be a str and asis a bool")
            if not asis and "{" in s:
                raise ValueError("braces would be read as SMCL")
            lines.append(s)

        return show
