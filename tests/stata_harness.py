"""Sets up the locals and variables that mwreg_run.ado would, and calls the bridge. It runs no ado code."""

import fnmatch
import itertools
import re
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pandas as pd
from ado_reader import keeps_r_until
from fake_sfi import MISSING, Stata

from mwinfer._bridges import stata as bridge


class StataFailure(Exception):
    pass


RUN = (Path(__file__).parents[1] / "stata_ado" / "mwreg_run.ado").read_text(encoding="utf-8")
LISTS = ("endog", "exog", "instruments")
NEW_FLAGS = {"header": "noheader", "table": "notable", "noabsorb": "noabsorb", "robust": "robust", "irr": "irr"}


def unabbreviated(data, name):
    found = [name] if name in data else fnmatch.filter(data, name if "*" in name else f"{name}*")
    if not found:
        raise StataFailure(f"r(111): variable {name} not found")
    return found


def products(data, text):
    """Each term of a list as its (operator, variable) parts, with ## and parentheses written out."""
    text = re.sub(r"(\w+\.)?\(([^()]*)\)", lambda m: " ".join((m[1] or "") + w for w in m[2].split()), text)
    for word in text.split():
        parts = [part.rpartition(".") for part in re.split("#+", word)]
        for chosen in itertools.product(*([(op, v) for v in unabbreviated(data, name)] for op, _, name in parts)):
            if "##" in word:
                yield from (((op.replace("c", ""), name),) for op, name in chosen)
            yield chosen


def operated(data, operator, name):
    return {"L": data[name].shift, "D": data[name].diff}.get(operator, data[name].copy)()


def expand(data, used, text):
    """Terms, values and omit flags. As in Stata, a base level is omitted only if the lower term is listed too."""
    listed = list(dict.fromkeys(products(data, text)))
    present = {frozenset(name for _, name in parts) for parts in listed} | {frozenset()}
    for parts in listed:
        choices = []
        for operator, name in parts:
            if operator == "i":
                levels, spare = sorted(set(data[name][used])), frozenset(v for _, v in parts) - {name} in present
                choices.append(
                    [
                        (f"{v:.0f}{'b' * (v == levels[0])}.{name}", data[name] == v, spare and v == levels[0])
                        for v in levels
                    ]
                )
            else:
                values = data[name] == int(operator) if operator.isdigit() else operated(data, operator, name)
                choices.append([(f"{operator}.{name}".lstrip("."), values, False)])
        for names, values, bases in (zip(*choice, strict=True) for choice in itertools.product(*choices)):
            yield "#".join(names), np.prod(values, axis=0) * (not any(bases)), int(any(bases))


def _command_locals(line):
    head, _, options = line.partition(",")
    model, condition, weight, wvar = re.fullmatch(r"(.*?)(?: if (.*?))?(?: \[(\w+)=(.+)\])?", head.strip()).groups()
    given = dict(re.findall(r"(\w+)(?:\(((?:[^()]|\((?:[^()]|\([^()]*\))*\))*)\))?", options))
    switches = {"constant": "noconstant", "keepsingletons": "keepsingletons", **NEW_FLAGS}
    flags = {name: typed * (typed in given) for name, typed in switches.items()}
    return {"level": "95", "protocol": "1", **given, **flags, "model": model, "weight": weight or ""}, condition, wvar


def _frozen(expression, r):
    """A missing number is larger than any other."""
    return re.sub(r"\br\((\w+)\)", lambda found: repr(float(r.get(found[1], np.inf))), expression)


def _marked(data, condition, weight, r, request, earlier, run):
    """The rows, the stored condition and weight, and whether the rows are e(sample), as the ado's text `run` has it."""
    condition = _frozen(condition or "", r if keeps_r_until(run, "marksample") else {})
    weight = _frozen(weight or "", r if keeps_r_until(run, "quietly generate double `wvar'") else {})
    refit = False
    if request and not earlier.setting["released"] and 'local if "if e(sample)"' in run:
        refit = earlier.sample.any() and earlier.stata.locals["refit_by"] == "sample"
        condition, weight = "e(sample)" if refit else earlier.condition, earlier.wexp
    sample = pd.Series(earlier.sample, earlier.marked.index).reindex(data.index, fill_value=False) if earlier else False
    rows = data.assign(e_sample=sample).eval(condition.replace("e(sample)", "e_sample")) if condition else True
    return rows, condition, weight, refit


def mwreg(
    data, line, request="", earlier=None, released=False, formats=None, labels=None, r=None, run=RUN, **overrides
):
    """`line` is what follows mwreg, with options and weight types spelt in full.

    With `released`, the locals are those of the first release's ado. `formats` and `labels` are by variable.
    `r` holds the scalars in r(), and `earlier` what is in e().
    """
    stata = Stata(
        {name: values.fillna(MISSING if values.dtype.kind == "f" else "").tolist() for name, values in data.items()}
    )
    before = {name: list(values) for name, values in stata.variables.items()}
    data = data.apply(lambda values: values.where(values < MISSING) if values.dtype.kind == "f" else values)
    local = stata.locals
    given, condition, wvar = _command_locals(line)
    local.update(given, request=request, **overrides)
    if not released:
        local.update(allvars=" ".join(data), fitvars=earlier.e.get("variables", "") if earlier else "")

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
    outcome, *leading = (parts[0] for parts in products(data, local["depvar"]))
    local["depvar"], *leading = (".".join(part).lstrip(".") for part in (outcome, *leading))
    local["exog"] = " ".join([*leading, local["exog"]]).strip()
    together = " ".join(local[kind] for kind in LISTS)
    parts = [outcome, *itertools.chain(*products(data, together))]
    local["basevars"] = " ".join(dict.fromkeys(name for _, name in parts))
    local["attrvars"] = " ".join(name for word in local["attrvars"].split() for name in unabbreviated(data, word))
    needed = " ".join(local.get(name, "") for name in ("attrvars", "idvars", "over", "offset", "exposure")).split()
    for name in set(needed) - set(data):
        raise StataFailure(f"r(111): variable {name} not found")
    chosen, condition, wvar, refit = _marked(data, condition, wvar, r or {}, request, earlier, run)
    used = data[needed].replace("", None).notna().all(axis=1) & chosen
    for part in parts:
        used &= operated(data, *part).notna()
    if wvar:
        used &= (data.eval(wvar) > 0) & np.isfinite(data.eval(wvar))
        local["wvar"] = temporary(data.eval(wvar).where(used))
    ids = local["idvars"].split()
    codes = [data[name].where(used).factorize(sort=True)[0] + 1.0 for name in ids]
    # The stored terms are those of the rows that were first marked.
    marked = earlier.marked.reindex(data.index, fill_value=False) if refit else used
    apart = {kind: list(expand(data, marked, local[kind])) for kind in LISTS}
    terms = list(itertools.chain(*apart.values()) if released else expand(data, marked, together))
    local.update(
        touse=temporary(used),
        yvar=temporary(operated(data, *outcome)) if outcome[0] else outcome[1],
        idcodes=" ".join(temporary(np.where(used, code, np.nan)) for code in codes),
        terms=" ".join(term[0] for term in terms),
        columns=" ".join(name if name in data else temporary(values) for name, values, _ in terms),
        omitted=" ".join(str(term[2]) for term in terms),
        randomseed=str(earlier.e.get("seed", 7) if earlier else 7),
        **{name: f"__{name}" for name in ("b", "V", "V_raw")},
    )
    if released:
        local.update(table="__answer", kinds=" ".join(kind for kind in LISTS for _ in apart[kind]))
    else:
        local.update({f"{kind}_terms": " ".join(term[0] for term in apart[kind]) for kind in LISTS if local["endog"]})
        local.update(
            answer=temporary([np.nan] * len(data)) if request == "predict" else "__answer" * bool(request),
            dfs="__dfs",
            refit=str(int(refit)) * bool(request),
            idformats=" ".join((formats or {}).get(name, "%9.0") for name in ids),
            idlabels=" ".join((labels or {}).get(name, ".") for name in ids),
        )
    if request:
        stata.matrices.update(__b=[earlier.b.tolist()], __V=earlier.V.to_numpy().tolist())
    call(bridge.run)
    if request == "predict":
        return pd.Series(stata.variables[local["answer"]]).where(lambda values: values < MISSING)
    if request:
        return _report(stata)
    posted = _posted(stata, line, released=released, formats=formats, labels=labels, run=run)
    return SimpleNamespace(**vars(posted), condition=condition, wexp=wvar, marked=used)


def estat(data, earlier, request):
    """With the request "predict", the absorbed effects."""
    return mwreg(data, earlier.line, request, earlier, **earlier.setting)


def _report(stata):
    table = pd.DataFrame(
        stata.matrices["__answer"], stata.locals["row_names"].split(), stata.locals["column_names"].split()
    )
    return SimpleNamespace(table=table, text="\n".join(stata.output), stata=stata)


def _posted(stata, line, **setting):
    local, names = stata.locals, stata.locals["names"].split()
    (coef,) = stata.matrices["__b"]
    matrix = pd.DataFrame(stata.matrices["__V"], names, names)
    assert np.allclose(matrix, matrix.T, rtol=1e-15, atol=0)
    values = (np.nan if value == "." else float(value) for value in local["scalar_values"].split())
    e = dict(zip(local["scalar_names"].split(), values, strict=True))
    e |= {name: local[f"macro_{name}"] for name in local["macro_names"].split()}
    e |= {"N": int(local["n_obs"]), "df_r": int(local["df_r"])}
    sample, se = np.array(stata.variables[local["touse"]], bool), pd.Series(np.sqrt(np.diag(matrix)), names)
    dfs = pd.Series(stata.matrices["__dfs"][0], names) if local["own_dfs"] == "1" else None
    return SimpleNamespace(
        b=pd.Series(coef, names), V=matrix, se=se, dfs=dfs, e=e, sample=sample, line=line, stata=stata, setting=setting
    )
