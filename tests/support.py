"""Data and independent computations that several test files share."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest

import mwinfer as mw

ROOT = Path(__file__).parent.parent
REFERENCE = Path(__file__).parent / "reference"
CASES = [json.loads(line) for line in (REFERENCE / "cases.jsonl").read_text(encoding="utf-8").splitlines()]
each_case = pytest.mark.parametrize("case", CASES, ids=[f"{c['name']}: {c['formula']}" for c in CASES])
LEAVE_OUT = [json.loads(line) for line in (REFERENCE / "leave-out.jsonl").read_text(encoding="utf-8").splitlines()]
each_leave_out_case = pytest.mark.parametrize(
    "case", LEAVE_OUT, ids=[f"{c['name']}: {c['formula']}, {c['design']['small_sample']}" for c in LEAVE_OUT]
)
each_step = pytest.mark.parametrize("name", ["jackknife", "cr2"])

TWO_WAY = mw.Design(["g", "h"])
MIXED = mw.Design(assignment="h", sampling={"g": 0.4}, attributes=["z1", "z2"], population=0.3)


def reference_array():
    return pd.read_csv(REFERENCE / "array.csv")


def panel():
    """The reference array, with outcomes and an instrument for the other model types."""
    data, rng = reference_array(), np.random.default_rng(1)
    index = 0.5 * data.x1 + 0.3 * data.x2 + 0.2 * data.z1
    data["binary"] = (index + rng.normal(size=len(data)) > 0.3).astype(int)
    data["count"] = rng.poisson(np.exp(index))
    data["instrument"] = data.x1 + rng.normal(size=len(data)) / 2
    data["other_instrument"] = data.x1 + rng.normal(size=len(data))
    data["kind"] = rng.choice(["a", "b", "c"], len(data))
    return data


MODELS = {
    "ols": lambda d, **k: pf.feols("y ~ x1 + x2", d, **k),
    "fixed effects": lambda d, **k: pf.feols("y ~ x1 + x2 | t + region", d, **k),
    "aweights": lambda d, **k: pf.feols("y ~ x1 + x2 | t", d, weights="w", **k),
    "fweights": lambda d, **k: pf.feols("y ~ x1 + x2", d, weights="w", weights_type="fweights", **k),
    "iv": lambda d, **k: pf.feols("y ~ x2 | t | x1 ~ instrument + other_instrument", d, weights="w", **k),
    "poisson": lambda d, **k: pf.fepois("count ~ x1 + x2 | t", d, iwls_tol=1e-12, **k),
    "logit": lambda d, **k: pf.feglm("binary ~ x1 + x2", d, "logit", iwls_tol=1e-12, **k),
    "probit": lambda d, **k: pf.feglm("binary ~ x1 + x2 | t", d, "probit", iwls_tol=1e-12, **k),
}
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS.keys())


def assert_close(actual, expected, rtol=1e-8):
    """Matrices are compared on the scale of their diagonal, so a near-zero covariance is no false alarm."""
    actual, expected = np.asarray(actual, float), np.asarray(expected, float)
    assert actual.shape == expected.shape
    if expected.ndim == 2 and expected.shape[0] == expected.shape[1]:
        scale = np.sqrt(np.abs(np.outer(np.diag(expected), np.diag(expected))))
        np.testing.assert_allclose(actual / scale, expected / scale, atol=rtol, rtol=rtol, equal_nan=False)
    else:
        np.testing.assert_allclose(actual, expected, rtol=rtol, atol=1e-14, equal_nan=False)


def same(labels):
    labels = np.asarray(labels)
    return labels[:, None] == labels[None, :]


def sum_over_pairs(influence, weights):
    return np.einsum("ij,ia,jb->ab", weights.astype(float), influence, influence, optimize=True)


def two_way_by_pairs(influence, data):
    return sum_over_pairs(influence, same(data.g) * 1 + same(data.h))


def r_has(*packages):
    loads = ";".join(f"library({package})" for package in packages)
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(["Rscript", "-e", loads], capture_output=True).returncode
    )


PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
