"""What the R package can ask for. Each public method is one action."""

from __future__ import annotations

import json
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import mwinfer as mw

from ..._core.groups import Array
from ..._design.design import Design
from ..._errors import DesignError
from ..._estimators.did2s import event_study
from ..._results.event_study import EventStudy
from ..._results.inference import infer
from ..._results.result import Result
from . import estimators, replies
from .fits import Fit
from .replies import in_r_terms, plain, table
from .transfer import ROW, Provide, Transfer

Reply = dict[str, Any]


class Holder:
    """R keeps one beside a variance under the jackknife or CR2, since a later contrast needs more than the matrix."""

    result: Result | None = None

    def follower(self) -> Holder:
        """For a result that is derived from this one."""
        holder = Holder()
        holder.result = self.result
        return holder


class Actions:
    def __init__(self, request: dict[str, Any], provide: Provide, holder: Holder) -> None:
        self.request, self._provide, self._holder = request, provide, holder
        self._design = Design(**request.get("design") or {})
        self._data = Transfer(request, self._design, provide)
        self._fit = Fit(request.get("fit") or {}, self._data)

    def vcov(self) -> Reply:
        result = infer(self._fit.estimate(), self._design)
        return self._kept(result) | {"n_parameters": result._n_parameters}

    def summary(self) -> Reply:
        return self._tabled(infer(self._fit.estimate(), self._design), 0.05)

    def ape(self, variables: Any = None, alpha: float = 0.05, **options: Any) -> Reply:
        return self._tabled(mw.ape(self._fit.model(options.values()), variables, self._design, **options), alpha)

    def joint(self, alpha: float, same_data: bool, rows: list[str] | None = None) -> Reply:
        estimates = {}
        for about in self.request["fits"]:
            data = Transfer(about, self._design, self._provide, dates=True)
            estimate = Fit(about["fit"], data).estimate([*(rows or ()), *about["shared"]])
            labels = data.array("labels")
            frame = estimate.data.assign(**{ROW: labels}) if same_data else estimate.data.drop(columns=ROW)
            estimates[about["name"]] = replace(estimate, data=frame.set_axis(labels))
        return self._tabled(mw.joint(estimates, self._design, rows=rows or ([ROW] if same_data else None)), alpha)

    def did2s(self, names: list[str], effects: list[str], outcomes: list[str], alpha: float) -> Reply:
        stages = estimators.stages(self._data, names, outcomes)
        result = event_study(stages, effects, self._design)
        return self._scored(result, alpha) | {"events": json.dumps(result._state["events"])}

    def shift_share(self, variable: str, alpha: float, **options: Any) -> Reply:
        # The design describes the sectors, and no column of the fit.
        fit = Fit(self.request["fit"], Transfer(self.request, Design(assignment=[]), self._provide))
        sectors = Transfer(self.request["sectors"], self._design, self._provide)
        return self._scored(estimators.shift_share(fit, variable, sectors, **options), alpha)

    def test_leads(self, events: str) -> Reply:
        return self.wald(self._event_study(events)._leads_to_test())

    def average_lags(self, events: str, alpha: float, **options: Any) -> Reply:
        return self._tabled(self._event_study(events).average_lags(**options), alpha)

    def stored_score(self, state: str, null: float, alpha: float) -> Reply:
        test = _reopened(mw.ScoreTest, state)
        test._state["null"] = null
        return _score_test(test, alpha)

    def lincom(self, expressions: dict[str, str], alpha: float) -> Reply:
        return self._tabled(self._given().lincom(expressions), alpha)

    def nlcom(self, names: list[str], alpha: float) -> Reply:
        return self._tabled(self._given().nlcom(lambda b: pd.Series(self._data.array("function", "", b), names)), alpha)

    def contrasts(self, weights: list[list[float]]) -> Reply:
        errors, dfs = zip(*map(self._given()._contrast, np.array(weights, float)), strict=True)
        return {"se": plain(errors), "df": plain(dfs)}

    def wald(self, R: Any = None, q: Any = None) -> Reply:
        result = self._given()
        test = result._test(R, q)
        return {"stat": test.f, "p": result._reported(test, "F")["pvalue"], "df1": test.n_restrictions, "df2": test.df}

    def compare(self, **options: Any) -> Reply:
        comparison = mw.compare(self._fit.estimate(), self._design, **options)
        return {"table": table(comparison.table.reset_index()), "text": repr(comparison)}

    def diagnose(self, **options: Any) -> Reply:
        diagnosis = mw.diagnose(self._fit.with_regressors(self._fit.estimate([])), self._design, **options)
        checks, without = (
            diagnosis.table.assign(remedy=diagnosis.table["remedy"].map(in_r_terms)),
            diagnosis.leave_one_out,
        )
        reply: Reply = {"table": table(checks), "text": in_r_terms(repr(diagnosis))}
        if without is not None:
            units = without.index.to_frame(index=False).astype(str)
            reply["without"] = {**table(units), "names": list(without), "values": plain(without.T), **without.attrs}
        return reply

    def subsample(self, **options: Any) -> Reply:
        drawn = mw.subsample(self._data.frame([]), self._design.cluster, **options)
        fields = {name: getattr(drawn, name) for name in ("c", "p", "scheme", "n_cells", "seed")}
        return {**fields, "rows": plain(drawn.data[ROW] + 1)}

    def check_coverage(self, treatment: Any, assign: bool, reweight: bool = False, **options: Any) -> Reply:
        model = self._fit.model([options.get("effects_by")])
        options["reweight"] = self._reweight if reweight else None
        found = mw.check_coverage(
            model, treatment, self._design, assign=self._assign(assign, treatment), progress=self._progress, **options
        )
        about = {key: found.attrs[key] for key in ("assumptions", "effects", "alpha")}
        return {"table": table(found.reset_index()), "text": repr(found), **about}

    def randomization_test(
        self, treatment: Any, assign: bool, alpha: float, reweight: bool = False, **options: Any
    ) -> Reply:
        options["reweight"] = self._reweight if reweight else None
        model, drawn = self._fit.resampled(options.get("time")), self._assign(assign, treatment)
        return self._test(
            mw.randomization_test(model, treatment, self._design, assign=drawn, progress=self._progress, **options),
            alpha,
        )

    def wild_test(self, coefficient: str, alpha: float, **options: Any) -> Reply:
        return self._test(
            mw.wild_test(self._fit.resampled(), coefficient, self._design, progress=self._progress, **options), alpha
        )

    def score_test(self, coefficient: str, null: float, alpha: float) -> Reply:
        return _score_test(mw.score_test(self._fit.resampled(), coefficient, self._design, null), alpha)

    def score_set(self, state: str, alpha: float) -> Reply:
        return _pieces(_reopened(mw.ScoreTest, state), alpha)

    def interval(self, state: str, alpha: float) -> Reply:
        return {"interval": plain(_reopened(mw.ResamplingTest, state).confint(alpha))}

    def _given(self) -> Result:
        stated, kept, sums = self.request["result"], self._holder.result, self.request.get("sums")
        # The user may have changed the estimates since.
        result = (
            Result._from_state(**kept._state | {"coef": np.array(stated["coef"], float)})
            if kept
            else replies.restored(stated)
        )
        if not sums:
            return result
        gradient = np.array(sums["weights"], float).T
        return result._derived(
            tuple(sums["names"]),
            result._state["coef"] @ gradient,
            gradient,
            "The table aggregates the fit's coefficients.",
        )

    def _event_study(self, events: str) -> EventStudy:
        result, known = self._given(), json.loads(events)
        if not known.keys() <= set(result._state["names"]):
            raise DesignError("This needs the whole result of mw_did2s(), and not some of its rows.")
        return EventStudy._from_state(**result._state | {"events": known})

    def _scored(self, result: Result, alpha: float) -> Reply:
        """R cannot come back to the influence rows, so the score test's few numbers go with the result."""
        reply = self._tabled(result, alpha)
        with suppress(DesignError), warnings.catch_warnings(action="ignore"):
            reply["score"] = json.dumps(mw.score_test(result).__getstate__())
        return reply

    def _kept(self, result: Result) -> Reply:
        self._holder.result = result if result._calibrated else None
        return replies.described(result)

    def _tabled(self, result: Result, alpha: float) -> Reply:
        return self._kept(result) | {"table": table(result.tidy(alpha))}

    def _test(self, test: mw.ResamplingTest, alpha: float) -> Reply:
        fields = ("name", "estimate", "null", "pvalue", "reps", "enumerated", "seed", "label")
        reply = {name: getattr(test, name) for name in fields}
        # JSON has no infinity.
        statistics = np.clip([test.statistic, *test.draws], -1e300, 1e300)
        reply |= {"statistics": plain(statistics), "heading": test._heading, "explanation": test.explain()}
        if test._invertible:
            reply |= {"interval": plain(test.confint(alpha)), "state": json.dumps(test.__getstate__())}
            reply["curve"] = _curve(test._curve(alpha))
        return reply

    def _progress(self, done: int) -> None:
        self._data.array("progress", str(done))

    def _reweight(self, frame: pd.DataFrame) -> Array:
        names = frame.attrs["redrawn"]
        columns = [own.cat.codes + 1 if own.dtype == "category" else own for _, own in frame[names].items()]
        return self._data.array("reweight", json.dumps(names), np.ravel(np.array([frame[ROW] + 1, *columns], float)))

    def _assign(self, given: bool, treatment: Any) -> Callable[[pd.DataFrame, np.random.Generator], Any] | None:
        def assign(frame: pd.DataFrame, rng: np.random.Generator) -> Any:
            fresh = [d for d in self._design.dimensions if d in frame.attrs.get("relabelled", ())]
            header = {"fresh": fresh, "seed": int(rng.integers(2**31 - 1))}
            values: Array = self._data.array(
                "assign", json.dumps(header), np.ravel(frame[[ROW, *fresh]] + 1, order="F")
            )
            several = isinstance(treatment, list) and len(values) == len(frame) * len(treatment)
            return pd.DataFrame(values.reshape(len(frame), -1, order="F"), columns=treatment) if several else values

        return assign if given else None


def _reopened(kind: Any, state: str) -> Any:
    test = kind.__new__(kind)
    test.__setstate__(json.loads(state))
    return test


def _score_test(test: mw.ScoreTest, alpha: float) -> Reply:
    reply = {name: getattr(test, name) for name in ("name", "estimate", "null", "statistic", "df", "pvalue", "label")}
    reply |= {"heading": test._heading, "explanation": test.explain(), **_pieces(test, alpha)}
    return reply | {"curve": _curve(test._curve(alpha)), "state": json.dumps(test.__getstate__())}


def _curve(pvalues: pd.Series) -> Reply:
    return {"effect": plain(pvalues.index), "pvalue": plain(pvalues)}


def _pieces(test: mw.ScoreTest, alpha: float) -> Reply:
    lower, upper = test.confint(alpha).to_numpy().T
    return {"lower": plain(lower), "upper": plain(upper), "shape": test.tidy(alpha)["Set"].iloc[0]}
