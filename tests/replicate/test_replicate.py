"""A small seeded slice of the replications supports the papers' conclusions."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import mwinfer as mw
from mwinfer.replicate import _chiang_li_sasaki, _coverage_map
from mwinfer.replicate.__main__ import TABLES
from mwinfer.replicate._simulation import Table, run, summarise

pytestmark = [pytest.mark.slow, pytest.mark.thorough]


def replicate(name, reps, keep=lambda figure: True):
    table = Table("", list(filter(keep, TABLES[name].figures)))
    return summarise({name: table}, run([table], reps, seed=1, jobs=1)).set_index(["column", "row"])["ours"]


@pytest.mark.usefixtures("unchecked")
def test_shrinkage_tightens_and_still_covers():
    ours = replicate("xy3", 60, lambda figure: figure.column == "two-way, APE")["two-way, APE"]
    assert ours["coverage, EHW"] < 0.85 < 0.93 < ours["coverage, CGM2 adj"]
    assert ours["s.e., CGM2 adj"] < 0.75 * ours["s.e., CGM"]
    assert ours["s.e., CGM2 adj"] == pytest.approx(0.0437, rel=0.1)


@pytest.mark.usefixtures("unchecked")
def test_each_regressor_needs_only_its_own_dimension():
    ours = replicate("xy4", 150)
    assert ours["design 1, Xg", "s.e., our default"] < 0.8 * ours["design 1, Xg", "s.e., two-way"]
    assert ours["design 1, Xg", "coverage, our default"] > 0.9
    assert ours["design 2, Xg", "coverage, H"] < 0.5


@pytest.mark.usefixtures("unchecked")
def test_triple_differences_need_both_dimensions_only_if_both_are_assigned():
    ours = replicate("xy5", 50)
    assert ours["Dg and Dh stochastic", "coverage, H"] < 0.88 < ours["Dg and Dh stochastic", "coverage, two-way 2"]
    assert ours["Dh stochastic", "s.e., two-way 2"] > 1.5 * ours["Dh stochastic", "s.e., H"]


@pytest.mark.usefixtures("unchecked")
def test_cgm_can_be_too_small():
    ours = replicate("xy8", 1000)[:, "coverage"]
    assert ours["CGM"] < 0.935 < 0.95 < ours["CGM2"]


@pytest.mark.usefixtures("unchecked")
def test_sampling_and_assignment_both_matter():
    ours = replicate("yap1", 150, lambda figure: figure.row[:2] in ("D3", "D7"))
    assert max(ours["G", "D3 coverage"], ours["H", "D3 coverage"]) < 0.92 < ours["CGM", "D3 coverage"]
    assert ours["our default", "D7 variance"] < ours["CGM", "D7 variance"] / 4


@pytest.mark.usefixtures("unchecked")
def test_subsampling_mends_the_degenerate_case():
    ours = replicate("cls7", 300, lambda figure: figure.row.endswith("N = 80"))
    assert ours["0-way", "design 1, N = 80"] < 0.3
    assert ours["p = 1 as printed", "design 2, N = 80"] > 0.99
    assert 0.92 < ours["c = 1, our default", "design 2, N = 80"] < 0.98


def test_the_printed_sums_count_each_cell_three_times():
    """On the estimation subsample and with no dependence, the paper's variance is three times the truth."""
    rng, ratios = np.random.default_rng(0), []
    for seed in range(50):
        sub = mw.subsample(_chiang_li_sasaki.array(rng, 2, 160), "g + h", c=1, seed=seed)
        sums = [
            _chiang_li_sasaki.mean_of(sub.data, mw.Design(d, small_sample="none")).se().item() ** 2
            for d in ("g", "h", None)
        ]
        ratios.append(sum(sums) / (0.2 / sub.n_cells))
    assert np.mean(ratios) == pytest.approx(3, abs=0.2)


def test_vcov_warns_where_the_map_undercovers():
    shown = ("10, balanced", "50, balanced", "20, unbalanced")
    ours = replicate("map", 400, lambda figure: figure.row.endswith(": one-way assignment") and figure.column in shown)
    for column in ("10, balanced", "20, unbalanced"):
        assert ours[column, "coverage: one-way assignment"] < 0.93
        assert ours[column, "warned: one-way assignment"] > 0.95
        assert ours[column, "jackknife: one-way assignment"] > 0.925
    assert ours["50, balanced", "width: one-way assignment"] < 1.1
    assert ours["50, balanced", "coverage: one-way assignment"] > 0.92
    assert ours["50, balanced", "warned: one-way assignment"] == 0


@pytest.mark.parametrize("study", ["pairs", "3 treated states", "a dozen controls", "Poisson"])
def test_the_jackknife_covers_where_the_default_does_not(study):
    ours = replicate("map", 300, lambda figure: figure.row.endswith(f": {study}") and figure.column == "50, unbalanced")
    default, jackknife = (ours["50, unbalanced", f"{block}: {study}"] for block in ("coverage", "jackknife"))
    # The target is 93%, and 300 draws have an error of 1.5 points.
    assert default < min(0.93, jackknife)
    assert jackknife > 0.93 - 0.015
    assert ours["50, unbalanced", f"warned: {study}"] > 0.9


@pytest.mark.parametrize("study", ["time, 25 periods, persistence 0.5", "pair, 20 members", "space, 1,000 km square"])
@pytest.mark.usefixtures("unchecked")
def test_each_kind_covers_where_a_plain_design_does_not(study):
    ours = replicate("kinds", 300, lambda figure: figure.row == study)[:, study]
    assert ours["plain design"] < 0.9 < min(ours["this design"], ours["shrunk"]) - 0.02
    assert ours["width over unshrunk"] < 0.8


@pytest.mark.usefixtures("unchecked")
def test_strata_tighten_a_survey_and_still_cover():
    study = "strata, 10 sampled, known shares"
    ours = replicate("kinds", 400, lambda figure: figure.row == study)[:, study]
    assert ours["width over plain"] < 0.8 < 0.92 < ours["this design"] < 0.97


def test_every_design_of_the_map_runs_and_is_drawn():
    table = _coverage_map.TABLE
    figure = _coverage_map.plot(summarise({"map": table}, run([table], 2, seed=1, jobs=1)))
    assert sum(len(axis.texts) for axis in figure.axes) == len(table.figures) * 3 / 4


def test_the_command_gives_the_same_figures_on_one_core_and_two(tmp_path):
    def command(*arguments):
        return subprocess.run(
            [sys.executable, "-X", "utf8", "-m", "mwinfer.replicate", *arguments], capture_output=True, encoding="utf-8"
        )

    one, two = (command("xy8", "xy4", "--reps", "45", "--jobs", jobs, "--csv", tmp_path / jobs) for jobs in "12")
    assert one.returncode == 0, one.stderr
    assert one.stdout == two.stdout
    assert pd.read_csv(tmp_path / "1").equals(pd.read_csv(tmp_path / "2"))
    assert "(0.916)" in one.stdout
    assert one.stderr == ""
    assert "Did you mean 'yap1'" in command("yap").stderr
