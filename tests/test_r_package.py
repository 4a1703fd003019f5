"""R CMD check, which runs the package's testthat suite against this Python; and the manual's R examples."""

import os
import re
import subprocess
import sys

import pytest
from support import REFERENCE, ROOT, r_has
from test_docs import PAGES, examples


@pytest.fixture
def run_r(tmp_path):
    if not r_has("jsonlite", "reticulate", "sandwich", "testthat", "withr"):
        pytest.skip("needs R with jsonlite, reticulate, sandwich, testthat and withr")
    environment = {
        **os.environ,
        "LANG": "C.UTF-8",
        "R_LIBS": os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("R_LIBS")])),
        "RETICULATE_PYTHON": sys.executable,
        "MWINFER_REFERENCE": str(REFERENCE),
        "MWINFER_REQUIRE_ENGINE": "true",
        "_R_CHECK_FORCE_SUGGESTS_": "false",
        # An empty local repository, so that the check does not try to reach CRAN.
        "R_PROFILE_USER": str(tmp_path / "profile.R"),
    }
    (tmp_path / "src" / "contrib").mkdir(parents=True)
    (tmp_path / "src" / "contrib" / "PACKAGES").touch()
    (tmp_path / "profile.R").write_text(f'options(repos = c(CRAN = "{tmp_path.as_uri()}"))\n')

    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


def test_r_cmd_check(run_r, tmp_path):
    run_r("R", "CMD", "build", str(ROOT / "r_wrapper"))
    report = run_r("R", "CMD", "check", "--no-manual", str(next(tmp_path.glob("mwinfer_*.tar.gz"))))
    assert not re.search("ERROR|WARNING", report), report
    tests = (tmp_path / "mwinfer.Rcheck" / "tests" / "testthat.Rout").read_text()
    summary = re.search(r"\[ FAIL 0 .* PASS [1-9]\d+ \]", tests)
    assert summary, tests
    print(summary[0], report.splitlines()[-2:])


@pytest.mark.parametrize("with_fixest", [False, True])
def test_r_examples(with_fixest, run_r, tmp_path):
    if with_fixest and not r_has("fixest"):
        pytest.skip("needs R's fixest")
    code = [block for page in PAGES for block in examples(page, "r") if with_fixest or "fixest" not in block]
    (tmp_path / "examples.R").write_text("\n".join(code))
    run_r("R", "CMD", "INSTALL", "-l", str(tmp_path), str(ROOT / "r_wrapper"))
    assert "Design: firm (500, assigned)" in run_r("Rscript", "examples.R")
