"""Hand a fit back to the ado: the matrices, the sample, and what goes into e()."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy import special

from ..._engine.analysis import Analysis, analyse_estimate
from ..._errors import DesignError
from ..._explanations.label import role
from ..._models.model import Model, demean, mean_response
from ..._results.inference import unchecked_result
from .estimation import Fit
from .fitting import first_stages
from .session import Session, in_stata_terms

_TITLES = {
    "linear": "Linear regression",
    "iv": "IV (2SLS) regression",
    "logit": "Logit regression",
    "probit": "Probit regression",
    "poisson": "Poisson regression",
}


def post(session: Session, fit: Fit, warnings: list[str]) -> None:
    analysis = analyse_estimate(fit.model.estimate, fit.command.design)
    strength, endogenous = _first_stages(fit)
    scalars = {
        **_design_scalars(fit, analysis),
        **_joint_test(fit),
        **strength,
        **_goodness_of_fit(fit.model, fit.command.constant),
    }
    scalars["N_warnings"] = len(warnings)
    macros = {**_macros(fit, analysis), **endogenous, **{f"warning{k}": text for k, text in enumerate(warnings, 1)}}
    session.store_matrix("b", fit.coef[None, :])
    session.store_matrix("V", fit.matrix)
    session.store_matrix("V_raw", fit.raw)
    dropped = np.delete(fit.data.observations, fit.fitted.rows)
    session.store("touse", dropped, np.zeros(len(dropped), int))
    own_dfs = fit.result._calibrated and bool(session.local("dfs"))
    if own_dfs:
        dfs = dict(zip(fit.shown, fit.result.dfs, strict=True))
        session.store_matrix("dfs", np.array([[dfs.get(name, fit.result.df) for name in fit.names]]))
    session.show(f"note: {note}" for note in filter(None, [fit.fitted.note, *_omissions(fit)]))
    session.set_locals(
        names=" ".join(fit.names),
        n_obs=fit.result.n_obs,
        own_dfs=int(own_dfs),
        # e(sample) cannot say how often a row was drawn.
        refit_by="sample" if len(np.unique(fit.fitted.rows)) == len(fit.fitted.rows) else "condition",
        df_r=int(fit.result.df + 1e-9),
        post_options="" if fit.command.ape else "findomitted buildfvinfo",
        scalar_names=" ".join(scalars),
        scalar_values=" ".join(repr(float(value)) if np.isfinite(value) else "." for value in scalars.values()),
        macro_names=" ".join(macros),
    )
    # Stata would expand or mark up these characters.
    session.set_locals(**{f"macro_{name}": re.sub(r'[`$"{}\\]', "", text) for name, text in macros.items()})


def _omissions(fit: Fit) -> Iterator[str]:
    rows, frame = fit.fitted.rows, fit.data.frame
    for name, kind, values in fit.data.terms:
        base = re.fullmatch(r"(\d+)b\.(\w+)", name)
        if base and base[2] in frame and not (frame[base[2]].iloc[rows] == int(base[1])).any():
            level = f"{base[1]}.{base[2]}"
            yield f"The base level {level} has no observations left, so the others are not compared with it."
        if (
            values is None
            or kind == "instruments"
            or name in fit.model.estimate.names
            or f"'{name}'" in fit.fitted.note
        ):
            continue
        if values[rows].any():
            yield f"{name} omitted because of collinearity."
        else:
            yield f"{name} identifies no observations in the sample."


def _design_scalars(fit: Fit, analysis: Analysis) -> dict[str, float]:
    used, counts = analysis.plan().used, fit.result.clusters
    absorbed = analysis.source.absorbed(used)
    nested = any(inside for _, inside in absorbed)
    scalars: dict[str, float] = {
        "N_clustervars": len(counts),
        **{f"N_clust{k}": count for k, count in enumerate(counts.values(), 1)},
        "N_hdfe": len(absorbed),
        "df_a": sum(levels - 1 for levels, inside in absorbed if not inside) + (bool(absorbed) and not nested),
        "num_singletons": fit.fitted.n_singletons,
        "num_separated": fit.model.n_separated + fit.fitted.n_predicted,
    }
    if used:
        scalars["N_clust"] = min(counts[d] for d in used)
    if fit.seed is not None:
        scalars["seed"] = fit.seed
    return scalars


def _joint_test(fit: Fit) -> dict[str, float]:
    slopes = [k for k, name in enumerate(fit.names) if name != "_cons" and (fit.matrix[k, k] or fit.coef[k])]
    statistic = pvalue = df = np.nan
    with suppress(DesignError):
        if slopes:
            test = fit.result._test([name for name in fit.result.coef().index if name != "_cons"])
            statistic, pvalue, df = test.f, test.pvalue(), test.df
    # estat ic and estimates stats take the number of parameters from e(rank), so it counts the constant.
    found = {"df_m": len(slopes), "rank": len(slopes) + ("_cons" in fit.names), "F": statistic, "p": pvalue}
    return found | ({"df_F": df} if fit.result._calibrated else {})


def _first_stages(fit: Fit) -> tuple[dict[str, float], dict[str, str]]:
    """The F test of the excluded instruments in each first stage, under the design."""
    scalars: dict[str, float] = {}
    stages = first_stages(fit.command, fit.data, fit.fitted) if fit.command.endog else {}
    for k, (estimate, excluded) in enumerate(stages.values(), 1):
        statistic = pvalue = np.nan
        with suppress(DesignError):
            test = unchecked_result(estimate, fit.command.design)._test(excluded)
            statistic, pvalue = test.f, test.pvalue()
        scalars |= {f"F_first{k}": statistic, f"p_first{k}": pvalue, "N_first": k}
    return scalars, {f"first{k}": name for k, name in enumerate(stages, 1)}


def _goodness_of_fit(model: Model, constant: bool) -> dict[str, float]:
    estimate, y = model.estimate, model.outcome
    n_obs = len(y) if estimate.frequency is None else estimate.frequency.sum()
    weights = model.weights * n_obs / model.weights.sum()
    if not model.linear:
        mean = mean_response(model.family, model.index)[0]
        other = -mean - special.gammaln(y + 1) if model.family == "poisson" else special.xlog1py(1 - y, -mean)
        return {"ll": weights @ (special.xlogy(y, mean) + other)}
    effects = estimate.fixed_effects
    residual_df = n_obs - estimate.n_slopes - sum(effect.count - 1 for effect in effects) - bool(effects)
    rss, tss = weights @ (y - model.index) ** 2, weights @ (y - constant * np.average(y, weights=weights)) ** 2
    with np.errstate(all="ignore"):
        scalars = {"rss": rss, "tss": tss, "mss": tss - rss, "rmse": np.sqrt(rss / residual_df), "r2": 1 - rss / tss}
        scalars["r2_a"] = 1 - rss / residual_df / (tss / (n_obs - constant))
        if effects:
            within = weights @ demean(y[:, None], effects, weights)[:, 0] ** 2
            scalars |= {"tss_within": within, "r2_within": 1 - rss / within}
        if model.family == "linear":
            scalars["ll"] = -n_obs / 2 * (np.log(2 * np.pi * rss / n_obs) + 1)
    return scalars


def _macros(fit: Fit, analysis: Analysis) -> dict[str, str]:
    command, dimensions, used = fit.command, list(fit.result.clusters), analysis.plan().used
    title = _TITLES[fit.model.family]
    macros = {
        "title": f"{title}: average partial effects" if command.ape else title,
        "family": command.family,
        "method": command.design.method,
        "vce": "cluster" if used else "robust",
        "vcetype": "Robust",
        "label": fit.result.label,
        "explanation": fit.result.explain(),
        # Stata prints "adjusted for clustering on" these above the table.
        "clustvar": " ".join(d for d in dimensions if d in used),
        "absvars": " ".join(command.absorb),
        "indepvars": " ".join(fit.names),
        "instd": command.endog,
        "exexog": command.instruments,
        "ape": " ".join(command.ape),
        **_for_margins(fit),
    }
    optional = {
        "offset": f"ln({command.exposure})" if command.exposure else command.offset,
        "note": fit.fitted.note,
        # Otherwise margins, atmeans predicts only the first observation, whose prediction may be missing.
        "marginsprop": "atslow" * bool(fit.fitted.note or command.offset or command.exposure),
        "variables": " ".join(command.variables.in_order()),
    }
    macros |= {name: text for name, text in optional.items() if text}
    for k, d in enumerate(dimensions, 1):
        macros |= {f"clustvar{k}": d, f"role{k}": role(analysis, d)}
    return {name: in_stata_terms(text) for name, text in macros.items()}


def _for_margins(fit: Fit) -> dict[str, str]:
    """margins changes the coefficients and the data, which absorbed effects cannot follow."""
    if fit.command.ape:
        return {"marginsok": "", "marginsnotok": "_ALL"}
    if not fit.command.revised:
        return {"marginsok": "XB default", "marginsnotok": "STDP"}
    mean = {"linear": "", "poisson": " MU"}.get(fit.command.family, " Pr MU")
    if fit.command.absorb:
        return {"marginsok": "XB default", "marginsnotok": f"STDP Residuals D XBD{mean}"}
    return {"marginsok": f"XB default{mean}", "marginsnotok": "STDP Residuals D XBD"}
