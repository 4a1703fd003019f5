"""`randomization_test`: compare the data's assignment with the others that the design allows."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from ..._core.groups import Array
from ..._core.resampling.statistics import Statistics
from ..._core.resampling.studentiser import Refit
from ..._design.design import Design
from ..._errors import DesignError, check_draws, check_whole, resolve_seed
from ..._progress import Progress, counting
from ..._warnings.tests import failed_draws
from ..treatment import Assign
from ..weights import Reweight
from .draws import Draw, Draws
from .report import ResamplingTest
from .study import Study

_BATCH_CELLS = 1_000_000


def randomization_test(
    fit: Any,
    treatment: str | list[str],
    design: Design,
    reps: int = 1999,
    seed: int | None = None,
    *,
    null: float = 0,
    coefficient: str | None = None,
    time: str | None = None,
    assign: Assign | None = None,
    reweight: Reweight | None = None,
    progress: Progress = True,
    data: Any = None,
) -> ResamplingTest:
    """Test that the treatment has the effect `null` on every unit, by swapping it as `design` says and refitting.

    The test is exact, however few clusters are treated, if each swap was as likely as the real assignment. If
    there are no more assignments than `reps`, all are used.

    Parameters
    ----------
    treatment
        A column, a list of columns that move together, or an interaction such as ``"ever:post"``.
        In a factorial trial, ``"a:b"`` swaps both factors.
        After IV, the endogenous regressor or its instrument;
        the instrument is then swapped.
    null
        The constant effect under the null hypothesis. Logit, probit and Poisson fits take only 0.
    coefficient
        The one to test, if the treatment has several. The null then sets the others to 0.
    time
        The column of periods, if the treatment varies within clusters. By default it is found among the model's
        fixed effects and regressors.
    assign
        ``assign(data, rng)`` returns a new treatment for each row, or a frame of several, in place of the swaps.
        It gets the fit's rows in their own order.
    reweight
        ``reweight(data)`` returns the weights, from the fit's rows with the treatment redrawn. Weights that depend
        only on the treatment and the design's strata follow each draw without it.
    progress
        Whether to show a bar in a terminal or a notebook; or a function that is given the number of draws done.
    """
    reps, seed = check_whole("reps", reps, 10), resolve_seed(seed)
    study = Study(fit, design, data, null)
    if study.null and not study.model.linear:
        raise DesignError(
            "`null` must be 0 unless the model is linear: other outcomes can be kept only if the effect is zero."
        )
    draws = Draws(study, treatment, coefficient, time, assign, reweight)
    enumerated = draws.swaps is not None and draws.swaps.count <= reps + 1
    reps = check_draws(int(draws.swaps.count) - 1 if draws.swaps and enumerated else reps)
    name, rng = study.estimate.names[draws.position], np.random.default_rng(seed)
    studentiser = study.studentiser(np.arange(len(study.estimate.names)) == draws.position)

    def variances_of(fitted: list[tuple[Refit, Draw]]) -> Array:
        one_way = studentiser.variances([refit for refit, _ in fitted])
        if draws.rates is None:
            return one_way
        return draws.rates.variances([(refit, own.regressors[:, -1], own.weights) for refit, own in fitted], one_way)

    (own,) = draws.fit([Draw(draws.observed)])
    if own is None:
        raise DesignError(f"'{name}' cannot be estimated again: it is collinear, or predicts the outcome perfectly.")
    estimates, variances = [own.coef], [variances_of([(own, Draw(draws.observed))])]
    size = int(np.clip(_BATCH_CELLS // draws.observed.size, 1, 32))
    remaining = draws.every() if enumerated else (draws.draw(rng) for _ in range(reps))
    with counting(progress, reps, "Randomization test") as advance:
        while batch := list(itertools.islice(remaining, size)):
            fitted = [(refit, draw) for refit, draw in zip(draws.fit(batch), batch, strict=True) if refit is not None]
            estimates += [refit.coef for refit, _ in fitted]
            variances += [variances_of(fitted)] if fitted else []
            advance(len(batch))
    failed = reps + 1 - len(estimates)
    lost = f"In {failed:,} of {reps:,} draws '{name}' could not be estimated"
    if failed == reps:
        raise DesignError(f"{lost}: it was collinear with the controls, or the fit diverged.")
    sentences = [*draws.describe(), *[f"{lost}; those are left out."] * bool(failed)]
    return study.report(
        "Randomization test",
        Statistics.of(np.array(estimates), np.concatenate(variances)),
        sentences,
        [*draws.findings(), *failed_draws.check(failed, reps, name)],
        name=name,
        estimate=float(study.estimate.coef[draws.position]),
        enumerated=enumerated,
        seed=seed,
    )
