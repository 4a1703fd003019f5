"""`randomization_test`: compare the data's assignment with the others that the design allows."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._core.groups import Array
from ..._core.resampling.statistics import Statistics
from ..._design.design import Design
from ..._design.frames import with_index_as_columns
from ..._engine.progress import Progress, counting
from ..._errors import DesignError, check_whole, quoted, resolve_seed
from ..._models.refits import LinearRefits, NonlinearRefits
from ..treatment import Assign, Instrumented, assigned_dimensions, assigned_values, read_treatment
from .report import ResamplingTest
from .study import Study
from .swaps import Swaps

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
    progress: Progress = True,
    data: Any = None,
) -> ResamplingTest:
    """Test that the treatment has the effect `null` on every unit, by swapping it as `design` says and refitting.

    The test is exact, however few clusters are treated, if each swap was as likely as the real assignment. If
    there are no more assignments than `reps`, all are used.

    Parameters
    ----------
    treatment
        A column, or a list of columns that move together. After IV, the endogenous regressor or its instrument;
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
    progress
        Whether to show a bar in a terminal or a notebook; or a function that is given the number of draws done.
    """
    reps, seed = check_whole("reps", reps, 10), resolve_seed(seed)
    study = Study(fit, design, data, null)
    if study.null and not study.model.linear:
        raise DesignError(
            "`null` must be 0 unless the model is linear: other outcomes can be kept only if the effect is zero."
        )
    draws = _Draws(study, treatment, coefficient, time, assign)
    enumerated = draws.swaps is not None and draws.swaps.count <= reps + 1
    reps = int(draws.swaps.count) - 1 if draws.swaps and enumerated else reps
    name, rng = study.estimate.names[draws.position], np.random.default_rng(seed)
    studentiser = study.studentiser(np.arange(len(study.estimate.names)) == draws.position)

    (own,) = draws.refits.fit([draws.observed])
    if own is None:
        raise DesignError(f"'{name}' cannot be estimated again: it is collinear, or predicts the outcome perfectly.")
    estimates, variances = [own.coef], [studentiser.variances([own])]
    size = int(np.clip(_BATCH_CELLS // draws.observed.size, 1, 32))
    remaining = draws.every() if enumerated else (draws.draw(rng) for _ in range(reps))
    with counting(progress, reps, "Randomization test") as advance:
        while batch := list(itertools.islice(remaining, size)):
            refits = [refit for refit in draws.refits.fit(batch) if refit is not None]
            estimates += [refit.coef for refit in refits]
            variances += [studentiser.variances(refits)] if refits else []
            advance(len(batch))
    failed, warnings = reps + 1 - len(estimates), list(draws.swaps.doubts() if draws.swaps else ())
    lost = f"In {failed:,} of {reps:,} draws '{name}' could not be estimated"
    if failed == reps:
        raise DesignError(f"{lost}: it was collinear with the controls, or the fit diverged.")
    if failed > reps / 20:
        warnings.append(f"{lost}, so the test compares the data with the others only.")
    sentences = [*draws.describe(), *[f"{lost}; those are left out."] * bool(failed)]
    return study.report(
        "Randomization test",
        Statistics.of(np.array(estimates), np.concatenate(variances)),
        sentences,
        warnings,
        name=name,
        estimate=float(study.estimate.coef[draws.position]),
        enumerated=enumerated,
        seed=seed,
    )


class _Draws:
    """Each is the regressors that the treatment moves, with the tested one last."""

    def __init__(
        self, study: Study, treatment: Any, coefficient: str | None, time: str | None, assign: Assign | None
    ) -> None:
        if assign is not None and (time is not None or not callable(assign)):
            raise DesignError("`assign` takes a function of the data and a random generator, and replaces `time`.")
        self._study, self._assign, names = study, assign, study.estimate.names
        instrument = study.instrument()[1] if study.model.family == "iv" else None
        self._treatment = own = read_treatment(study.model, treatment, coefficient, study.design, study.fitted)
        if len(own.positions) > 1:
            raise DesignError(
                f"The treatment has several coefficients, {quoted(names[k] for k in own.positions)}. "
                "Name one in `coefficient`."
            )
        (self.position,) = own.positions
        self._moved = [self.position] if isinstance(own, Instrumented) else own.moved
        self._tested_last = np.argsort(np.equal(self._moved, self.position), kind="stable")
        assigned = assigned_dimensions(study.analysis, self.position)
        self.swaps = None if assign else Swaps(study, own.columns, assigned, time)
        self._followers = self._find_followers()
        columns = [*self._followers, *np.array(self._moved)[self._tested_last]]
        self.observed = study.fitted[:, columns]
        if instrument is not None:
            self.observed[:, -1:] = instrument
        self.refits: LinearRefits | NonlinearRefits = (
            study.refits(self.position, columns)
            if study.model.linear
            else NonlinearRefits(study.model, np.delete(study.fitted, columns, axis=1))
        )

    def every(self) -> Iterator[Array]:
        assert self.swaps is not None
        return map(self._swapped, self.swaps.others())

    def draw(self, rng: np.random.Generator) -> Array:
        if self.swaps is not None:
            return self._swapped(self.swaps.draw(rng))
        assert self._assign is not None
        frame = with_index_as_columns(self._study.estimate.data).reset_index(drop=True)
        values = assigned_values(self._treatment, self._assign(frame, rng), len(frame))
        if isinstance(self._treatment, Instrumented):
            return values.to_numpy(float)
        return self._treatment.drawn(np.arange(len(frame)), values).regressors[:, self._moved][:, self._tested_last]

    def describe(self) -> list[str]:
        names, study = self._study.estimate.names, self._study
        others = [names[k] for k in self._moved if k != self.position]
        none_else = f", and none through {quoted(others)}" * bool(others)
        return [
            f"The null is that '{names[self.position]}' has the effect {study.null:g} on every unit{none_else}.",
            *(self.swaps.describe() if self.swaps else ["In each draw the treatment comes from your function."]),
            *[f"{quoted(names[k] for k in self._followers)} depends on the treatment's path, and moves with it."]
            * bool(self._followers),
            "The model is then fitted again, and the statistic is the estimate over the design's standard error.",
            "The test is exact if each draw was as likely as the real assignment, however few units are treated.",
            *["The interval holds the constant effects that it does not reject."] * study.model.linear,
        ]

    def _swapped(self, donors: Array) -> Array:
        if isinstance(self._treatment, Instrumented):
            return self.observed[donors]
        moved = self._treatment.swapped(donors)[:, self._tested_last]
        return np.hstack([self.observed[donors, : len(self._followers)], moved]) if self._followers else moved

    def _find_followers(self) -> list[int]:
        """Regressors such as "ever treated", unless the others and the fixed effects already span their swaps."""
        swaps, fitted = self.swaps, self._study.fitted
        if swaps is None:
            return []
        found = [k for k in range(fitted.shape[1]) if k not in self._moved and swaps.follows_the_path(fitted[:, k])]
        if not found:
            return []
        refits, rng = self._study.refits(self.position, self._moved), np.random.default_rng(0)
        spanned = np.all([refits.spans(fitted[:, found][swaps.draw(rng)]) for _ in range(12)], axis=0)
        return list(itertools.compress(found, ~spanned))
