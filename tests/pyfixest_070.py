"""A stand-in for pyfixest 0.70. It presents real fits of 0.60 as frozen components, without the old names.

Its calls come in the order of 0.70's own: `vcov` is parsed first, and the first stage is fitted from the parsed value.
"""

import dataclasses
import re
import sys
import types
from types import SimpleNamespace

import formulaic
import numpy as np
import pandas as pd
import pyfixest as pf

from mwinfer._hosts.pyfixest import methods, proof

REAL = {name: getattr(pf, name) for name in ("feols", "fepois", "feglm")}


def _frozen(name, fields, **options):
    defined = [(field, object, None) for field in fields.split()]
    made = dataclasses.make_dataclass(name, defined, frozen=True, slots=True, kw_only=True, **options)
    made.__module__ = __name__
    return made


def component(**fields):
    return _frozen("Component", " ".join(fields))(**fields)


VarianceCovariance = _frozen("VarianceCovariance", "vcov meat ssc df_k df_t spec G")
CoefficientTable = _frozen("CoefficientTable", "estimate se tstat pvalue conf_int alpha")
WaldTest = _frozen("WaldTest", "stat pvalue df1 df2 distribution vcov_type wald_statistic f_statistic")


def _parse(cls, vcov, vcov_kwargs=None):
    if isinstance(vcov, dict) and list(vcov) == ["CRV1"]:
        return cls(vcov_type="CRV", vcov_type_detail="CRV1", clustervar=tuple(vcov["CRV1"].replace(" ", "").split("+")))
    if vcov not in ("iid", "hetero"):
        raise ValueError(f"unknown vcov {vcov!r}")
    return cls(vcov_type=vcov, vcov_type_detail=vcov, clustervar=())


def _with_slopes(formula, data, options):
    """0.60 fits the slopes as regressors, and they are then partialled out."""
    factor, variable = re.search(r"(\w+)\[(\w+)\]", formula).groups()
    plain = REAL["feols"](formula.replace(f"[{variable}]", ""), data, **options)
    dummies = REAL["feols"](plain._fml.replace("|", f"+ C({factor}):{variable} |"), data, **options)
    count = len(plain._coefnames)
    slopes = dummies._X[:, count:]
    plain._X = dummies._X[:, :count] - slopes @ np.linalg.lstsq(slopes, dummies._X[:, :count], rcond=None)[0]
    plain._beta_hat, plain._u_hat, plain._hessian = dummies._beta_hat[:count], dummies._u_hat, plain._X.T @ plain._X
    plain._scores = plain._X * plain._u_hat[:, None]
    return plain


def _components(real, formula, method):
    """0.60's arrays carry the root of the weights, and these do not."""
    glm, root = method != "feols", np.sqrt(real._weights)
    design, residuals = np.asarray(real._X) / root, np.ravel(real._u_hat) / root.ravel()
    scores, hessian, within = real._scores, real._hessian, {}
    if real._is_iv:
        fitted = real._Z @ np.linalg.lstsq(real._Z, real._X, rcond=None)[0]
        scores, hessian, within = fitted * real._u_hat[:, None], fitted.T @ fitted, {"instruments": real._Z / root}
    effects = formula.split("|")[1].replace("^", ":").split("+") if real._has_fixef else []
    specifications = [
        component(levels=found[1], intercept=True, slopes=tuple(formulaic.Formula(f"0 + {found[2] or 0}")))
        for found in (re.match(r"\s*([\w:]+)(?:\[(\w+)\])?", text) for text in effects)
    ]
    codes = [real._data.groupby(own.levels.split(":")).ngroup() for own in specifications]
    parsed = component(
        fixed_effects=formulaic.Formula(" + ".join(["0", *(f"{{{t}}}" if "[" in t else t for t in effects)])),
        fixed_effect_specifications=specifications,
    )
    outcome = (
        np.ravel(real._u_hat_response) + np.ravel(real._Y_hat_response) if hasattr(real, "_u_hat_response") else None
    )
    split = real._sample_split_var and component(var=real._sample_split_var, value=real._sample_split_value)
    found = {
        "sandwich": component(scores=scores, hessian=hessian, bread=np.linalg.inv(hessian)),
        "observation_weights": component(values=real._weights_df.to_numpy().ravel() if real._has_weights else None),
        "fitted_values": component(link=np.ravel(real._Y_hat_link)),
        "model_matrix": component(
            dependent=real._Y_untransformed if outcome is None else pd.DataFrame(outcome),
            fixed_effects=pd.DataFrame(dict(enumerate(codes))) if effects else None,
            offset=real._offset,
        ),
        "sample_info": component(
            n_obs=real._N, dropped_row_index=real._na_index, dropped_by_stage=component(separation=real.n_separation_na)
        ),
        "collinearity": component(dropped_coef_names=tuple(getattr(real, "_collin_vars", ()))),
        "model": component(
            formula=formula if "[" in formula else real.FixestFormula.formula,
            parsed_formula=parsed,
            method=real._method,
            is_iv=real._is_iv,
            fixed_effects=tuple(effects),
            sample_split=split,
            model_spec={key: real._model_spec[key] for key in ["second_stage", *["first_stage"] * real._is_iv]},
        ),
    }
    if glm:
        state = component(design_within=design, working_weights=root.ravel() ** 2, working_residuals=residuals)
        return found | {"working_state": state}
    response = (design @ real._beta_hat + residuals)[:, None]
    found["within_data"] = component(response=response, design=design, **within)
    return found | ({"collinearity_instruments": component(coefnames=real._coefnames_z)} if real._is_iv else {})


def _options(real, lean):
    names = {"weights": "_weights_name", "offset": "_offset_name"}
    names |= {
        name: f"_{name}"
        for name in ("weights_type", "collin_tol", "drop_intercept", "drop_singletons", "demeaner", "context")
    }
    names |= {name: name for name in ("separation_check", "tol", "maxiter") if hasattr(real, name)}
    options = {name: getattr(real, old) for name, old in names.items()}
    return component(**options, ssc=component(**real._ssc_dict), store_data=True, copy_data=True, lean=lean)


def _classes():
    """New ones for each test, since mwinfer wraps their methods."""

    class Feols:
        def __init__(self, real, data, options, components):
            self.options, self._real, self._data = options, lambda: real, data
            self._beta_hat, self._coefnames, self._X_is_empty = real._beta_hat, real._coefnames, False
            vars(self).update(components)

        def vcov(self, vcov, vcov_kwargs=None, data=None):
            return self._vcov_from_spec(VcovSpec.from_user_input(vcov, vcov_kwargs))

        def _vcov_from_spec(self, spec):
            if spec.vcov_type not in ("iid", "hetero", "CRV"):
                raise ValueError(f"Unknown vcov type {spec.vcov_type!r}.")
            real = self._real().vcov({"CRV1": "+".join(spec.clustervar)} if spec.clustervar else spec.vcov_type)
            self.variance_covariance = VarianceCovariance(vcov=real._vcov, df_t=real._df_t, spec=spec, G=tuple(real._G))
            self.get_inference()
            return self

        def get_inference(self, alpha=0.05):
            own = self._real()
            own.get_inference(alpha)
            self.coeftable = CoefficientTable(se=own._se, tstat=own._tstat, pvalue=own._pvalue, conf_int=own._conf_int)

        def tidy(self, alpha=0.05, inference_type="regular"):
            self.get_inference(alpha=alpha)
            own, names = self.coeftable, ["Estimate", "Std. Error", "t value", "Pr(>|t|)"]
            columns = [self._beta_hat, own.se, own.tstat, own.pvalue, *own.conf_int]
            ends = [f"{50 * alpha:.1f}%", f"{100 - 50 * alpha:.1f}%"]
            return pd.DataFrame(np.transpose(columns), self._coefnames, [*names, *ends])

        def se(self):
            return self.tidy()["Std. Error"]

        def confint(self, alpha=0.05, keep=None, drop=None, exact_match=False, joint=False, seed=None, reps=10_000):
            return self.tidy(alpha).iloc[:, 4:6]

        def wald_test(self, R=None, q=None, distribution="F"):
            own = self._real()
            own.wald_test(R, q, distribution)
            self.wald = WaldTest(f_statistic=own._f_statistic, pvalue=own._p_value)
            return self.wald

        def _finalize_fit(self):
            if self.model.method == "feols":
                self.wald_test()

        def _clear_attributes(self):
            for name in ("_data", "sandwich", "within_data", "model_matrix", "observation_weights") * self.options.lean:
                vars(self).pop(name, None)

    class Feiv(Feols):
        def _fit_first_stage(self):
            real = self._real()._model_1st_stage
            stage = Feols(real, self._data, _options(real, False), _components(real, real._fml, "feols"))
            stage._vcov_from_spec(self.variance_covariance.spec)
            self.first_stage = component(model=stage, diagnostics=component(f_stat=None, p_value=None, eff_f=None))
            self.IV_weakness_test(["f_stat"])

        def _finalize_fit(self):
            self._fit_first_stage()

        def IV_weakness_test(self, statistics):
            stage = self.first_stage
            excluded = [name not in self._coefnames for name in stage.model._coefnames]
            test = stage.model.wald_test(R=np.eye(len(excluded))[excluded])
            diagnostics = dataclasses.replace(stage.diagnostics, f_stat=test.f_statistic, p_value=test.pvalue)
            self.first_stage = dataclasses.replace(stage, diagnostics=diagnostics)

    Feols.__module__ = Feiv.__module__ = "pyfixest.estimation.models"
    namespace = {"from_user_input": classmethod(_parse)}
    VcovSpec = _frozen("VcovSpec", "vcov_type vcov_type_detail clustervar", namespace=namespace)
    return SimpleNamespace(__name__="pyfixest.estimation", Feols=Feols, Feiv=Feiv, VcovSpec=VcovSpec)


def install(monkeypatch, change=lambda components: components, before=lambda estimation: None):
    """`change` alters each fit's components, and `before` the classes, ahead of mwinfer's seeing them."""
    estimation = _classes()

    def estimator(method):
        def fit(fml, data, *family, vcov="iid", lean=False, **options):
            spec = estimation.VcovSpec.from_user_input(vcov, vcov_kwargs=None)
            if "ssc" in options and not isinstance(options["ssc"], dict):
                options["ssc"] = dataclasses.asdict(options["ssc"])
            real = _with_slopes(fml, data, options) if "[" in fml else REAL[method](fml, data, *family, **options)
            kind = estimation.Feiv if real._is_iv else estimation.Feols
            made = kind(real, data.reset_index(drop=True), _options(real, lean), change(_components(real, fml, method)))
            made._data = real._data
            made._vcov_from_spec(spec)
            made.get_inference()
            made._finalize_fit()
            made._clear_attributes()
            return made

        scope = globals() | {"__name__": f"pyfixest.estimation.api.{method}"}
        in_api = types.FunctionType(fit.__code__, scope, method, closure=fit.__closure__)
        in_api.__kwdefaults__ = fit.__kwdefaults__
        return in_api

    for method in REAL:
        monkeypatch.setattr(pf, method, estimator(method))
    monkeypatch.setattr(pf, "__version__", "0.70.1")
    monkeypatch.setattr(proof, "_faults", {})
    monkeypatch.setitem(sys.modules, "pyfixest.estimation.internals.model_state", estimation)
    before(estimation)
    methods.extend_estimators(estimation)
