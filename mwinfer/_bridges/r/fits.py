"""A fit from R, read into our records."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.groups import Array, from_integers
from ..._core.last_step import LastStep, Slope, inverts
from ..._core.leverage import Partialled
from ..._core.small_sample.factor import Convention
from ..._core.small_sample.leave_out import POWERS
from ..._design.design import assignment_dimensions
from ..._design.kinds import spelling
from ..._design.rates import rated_dimensions
from ..._engine.analysis import jackknifed_by_default
from ..._errors import DesignError
from ..._models.estimate import Estimate
from ..._models.first_stage import FirstStage
from ..._models.leftovers import without_leftovers
from ..._models.model import Instruments, Model, demean, glm_sandwich, score_and_curvature, with_first_stage
from ..._models.regression import least_squares
from ..._warnings.finding import Finding
from ..._warnings.fit import not_converged, separation
from .transfer import Transfer


class Fit:
    def __init__(self, about: dict[str, Any], data: Transfer) -> None:
        self._fit, self._data, self.design = about, data, data.design

    def with_regressors(self, estimate: Estimate) -> Estimate:
        """R sends scores and residuals. Their ratio is the regressors, except where a residual is zero."""
        sandwich = estimate.partialled
        if sandwich is None or sandwich.regressors is not None or self._fit["family"] == "other":
            return estimate
        step = LastStep.of(sandwich, (), estimate.coef)
        rows = step.regressors[:]
        if not step.residuals[step.root > 0].all():
            rows, weights = self._regressors(None, None), step.root**2
            if self._fit["family"] == "iv":
                rows = self._fitted_by_instruments(rows, weights, estimate)
            rows = demean(rows, estimate.fixed_effects, weights) * step.root[:, None]
        sound = estimate.n_slopes == len(estimate.names) and inverts(sandwich.bread, rows)
        return replace(estimate, partialled=replace(sandwich, regressors=rows)) if sound else estimate

    def _fitted_by_instruments(self, regressors: Array, weights: Array, estimate: Estimate) -> Array:
        found, fitted = self._instruments(), np.array(regressors)
        every = np.hstack([np.delete(regressors, found.endogenous, axis=1), found.excluded])
        for k in found.endogenous:
            fitted[:, k] = least_squares(every, regressors[:, k], weights, estimate.fixed_effects).index
        return fitted

    def _part(self, name: str) -> Array:
        return self._data.array("part", name)

    def _columns(self, name: str, count: int | None = None) -> Array:
        values, n_rows = self._part(name), self._data.n_rows
        if not values.size and count != 0:
            raise DesignError("The fit's instruments cannot be rebuilt from the data.")
        return values.reshape(n_rows, values.size // n_rows, order="F")

    def _optional(self, name: str) -> Array | None:
        return self._part(name) if name in self._fit["parts"] else None

    def estimate(self, extra: Iterable[str | None] | None = None) -> Estimate:
        fit, design = self._fit, self.design
        # Regressors cross only where a check will read them.
        left_out = set(design.dimensions) - set(assignment_dimensions(design))
        frame = self._data.frame(
            [*(extra or ()), *(fit["regressors"] if left_out or design.strata or extra is not None else ())]
        )
        names, weights = tuple(fit["names"]), self._optional("weights")
        effects = tuple(from_integers(self._data.array("effect", str(k + 1))) for k in range(fit["n_effects"]))
        coef, sandwich, removed = self._part("coef"), None, True
        if fit["family"] == "probit":
            derivatives = score_and_curvature("probit", self._part("outcome"), self._part("index"), design.hessian)
            sandwich = glm_sandwich(self._regressors(None, None), *derivatives, self._weights(), effects)
            scores, bread = sandwich.scores, sandwich.bread
        else:
            scores = self._part("scores").reshape(len(frame), -1, order="F")
            bread = self._part("bread").reshape(len(names), -1, order="F")
            if "residuals" in fit["parts"]:
                sandwich = Partialled(scores, bread, self._part("residuals"), self._optional("working_weights"))
                slopes = bool(fit.get("slopes"))
                linear = fit["separable"] if slopes else fit["family"] in ("linear", "iv")
                sandwich, removed = without_leftovers(sandwich, effects, coef, linear=linear, slopes=slopes)
                scores, bread = sandwich.scores, sandwich.bread
        findings = [*not_converged.check_effects(removed, "fixef.tol"), *self._separation(sandwich, names)]
        estimate = Estimate(
            names,
            coef,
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
            warnings=tuple(map(str, findings)),
            whole=self._data.whole,
            ordinary=fit["family"] == "linear",
            other_columns=self._data.other_columns(),
        )
        if fit["family"] == "iv" and "instruments" in fit["parts"]:
            estimate = with_first_stage(estimate, lambda: self._regressors(None, None), self._instruments)
        elif "net_instruments" in fit["parts"]:
            estimate = replace(estimate, first_stage=functools.cache(self._first_stage_with_slopes))
        kinds = [d for d in design.dimensions if spelling(d, frame.columns)]
        if design.small_sample in POWERS and fit.get("slopes") and sandwich is not None:
            estimate = self._with_slopes(estimate, sandwich)
        elif (
            design.small_sample in POWERS
            or jackknifed_by_default(design, kinds)
            or rated_dimensions(design, frame.columns)
        ):
            estimate = self.with_regressors(estimate)
        if design.small_sample in POWERS and not estimate.shows_leverage:
            if fit["family"] != "other":
                raise DesignError(
                    "The fit's bread is not that of its regressors, which are probably collinear to within rounding. "
                    "Drop the redundant ones, or rescale large weights."
                )
            raise DesignError("The jackknife and CR2 need a linear, IV, logit, probit or Poisson fit.")
        return estimate

    def _with_slopes(self, estimate: Estimate, sandwich: Partialled) -> Estimate:
        rows, names = LastStep.of(sandwich, (), estimate.coef).regressors[:], self._fit["slopes"]
        if not inverts(sandwich.bread, rows):
            raise DesignError(f"The regressors, net of the slopes '{names[0]}', cannot be rebuilt. Lower fixef.tol.")
        levels, values = (self._columns(part).T for part in ("slope_levels", "slope_values"))
        slopes = tuple(map(Slope, names, map(from_integers, levels), values))
        return replace(estimate, partialled=replace(sandwich, regressors=rows), slopes=slopes)

    def _first_stage_with_slopes(self) -> FirstStage:
        """Only fixest can partial out its varying slopes, so its own first stages give the columns."""
        root, names = np.sqrt(self._weights()), self._fit["names"]
        regressors, excluded = np.hsplit(self._columns("net_instruments") * root[:, None], [len(names)])
        return FirstStage.of(regressors, excluded, list(map(names.index, self._fit["instrumented"])), names, root)

    def _separation(self, sandwich: Partialled | None, names: tuple[str, ...]) -> Iterable[Finding]:
        family = self._fit["family"]
        if sandwich is None or family not in ("logit", "probit", "poisson"):
            return ()
        return separation.check(family, self._part("outcome"), self._part("index"), sandwich, names)

    def _weights(self) -> Array:
        weights = self._optional("weights")
        return np.ones(self._data.n_rows) if weights is None else weights

    def _regressors(self, variable: str | None, values: Any) -> Array:
        if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
            values = values.codes + 1
        matrix = self._data.array("regressors", variable or "", () if variable is None else values)
        return matrix.reshape(self._data.n_rows, -1, order="F")

    def model(self, extra: Iterable[str | None]) -> Model:
        fit = self._fit
        if fit["family"] == "other":
            raise DesignError("This needs a linear, logit, probit or Poisson model without varying slopes.")
        endogenous = fit["endogenous"] if fit["family"] == "iv" else ()
        return Model(
            self.estimate([*extra, *endogenous]),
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

    def resampled(self, time: str | None = None) -> Model:
        """With what the resampling tests read beside the design's columns."""
        model = self.model([time, *self._fit["hidden"]])
        return replace(model, estimate=self.with_regressors(model.estimate))

    def _instruments(self) -> Instruments:
        names, excluded = self._fit["names"], self._fit["excluded"]
        values = self._columns("instruments", len(excluded))
        return Instruments(pd.DataFrame(values, columns=excluded), tuple(map(names.index, self._fit["instrumented"])))
