"""A first stage that is too weak, under the design, for the usual interval.

The statistic is the effective F: the fitted regressor's sum of squares, over what noise alone would give it. With
one instrument that is the first stage's Wald statistic. Several endogenous regressors are each taken net of the others.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy import linalg

from ..._engine.analysis import Analysis
from ..._errors import DesignError
from ..case import Case, Instrumented
from ..finding import Finding

# F must reach 10, and (40 + 15 K) r^2 for K instruments and a correlation r between the two stages' errors. With normal
# estimates, under 7% of intervals then miss in silence. An F of 10 alone leaves 10%, and 31% with 20 instruments.
_LEAST_F, _BASE, _FOR_EACH_INSTRUMENT = 10, 40, 15
# No small-sample step is worth its cost where the plain F is this many times what is needed.
_AMPLE = 10


def check(case: Case) -> Iterator[Finding]:
    # A host may fail to give the instruments, and a first stage may have too few clusters for its own variance.
    with suppress(DesignError):
        stages = case.data.instrumented()
        yield from _weak(stages) if stages else ()


def _weak(stages: Instrumented) -> Iterator[Finding]:
    statistic = "F" if len(stages.slopes) == 1 else "effective F"
    remedy = "Use `mw.score_test`, which stays valid" + ", but takes one endogenous regressor" * (len(stages.names) > 1)
    for k, name in enumerate(stages.names):
        strength, needed = _strength(stages, k)
        if strength < needed:
            yield Finding(
                "weak-instrument",
                f"The first stage of '{name}' is weak: under this design its {statistic} is {strength:.1f}, and the "
                f"usual interval needs about {needed:.0f} here.",
                f"{remedy}.",
                coefficient=name,
                value=strength,
            )


def _strength(stages: Instrumented, k: int) -> tuple[float, float]:
    """F, and the F that is needed."""
    slopes, others = stages.slopes, np.delete(stages.slopes, k, axis=1)
    weights = np.insert(-np.linalg.lstsq(others, slopes[:, k], rcond=None)[0], k, 1)
    # The instruments that the other endogenous regressors leave over.
    spare = linalg.null_space(others.T) if others.size else np.eye(len(slopes))
    signal, most = np.sum((slopes @ weights) ** 2), _BASE + _FOR_EACH_INSTRUMENT * spare.shape[1]

    def noise(analysis: Analysis, *, adjust: bool) -> float:
        block = analysis.variance(analysis.plan(), adjust=adjust).matrix[-len(slopes) :, -len(slopes) :]
        return max(float(np.trace(spare.T @ block @ spare)), 1e-300)

    first = stages.analysis(weights, 0)
    own = noise(first, adjust=False)
    strength = signal / own if signal > _AMPLE * most * own else signal / noise(first, adjust=True)
    if strength >= most:
        return strength, most
    scale = np.sqrt(own / noise(stages.analysis(0 * weights, 1), adjust=False))
    correlation = noise(stages.analysis(weights, scale), adjust=False) / (2 * own) - 1
    return strength, max(_LEAST_F, most * min(correlation**2, 1))
