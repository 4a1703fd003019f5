"""Static checks on files that nothing here can execute."""

import re

import numpy as np
import pandas as pd
import pytest
from ado_reader import faults, locals_read, locals_set, options_of, statements
from stata_harness import LISTS, estat, mwreg
from support import ROOT

from mwinfer._bridges import PROTOCOL
from mwinfer._bridges.stata import estat as estat_bridge

FOLDER = ROOT / "stata_ado"
PROGRAMS = sorted([*FOLDER.glob("*.ado"), *FOLDER.glob("*.do")])
RUN, HELP, CERTIFY = (
    (FOLDER / name).read_text(encoding="utf-8") for name in ("mwreg_run.ado", "mwreg.sthlp", "mwreg_certify.do")
)


@pytest.fixture(scope="module")
def array():
    """The certification data, from the do-file's own formulas."""
    columns = {"_n": np.arange(1.0, 1201)}
    functions = {name: getattr(np, name) for name in ("floor", "mod", "sin", "cos", "exp")}
    for name, formula in re.findall(r"^generate double (\w+) = (.*)", CERTIFY, re.M):
        columns[name] = eval(formula, functions, columns) * 1.0
    return pd.DataFrame(columns)


@pytest.fixture(scope="module")
def sessions(array):
    fit = mwreg(array, "y x (d = iv) [aweight=w], cluster(g h) absorb(t) subsample(20)")
    counts = mwreg(array, "n x none, family(poisson) exposure(w) cluster(g) small(jackknife)")
    return [fit, estat(array, fit, "compare"), counts]


@pytest.mark.parametrize("path", PROGRAMS, ids=lambda path: path.name)
def test_blocks_and_quotes_balance(path):
    assert faults(path.read_text(encoding="utf-8")) == []


@pytest.mark.parametrize(
    ("sound", "broken"),
    [
        ("\nend\n", "\n"),
        ("    }\n", ""),
        ("`touse'", "`touse"),
        ('"mwreg_p"', '"mwreg_p'),
        ("error 2000", "error (2000"),
    ],
)
def test_the_balance_check_catches_planted_faults(sound, broken):
    assert faults(RUN.replace(sound, broken, 1))


def test_every_local_that_an_ado_reads_is_set(sessions):
    from_python = set().union(*(session.stata.written for session in sessions))
    for path in PROGRAMS:
        for program in re.split(r"^program ", path.read_text(encoding="utf-8"), flags=re.M):
            known = locals_set(program) | (from_python if "mwreg_bridge.run" in program else set())
            assert locals_read(program) - known == set(), path.name
    assert "tuose" in locals_read(RUN.replace("`touse'", "`tuose'", 1)) - locals_set(RUN) - from_python


def test_every_local_and_matrix_that_python_touches_is_the_ados(sessions):
    by_kind, only_in_the_first_release = {f"{kind}_terms" for kind in LISTS}, {"kinds"}
    assert f"foreach kind in {' '.join(LISTS)} {{" in RUN
    assert "local `kind'_terms" in RUN
    for stata in (session.stata for session in sessions):
        assert stata.read - locals_set(RUN) - stata.written <= by_kind | only_in_the_first_release
        unread = {name for name in stata.written - locals_read(RUN) if not name.startswith("macro_")}
        assert unread == set()
        for name in stata.matrices:
            assert f"matrix colnames `{name.removeprefix('__')}'" in RUN


def test_every_result_that_an_ado_reads_is_posted(sessions):
    posted = {name.removesuffix("1") for name in sessions[0].e | sessions[2].e}
    posted |= {"b", "V", "sample", "warning", *re.findall(r"ereturn (?:hidden )?\w+ (\w+)", RUN)}
    for path in FOLDER.glob("*.ado"):
        assert set(re.findall(r"\be\((\w+)", path.read_text(encoding="utf-8"))) - posted == set()


def test_python_lines_compile_and_hold_no_macro():
    lines = [match[1] for line in statements(RUN) if (match := re.match(r"(?:capture )?python: (.*)", line))]
    assert len(lines) == 4
    for line in lines:
        assert not re.search(r"[`$]", line)
        imports, _, call = line.partition("; ")
        compile(line, "ado", "exec")
        namespace = {}
        exec(imports, namespace)
        assert not call or callable(eval(call.removesuffix("()"), namespace))
    assert f"local protocol {PROTOCOL}\n" in RUN


def test_every_option_is_in_the_help_file_and_the_certification():
    for option in options_of(RUN):
        short, rest = re.fullmatch(r"((?:no)?[A-Z]+)([a-z]*)", option).groups()
        assert f"{{opt {short.lower()}{':' * bool(rest)}{rest}" in HELP
        assert re.search(rf"mwreg .*, .*\b{option.lower()}\b", CERTIFY), option
    for action, options in estat_bridge._OPTIONS.items():
        assert f"estat {action}" in CERTIFY
        assert all(
            f"{{opt {option}(" in HELP.partition(f"2}}{{cmd:estat {action}}}")[2].partition("{p_end}")[0]
            for option in options
        )
    assert all(line.count("{") == line.count("}") for line in HELP.splitlines())
    assert "not yet been run in Stata" in HELP


def test_the_package_lists_every_file():
    listed = re.findall(r"^f (\S+)", (FOLDER / "mwreg.pkg").read_text(encoding="utf-8"), re.M)
    assert sorted([*listed, "mwreg.pkg", "stata.toc"]) == sorted(path.name for path in FOLDER.iterdir())
    assert "\np mwreg " in (FOLDER / "stata.toc").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("line", "term", "coef", "error"), re.findall(r"^mwreg (.*)\ncheck (\S+) (\S+) (\S+)", CERTIFY, re.M)
)
def test_the_certification_numbers_are_the_engines(array, line, term, coef, error):
    posted = mwreg(array, line)
    assert [posted.b[term], posted.se[term]] == pytest.approx([float(coef), float(error)], rel=1e-8)


@pytest.mark.parametrize(
    ("line", "term", "df"), re.findall(r"^mwreg (.*)\ncheck .*\ncheck_df (\S+) (\S+)", CERTIFY, re.M)
)
def test_the_certification_df_are_the_engines(array, line, term, df):
    assert mwreg(array, line).dfs[term] == pytest.approx(float(df), rel=1e-8)


def test_the_certification_p_values_are_the_engines(array):
    line, requests = re.search(r"^\* Tests of one coefficient\nmwreg (.*?)\n(.*?)\n\n", CERTIFY, re.M | re.S).groups()
    found = re.findall(r"estat (.*)\nassert reldif\(r\(p\), (\S+)\)", requests)
    assert len(found) == 3
    for request, pvalue in found:
        assert estat(array, mwreg(array, line), request).table.pvalue.item() == pytest.approx(float(pvalue))


def test_the_certification_data_are_separated_where_it_says(array):
    assert mwreg(array, "yes d sure x, family(logit) robust").e["num_separated"] == array.sure.sum() > 0
    assert mwreg(array, "n d x none, family(poisson) robust").e["num_separated"] == array.none.sum() > 0
