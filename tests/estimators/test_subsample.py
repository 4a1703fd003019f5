import re

import numpy as np
import pandas as pd
import polars as pl
import pyfixest as pf
import pytest
from scipy import linalg
from support import assert_close, each_model, same, sum_over_pairs

import mwinfer as mw
from mwinfer.replicate._chiang_li_sasaki import array, mean_of

each_scheme = pytest.mark.parametrize("scheme", ["bernoulli", "without_replacement", "with_replacement"])


def paper_array(design, rng):
    return array(rng, design, 160)


@pytest.mark.thorough
@pytest.mark.parametrize(("design", "lowest"), [(1, 0.92), (2, 0.93), (3, 0.93), (4, 0.93)])
@pytest.mark.slow
@pytest.mark.usefixtures("unchecked")
def test_coverage_in_the_papers_designs(design, lowest):
    rng, covered, reps = np.random.default_rng(design), 0, 2000
    for seed in range(reps):
        sub = mw.subsample(paper_array(design, rng), "g + h", c=1, seed=seed)
        covered += mean_of(sub.data, sub.vcov).pvalue().item() > 0.05
    assert lowest <= covered / reps <= 0.97


@each_scheme
def test_whole_cells_whatever_the_row_order_or_frame(scheme, data):
    data = data.assign(row=data.index, g="g" + data.g.astype(str))
    sub = mw.subsample(data, "g + h", p=0.5, scheme=scheme, seed=3)
    for other in (data.sample(frac=1, random_state=0), data.astype({"g": "category"}), pl.from_pandas(data)):
        again = mw.subsample(other, "g + h", c=15, scheme=scheme, seed=3).data
        assert type(again) is type(other)
        assert sorted(again["row"]) == sorted(sub.data.row)
    copies = (sub.data.groupby(["g", "h"]).size() / data.groupby(["g", "h"]).size()).dropna()
    assert (copies % 1 == 0).all()
    assert copies.sum() == sub.n_cells
    assert (copies.max() > 1) == (scheme == "with_replacement")
    if scheme != "bernoulli":
        assert sub.n_cells == round(0.5 * data.groupby(["g", "h"]).ngroups)
    assert sorted(mw.subsample(data, "g + h", p=0.5, scheme=scheme, seed=4).data.row) != sorted(sub.data.row)


@each_scheme
def test_cells_are_drawn_evenly_and_independently(scheme):
    g, h = np.divmod(np.arange(100), 10)
    grid = pd.DataFrame({"g": g, "h": h, "cell": np.arange(100)})
    draws = [mw.subsample(grid, "g + h", p=0.4, scheme=scheme, seed=seed).data.cell for seed in range(600)]
    counts = np.array([np.bincount(cells, minlength=100) for cells in draws])
    assert np.abs(counts.mean(axis=0) - 0.4).max() < 0.1
    assert np.abs(np.corrcoef(counts.T) - np.eye(100)).max() < 0.2


def test_an_unseeded_draw_can_be_repeated(data):
    sub = mw.subsample(data, "g + h", p=0.9)
    assert mw.subsample(data, "g + h", p=0.9, seed=sub.seed).data.equals(sub.data)


def test_variance_equals_the_sum_over_pairs_in_any_units(data):
    sub = mw.subsample(data, "g + h", p=0.6, seed=1)
    d, design = sub.data, sub.vcov.replace(small_sample="none")
    influence = d[["y", "z1", "z2", "x2"]].apply(lambda column: column - column.mean()).to_numpy()
    own = sum_over_pairs(influence, same(d.g) & same(d.h))
    values, vectors = linalg.eigh(sum_over_pairs(influence, same(d.g) ^ same(d.h)), own)
    expected = own + own @ vectors @ np.diag(values.clip(0)) @ vectors.T @ own
    assert values.min() < 0 < values.max()
    units = np.diag([1, 1e6, 1e-5, 1])
    assert_close(mw.vcov_from_scores(influence, units, d, design), units @ expected @ units)


@each_model
def test_every_model_type(model, data):
    sub = mw.subsample(data, "g + h", p=0.8, seed=1)
    result = mw.vcov(model(sub.data, vcov=sub.vcov), sub.vcov)
    assert result.label.startswith("Subsample")
    assert (result.se() >= mw.vcov(model(sub.data), mw.Design("g^h", small_sample="none")).se()).all()
    assert any("Demean on the full data" in text for text in result.warnings) == model(data)._has_fixef


def test_m_estimation_and_gmm(data):
    sub = mw.subsample(data, "g + h", p=0.5, seed=1)
    expected = pf.feols("y ~ 1", sub.data, vcov=sub.vcov).tidy()
    assert_close(mw.gmm(lambda b, d: d.y - b[0], [0], sub.data, sub.vcov).tidy(), expected, 1e-5)
    assert_close(mw.mestimate(lambda b, d: (d.y - b[0]) ** 2, [0], sub.data, sub.vcov).tidy(), expected, 1e-5)


@each_scheme
@pytest.mark.parametrize("c", [1e-6, 0.3])
def test_a_thin_subsample_says_which_c_would_do(scheme, c, data):
    with pytest.raises(mw.DesignError, match="too few") as caught:
        mw.subsample(data, "g + h", c=c, scheme=scheme, seed=0)
    advised = float(re.search(r"at least ([\d.]+)\.$", str(caught.value))[1])
    assert mw.subsample(data, "g + h", c=advised, scheme=scheme, seed=0).n_cells >= 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"c": 1, "p": 0.5}, "not both"),
        ({"c": 31}, "at most 30"),
        ({"p": 0}, "positive"),
        ({"scheme": "bernouli"}, "Did you"),
    ],
)
def test_bad_arguments(options, message, data):
    with pytest.raises(mw.DesignError, match=message):
        mw.subsample(data, "g + h", **options)


@pytest.mark.parametrize(("design", "target"), [(2, 0.02), (3, 0.16)])
def test_the_chosen_c_reaches_the_target(design, target):
    rng = np.random.default_rng(0)
    c = mw.choose_subsample(paper_array(design, rng), "g + h", "y ~ 1", se=target, seed=1)
    means = [mw.subsample(paper_array(design, rng), "g + h", c=c, seed=seed).data.y.mean() for seed in range(300)]
    assert np.std(means) == pytest.approx(target, rel=0.15)


def test_an_unreachable_target_is_an_error():
    array = paper_array(3, np.random.default_rng(0))
    with pytest.raises(mw.DesignError, match=r"No `c` reaches.*about 0\.1"):
        mw.choose_subsample(array, "g + h", mean_of, se=0.01, seed=1)
