"""The layout of pyfixest 0.60, which keeps everything in private attributes."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from ..._core.groups import Array, Groups, from_integers
from ..._core.last_step import Slope
from ..._core.leverage import Partialled
from ..._results.result import JointTest, Result
from .layout import Call, Counts, Layout, Table, Terms

NEEDED = ("_beta_hat", "_hessian", "_vcov", "_G", "_ssc_dict", "_k_fe", "_weights_df", "_lean", "_model_spec")
_FAMILIES = {
    "Feols": "linear",
    "Feiv": "iv",
    "Fepois": "poisson",
    "Felogit": "logit",
    "Feprobit": "probit",
    "Fegaussian": "linear",
}
# What only pyfixest's own variances have.
_THEIRS = ("_ssc", "_df_k", "_cluster_df", "_lag", "_time_id", "_panel_id")


class Attributes(Layout):
    def family(self) -> str | None:
        return None if self.fit._method == "did2s" else _FAMILIES.get(type(self.fit).__name__)

    def call(self) -> Call:
        fit, value = self.fit, self.fit._sample_split_value
        options = {
            "ssc": fit._ssc_dict,
            "fixef_rm": "singleton" if fit._drop_singletons else "none",
            "collin_tol": fit._collin_tol,
            "drop_intercept": fit._drop_intercept,
            "demeaner": fit._demeaner,
            "context": fit._context,
        }
        if hasattr(fit, "separation_check"):
            options.update(separation_check=fit.separation_check, iwls_tol=fit.tol, iwls_maxiter=fit.maxiter)
        split = fit._sample_split_var, None if type(value).__name__ == "_AllSampleSentinel" else value
        return Call(
            fit._method,
            fit.FixestFormula.formula,
            None if split[0] is None else split,
            fit._weights_name,
            fit._weights_type,
            fit._offset_name,
            fit._ssc_dict,
            fit._store_data and not fit._lean,
            fit._copy_data,
            options,
        )

    def terms(self) -> Terms:
        formula = self.fit.FixestFormula
        outcome, _, right = formula.second_stage.partition("~")
        endogenous, _, instruments = (formula.first_stage if self.fit._is_iv else "").partition("~")
        return Terms(outcome, right, endogenous, instruments, self.fit._fixef or "")

    def counts(self) -> Counts:
        return Counts(self.fit._N, len(self.fit._na_index), self.fit.n_separation_na)

    def has_scores(self) -> bool:
        return hasattr(self.fit, "_scores")

    def sandwich(self) -> Partialled:
        fit = self.fit
        # `_X` and `_u_hat` carry the square root of `_weights`, which for a GLM are the IRLS weights.
        weights = np.ravel(fit._weights) if fit._has_weights or self.family() not in ("linear", "iv") else None
        if fit._is_iv:
            first_stage = fit._tZZinv @ fit._tZX
            bread = first_stage @ np.linalg.inv(fit._tXZ @ first_stage)
        else:
            bread = np.linalg.inv(fit._hessian)
        residuals = fit._u_hat if weights is None else fit._u_hat / np.sqrt(weights)
        return Partialled(fit._scores, bread, residuals, weights, np.asarray(fit._Z if fit._is_iv else fit._X, float))

    def weights(self) -> Array | None:
        return None if self.fit._weights_df is None else self.fit._weights_df.to_numpy(float).ravel()

    def outcome(self) -> Array:
        if hasattr(self.fit, "_u_hat_response"):
            return np.ravel(self.fit._u_hat_response) + np.ravel(self.fit._Y_hat_response)
        return self.fit._Y_untransformed.to_numpy(float).ravel()

    def index(self) -> Array:
        return np.ravel(self.fit._Y_hat_link)

    def offset(self) -> Array:
        return np.ravel(self.fit._offset)

    def absorbed(self, frame: pd.DataFrame) -> tuple[tuple[Groups, ...], tuple[Slope, ...]]:
        # Counted here because feglm's own count includes levels that separation removed.
        return tuple(map(from_integers, np.asarray(self.fit._fe).T)) if self.fit._has_fixef else (), ()

    def stages(self) -> tuple[Array, Array, list[str]]:
        return np.asarray(self.fit._X, float), np.asarray(self.fit._Z, float), list(self.fit._coefnames_z)

    def collinear(self) -> list[str]:
        return list(getattr(self.fit, "_collin_vars", ()))

    def model_spec(self, stage: str) -> Any:
        return getattr(self.fit._model_spec, stage).rhs

    def first_stage(self) -> Any:
        return getattr(self.fit, "_model_1st_stage", None)

    def is_being_fitted(self) -> bool:
        return not len(self.fit._vcov)

    def set_variance(self, result: Result) -> None:
        for name in _THEIRS:
            vars(self.fit).pop(name, None)
        vars(self.fit).update(
            _vcov=np.asarray(result),
            _df_t=result.df,
            _vcov_type=result.label,
            _vcov_type_detail=result.label,
            _is_clustered=bool(result.clusters),
            _clustervar=list(result.clusters),
            _G=list(result.clusters.values()) or [int(result.df) + 1],
        )

    def forget_variance(self) -> None:
        self.fit._G = []

    def variance(self) -> Array:
        return np.asarray(self.fit._vcov)

    def set_table(self, table: Table) -> None:
        vars(self.fit).update(_se=table.se, _tstat=table.tstat, _pvalue=table.pvalue, _conf_int=table.conf_int)

    def has_test(self) -> bool:
        return hasattr(self.fit, "_f_statistic")

    def set_test(self, test: JointTest, distribution: str, result: Result) -> pd.Series:
        vars(self.fit).update(_dfn=test.n_restrictions, _dfd=test.df, _wald_statistic=test.wald, _f_statistic=test.f)
        self.fit._p_value = test.pvalue(distribution)
        return result._reported(test, distribution)

    def fit_first_stage(self) -> None:
        fit = self.fit
        fit.first_stage()
        if self.has_effective_f():
            # This would turn an "iid" fit's label into "hetero".
            label = fit._vcov_type_detail
            fit.eff_F()
            fit._vcov_type_detail = label

    def drop_first_stage(self) -> None:
        del self.fit._model_1st_stage
        self.forget_weakness()

    def has_effective_f(self) -> bool:
        return hasattr(self.fit, "_eff_F")

    def forget_weakness(self) -> None:
        names = ["_f_stat_1st_stage", "_p_value_1st_stage", *["_eff_F"] * self.has_effective_f()]
        vars(self.fit).update(dict.fromkeys(names, np.nan))

    @contextmanager
    def plain_variance(self) -> Iterator[None]:
        fit = self.fit
        saved = fit._is_clustered, fit._vcov_type_detail
        fit._is_clustered, fit._vcov_type_detail = False, "iid"
        try:
            yield
        finally:
            fit._is_clustered, fit._vcov_type_detail = saved
