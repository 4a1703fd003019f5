"""The engine's cluster sums, computed by a query engine. Sums over cells never leave it."""

from __future__ import annotations

from collections.abc import Sequence

import narwhals as nw
import numpy as np
import pandas as pd

from .._core import shrinkage
from .._core.array_source import ArraySource
from .._core.concentration import SCREENED_ROWS, Concentration, as_shares, of_a_kind, of_shares
from .._core.dimensions.clusters import CLUSTERS
from .._core.dimensions.dimension import Kind
from .._core.groups import Array, Groups, Pairing, intersect
from .._core.leave_out.dimension import LeftOutDimension
from .._core.row_strata import RowStrata
from .._core.shrinkage import Residual
from .._core.sums import group_sums
from .._core.terms import Dimensions
from .._design.columns import shown_labels
from .._design.design import Design
from .._design.frames import id_columns
from .._design.kinds import spelling
from .._design.units import Units
from .._design.whole_sample import count_clusters
from .._errors import DesignError
from . import concentration, leave_out
from .attributes import TableAttributes
from .expressions import Frame, columns, group_totals, named, products, symmetric
from .rows import Rows
from .survey import Survey, survey
from .table import Table
from .times import check_zone
from .units import Aggregated, aggregate, from_sums, regrouped

_PROBED_ROWS = 100_000


class TableSource:
    def __init__(self, table: Table, rows: Rows, design: Design) -> None:
        self.table, self.rows = table, rows
        self.n_obs, self.n_slopes = rows.n_obs, rows.width
        self._keys, self._strata = {d: table.keys(d) for d in design._labelled}, design.strata
        self._special = {d for d in design.dimensions if spelling(d, table.names)}
        self._aggregates: dict[tuple[str, ...], Aggregated] = {}
        self._attributes = TableAttributes(table, rows.frame, design.attributes, rows.width)
        self._surveys: dict[str, Survey | None] = {}
        self._whole_samples: dict[str, pd.DataFrame] = {}
        self._tails: Array | None = None
        self.factors = self._attributes.factors
        self._summaries: dict[Dimensions, tuple[float, Array, Concentration | None]] = {}
        self._collected: dict[Dimensions, leave_out.Collected] = {}
        self._left_out: dict[tuple[Dimensions, float], LeftOutDimension] = {}
        self._concentrations: dict[tuple[Dimensions, bool], Concentration] = {}
        self._constant: dict[tuple[tuple[str, ...], str], bool] = {}
        for d in self._special:
            if (own := spelling(d, table.names)) and own.step:
                check_zone(table, own, self.aggregated(d).labels[own.columns[0]])
        self.n_strata = 0 if design.strata is None else len(self.aggregated(design.strata).sums)

    def aggregated(self, *dimensions: str) -> Aggregated:
        names = tuple(id_columns(dimensions, self.table.names))
        if names not in self._aggregates:
            # One plain dimension has been counted already, or soon will be.
            single = len(dimensions) == 1 and dimensions[0] not in self._special
            found = self._survey(dimensions[0]) if single else None
            if found is not None:
                self._aggregates[names] = from_sums(self.table, names, found.clusters, self.rows.width)
                return self._aggregates[names]
            cells = self.rows.plain.select(list(map(self.table.plain, names))).unique()
            count = self.count(dimensions) if single else self.table.aggregate(cells, [nw.len()], "cells")[0]
            self._aggregates[names] = aggregate(self.table, self.rows, names, count)
        return self._aggregates[names]

    def _survey(self, dimension: str) -> Survey | None:
        if dimension not in self._surveys:
            # Further sums cost least where the groups are fewest.
            narrow, screened = self.rows.narrow, self.n_obs > SCREENED_ROWS
            fewest = min(narrow, key=lambda key: len(narrow[key]), default=None)
            tails = self._tails is None and (self._keys[dimension] == [fewest] or [fewest] not in self._keys.values())
            found = survey(self.table, self.rows, self._keys[dimension], screened=screened, tails=tails)
            self._surveys[dimension], self._tails = found, found.tails if found and tails else self._tails
        return self._surveys[dimension]

    def label_counts(self, name: str) -> pd.Series | None:
        """The rows of each of a column's labels, if a pass has already counted them."""
        plain = self.table.plain(name)
        for found in filter(None, self._surveys.values()):
            if plain in found.clusters:
                return found.clusters.groupby(plain, observed=True)["n"].sum().rename_axis(None)
        return None

    def tails(self) -> Array:
        if self._tails is None:
            self._tails = self.table.totals(self.rows.frame, self.rows.tails, "residuals' tails")
        return self._tails

    def _units(self, dimension: str, *others: str) -> Units:
        """Of the rows of `aggregated`, for this dimension and any others."""
        found = self.aggregated(dimension, *others)
        if dimension in self._special:
            return found.columns.units(dimension)
        groups = found.numbered(id_columns([dimension], self.table.names))
        own = found.columns.units(dimension)
        return Units(groups, lambda codes: own.labels(groups.value_of(own.groups.codes)[codes]))

    def kind(self, dimension: str) -> Kind:
        return self._units(dimension).kind if dimension in self._special else CLUSTERS

    def unit_sums(self, dimension: str) -> Array:
        return group_sums(self.aggregated(dimension).sums, self._units(dimension).groups)

    def sums_by_unit(self, dimension: str, **values: nw.Expr) -> Array:
        """In the order of `unit_sums`."""
        keys = self._keys[dimension]
        found = self.table.collect(group_totals(self.rows.frame, keys, **values), "sums by unit").sort_values(keys)
        return group_sums(found[list(values)].to_numpy(float), self._units(dimension).groups)

    def label(self, dimension: str, unit: int) -> object:
        return shown_labels(self._units(dimension).labels(np.array([unit])))[0]

    def strata_of(self, dimension: str) -> Groups | None:
        if not all(self.constant_within(self._keys[dimension], self._keys[self._strata or ""])):
            return None
        return self._row_strata(dimension).of(self._units(dimension, self._strata or "").groups)

    def whole_sample(self, dimension: str) -> pd.DataFrame:
        if dimension not in self._whole_samples:
            names = id_columns([self._strata or "", dimension], self.table.names)
            distinct = self.table.frame.select(list(map(self.table.plain, names))).unique()
            self._whole_samples[dimension] = self.table.collect(distinct, "whole sample").set_axis(names, axis=1)
        return self._whole_samples[dimension]

    def in_whole_sample(self, dimension: str) -> tuple[Array, int]:
        return count_clusters(self.whole_sample(dimension), self.aggregated(self._strata or "").labels)

    def holds_strata(self, dimension: str) -> bool:
        return all(self.constant_within(self._keys[self._strata or ""], self._keys[dimension]))

    def straddling(self, dimension: str) -> int:
        return self._row_strata(dimension).straddling(self._units(dimension, self._strata or "").groups)

    def stratum_label(self, stratum: int) -> object:
        return self.label(self._strata or "", stratum)

    def range_by_stratum(self, column: str) -> tuple[Array, Array]:
        if not self.table.is_number(column):
            raise DesignError(f"'{column}' must hold numbers, but has the type {self.table.dtype(column)}.")
        frame = self.rows.frame.with_columns(share=self.table.number(column))
        found = self._by_stratum(frame, lowest=nw.col("share").min(), highest=nw.col("share").max())
        return found[:, 0], found[:, 1]

    def meat_by_stratum(self, dimensions: Dimensions, weights: Array) -> Array:
        frame, scores = self.rows.frame, columns("s", self.rows.width)
        if dimensions:
            keys = (key for d in (*dimensions, self._strata or "") for key in self._keys[d])
            frame = group_totals(frame, keys, **named("s", scores))
        outer = named("p", products(scores, None if dimensions else 1 / nw.col("m")))
        totals = {name: nw.col(name).sum() for name in outer}
        return symmetric(weights @ self._by_stratum(frame.with_columns(**outer), **totals))

    def _by_stratum(self, frame: Frame, **aggregates: nw.Expr) -> Array:
        keys = self._keys[self._strata or ""]
        found = self.table.collect(frame.group_by(keys).agg(**aggregates), "sums by stratum")
        return found.sort_values(keys)[list(aggregates)].to_numpy(float)

    def _row_strata(self, dimension: str) -> RowStrata:
        found = self.aggregated(dimension, self._strata or "")
        groups = found.numbered(id_columns([self._strata or ""], self.table.names))
        return RowStrata(groups, self.stratum_label, found.columns.numbers)

    def count(self, dimensions: Dimensions) -> float:
        return self._summary(dimensions)[0] if dimensions else self.n_obs

    def meat(self, dimensions: Dimensions) -> Array:
        return self._summary(dimensions)[1]

    def nested(self, fine: str, coarse: str) -> bool:
        if fine == coarse or fine in self._special:
            return fine == coarse
        return self._contains(coarse, self._keys[fine], self.count((fine,)))

    def absorbed(self, dimensions: Dimensions) -> list[tuple[int, bool]]:
        effect, levels = self.rows.fixed_effect, self.rows.n_levels
        return [(levels, any(self._contains(d, effect, levels) for d in dimensions))] if effect else []

    def _contains(self, dimension: str, keys: list[str], count: float) -> bool:
        if self.kind(dimension).name == "pair":
            return any(self.constant_within(keys, self._keys[dimension]))
        if count < self.count((dimension,)):
            return False
        if dimension in self._special and self.count((dimension,)) < len(self.aggregated(dimension).sums):
            # Several values share a unit, as the days of a month do.
            names = [name for k, name in enumerate(self.table.names) if f"c{k}" in keys]
            fine = self.aggregated(dimension, *names).numbered(names)
            return intersect(fine, self._units(dimension, *names).groups).count == fine.count
        return all(self.constant_within(keys, self._keys[dimension]))

    def residual(self, dimensions: Dimensions, kind: Kind, power: float | None = None) -> Residual:
        if dimensions:
            (d,), gram = dimensions, None if kind is CLUSTERS else kind.gram
            influence, sums = self._attributes.cluster_sums(self._keys[d])
            if d in self._special:
                influence, sums = self.unit_sums(d), regrouped(sums, self._units(d).groups)
            if power is None:
                return shrinkage.residual(influence, sums, gram=gram)
            return shrinkage.residual(self.left_out(dimensions, power).changes(), sums, inflation=2, gram=gram)
        if power is None:
            return self._attributes.regress_rows()
        changes, rows = self.left_out((), power).changes(), self._collected[()]
        return shrinkage.residual(
            changes, self._attributes.row_sums(rows.labels, rows.copies), rows.copies, inflation=2
        )

    def left_out(self, dimensions: Dimensions, power: float) -> LeftOutDimension:
        if (dimensions, power) not in self._left_out:
            found = self._collected[dimensions] = self._collect(dimensions)
            clusters = found.clusters
            for d in self._special.intersection(dimensions):
                clusters = self._units(d).take(clusters.codes).groups
            parts = [found.fit.left_out(clusters, power, found.copies)]
            self._left_out[dimensions, power] = LeftOutDimension(parts, power, clusters.count, self.rows.width)
        return self._left_out[dimensions, power]

    def _collect(self, dimensions: Dimensions) -> leave_out.Collected:
        if not dimensions:
            return leave_out.collect_rows(self.table, self.rows, self._attributes.as_columns())
        (d,), effect = dimensions, self.rows.fixed_effect
        count = len(self.aggregated(d).sums) if d in self._special else self.count(dimensions)
        crossing = bool(effect) and not all(self.constant_within(effect, self._keys[d]))
        return leave_out.collect_clusters(self.table, self.rows, self._keys[d], count, crossing)

    def concentration(self, dimensions: Dimensions, *, screen: bool) -> Concentration:
        for d in self._special.intersection(dimensions):
            if (dimensions, False) not in self._concentrations:
                self._concentrations[dimensions, False] = self._concentration_of(d, self.kind(d))
            return self._concentrations[dimensions, False]
        screen = screen and bool(dimensions) and self.n_obs > SCREENED_ROWS
        if (dimensions, screen) not in self._concentrations:
            keys, crossing = self._keys[dimensions[0]] if dimensions else [], self._crosses(dimensions)
            found = self._summary(dimensions)[2] if screen else None
            self._concentrations[dimensions, screen] = (
                concentration.screen(self.table, self.rows, keys, found, crossing)
                if found
                else concentration.measure(self.table, self.rows, keys, crossing)
            )
        return self._concentrations[dimensions, screen]

    def _concentration_of(self, dimension: str, kind: Kind) -> Concentration:
        units, keys = self._units(dimension).groups, self._keys[dimension]
        squares = named("t", (z * z for z in self.rows.unit_targets.values()))
        shares = as_shares(self.sums_by_unit(dimension, **squares))
        if isinstance(units, Pairing) or units.count < len(self.aggregated(dimension).sums):
            # The engine cannot group by these units, so only their shares count, as for a mean.
            return of_a_kind(kind, shares, of_shares(shares))
        return of_a_kind(kind, shares, concentration.measure(self.table, self.rows, keys, self._crosses((dimension,))))

    def _crosses(self, dimensions: Dimensions) -> bool:
        return any(not nested for _, nested in self.absorbed(dimensions))

    def constant_within(self, keys: Sequence[str], others: Sequence[str]) -> list[bool]:
        """For each of the `others`, whether `keys` determine it."""
        # Most columns fail on the first rows, which saves the pass.
        for frame in [self.rows.plain.head(_PROBED_ROWS)] * bool(self.n_obs > 10 * _PROBED_ROWS) + [self.rows.plain]:
            unknown = [name for name in others if name not in keys and (tuple(keys), name) not in self._constant]
            if not unknown:
                break
            ends = {f"{end}{name}": getattr(nw.col(name), end)() for name in unknown for end in ("min", "max")}
            ranges = frame.group_by(*keys).agg(**ends)
            varying = ((nw.col(f"min{name}") != nw.col(f"max{name}")).cast(nw.Int64) for name in unknown)
            for name, count in zip(unknown, self.table.totals(ranges, varying, "nesting"), strict=True):
                if count or frame is self.rows.plain:
                    self._constant[tuple(keys), name] = not count
        return [name in keys or self._constant[tuple(keys), name] for name in others]

    def _summary(self, dimensions: Dimensions) -> tuple[float, Array, Concentration | None]:
        """The count, the meat and, for one dimension of a long table, the screen, in one pass."""
        if dimensions not in self._summaries and self._special.intersection(dimensions):
            found, width = self.aggregated(*dimensions), self.rows.width
            units = {d: found.columns.units(d) for d in dimensions}
            kinds = {d: own.kind for d, own in units.items()}
            small = ArraySource(
                found.sums, np.eye(width), {d: own.groups for d, own in units.items()}, kinds=kinds, n_slopes=width
            )
            self._summaries[dimensions] = small.count(dimensions), small.meat(dimensions), None
        if dimensions not in self._summaries and len(dimensions) == 1 and (surveyed := self._survey(dimensions[0])):
            sums = self.aggregated(*dimensions).sums
            self._summaries[dimensions] = len(sums), sums.T @ sums, surveyed.screening
        if dimensions not in self._summaries:
            rows, screened = self.rows, len(dimensions) == 1 and self.n_obs > SCREENED_ROWS
            frame, scores = rows.with_unit_targets() if screened else rows.frame, columns("s", rows.width)
            if dimensions:
                keys = (key for d in dimensions for key in self._keys[d])
                extra = concentration.screening_sums(rows) if screened else {}
                frame = group_totals(frame, keys, **named("s", scores), **extra)
            outer = products(scores, None if dimensions else 1 / nw.col("m"))
            totals = [*outer, *(concentration.screening_totals(rows) if screened else ())]
            step = f"sums by {' and '.join(dimensions) or 'row'}"
            numbers = self.table.aggregate(frame, [nw.len(), *(value.sum() for value in totals)], step)
            count, triangle, screening = np.split(numbers, [1, 1 + len(outer)])
            screen = concentration.from_totals(screening) if screened else None
            self._summaries[dimensions] = count[0], symmetric(triangle), screen
        return self._summaries[dimensions]
