"""Answer one request from the R package.

reticulate 1.28 cannot convert arrays under numpy 2, so none crosses as an array. Requests and answers are
JSON. R serves arrays on demand, as files that we map, and receives them as bytes.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import mwinfer as mw

from .._core.groups import Array, from_integers
from .._core.last_step import LastStep, inverts
from .._core.leverage import Partialled
from .._core.small_sample.factor import Convention
from .._core.small_sample.leave_out import POWERS
from .._design.columns import check_not_numbers_as_text
from .._design.design import Design, assignment_dimensions
from .._design.frames import id_columns
from .._design.kinds import spelling
from .._engine.inference import infer
from .._engine.result import Result
from .._errors import DesignError
from .._models.estimate import Estimate
from .._models.model import Instruments, Model, glm_sandwich, score_and_curvature
from .._models.separation import separation_doubts
from . import PROTOCOL, collected_warnings, translate

__all__ = ["PROTOCOL", "answer"]

# Not a name that an R column can have.
_ROW = "\0row"
_NA_INTEGER = {"<i4": -(2**31), "<i8": -(2**63)}


def answer(request: str, provide: Callable[..., str | None]) -> str:
    """`provide(what, name, payload)` returns JSON that describes an array, or None after an R error."""
    try:
        with collected_warnings() as messages:
            call = _Call(json.loads(request), provide)
            value = getattr(call, call.request["action"])(**call.request.get("options") or {})
    except DesignError as error:
        return json.dumps({"error": _in_r_terms(str(error))})
    except Exception as error:
        return json.dumps({"error": f"The engine failed with {type(error).__name__}: {error}"})
    return json.dumps({"value": value, "warnings": [_in_r_terms(message) for message in messages]})


def _in_r_terms(message: str) -> str:
    def rename(name: str) -> str:
        return f"`mw_{name[3:].lower()}()`" if name.startswith("mw.") else f"`{name}`"

    return translate(message, rename)


def _plain(values: Any) -> list[Any]:
    return [None if isinstance(v, float) and not np.isfinite(v) else v for v in np.ravel(values).tolist()]


def _table(frame: pd.DataFrame) -> dict[str, list[Any]]:
    return {str(name): _plain(values.to_numpy()) for name, values in frame.items()}


def _result(result: Result) -> dict[str, Any]:
    return {
        "names": list(result.matrix.index),
        "matrix": _plain(result),
        "df": result.df,
        "label": result.label,
        "clusters": result.clusters,
        "explanation": result.explain(),
    }


def _with_regressors(estimate: Estimate, family: str) -> Estimate:
    """Protocol 1 sends scores and residuals. Their ratio is the regressors, if it has the bread's cross-product."""
    sandwich = estimate.partialled
    if sandwich is None or family == "other" or estimate.n_slopes > len(estimate.names):
        return estimate
    rows = LastStep.of(sandwich, (), estimate.coef).regressors[:]
    return (
        replace(estimate, partialled=replace(sandwich, regressors=rows)) if inverts(sandwich.bread, rows) else estimate
    )


class _Call:
    def __init__(self, request: dict[str, Any], provide: Callable[..., str | None]) -> None:
        self.request, self._provide = request, provide
        self.design = Design(**request["design"] or {})
        self._fit = request.get("fit", {})

    def vcov(self) -> dict[str, Any]:
        return _result(infer(self._estimate(), self.design))

    def ape(self, variables: Any = None, alpha: float = 0.05, **options: Any) -> dict[str, Any]:
        result = mw.ape(self._model(options.values()), variables, self.design, **options)
        return {**_result(result), "table": _table(result.tidy(alpha))}

    def compare(self, **options: Any) -> dict[str, Any]:
        comparison = mw.compare(self._estimate(), self.design, **options)
        return {"table": _table(comparison.table.reset_index()), "text": repr(comparison)}

    def diagnose(self, **options: Any) -> dict[str, Any]:
        diagnosis = mw.diagnose(_with_regressors(self._estimate(), self._fit["family"]), self.design, **options)
        table = diagnosis.table.assign(remedy=diagnosis.table["remedy"].map(_in_r_terms))
        return {"table": _table(table), "text": _in_r_terms(repr(diagnosis))}

    def subsample(self, **options: Any) -> dict[str, Any]:
        drawn = mw.subsample(self._frame([]), self.design.cluster, **options)
        fields = {name: getattr(drawn, name) for name in ("c", "p", "scheme", "n_cells", "seed")}
        return {**fields, "rows": _plain(drawn.data[_ROW] + 1)}

    def check_coverage(self, treatment: str, assign: bool, **options: Any) -> dict[str, Any]:
        def assign_in_r(frame: pd.DataFrame, rng: np.random.Generator) -> Array:
            fresh = [d for d in self.design.dimensions if d in frame.attrs["relabelled"]]
            header = {"fresh": fresh, "seed": int(rng.integers(2**31 - 1))}
            return self._array("assign", json.dumps(header), np.ravel(frame[[_ROW, *fresh]] + 1, order="F"))

        table = mw.check_coverage(
            self._model([options.get("effects_by")]),
            treatment,
            self.design,
            assign=assign_in_r if assign else None,
            progress=lambda done: self._array("progress", str(done)),
            **options,
        )
        return {
            "table": _table(table.reset_index()),
            "text": repr(table),
            **{key: table.attrs[key] for key in ("assumptions", "effects", "alpha")},
        }

    def _fetch(self, what: str, name: str = "", payload: Any = ()) -> tuple[Array, dict[str, Any]]:
        reply = self._provide(what, name, bytearray(np.asarray(payload, "<f8").tobytes()))
        if reply is None:
            raise DesignError("R could not supply the data.")
        about = json.loads(reply)
        dtype = np.dtype(about["dtype"])
        if about["length"] < 100_000:
            return np.fromfile(about["path"], dtype, about["length"], offset=about["offset"]), about
        # Copy-on-write, because numpy copies read-only input to bincount.
        return np.asarray(np.memmap(about["path"], dtype, "c", about["offset"], about["length"])), about

    def _array(self, what: str, name: str = "", payload: Any = ()) -> Array:
        return self._fetch(what, name, payload)[0]

    def _part(self, name: str) -> Array:
        return self._array("part", name)

    def _optional(self, name: str) -> Array | None:
        return self._part(name) if name in self._fit["parts"] else None

    def _column(self, name: str) -> Any:
        values, about = self._fetch("column", name)
        if "levels" in about:
            if about["text"] and name in self.design.attributes:
                check_not_numbers_as_text(name, about["levels"])
            return pd.Categorical.from_codes(np.maximum(values, 0) - 1, about["levels"])
        if values.dtype.kind == "i" and values.min() == _NA_INTEGER[about["dtype"]]:
            return pd.arrays.IntegerArray(np.array(values), values == values.min())
        return values

    def _frame(self, extra: Iterable[str | None]) -> pd.DataFrame:
        available, design = self.request["columns"], self.design
        for d in design.dimensions:
            # Protocol 1 sends a date as a bare number, which hides its frequency.
            if spelling(d, available):
                raise DesignError(f"'{d}' works in Python, but not yet from R.")
        wanted = id_columns(filter(None, [*design.dimensions, *design.attributes, *extra]), available)
        if isinstance(design.assignment, Iterable):
            wanted += [name for name in design.assignment if name in available]
        columns = {name: self._column(name) for name in dict.fromkeys(wanted)}
        return pd.DataFrame({**columns, _ROW: pd.RangeIndex(self.request["n_rows"])}, copy=False)

    def _estimate(self, extra: Iterable[str | None] | None = None) -> Estimate:
        fit, design = self._fit, self.design
        # Regressors cross only where a check will read them.
        left_out = set(design.dimensions) - set(assignment_dimensions(design))
        frame = self._frame([*(extra or ()), *(fit["regressors"] if left_out or extra is not None else ())])
        names, weights = tuple(fit["names"]), self._optional("weights")
        effects = tuple(from_integers(self._array("effect", str(k + 1))) for k in range(fit["n_effects"]))
        sandwich = None
        if fit["family"] == "probit":
            derivatives = score_and_curvature("probit", self._part("outcome"), self._part("index"), design.hessian)
            sandwich = glm_sandwich(self._regressors(None, None), *derivatives, self._weights(), effects)
            scores, bread = sandwich.scores, sandwich.bread
        else:
            scores = self._part("scores").reshape(len(frame), -1, order="F")
            bread = self._part("bread").reshape(len(names), -1, order="F")
            if "residuals" in fit["parts"]:
                sandwich = Partialled(scores, bread, self._part("residuals"), self._optional("working_weights"))
        estimate = Estimate(
            names,
            self._part("coef"),
            scores,
            bread,
            frame,
            n_slopes=fit["n_slopes"],
            fixed_effects=effects,
            weights=weights,
            partialled=sandwich,
            outcomes=frozenset(fit["outcomes"]),
            regressors=tuple(fit["regressors"]),
            convention=Convention(**fit.get("convention") or {}),
            separable=fit["separable"],
            doubts=tuple(self._doubts(sandwich, names)),
        )
        if design.small_sample not in POWERS:
            return estimate
        estimate = _with_regressors(estimate, fit["family"])
        if estimate.partialled is None or estimate.partialled.regressors is None:
            raise DesignError(
                "The jackknife and CR2 need a linear, IV, logit, probit or Poisson fit without varying slopes, "
                "whose scores show its regressors. A residual of exactly zero can hide them."
            )
        return estimate

    def _doubts(self, sandwich: Partialled | None, names: tuple[str, ...]) -> Iterable[str]:
        family = self._fit["family"]
        if sandwich is None or family not in ("logit", "probit", "poisson"):
            return ()
        return separation_doubts(family, self._part("outcome"), self._part("index"), sandwich, names)

    def _weights(self) -> Array:
        weights = self._optional("weights")
        return np.ones(self.request["n_rows"]) if weights is None else weights

    def _regressors(self, variable: str | None, values: Any) -> Array:
        if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
            values = values.codes + 1
        matrix = self._array("regressors", variable or "", () if variable is None else values)
        return matrix.reshape(self.request["n_rows"], -1, order="F")

    def _model(self, extra: Iterable[str | None]) -> Model:
        fit = self._fit
        if fit["family"] == "other":
            raise DesignError("This needs a linear, logit, probit or Poisson model without varying slopes.")
        endogenous = fit["endogenous"] if fit["family"] == "iv" else ()
        return Model(
            self._estimate([*extra, *endogenous]),
            fit["family"],
            self._part("outcome"),
            self._part("index"),
            self._weights(),
            self._regressors,
            categorical=frozenset(fit["categorical"]),
            hidden=frozenset(fit["hidden"]),
            collinear=frozenset(fit["collinear"]),
            second_stage=tuple(dict.fromkeys([*endogenous, *fit["regressors"]])),
            offset=self._optional("offset"),
            n_separated=int(self._part("separated")[0]) if "separated" in fit["parts"] else 0,
            hessian=self.design.hessian,
            instruments=self._instruments if "instruments" in fit["parts"] else None,
        )

    def _instruments(self) -> Instruments:
        names, excluded = self._fit["names"], self._fit["excluded"]
        values = self._part("instruments").reshape(-1, len(excluded), order="F")
        return Instruments(pd.DataFrame(values, columns=excluded), tuple(map(names.index, self._fit["instrumented"])))
