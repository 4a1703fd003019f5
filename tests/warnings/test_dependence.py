"""A plain design names pair() or time() where the data call for them, and not otherwise."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import mwinfer as mw


def named(data, scores, kind, assignment="a + b"):
    design = mw.Design(assignment=assignment)
    result = mw.vcov_from_scores((scores - scores.mean())[:, None], np.eye(1), data, design)
    return [text for text in result.warnings if f"Use '{kind}(" in text or f"use '{kind}(" in text]


def grid(n_a, n_b):
    return pd.DataFrame(dict(zip("ab", np.divmod(np.arange(n_a * n_b), n_b), strict=True)))


def test_shared_names_are_two_sides():
    rng, data = np.random.default_rng(0), grid(15, 15)
    countries = np.array([f"{letter}land" for letter in "ABCDEFGHIJKLMNO"])
    data = data.assign(a=countries[data.a], b=countries[data.b])
    assert "Use 'pair(a, b)'" in named(data, rng.normal(size=len(data)), "pair")[0]
    assert not named(data, rng.normal(size=len(data)), "pair", "pair(a, b)")


def test_shared_numbers_are_two_sides_if_they_never_meet_or_share_their_errors():
    rng, data = np.random.default_rng(0), grid(60, 60)
    apart, shocks = data[data.a != data.b], rng.normal(size=60)
    assert named(apart, rng.normal(size=len(apart)), "pair")
    assert named(data, shocks[data.a] + shocks[data.b] + rng.normal(size=len(data)), "pair")


QUARTERS = pd.period_range("2000", periods=80, freq="Q")


@pytest.mark.parametrize("labels", [np.arange(1930, 2010), QUARTERS, QUARTERS.to_timestamp(), QUARTERS.astype(str)])
def test_persistent_years_are_a_time(labels):
    rng, data = np.random.default_rng(0), grid(20, 80).sample(frac=1, random_state=0)
    scores = signal.lfilter([1], [1, -0.8], rng.normal(size=80))[data.b] + rng.normal(size=len(data))
    assert "use 'time(b)'" in named(data.assign(b=labels[data.b]), scores, "time")[0]
    assert not named(data, scores, "time", "a + time(b)")


@pytest.mark.parametrize("shape", [(12, 12), (30, 30), (50, 20), (15, 100)])
def test_ordinary_integer_ids_draw_neither_warning(shape):
    """Each firm's own errors persist, which clustering on firms already covers."""
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(100):
        data = grid(*shape)
        own = signal.lfilter([1], [1, -0.7], rng.normal(size=shape)).ravel()
        scores = own + rng.normal(size=shape[0])[data.a] + rng.normal(size=shape[1])[data.b] * rng.integers(2)
        kept = rng.random(len(data)) < 0.8
        alarms += sum(bool(named(data[kept], scores[kept], kind)) for kind in ("pair", "time"))
    assert alarms <= 2
