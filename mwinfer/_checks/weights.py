"""The fit's weights in each draw of the treatment: fixed, or computed anew."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._core.groups import Array, Groups, constant_within, from_integers, intersect, one_group, singletons
from .._design.columns import as_numbers
from .._design.frames import with_index_as_columns
from .._errors import DesignError
from .._models.estimate import as_floats
from .._models.model import Model
from .._warnings.finding import Finding
from .._warnings.tests import not_redrawn

Reweight = Callable[[pd.DataFrame], Any]

# The draws that are kept to judge fixed weights, and their rows in all.
_MOST_KEPT, _MOST_KEPT_ROWS = 200, 20_000_000


class Weights:
    def __init__(
        self,
        model: Model,
        treatment: pd.DataFrame,
        assigned: Sequence[Groups],
        strata: str | None,
        reweight: Reweight | None,
    ) -> None:
        """`assigned` are the plain dimensions along which the `treatment` was assigned."""
        self._model, self._treatment, self._reweight = model, treatment, reweight
        self._fitted, self._rows = model.weights, np.arange(len(model.weights))
        self._blocks = model.estimate.columns.plain(strata) if strata else one_group(len(self._rows))
        self._varies = model.estimate.frequency is None and bool(np.ptp(self._fitted))
        self._kept: list[tuple[Array, Array]] = []
        self._table: Array | None = None
        self._by_path, self._units = False, min((own.count for own in assigned), default=len(self._rows))
        if reweight is not None:
            self._check(reweight)
        elif self._varies:
            self._tabulate(assigned)
        self.follow = reweight is not None or self._table is not None
        self._has_blocks = self._blocks.count > 1

    @property
    def wants_draws(self) -> bool:
        room = min(_MOST_KEPT, max(_MOST_KEPT_ROWS // len(self._rows), 20))
        return self._varies and not self.follow and len(self._kept) < room

    def drawn(self, rows: Array, values: pd.DataFrame, assigned: Sequence[Groups]) -> Array:
        """For those rows of the fit, when they have the treatment `values`."""
        if self._reweight is not None:
            return self._computed(self._reweight, rows, values)
        if self._table is None:
            if self.wants_draws:
                self._kept.append((rows, self._dose(values)))
            return self._fitted[rows]
        found = self._table[self._blocks.codes[rows], self._arms(values, assigned)]
        return np.where(np.isnan(found), self._fitted[rows], found)

    def describe(self) -> list[str]:
        if self._reweight is not None:
            return ["The weights come from your function in each draw."]
        arm = "whether a cluster is ever treated" if self._by_path else "the treatment"
        return [
            f"The weights depend only on {arm}{' and the block' * self._has_blocks}, so they follow each draw."
        ] * self.follow

    def findings(self) -> Iterator[Finding]:
        if len(self._kept) >= 10 and not self.follow:
            yield from not_redrawn.weights(self._fitted, self._dose(self._treatment), self._kept, self._units)

    def _tabulate(self, assigned: Sequence[Groups]) -> None:
        """Weights that are alike within each arm of each block were computed from the arm."""
        units = functools.reduce(intersect, assigned) if assigned else singletons(len(self._rows))
        rounded = np.round(self._fitted / self._fitted.max(), 10)
        for self._by_path in (False, True)[: 1 + (len(assigned) == 1)]:
            arms = self._arms(self._treatment, assigned)
            cells = intersect(self._blocks, from_integers(arms))
            # With one unit in each cell, as in matched pairs, any weights would pass.
            repeated = intersect(cells, units).count >= max(1.5 * cells.count, cells.count + 4)
            if repeated and constant_within(rounded, cells) and not constant_within(rounded, self._blocks):
                # The last column stays empty, for a treatment that the data never had.
                self._table = np.full((self._blocks.count, arms.max() + 2), np.nan)
                self._table[self._blocks.codes, arms] = self._fitted
                return

    def _arms(self, values: pd.DataFrame, assigned: Sequence[Groups]) -> Array:
        if self._by_path:
            return (assigned[0].sizes(np.abs(self._dose(values))) > 0)[assigned[0].codes] * 1
        return self._levels.get_indexer(_as_index(values))

    @functools.cached_property
    def _levels(self) -> pd.Index:
        return _as_index(self._treatment).unique()

    def _dose(self, values: pd.DataFrame) -> Array:
        """One number for each row."""
        numbers = [as_numbers(column) for _, column in values.items()]
        if any(own is None for own in numbers):
            return self._levels.get_indexer(_as_index(values)).astype(float)
        return np.sum(np.array(numbers), axis=0)

    def _check(self, reweight: Reweight) -> None:
        if not callable(reweight):
            raise DesignError("`reweight` takes a function of the data, which returns a weight for each row.")
        if self._model.estimate.frequency is not None:
            raise DesignError("Frequency weights count copies of a row, so `reweight` cannot change them.")
        own = self._computed(reweight, self._rows, self._treatment)
        if not np.allclose(own / own.mean(), self._fitted / self._fitted.mean(), rtol=1e-4, atol=0):
            raise DesignError("On the real treatment, `reweight` must return the weights that the fit has.")

    def _computed(self, reweight: Reweight, rows: Array, values: pd.DataFrame) -> Array:
        frame = with_index_as_columns(self._model.estimate.data).iloc[rows].reset_index(drop=True)
        for name, column in values.items():
            as_given = name in frame and frame[name].dtype == bool and column.isin([0, 1]).all()
            frame[name] = column.array.astype(bool) if as_given else column.array
        frame.attrs["redrawn"] = list(values)
        weights = as_floats("reweight", reweight(frame))
        if weights.shape != rows.shape or not (np.isfinite(weights) & (weights > 0)).all():
            raise DesignError(
                f"`reweight` must return a positive weight for each of the {len(rows):,} rows it is given."
            )
        return weights


def _as_index(values: pd.DataFrame) -> pd.Index:
    columns = [column if (numbers := as_numbers(column)) is None else numbers for _, column in values.items()]
    return pd.Index(columns[0]) if len(columns) == 1 else pd.MultiIndex.from_arrays(columns)
