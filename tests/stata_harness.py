"""Sets up the locals and variables that mwreg_run.ado would, and calls the bridge. It runs no ado code."""

import fnmatch
import itertools
import re
import sys
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pandas as pd
from fake_sfi import MISSING, Stata

from mwinfer._bridges import stata as bridge


class StataFailure(Exception):
    pass


def expand(data, used, word):
    """Terms, values and omit flags, for x, L.x, i.k and their # and ## products."""
    if "##" in word:
        parts = word.split("##")
        return [
            term for w in [*(p.removeprefix("c.") for p in parts), "#".join(parts)] for term in expand(data, used, w)
        ]
    choices = []
    for part in word.split("#"):
        operator, _, name = part.rpartition(".")
        if operator == "i":
            levels = sorted(set(data[name][used]))
            choices.append(
                [(f"{v:.0f}{'b' * (v == levels[0])}.{name}", data[name] == v, v == levels[0]) for v in levels]
            )
        else:
            choices.append([(part, data[name].shift() if operator == "L" else data[name], False)])
    return [
        ("#".join(names), np.prod(values, axis=0) * (not any(bases)), int(any(bases)))
        for names, values, bases in (zip(*choice, strict=True) for choice in itertools.product(*choices))
    ]


def _command_locals(line):
    head, _, options = line.partition(",")
    model, condition, weight, wvar = re.fullmatch(r"(.*?)(?: if (.*?))?(?: \[(\w+)=(\w+)\])?", head.strip()).groups()
    given = dict(re.findall(r"(\w+)(?:\(((?:[^()]|\([^()]*\))*)\))?", options))
    flags = {"constant": "noconstant" * ("noconstant" in given), "keepsingletons": "x" * ("keepsingletons" in given)}
    return {"level": "95", "protocol": "1", **given, **flags, "model": model, "weight": weight or ""}, condition, wvar


def mwreg(data, line, request="", earlier=None, **overrides):
    """`line` is what follows mwreg, with options and weight types spelt in full."""
    stata = Stata(
        {name: values.fillna(MISSING if values.dtype.kind == "f" else "").tolist() for name, values in data.items()}
    )
    before = {name: list(values) for name, values in stata.variables.items()}
    data = data.apply(lambda values: values.where(values < MISSING) if values.dtype.kind == "f" else values)
    local = stata.locals
    given, condition, wvar = _command_locals(line)
    local.update(given, request=request, **overrides)

    def call(step):
        with mock.patch.dict(sys.modules, {"sfi": stata.module}):
            step()
        assert {name: stata.variables[name] for name in before} == before
        if local["rc"] != "0":
            raise StataFailure(f"r({local['rc']}): {' '.join(stata.errors)}")

    def temporary(values):
        name = f"__{len(stata.variables):06d}"
        stata.variables[name] = pd.Series(values, dtype=float).fillna(MISSING).tolist()
        return name

    call(bridge.parse)
    words = " ".join(local[name] for name in ("depvar", "endog", "exog", "instruments"))
    local["basevars"] = " ".join(dict.fromkeys(part.rpartition(".")[2] for part in re.split(r"[ #]+", words.strip())))
    local["attrvars"] = " ".join(name for word in local["attrvars"].split() for name in fnmatch.filter(data, word))
    needed = " ".join([local["basevars"], local["attrvars"], local["idvars"], local.get("over", "")]).split()
    used = data[needed].replace("", None).notna().all(axis=1) & (data.eval(condition) if condition else True)
    for name in re.findall(r"L\.(\w+)", words):
        used &= data[name].shift().notna()
    if wvar:
        used &= data[wvar] > 0
        local["wvar"] = temporary(data[wvar].where(used))
    codes = [data[name].where(used).factorize(sort=True)[0] + 1.0 for name in local["idvars"].split()]
    terms = [
        (*term, kind)
        for kind in ("endog", "exog", "instruments")
        for w in local[kind].split()
        for term in expand(data, used, w)
    ]
    local.update(
        touse=temporary(used),
        yvar=local["depvar"],
        idcodes=" ".join(temporary(np.where(used, code, np.nan)) for code in codes),
        terms=" ".join(term[0] for term in terms),
        columns=" ".join(temporary(term[1]) for term in terms),
        omitted=" ".join(str(term[2]) for term in terms),
        kinds=" ".join(term[3] for term in terms),
        randomseed=str(earlier.e.get("seed", 7) if earlier else 7),
        **{name: f"__{name}" for name in ("b", "V", "V_raw", "table")},
    )
    if earlier:
        stata.matrices.update(__b=[earlier.b.tolist()], __V=earlier.V.to_numpy().tolist())
    call(bridge.run)
    return _report(stata) if request else _posted(stata, line)


def estat(data, earlier, request):
    return mwreg(data, earlier.line, request, earlier)


def _report(stata):
    table = pd.DataFrame(
        stata.matrices["__table"], stata.locals["row_names"].split(), stata.locals["column_names"].split()
    )
    return SimpleNamespace(table=table, text="\n".join(stata.output), stata=stata)


def _posted(stata, line):
    local, names = stata.locals, stata.locals["names"].split()
    (coef,) = stata.matrices["__b"]
    matrix = pd.DataFrame(stata.matrices["__V"], names, names)
    assert np.allclose(matrix, matrix.T, rtol=1e-15, atol=0)
    values = (np.nan if value == "." else float(value) for value in local["scalar_values"].split())
    e = dict(zip(local["scalar_names"].split(), values, strict=True))
    e |= {name: local[f"macro_{name}"] for name in local["macro_names"].split()}
    e |= {"N": int(local["n_obs"]), "df_r": int(local["df_r"])}
    sample, se = np.array(stata.variables[local["touse"]], bool), pd.Series(np.sqrt(np.diag(matrix)), names)
    return SimpleNamespace(b=pd.Series(coef, names), V=matrix, se=se, e=e, sample=sample, line=line, stata=stata)
