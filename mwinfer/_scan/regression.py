"""Exact least squares and 2SLS from cross-products that the query engine computes."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import Any

import narwhals as nw
import numpy as np
from scipy import linalg

from .._core.groups import Array
from .._design.design import Design, require_design
from .._design.frames import id_columns
from .._design.kinds import spelling
from .._engine.analysis import Analysis, analyse
from .._errors import DesignError, check_choice, emit
from .._models.regression import independent_columns, inverse, require_identified
from .._progress import reporting_to
from .._results.inference import conclude
from .._results.result import Result
from .._warnings.fit import collinear
from .data import TableData
from .expressions import columns, combine, constant, named, times
from .formula import Formula, Term, parse
from .moments import Moments, Reader
from .rows import Rows
from .source import TableSource
from .table import Table, is_table, open_table


def scan(
    formula: str,
    table: Any,
    design: Design,
    *,
    weights: str | None = None,
    weights_type: str = "aweights",
    progress: bool = True,
) -> Result:
    """OLS or 2SLS on a table that need not fit in memory, with the variance of `design`.

    `table` is the path of a Parquet or CSV file or folder, a DuckDB relation, or a Spark DataFrame. It is read
    several times, so it must not change meanwhile. `formula` is pyfixest's, with numeric columns, their
    products, and at most one fixed effect. `weights` names a column, and `weights_type` is ``"aweights"`` or
    ``"fweights"``. With `progress`, a long run shows a bar in a terminal or a notebook.
    """
    model, design = parse(formula), require_design(design)
    counted = check_choice("weights_type", weights_type, ("aweights", "fweights")) == "fweights" and bool(weights)
    if not is_table(table):
        raise DesignError(
            "`table` must be a Parquet or CSV path, a DuckDB relation or a Spark DataFrame, not a "
            f"{type(table).__name__}. For data in memory, use pyfixest."
        )
    # The table's own bar counts the queries.
    with open_table(table, design._labelled, progress) as opened, reporting_to(opened.show):
        # A misspelt column should not cost a pass over the table.
        for name in (*design._labelled, *design.attributes, *design._stratum_columns):
            opened.keys(name)
            special = spelling(name, opened.names)
            if special and (special.kind == "space" or name not in design.dimensions):
                raise DesignError(f"`mw.scan` does not support '{name}' here. Fit the model in memory.")
        terms = list(dict.fromkeys([model.outcome, *model.exogenous, *model.endogenous, *model.instruments]))
        ids = id_columns([*design._labelled, *design._stratum_columns], opened.names)
        opened.watch(
            [*ids, *design.attributes, *itertools.chain(*terms), *model.fixed_effect, *filter(None, [weights])]
        )
        effect = [opened.plain(name) for name in model.fixed_effect]
        moments = Reader(opened, weights, counted, design).moments(model, terms)
        fit = _solve(model, terms, moments)
        influence = _influence_rows(moments, fit, effect)
        source = TableSource(opened, influence, design)
        variables = dict.fromkeys(name for term in (*model.exogenous, *model.instruments) for name in term)
        outcomes = {name for term in (model.outcome, *model.endogenous) for name in term} - set(variables)
        analysis = analyse(
            design,
            source,
            fit.names,
            columns=opened.names,
            outcomes=outcomes,
            factors=source.factors.copy,
        )
        stages = _Instrumented(opened, design, moments, fit, effect) if fit.endogenous else None
        result = conclude(analysis, fit.coef, TableData(source, design, list(variables), fit.warnings, stages))
    emit(result.warnings)
    return result


@dataclass(frozen=True)
class _Fit:
    names: tuple[str, ...]
    coef: Array
    # The weights on the terms that give the residual, and the positions of the instruments among them.
    residual: Array
    instruments: list[int]
    # From the instruments, and then a constant if there is one, to the coefficients.
    bread: Array
    # Likewise, to an orthonormal basis of the fitted regressors.
    basis: Array
    constant: bool
    warnings: list[str]
    # The positions among the terms of each endogenous regressor, and how many of the instruments are excluded.
    endogenous: dict[str, int]
    n_excluded: int


def _solve(model: Formula, terms: list[Term], moments: Moments) -> _Fit:
    gram, means = moments.gram, moments.means

    def independent(wanted: list[Term]) -> list[int]:
        positions = [terms.index(term) for term in wanted]
        return [positions[k] for k in independent_columns(gram[np.ix_(positions, positions)], moments.sizes[positions])]

    # pyfixest orders terms by their degree.
    regressors = sorted([*model.exogenous, *model.endogenous], key=len)
    x = independent(regressors)
    z = independent([*model.exogenous, *model.instruments]) if model.endogenous else x
    if not x and not model.constant:
        raise DesignError("No regressor is left once those collinear with the fixed effect are dropped.")
    first_stage = inverse(gram[np.ix_(z, z)]) @ gram[np.ix_(z, x)] if model.endogenous else np.eye(len(x))
    projected = gram[np.ix_(x, z)] @ first_stage
    require_identified(projected, np.diag(gram)[x])
    bread = first_stage @ inverse(projected)
    basis = first_stage @ np.linalg.inv(np.linalg.cholesky(projected)).T
    coef = gram[0, z] @ bread
    residual = np.eye(len(terms))[0]
    residual[x] -= coef
    names = [":".join(terms[k]) for k in x]
    dropped = [":".join(term) for term in regressors if terms.index(term) not in x]
    if model.constant:
        bread = np.block([[-bread @ means[x, None], bread], [np.array([[1 / moments.weight]]), np.zeros((1, len(x)))]])
        basis = linalg.block_diag(basis, moments.weight**-0.5)
        names, coef = ["Intercept", *names], np.append(means @ residual, coef)
    endogenous, n_excluded = {":".join(terms[k]): k for k in x if k not in z}, len(set(z) - set(x))
    warnings = list(map(str, collinear.check(dropped)))
    return _Fit(tuple(names), coef, residual, z, bread, basis, model.constant, warnings, endogenous, n_excluded)


def _influence_rows(moments: Moments, fit: _Fit, effect: list[str]) -> Rows:
    values, w = columns("v", len(fit.residual)), nw.col("w")
    instruments = [values[k] for k in fit.instruments] + [constant(1)] * fit.constant
    leaning = named("l", (combine(instruments, weights) for weights in fit.bread.T))
    frame = moments.rows.with_columns(u=combine(values, fit.residual), root=w.sqrt(), **leaning)
    weighted = moments.weights_type is not None
    frame = frame.with_columns(
        **named("s", (times(nw.col(name) * nw.col("u"), "w", weighted) for name in leaning)),
        **named("q", (times(combine(instruments, weights), "root", weighted) for weights in fit.basis.T)),
    )
    # The floor covers what rounding takes from a difference of cross-products.
    squares = max(fit.residual @ moments.gram @ fit.residual, 1e-14 * moments.gram[0, 0])
    gram = linalg.block_diag(moments.gram[np.ix_(fit.instruments, fit.instruments)], *[moments.weight] * fit.constant)
    to_targets = fit.basis.T @ gram @ fit.bread
    about = moments.n_obs, effect, moments.n_levels, moments.weights_type, moments.narrow
    return Rows(frame, moments.plain, fit.coef, to_targets, np.sqrt(squares) or 1, *about)


class _Instrumented:
    def __init__(self, table: Table, design: Design, moments: Moments, fit: _Fit, effect: list[str]) -> None:
        self._table, self._design, self._moments, self._fit, self._effect = table, design, moments, fit, effect
        self._mixing = np.linalg.inv(np.linalg.cholesky(moments.gram[np.ix_(fit.instruments, fit.instruments)])).T
        self._fitted = self._mixing.T @ moments.gram[fit.instruments]
        self.names, self.slopes = list(fit.endogenous), self._fitted[-fit.n_excluded :, list(fit.endogenous.values())]

    def analysis(self, of_endogenous: Array, of_residuals: float) -> Analysis:
        fit, moments, residual = self._fit, self._moments, of_residuals * self._fit.residual
        residual[list(fit.endogenous.values())] += of_endogenous
        coef = self._fitted @ residual
        residual[fit.instruments] -= self._mixing @ coef
        # The constant is the last instrument, but must not be the last coefficient.
        basis = np.roll(linalg.block_diag(self._mixing, *[moments.weight**-0.5] * fit.constant), fit.constant, axis=1)
        first = replace(fit, coef=np.append([0] * fit.constant, coef), residual=residual, bread=basis, basis=basis)
        source = TableSource(self._table, _influence_rows(moments, first, self._effect), self._design)
        names = tuple(map(str, range(len(basis))))
        return analyse(self._design, source, names, columns=self._table.names, separable=False)
