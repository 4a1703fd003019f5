import os

import hypothesis
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
hypothesis.settings.register_profile("quick", max_examples=60, deadline=None, derandomize=True, database=None)
hypothesis.settings.load_profile("quick")


@pytest.fixture
def data():
    from support import panel

    return panel()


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
