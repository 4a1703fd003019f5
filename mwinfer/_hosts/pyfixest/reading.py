"""Read a pyfixest fit into our records."""

from __future__ import annotations

import copy
import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.groups import Array
from ..._core.leverage import Partialled
from ..._core.small_sample.factor import Convention
from ..._errors import DesignError
from ..._models.estimate import Estimate, check_frequency
from ..._models.first_stage import FirstStage
from ..._models.leftovers import without_leftovers
from ..._models.model import Instruments, Model, glm_sandwich, score_and_curvature
from ..._warnings.finding import Finding
from ..._warnings.fit import not_converged, separation
from ..formulas import categorical_in, variables_in
from .layout import Layout
from .rows import row_labels, share_data_with_first_stage, whole_sample, with_rows
from .versions import family_of, layout_of


def read_estimate(fit: Any, hessian: str, data: Any = None) -> Estimate:
    scored, frame = with_rows(fit, data)
    return replace(_estimate(layout_of(scored), frame, hessian), whole=whole_sample(fit, frame, data))


def first_stage_estimate(fit: Any, data: Any) -> Estimate:
    """Instruments are not coefficients of the second stage, so they take every dimension."""
    share_data_with_first_stage(fit)
    return replace(read_estimate(layout_of(fit).first_stage(), "observed", data), separable=False)


def read_model(fit: Any, hessian: str, data: Any = None) -> Model:
    scored, frame = with_rows(fit, data)
    own = layout_of(scored)
    estimate = replace(_estimate(own, frame, hessian), whole=whole_sample(fit, frame, data))
    if estimate.slopes:
        raise DesignError(
            f"This fits the model again, which cannot absorb the slopes '{estimate.slopes[0].name}'. Put them among "
            "the regressors, as in C(state):year."
        )
    spec, context = _reusable(own.model_spec("second_stage")), own.context()
    terms, call = own.terms(), own.call()

    def regressors(variable: str | None, values: object) -> Array:
        changed = frame if variable is None else frame.assign(**{variable: values})
        return _evaluated(spec, changed, context)[list(estimate.names)].to_numpy(float)

    def instruments() -> Instruments:
        matrix = _evaluated(_reusable(own.model_spec("first_stage")), frame, context)
        names = own.stages()[2]
        return Instruments(matrix[[name for name in names if name not in own.names]], _endogenous(own, names))

    return Model(
        estimate,
        family_of(scored),
        own.outcome(),
        own.index(),
        _weights(own, len(frame)),
        regressors,
        categorical=categorical_in(terms.second_stage),
        hidden=frozenset([*variables_in(terms.effects, frame.columns), *call.offset_variables(frame.columns)]),
        collinear=frozenset(variables_in(" + ".join(own.collinear()), frame.columns)),
        second_stage=variables_in(terms.second_stage, frame.columns),
        offset=None if call.offset is None else own.offset(),
        n_separated=own.counts().separated,
        hessian=hessian,
        instruments=instruments,
    )


def all_regressors(fit: Any) -> pd.DataFrame:
    """On the fit's rows, with those that it dropped as collinear."""
    own, frame = layout_of(fit), with_rows(fit, None)[1]
    return _evaluated(_reusable(own.model_spec("second_stage")), frame, own.context())


def _evaluated(spec: Any, frame: pd.DataFrame, context: Any) -> pd.DataFrame:
    """On numbered rows, because pyfixest's i(a, x) lines up its two parts by an index that it has reset for one."""
    matrix = spec.get_model_matrix(frame.reset_index(drop=True), context=context, na_action="ignore")
    return pd.DataFrame(matrix).set_axis(frame.index)


def _weights(own: Layout, n_rows: int) -> Array:
    weights = own.weights()
    return np.ones(n_rows) if weights is None else weights


def _estimate(own: Layout, frame: pd.DataFrame, hessian: str) -> Estimate:
    family, call, terms, sandwich = family_of(own.fit), own.call(), own.terms(), own.sandwich()
    assert sandwich.regressors is not None
    if not len(sandwich.scores) == len(sandwich.residuals) == len(sandwich.regressors) == len(frame):
        raise DesignError("The fit's scores and rows differ in length: it was changed after fitting. Fit again.")
    (effects, slopes), weights = own.absorbed(frame), own.weights()
    if family == "probit" and slopes and hessian != "expected":
        raise DesignError("With absorbed slopes, probit has only the expected Hessian. Set `hessian` to 'expected'.")
    coef, linear, removed = np.array(own.coef, float), family in ("linear", "iv"), True
    if family == "probit" and not slopes:
        derivatives = score_and_curvature(family, own.outcome(), own.index(), hessian)
        within = sandwich.regressors / np.sqrt(np.asarray(sandwich.weights))[:, None]
        sandwich = glm_sandwich(within, *derivatives, _weights(own, len(frame)), effects)
    else:
        sandwich, removed = without_leftovers(sandwich, effects, coef, linear=linear, slopes=bool(slopes))
    left, right = f"{terms.outcome} + {terms.endogenous}", terms.first_stage or terms.second_stage
    counted = call.weights_type == "fweights" and weights is not None
    clusters = "none" if not call.ssc["G_adj"] else "min" if call.ssc["G_df"] == "min" else "each"
    return Estimate(
        own.names,
        coef,
        sandwich.scores,
        sandwich.bread,
        frame,
        n_slopes=len(own.names) + sum(slope.factor.count for slope in slopes),
        fixed_effects=effects,
        slopes=slopes,
        frequency=check_frequency("weights", weights, len(frame)) if counted else None,
        weights=weights,
        partialled=sandwich,
        outcomes=frozenset(variables_in(left, frame.columns)) - frozenset(variables_in(right, frame.columns)),
        regressors=variables_in(right, frame.columns),
        convention=Convention(clusters, call.ssc["k_adj"], call.ssc["k_fixef"]),
        separable=linear,
        ordinary=family == "linear",
        warnings=tuple(map(str, _findings(own, family, sandwich, removed))),
        labels=row_labels(own.fit, frame),
        first_stage=functools.cache(functools.partial(_first_stage, own)) if family == "iv" else None,
    )


def _endogenous(own: Layout, instruments: list[str]) -> tuple[int, ...]:
    return tuple(k for k, name in enumerate(own.names) if name not in instruments)


def _first_stage(own: Layout) -> FirstStage:
    regressors, instruments, names = own.stages()
    excluded, root = instruments[:, [name not in own.names for name in names]], np.sqrt(_weights(own, len(regressors)))
    return FirstStage.of(regressors, excluded, _endogenous(own, names), own.names, root)


def _findings(own: Layout, family: str, sandwich: Partialled, removed: bool) -> Iterator[Finding]:
    yield from not_converged.check_effects(removed, "the demeaner's fixef_tol")
    yield from not_converged.check(getattr(own.fit, "convergence", True), "iwls_maxiter")
    if family not in ("linear", "iv"):
        yield from separation.check(family, own.outcome(), own.index(), sandwich, own.names)


def _reusable(spec: Any) -> Any:
    """pyfixest stores the levels of i(x, ref=...) without the reference, and then cannot use them again."""
    state = copy.deepcopy(spec.encoder_state)
    for _, encoder in state.values():
        for key, contrasts in encoder.items():
            if str(key).startswith("__contrasts_") and "categories" in contrasts:
                contrasts["levels"] = list(contrasts["categories"])
    return spec.update(encoder_state=state)
