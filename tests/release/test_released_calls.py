"""A released call keeps its numbers, rows and columns, and a released front end keeps working."""

import importlib
import io
import json
import re
import shutil
import subprocess
import tarfile
from pathlib import Path

import calls_of_79f3fb1
import calls_of_d65099d
import pytest
from ado_reader import locals_read, locals_set
from answers import assert_same, plain
from stata_harness import estat, mwreg
from support import REFERENCE, ROOT

RELEASES = {"79f3fb1": calls_of_79f3fb1, "d65099d": calls_of_d65099d}


def recorded(name):
    return json.loads((REFERENCE / f"release-{name}.json").read_text(encoding="utf-8"))


RECORDED = {commit: recorded(commit) for commit in RELEASES}


@pytest.mark.parametrize(("release", "name"), [(commit, name) for commit in RELEASES for name in RECORDED[commit]])
def test_a_released_call_gives_what_it_gave(release, name):
    if name == "other_hosts":
        pytest.importorskip("linearmodels")
    calls = RELEASES[release]
    assert_same(plain(calls.CALLS[name](calls.data())), RECORDED[release][name])


@pytest.mark.parametrize("changed", [[1.00001, "a"], [1.0, "b"], [1.0, "a", 2], [None, "a"]])
def test_the_comparison_sees_a_change(changed):
    with pytest.raises(AssertionError):
        assert_same(changed, [1.0, "a"])


# The only expectations of a release's R suite that may fail, by their test and their message.
MAY_DIFFER = {
    "79f3fb1": [
        # Wording: the warning no longer says "of the weight".
        r"errors and warnings are R conditions: `mw_vcov\(lm\(y ~ I\(g == 1\)",
        # A lifted refusal: a summary with aggregated coefficients is accepted.
        r"fits without usable scores are refused: `mw_vcov\(\.\.\.\)` did not throw",
        # The one break, which docs/r.md lists: a new design is a function, so it does not equal a stored list.
        r"a stored design and matrix open: stored\$design",
    ],
    "d65099d": [],
}


@pytest.fixture(scope="module", params=RELEASES)
def commit(request):
    return request.param


@pytest.fixture(scope="module")
def released(commit, tmp_path_factory):
    command = ["git", "-C", ROOT, "archive", commit, "r_wrapper", "stata_ado"]
    archive = shutil.which("git") and subprocess.run(command, capture_output=True).stdout
    if not archive:
        pytest.skip(f"needs a clone that has commit {commit}")
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("package", [pytest.param("released", marks=pytest.mark.thorough), "today's"])
def test_a_released_r_program_gets_the_same_answers(package, commit, released, run_r, tmp_path):
    run_r("R", "CMD", "INSTALL", "-l", str(tmp_path), str((released if package == "released" else ROOT) / "r_wrapper"))
    printed = run_r("Rscript", str(Path(__file__).with_name(f"calls_of_{commit}.R")), str(REFERENCE / "array.csv"))
    assert_same(json.loads(printed), recorded(f"{commit}-r"))


@pytest.mark.slow
@pytest.mark.thorough
def test_a_releases_own_r_suite_passes_on_todays_package(commit, released, run_r, tmp_path):
    run_r("R", "CMD", "INSTALL", "-l", str(tmp_path), str(ROOT / "r_wrapper"))
    script, suite = Path(__file__).with_name("released_suite.R"), released / "r_wrapper" / "tests" / "testthat"
    report = json.loads(run_r("Rscript", str(script), str(suite)).splitlines()[-1])
    assert report["passed"] > 50
    assert len(report["failed"]) <= len(MAY_DIFFER[commit]), report["failed"]
    for test, message in report["failed"]:
        assert any(re.search(reason, f"{test}: {message}", re.S) for reason in MAY_DIFFER[commit]), (test, message)


def test_the_released_ado_finds_all_that_it_calls_and_reads(commit, released, data):
    ado = (released / "stata_ado" / "mwreg_run.ado").read_text(encoding="utf-8")
    calls = re.findall(r"import ([\w.]+) as mwreg_bridge; mwreg_bridge\.(\w+)\(", ado)
    assert [callable(getattr(importlib.import_module(module), name)) for module, name in calls] == [True, True]
    fit = mwreg(data, calls_of_79f3fb1.STATA["subsample"], released=commit == "79f3fb1")
    sessions = [fit.stata, estat(data, fit, "compare").stata]
    written = set().union(*(stata.written for stata in sessions))
    assert locals_read(ado) - locals_set(ado) - written == set()
