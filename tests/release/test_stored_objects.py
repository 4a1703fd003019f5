"""What users stored with a release still opens, whole."""

import pickle

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from answers import assert_same, plain
from calls_of_d65099d import DESIGNS, reopened
from support import MIXED, MODELS, REFERENCE, assert_close

import mwinfer as mw


def test_format_1_pickles_open(data):
    design, stored = pickle.loads((REFERENCE / "format-1.pickle").read_bytes())
    assert design == stored.design == MIXED
    assert_close(stored.tidy(), mw.vcov(MODELS["ols"](data), MIXED).tidy())
    assert stored.clusters == {"h": 24, "g": 30}
    assert "Xu and Yap" in stored.explain()


def test_format_2_pickles_open_and_run_their_tests():
    stored = pickle.loads((REFERENCE / "format-2.pickle").read_bytes())
    assert stored["designs"][0] == list(DESIGNS.values())
    for name, (opened, answers) in stored.items():
        assert_same(plain(reopened(name, opened)), answers, name)
        assert_same(plain(reopened(name, pickle.loads(pickle.dumps(opened)))), answers, name)


def test_pickles_name_nothing_private(data):
    assert b"mwinfer._" not in pickle.dumps(mw.vcov_from_scores(data.y, 1, data, MIXED))


@pytest.mark.skipif(int(pd.__version__.split(".")[0]) < 3, reason="the tables were pickled by pandas 3")
@pytest.mark.parametrize("version", [1, 2])
def test_reports_open_and_print_as_they_did(version):
    stored = pickle.loads((REFERENCE / f"format-{version}-reports.pickle").read_bytes())
    for name, (report, printed) in stored.items():
        assert type(report) is getattr(mw, name.capitalize())
        assert repr(report) == printed
    assert len(stored["comparison"][0].plot().axes) == len(stored["coverage"][0].plot().axes) == 2
    plt.close("all")
