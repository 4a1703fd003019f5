"""What is redrawn in a study, and the regressors that follow from a draw."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core.groups import Array
from .._core.terms import drop_contained
from .._design.columns import as_numbers
from .._design.design import Design, assignment_dimensions
from .._design.roles import coefficients_of
from .._engine.analysis import Analysis
from .._errors import DesignError, quoted, suggestion
from .._hosts.formulas import variables_in
from .._models import counterfactual
from .._models.estimate import as_floats
from .._models.model import Model
from .._models.regression import least_squares

Assign = Callable[[pd.DataFrame, np.random.Generator], Any]


@dataclass(frozen=True)
class Drawn:
    regressors: Array
    # The amount of treatment, where it is one number.
    dose: Array | None
    # With the exogenous regressors.
    instruments: Array | None = None


class Treatment:
    """One or more variables of the formula."""

    def __init__(self, model: Model, variables: Sequence[str], fitted: Array, coefficient: str | None) -> None:
        self._model, self._fitted = model, fitted
        # An event study always loses some level as collinear, and that level stays out in every draw.
        columns = {name: counterfactual.observed(model, name, whole=False) for name in variables}
        self.columns = pd.DataFrame({name: values.array for name, values in columns.items()})
        self.dose = as_numbers(self.columns.iloc[:, 0]) if len(variables) == 1 else None
        self.is_binary = self.dose is not None and bool(np.isin(self.dose, [0, 1]).all())
        self.is_quantity = self.dose is not None and (self.is_binary or variables[0] not in model.categorical)
        self.dose, self.can_be_split = self.dose if self.is_quantity else None, self.is_quantity
        self._line = self._regressors_as_a_line(variables[0]) if self.is_binary else None
        self._moved = {name: self._columns_moved_by(name) for name in variables}
        if np.sum(list(self._moved.values()), axis=0).max() > 1:
            raise DesignError(
                f"Some term joins two of {quoted(variables)}, so they cannot be redrawn as separate columns."
            )
        names = model.estimate.names
        own = [k for name in variables for k in coefficients_of(name, names)]
        moved: list[int] = np.flatnonzero(np.any(list(self._moved.values()), axis=0)).tolist()
        # The coefficients whose regressors a draw can change.
        self.moved = moved
        if not moved:
            raise DesignError(f"No coefficient depends on {quoted(variables)}.")
        self.positions = own or moved if coefficient is None else _chosen(coefficient, moved, names)

    def drawn(self, rows: Array, values: pd.DataFrame) -> Drawn:
        dose = values.iloc[:, 0].to_numpy(float) if self.is_quantity else None
        if self._line is not None and dose is not None and np.isin(dose, [0, 1]).all():
            return Drawn(self._line[0][rows] + dose[:, None] * self._line[1][rows], dose)
        regressors, copy = self._fitted[rows], pd.Series(rows).groupby(rows).cumcount().to_numpy()
        # The formula is evaluated on the user's own rows, once for each copy of them in the sample.
        for layer in (copy == k for k in range(copy.max() + 1)):
            source = np.arange(len(self._fitted))
            source[rows[layer]] = len(source) + np.flatnonzero(layer)
            for name, moved in self._moved.items():
                pool = pd.concat([self.columns[name], values[name]], ignore_index=True)
                changed = pool.to_numpy(float)[source] if self.is_quantity else pool.array.take(source)
                found = counterfactual.regressors_at(self._model, name, changed)
                regressors[np.ix_(layer, moved)] = found[np.ix_(rows[layer], moved)]
        return Drawn(regressors, dose)

    def swapped(self, donors: Array) -> Array:
        """The moved regressors, when each row takes the treatment of another."""
        if self._is_alone:
            return self._own[donors]
        return self.drawn(np.arange(len(donors)), self.columns.iloc[donors]).regressors[:, self.moved]

    @cached_property
    def _own(self) -> Array:
        return self._fitted[:, self.moved]

    @cached_property
    def _is_alone(self) -> bool:
        """Whether the moved regressors depend on nothing but the treatment, which spares the formula."""
        rows = np.arange(len(self._fitted))
        if self._line is not None:
            return not any(np.ptp(part[:, self.moved], axis=0).any() for part in self._line)
        shuffles = (np.random.default_rng(seed).permutation(rows) for seed in range(3))
        return all(
            np.allclose(self.drawn(rows, self.columns.iloc[own]).regressors[:, self.moved], self._own[own], 1e-12, 0)
            for own in shuffles
        )

    def _regressors_as_a_line(self, name: str) -> tuple[Array, Array]:
        """Under a 0/1 treatment the formula need be evaluated only twice, not in every draw."""
        levels = list(self.columns[name].drop_duplicates().sort_values())
        if len(levels) < 2:
            raise DesignError(f"'{name}' takes a single value on the rows of the fit.")
        zero, one = (counterfactual.at_level(self._model, name, level, self._fitted) for level in levels)
        return zero, one - zero

    def _columns_moved_by(self, name: str) -> Array:
        if self._line is not None:
            return np.count_nonzero(self._line[1], axis=0) > 0
        moved, rng = np.zeros(self._fitted.shape[1], bool), np.random.default_rng(0)
        for _ in range(3):
            shuffled = self.columns[name].array.take(rng.permutation(len(self._fitted)))
            moved |= ~np.isclose(counterfactual.regressors_at(self._model, name, shuffled), self._fitted, 1e-9, 0).all(
                axis=0
            )
        return moved


class Terms:
    """Regressors that are made of several of the treatment's variables, as "ever:post" is. They move as they are."""

    def __init__(self, model: Model, moved: list[int], fitted: Array, coefficient: str | None) -> None:
        names = model.estimate.names
        self.moved, self.is_quantity = moved, len(moved) == 1
        self.columns = pd.DataFrame(fitted[:, moved], columns=[names[k] for k in moved])
        self.positions = moved if coefficient is None else _chosen(coefficient, moved, names)
        self.factors = sorted({name for k in moved for name in variables_in(names[k], model.variables)})

    @classmethod
    def of(cls, model: Model, treatment: Any, coefficient: str | None, fitted: Array) -> Terms | None:
        """None unless `treatment` is such a regressor, or lists the variables of one."""
        names = model.estimate.names
        made_of = [set(variables_in(name, model.variables)) for name in names]
        named = isinstance(treatment, str) and treatment in names
        listed = isinstance(treatment, list | tuple) and all(own in model.variables for own in treatment)
        variables = made_of[names.index(treatment)] if named else set(treatment) if listed else set()
        if model.family == "iv" or not any(len(own & variables) > 1 for own in made_of):
            return None
        moved = [k for k, own in enumerate(made_of) if (own >= variables if named else own & variables)]
        further = sorted(set().union(*(made_of[k] for k in moved)) - variables)
        if further:
            raise DesignError(
                f"The treatment is made of {quoted(sorted(variables))}, and is interacted with {quoted(further)} too. "
                "Make it one column of the data, and fit the model with that."
            )
        return cls(model, moved, fitted, coefficient or (treatment if named else None))


class Instrumented:
    """The instruments are redrawn. Each row keeps both of its errors, and the first stage carries the change."""

    def __init__(self, model: Model, variables: Sequence[str], fitted: Array, coefficient: str | None) -> None:
        if model.instruments is None:
            raise DesignError(
                "This fit does not give its instruments. Check the reduced form, with the instrument as `treatment`."
            )
        found, names = model.instruments(), model.estimate.names
        self.columns = found.excluded.astype(float).reset_index(drop=True)
        self._fitted, self._endogenous = fitted, list(found.endogenous)
        self._exogenous = np.delete(fitted, self._endogenous, axis=1)
        choices = [*(names[k] for k in self._endogenous), *map(str, self.columns)]
        for name in variables:
            if not any(coefficients_of(name, [choice]) or variables_in(choice, [name]) for choice in choices):
                raise DesignError(
                    f"After IV, `treatment` names an endogenous regressor or an instrument, among {quoted(choices)}, "
                    f"and not '{name}'."
                )
        named = [k for name in variables for k in coefficients_of(name, names) if k in self._endogenous]
        self.positions = (
            named or self._endogenous if coefficient is None else _chosen(coefficient, self._endogenous, names)
        )
        self.is_quantity, self.can_be_split = self.columns.shape[1] == 1, True
        self.is_binary = self.is_quantity and bool(np.isin(self.columns, [0, 1]).all())
        self.dose = fitted[:, self.positions[0]] if len(self.positions) == 1 else None
        every = np.hstack([self._exogenous, self.columns])
        slopes = np.zeros((every.shape[1], len(self._endogenous)))
        for j, k in enumerate(self._endogenous):
            stage = least_squares(every, fitted[:, k], model.weights, model.estimate.fixed_effects)
            slopes[stage.kept, j] = stage.coef
        self._slopes = slopes[self._exogenous.shape[1] :]

    def drawn(self, rows: Array, values: pd.DataFrame) -> Drawn:
        regressors, instruments = self._fitted[rows], values.to_numpy(float)
        regressors[:, self._endogenous] += (instruments - self.columns.to_numpy()[rows]) @ self._slopes
        dose = None if self.dose is None else regressors[:, self.positions[0]]
        return Drawn(regressors, dose, np.hstack([self._exogenous[rows], instruments]))


def read_treatment(
    model: Model, treatment: Any, coefficient: str | None, design: Design, fitted: Array
) -> Treatment | Instrumented:
    variables = list(dict.fromkeys(treatment)) if isinstance(treatment, list | tuple) else [treatment]
    if not variables or not all(isinstance(name, str) for name in variables):
        raise DesignError(f"`treatment` takes the name of a column, or a list of them, not {treatment!r}.")
    if model.family != "iv" and treatment in model.estimate.names and treatment not in model.variables:
        # One coefficient of an event study, which names its variable.
        inside = variables_in(treatment, model.variables)
        variables, coefficient = (
            (list(inside), coefficient or treatment) if len(inside) == 1 else (variables, coefficient)
        )
    for name in variables:
        if name in design.attributes or name in design.dimensions:
            raise DesignError(f"The treatment '{name}' cannot also be an attribute or a dimension of the design.")
    return (Instrumented if model.family == "iv" else Treatment)(model, variables, fitted, coefficient)


def _chosen(coefficient: str, positions: Sequence[int], names: Sequence[str]) -> list[int]:
    among = [names[k] for k in positions]
    if coefficient not in among:
        raise DesignError(
            f"`coefficient` must be one of the treatment's, {quoted(among)}, not {coefficient!r}."
            f"{suggestion(coefficient, among)}"
        )
    return [names.index(coefficient)]


def assigned_dimensions(original: Analysis, position: int) -> list[str]:
    stated, name = original.design.assignment, original.names[position]
    own = (stated[x] for x in stated if coefficients_of(x, [name])) if isinstance(stated, Mapping) else iter(())
    dimensions = next(own, assignment_dimensions(original.design))
    kept, _ = drop_contained(dict.fromkeys(dimensions), original.source.nested)
    return list(kept)


def assigned_values(treatment: Treatment | Instrumented | Terms, given: Any, n_rows: int) -> pd.DataFrame:
    """What the user's `assign` returned, checked."""
    names = list(treatment.columns)
    if treatment.is_quantity:
        given = as_floats("assign", given)
        if given.shape != (n_rows,) or not np.isfinite(given).all():
            raise DesignError(f"`assign` must return one finite number for each of the {n_rows:,} rows it is given.")
    if len(names) == 1 and np.shape(given) == (n_rows,):
        given = pd.DataFrame({names[0]: pd.Series(given).array})
    if not isinstance(given, pd.DataFrame) or len(given) != n_rows or not set(names) <= set(given.columns):
        raise DesignError(f"`assign` must return {quoted(names)} for each of the {n_rows:,} rows it is given.")
    return given[names]
