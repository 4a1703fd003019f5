"""The layout of pyfixest 0.70, whose fits publish frozen components. It was written from that version's source."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.groups import Array, Groups
from ..._core.last_step import Slope
from ..._core.leverage import Partialled
from ..._design.columns import encode
from ..._design.design import Design
from ..._errors import DesignError
from ..._results.result import JointTest, Result
from .layout import Call, Counts, Layout, Table, Terms

_FAMILIES = {
    **dict.fromkeys(["feols", "twfe", "saturated", "feglm-gaussian"], "linear"),
    **dict.fromkeys(["fepois", "feglm-poisson"], "poisson"),
    "feglm-logit": "logit",
    "feglm-probit": "probit",
}


class Pending(str):
    """pyfixest parses `vcov=` before it fits. A design passes as "iid", until the fit first makes its table."""

    design: Design

    @classmethod
    def carrying(cls, design: Design, iid: Any) -> Any:
        detail = cls(iid.vcov_type_detail)
        detail.design = design
        return replace(iid, vcov_type_detail=detail)


def pending_design(fit: Any) -> Design | None:
    spec = getattr(vars(fit).get("variance_covariance"), "spec", None)
    detail = getattr(spec, "vcov_type_detail", None)
    return detail.design if isinstance(detail, Pending) else None


class Components(Layout):
    def family(self) -> str | None:
        family = _FAMILIES.get(self.fit.model.method)
        return "iv" if family and self.fit.model.is_iv else family

    def call(self) -> Call:
        model, given = self.fit.model, self.fit.options
        options = {
            name: getattr(given, name) for name in ("ssc", "collin_tol", "drop_intercept", "demeaner", "context")
        }
        options["fixef_rm"] = "singleton" if given.drop_singletons else "none"
        if hasattr(given, "separation_check"):
            options.update(separation_check=given.separation_check, iwls_tol=given.tol, iwls_maxiter=given.maxiter)
        return Call(
            model.method,
            model.formula,
            None if model.sample_split is None else (model.sample_split.var, model.sample_split.value),
            given.weights,
            given.weights_type,
            given.offset,
            {name: getattr(given.ssc, name) for name in ("G_adj", "G_df", "k_adj", "k_fixef")},
            given.store_data and not given.lean,
            given.copy_data,
            options,
        )

    def terms(self) -> Terms:
        model = self.fit.model
        second, first = model.model_spec["second_stage"], model.model_spec["first_stage"] if model.is_iv else None
        stages = (
            second.lhs.formula,
            second.rhs.formula,
            *((first.lhs.formula, first.rhs.formula) if first else ((), ())),
        )
        return Terms(*map(_as_text, (*stages, model.parsed_formula.fixed_effects if model.fixed_effects else ())))

    def counts(self) -> Counts:
        sample = self.fit.sample_info
        return Counts(sample.n_obs, len(sample.dropped_row_index), sample.dropped_by_stage.separation)

    def has_scores(self) -> bool:
        return "observation_weights" in vars(self.fit)

    def sandwich(self) -> Partialled:
        fit, own = self.fit, self.fit.sandwich
        if fit.model.method.startswith(("fepois", "feglm")):
            state = fit.working_state
            working, residuals = np.ravel(state.working_weights), np.ravel(state.working_residuals)
            return Partialled(own.scores, own.bread, residuals, working, _weighted(state.design_within, working))
        within, weights = fit.within_data, self.weights()
        regressors = _weighted(within.design, weights)
        if fit.model.is_iv:
            # Its sandwich is that of least squares on the fitted regressors.
            basis = np.linalg.qr(_weighted(within.instruments, weights))[0]
            regressors = basis @ (basis.T @ regressors)
        residuals = np.ravel(within.response) - within.design @ self.coef
        return Partialled(own.scores, own.bread, residuals, weights, regressors)

    def weights(self) -> Array | None:
        return self.fit.observation_weights.values

    def outcome(self) -> Array:
        return self.fit.model_matrix.dependent.to_numpy(float).ravel()

    def index(self) -> Array:
        return np.ravel(self.fit.fitted_values.link)

    def offset(self) -> Array:
        return np.asarray(self.fit.model_matrix.offset, float).ravel()

    def absorbed(self, frame: pd.DataFrame) -> tuple[tuple[Groups, ...], tuple[Slope, ...]]:
        model = self.fit.model
        if not model.fixed_effects:
            return (), ()
        factors = [encode(codes) for _, codes in self.fit.model_matrix.fixed_effects.items()]
        if "[" not in self.terms().effects:
            return tuple(factors), ()
        described = list(zip(model.parsed_formula.fixed_effect_specifications, factors, strict=True))
        slopes = (
            Slope(f"{own.levels}[{term}]", factor, values)
            for own, factor in described
            for term in own.slopes
            for values in self._evaluated(term, frame).T
        )
        return tuple(factor for own, factor in described if own.intercept), tuple(slopes)

    def stages(self) -> tuple[Array, Array, list[str]]:
        within, names = self.fit.within_data, list(self.fit.collinearity_instruments.coefnames)
        return _weighted(within.design, self.weights()), _weighted(within.instruments, self.weights()), names

    def collinear(self) -> list[str]:
        return list(self.fit.collinearity.dropped_coef_names)

    def model_spec(self, stage: str) -> Any:
        return self.fit.model.model_spec[stage].rhs

    def first_stage(self) -> Any:
        return getattr(vars(self.fit).get("first_stage"), "model", None)

    def is_being_fitted(self) -> bool:
        return pending_design(self.fit) is not None

    def set_variance(self, result: Result) -> None:
        fit, label = self.fit, result.label
        if fit.model.method == "saturated":
            raise DesignError("This pyfixest's saturated event study keeps its own errors. Use `mw.vcov` and `lincom`.")
        own = fit.variance_covariance
        fit.variance_covariance = replace(
            own,
            vcov=np.asarray(result),
            meat=None,
            ssc=np.ones(1),
            df_k=result._n_parameters or own.df_k,
            df_t=result.df,
            spec=type(own.spec)(vcov_type=label, vcov_type_detail=label, clustervar=tuple(result.clusters)),
            G=tuple(result.clusters.values()),
        )

    def forget_variance(self) -> None:
        """pyfixest replaces the whole component."""

    def variance(self) -> Array:
        return self.fit.variance_covariance.vcov

    def set_table(self, table: Table) -> None:
        self.fit.coeftable = self._component("CoefficientTable")(estimate=self.coef, **table._asdict())

    def has_test(self) -> bool:
        return "wald" in vars(self.fit)

    def set_test(self, test: JointTest, distribution: str, result: Result) -> Any:
        self.fit.wald = self._component("WaldTest")(
            stat=test.f if distribution == "F" else test.wald,
            pvalue=test.pvalue(distribution),
            df1=test.n_restrictions,
            df2=test.df,
            distribution=distribution,
            vcov_type=result.label,
            wald_statistic=test.wald,
            f_statistic=test.f,
        )
        return self.fit.wald

    def fit_first_stage(self) -> None:
        effective = self.has_effective_f()
        self.fit._fit_first_stage()
        if effective:
            self.fit.eff_F()

    def drop_first_stage(self) -> None:
        del self.fit.first_stage

    def has_effective_f(self) -> bool:
        return self.fit.first_stage.diagnostics.eff_f is not None

    def forget_weakness(self) -> None:
        stage, effective = self.fit.first_stage, np.nan if self.has_effective_f() else None
        self.fit.first_stage = replace(
            stage, diagnostics=replace(stage.diagnostics, f_stat=np.nan, p_value=np.nan, eff_f=effective)
        )

    @contextmanager
    def plain_variance(self) -> Iterator[None]:
        own = self.fit.variance_covariance
        self.fit.variance_covariance = replace(own, spec=type(own.spec)(vcov_type="iid", vcov_type_detail="iid"))
        try:
            yield
        finally:
            self.fit.variance_covariance = own

    def _component(self, name: str) -> Any:
        return getattr(sys.modules[type(self.fit.variance_covariance).__module__], name)

    def _evaluated(self, term: Any, frame: pd.DataFrame) -> Array:
        from formulaic.formula import SimpleFormula

        # Not through text, in which t**2 would mean t.
        return np.asarray(
            SimpleFormula([term]).get_model_matrix(frame, context=self.context(), na_action="raise"), float
        )


def _weighted(columns: Array, weights: Array | None) -> Array:
    return np.asarray(columns, float) if weights is None else columns * np.sqrt(weights)[:, None]


def _as_text(terms: Iterable[Any]) -> str:
    def spelt(factor: Any) -> str:
        return f"`{factor.expr}`" if factor.eval_method.name == "LOOKUP" else factor.expr

    return " + ".join(":".join(map(spelt, term.factors)) for term in terms)
