"""A released call keeps its numbers, rows and columns, and a released front end keeps working."""

import importlib
import io
import json
import re
import shutil
import subprocess
import tarfile
from pathlib import Path

import pytest
from ado_reader import locals_read, locals_set
from released_calls import CALLS, STATA, plain
from stata_harness import estat, mwreg
from support import REFERENCE, ROOT

RELEASE = "79f3fb1"
RECORDED = json.loads((REFERENCE / f"release-{RELEASE}.json").read_text(encoding="utf-8"))


def assert_same(actual, expected, where="answer"):
    """A dict may gain keys, as e() may in Stata. Nothing else may change."""
    if isinstance(expected, dict):
        for key, item in expected.items():
            assert_same(actual[key], item, f"{where}[{key!r}]")
    elif isinstance(expected, list):
        assert len(actual) == len(expected), where
        for k, item in enumerate(expected):
            assert_same(actual[k], item, f"{where}[{k}]")
    elif isinstance(expected, float):
        # Fits that iterate differ between machines in their last digits.
        assert actual == pytest.approx(expected, rel=1e-6, abs=1e-10), where
    else:
        assert actual == expected, where


@pytest.mark.parametrize("name", RECORDED)
def test_a_released_call_gives_what_it_gave(name, data):
    assert_same(plain(CALLS[name](data)), RECORDED[name])


@pytest.mark.parametrize("changed", [[1.00001, "a"], [1.0, "b"], [1.0, "a", 2], [None, "a"]])
def test_the_comparison_sees_a_change(changed):
    with pytest.raises(AssertionError):
        assert_same(changed, [1.0, "a"])


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    command = ["git", "-C", ROOT, "archive", RELEASE, "r_wrapper", "stata_ado"]
    archive = shutil.which("git") and subprocess.run(command, capture_output=True).stdout
    if not archive:
        pytest.skip(f"needs a clone that has commit {RELEASE}")
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


@pytest.mark.slow
def test_the_released_r_package_gets_the_same_answers(released, run_r, tmp_path):
    run_r("R", "CMD", "INSTALL", "-l", str(tmp_path), str(released / "r_wrapper"))
    printed = run_r("Rscript", str(Path(__file__).with_name("released_calls.R")), str(REFERENCE / "array.csv"))
    assert_same(json.loads(printed), json.loads((REFERENCE / f"release-{RELEASE}-r.json").read_text(encoding="utf-8")))


def test_the_released_ado_finds_all_that_it_calls_and_reads(released, data):
    ado = (released / "stata_ado" / "mwreg_run.ado").read_text(encoding="utf-8")
    calls = re.findall(r"import ([\w.]+) as mwreg_bridge; mwreg_bridge\.(\w+)\(", ado)
    assert [callable(getattr(importlib.import_module(module), name)) for module, name in calls] == [True, True]
    fit = mwreg(data, STATA["subsample"], released=True)
    sessions = [fit.stata, estat(data, fit, "compare").stata]
    written = set().union(*(stata.written for stata in sessions))
    assert locals_read(ado) - locals_set(ado) - written == set()
