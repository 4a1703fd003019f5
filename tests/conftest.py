import os
import subprocess
import sys

import hypothesis
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
# The test data are small, and parallel workers would fight over the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
hypothesis.settings.register_profile("quick", max_examples=60, deadline=None, derandomize=True, database=None)
hypothesis.settings.load_profile("quick")


@pytest.fixture
def data():
    from support import panel

    return panel()


@pytest.fixture
def unchecked(monkeypatch):
    """For a simulation that reads no warning. The checks would take a third of its time."""
    monkeypatch.setattr("mwinfer._warnings.catalogue.findings", lambda *_: [])


@pytest.fixture(scope="session")
def r():
    """R through rpy2, with sandwich loaded."""
    from support import r_has

    if not r_has("sandwich"):
        pytest.skip("needs R with the sandwich package")
    # rpy2 sets LD_LIBRARY_PATH, under which a Python started by a later test can load the wrong libpython.
    library_path = os.environ.get("LD_LIBRARY_PATH", "")
    robjects = pytest.importorskip("rpy2.robjects", reason="needs rpy2: pip install '.[test-r]'")
    os.environ["LD_LIBRARY_PATH"] = library_path
    robjects.r("library(sandwich)")
    return robjects.r


@pytest.fixture(scope="session")
def petersen(r):
    import numpy as np
    import pandas as pd

    r("data(PetersenCL)")
    return pd.DataFrame({name: np.array(r(f"as.numeric(PetersenCL${name})")) for name in ["firm", "year", "x", "y"]})


@pytest.fixture
def run_r(tmp_path):
    """Runs a command with `tmp_path` as an R library, and this Python as the engine."""
    from support import REFERENCE, r_has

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
        "_R_CHECK_CRAN_INCOMING_REMOTE_": "false",
        "_R_CHECK_SYSTEM_CLOCK_": "false",
        # The first example starts Python, which on a busy machine would make this a timed test.
        "_R_CHECK_EXAMPLE_TIMING_THRESHOLD_": "600",
        # An empty local repository, so that the check does not try to reach CRAN.
        "R_PROFILE_USER": str(tmp_path / "profile.R"),
    }
    (tmp_path / "src" / "contrib").mkdir(parents=True)
    (tmp_path / "src" / "contrib" / "PACKAGES").touch()
    (tmp_path / "profile.R").write_text(f'options(repos = c(CRAN = "{tmp_path.as_uri()}"))\n', encoding="utf-8")

    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, encoding="utf-8")
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run
