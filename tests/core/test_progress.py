"""A slow variance shows its progress where someone is watching, and nowhere else."""

import io

import numpy as np
import pyfixest as pf
import pytest
from stata_harness import mwreg
from support import MODELS, TWO_WAY

import mwinfer as mw
from mwinfer import _progress

JACKKNIFE = mw.Design("g", small_sample="jackknife")


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(monkeypatch, call, delay=0, stream=Terminal):
    monkeypatch.setattr(_progress, "DELAY", delay)
    monkeypatch.setattr("sys.stderr", screen := stream())
    call()
    return screen.getvalue()


@pytest.mark.parametrize("design", [TWO_WAY, JACKKNIFE], ids=repr)
def test_only_a_slow_variance_in_a_terminal_shows_anything(design, data, monkeypatch):
    fit = MODELS["ols"](data)
    for call in (lambda: mw.vcov(fit, design), lambda: pf.feols("y ~ x1", data, vcov=design)):
        assert "Variance: 0 s" in shown(monkeypatch, call)
        assert not shown(monkeypatch, call, delay=1000)
        assert not shown(monkeypatch, call, stream=io.StringIO)


def test_every_long_loop_reports(data, monkeypatch):
    monkeypatch.setattr(_progress, "DELAY", 0)
    fit = pf.feols("y ~ x1 + x2 | t", data.assign(lat=np.linspace(0, 50, len(data)), lon=0.0))
    for design, expected in [
        (JACKKNIFE, {"Variance by g", "Degrees of freedom", "Checks for warnings"}),
        (mw.Design("space(lat, lon, 50)"), {"Variance by space(lat, lon, 50)"}),
    ]:
        reports = []
        with _progress.reporting_to(reports.append, 0):
            mw.vcov(fit, design)
        assert expected <= {text.split(":")[0] for text in reports if "% of this step" in text or "by g" in text}


def test_draws_without_a_bar_stay_silent(data, monkeypatch):
    reports, fit = [], MODELS["ols"](data)
    monkeypatch.setattr(_progress, "DELAY", 0)
    with _progress.reporting_to(reports.append, 0), _progress.counting(False, 1, ""):
        mw.vcov(fit, JACKKNIFE)
    assert not reports


def test_stata_gets_a_line(data, monkeypatch):
    monkeypatch.setattr(_progress, "DELAY", 0)
    stata = mwreg(data[["y", "x1", "g"]], "y x1, design(assignment(g)) small(jackknife)").stata
    assert sum(line.startswith("Variance") for line in stata.output) == 1
