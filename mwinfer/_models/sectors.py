"""A shift-share estimate as a sum over sectors (Adão, Kolesár and Morales; Borusyak, Hull and Jaravel).

With weights o, shares w, residuals e, and z and x net of the other terms, sector k's influence is

    g_k (sum of o w_k e) / (sum of o z x)

where g is the shock net of its own controls or, if no shocks are given, the coefficient of the net z on the shares.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

from .._core.groups import Array, Groups
from .._core.leave_out.covariance import dense, scaled_rows
from .._core.leave_out.jacobians import Equations
from .._core.sums import group_sums
from .._design.roles import coefficients_of, mentions
from .._design.shares import Matrix
from .._errors import DesignError, quoted, suggestion
from .estimate import Estimate
from .model import Model
from .refits import LinearRefits

# Of the variable's spread. Files often hold shares in single precision, or rounded.
_REPRODUCED = 1e-3
# Of the largest singular value, with each sector's shares at unit length.
_COLLINEAR = 1e-7


@dataclass(frozen=True)
class BySector:
    estimate: Estimate
    # Each sector's weight.
    exposures: Array
    # For the constant and each control of the shocks, whether the fit controls for its sum over the shares.
    controlled: Array


def by_sector(
    model: Model, variable: str, shares: Matrix, sectors: pd.DataFrame, shocks: Array | None, controls: Array
) -> BySector:
    """`controls` starts with a column of ones."""
    regressors, step = model.regressors(None, None), model.estimate.last_step
    position, raw = _shift_share_variable(model, variable, regressors)
    assert step is not None
    root, exposures = np.sqrt(model.weights), model.weights @ abs(shares)
    others = LinearRefits(model, np.delete(regressors, position, axis=1), raw[:, None])
    z, x = others.partialled(np.column_stack([raw, regressors[:, position]]))[0].T
    present = np.flatnonzero(exposures)
    if len(present) < len(exposures):
        shares, sectors, controls = shares[:, present], sectors.iloc[present], controls[present]
        shocks, exposures = None if shocks is None else shocks[present], exposures[present]
    if shocks is None:
        net = _implied_shocks(variable, scaled_rows(shares, root), raw * root, z)
    else:
        if not np.isfinite(shocks).all():
            raise DesignError("`shocks` is missing or infinite for some sectors that have shares.")
        _require_reproduced(variable, raw, shares @ shocks)
        scale = np.sqrt(exposures)
        net = shocks - controls @ np.linalg.lstsq(controls * scale[:, None], shocks * scale, rcond=None)[0]
    influence, slopes = np.array([step.residuals * root, x * root]) @ shares * net / (z @ x)
    coef = model.estimate.coef[[position]]

    def jacobians(clusters: Groups) -> Array:
        return group_sums(slopes[:, None], clusters)[..., None]

    # In units of the estimate's own standard error, which the jackknife's equations expect.
    unit = np.linalg.norm(influence) or 1
    equations = Equations(influence[:, None] / unit, jacobians, np.array([[unit]]), coef)
    estimate = Estimate(
        (model.estimate.names[position],),
        coef,
        influence[:, None],
        np.eye(1),
        sectors,
        n_slopes=1,
        separable=False,
        parts=(equations,),
        score_slopes=slopes,
        observations=len(root) if model.estimate.frequency is None else int(model.estimate.frequency.sum()),
    )
    sums = shares @ controls
    left = np.linalg.norm(others.partialled(sums)[0], axis=0)
    return BySector(estimate, exposures, left <= _REPRODUCED * np.sqrt(model.weights @ sums**2))


def _shift_share_variable(model: Model, variable: str, regressors: Array) -> tuple[int, Array]:
    """The position of the coefficient that it identifies, and its own values."""
    # R keeps the backticks of an odd name.
    names, variable = [name.replace("`", "") for name in model.estimate.names], variable.replace("`", "")
    if not model.linear:
        raise DesignError("`mw.shift_share` takes a linear regression, by least squares or with an instrument.")
    if model.family == "iv":
        found = model.instruments and model.instruments()
        if not found or len(found.endogenous) != 1 or found.excluded.shape[1] != 1:
            raise DesignError("After IV, `mw.shift_share` needs one endogenous regressor and one instrument.")
        if found.excluded.columns[0].replace("`", "") != variable:
            raise DesignError(f"After IV, name the shift-share instrument, {quoted(found.excluded)}, not '{variable}'.")
        position, values = found.endogenous[0], found.excluded.to_numpy(float)[:, 0]
    elif len(coefficients_of(variable, names)) != 1:
        raise DesignError(f"The fit has no regressor '{variable}'.{suggestion(variable, names)}")
    else:
        (position,) = coefficients_of(variable, names)
        values = regressors[:, position]
    others = [name for k, name in enumerate(names) if k != position and mentions(name, variable)]
    if others:
        raise DesignError(f"'{variable}' must enter the model once and alone, but it is also in {quoted(others)}.")
    return position, values


def _require_reproduced(variable: str, values: Array, sums: Array, how: str = "Shares times shocks") -> None:
    gap = np.std(values - sums) + abs(np.mean(values - sums))
    if not gap <= _REPRODUCED * np.std(values):
        raise DesignError(
            f"{how} do not give '{variable}': they miss it by {gap / np.std(values):.2g} of its standard deviation. "
            "Check the order of the rows and of the sectors, the units and any rounding, and that it is no "
            "leave-one-out version."
        )


def _implied_shocks(variable: str, shares: Matrix, raw: Array, net: Array) -> Array:
    (n_rows, count), remedy = shares.shape, "Give `shocks`, which needs no such condition."
    if n_rows <= count:
        raise DesignError(f"Without shocks, there must be more rows than the {count:,} sectors. {remedy}")
    shares = dense(shares)
    lengths = np.linalg.norm(shares, axis=0)
    coef, _, rank, _ = linalg.lstsq(shares / lengths, np.column_stack([raw, net]), _COLLINEAR, lapack_driver="gelsy")
    if rank < count:
        raise DesignError(f"The shares of the {count:,} sectors are collinear, with the rank {rank:,}. {remedy}")
    _require_reproduced(variable, raw, shares @ (coef[:, 0] / lengths), "The shares, whatever the shocks,")
    return coef[:, 1] / lengths
