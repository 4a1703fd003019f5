"""What of a call's answer is recorded, and how it is compared."""

import numpy as np
import pandas as pd
import pytest

# Wording may improve between releases.
PROSE = ("finding", "remedy", "note", "explanation")


def result(found):
    return {
        "tidy": found.tidy(),
        "matrix": found.matrix,
        "raw": np.diag(found.raw),
        "about": [found.df, found.label, found.n_obs, found.clusters, repr(found.design)],
    }


def plain(value):
    """As JSON would hold it, with each table's labels in their order."""
    if isinstance(value, pd.Series):
        value = value.to_frame()
    if isinstance(value, pd.DataFrame):
        columns = [[str(name), None if name in PROSE else plain(list(values))] for name, values in value.items()]
        return [list(map(str, value.index)), *columns]
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return (float(f"{value:.12g}") if np.isfinite(value) else None) if isinstance(value, float) else value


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
