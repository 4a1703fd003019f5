"""Which rows of several samples are the same rows of the user's data."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._core.groups import Array, Groups, from_integers, intersect, one_group
from .._errors import DesignError, quoted
from .calendar.common import as_one_kind_of_time
from .frames import column_names, get_column


@dataclass(frozen=True)
class Sample:
    frame: pd.DataFrame
    # Each row's label in the user's data, if known.
    labels: pd.Index | None


@dataclass(frozen=True)
class Matching:
    # For each sample, its rows' positions among all the distinct rows.
    rows: list[Array]
    count: int
    # Why some rows could not be matched with confidence.
    doubt: str | None
    # Whether the samples are plainly parts of one data frame.
    one_frame: bool
    # Columns that differ on rows which their index and their measurements show to be the same.
    recoded: frozenset[str]


def match_rows(samples: Mapping[str, Sample], keys: Sequence[str]) -> Matching:
    """By the columns `keys`; without them, by the index where the values bear it out, and otherwise by the values."""
    starts = np.cumsum([0, *(len(sample.frame) for sample in samples.values())])
    links, doubt = [np.zeros((2, 0), np.intp)], None
    # Parts of one frame are pooled, so that each further sample is compared once, and not with each of them.
    pools: list[_Pool] = []
    recoded: set[str] = set()
    for start, (name, sample) in zip(starts, samples.items(), strict=False):
        own, pooled = _Pool(name, sample, start + np.arange(len(sample.frame))), False
        for k, pool in enumerate(pools):
            pair = _Pair(pool.sample, sample, quoted([pool.name, name]))
            found, unsure = (pair.by_keys(keys), None) if keys else pair.matched()
            links.append(np.array([pool.rows[found[0]], own.rows[found[1]]]))
            doubt = doubt or unsure
            recoded.update(pair.recoded() if unsure else ())
            if not pooled and (keys or (unsure is None and pair.are_parts_of_one_frame(found))):
                pools[k], pooled = pool.with_rows_of(own, found[1], keys), True
        pools += [own] * (not pooled)
    ends = np.hstack(links)
    graph = sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(starts[-1],) * 2)
    count, positions = connected_components(graph, directed=False)
    rows = np.split(positions.astype(np.intp), starts[1:-1])
    if any(np.bincount(own).max() > 1 for own in rows):
        raise DesignError(
            "The models' rows cannot be matched consistently. Name a column that identifies them in `rows`."
        )
    return Matching(rows, count, doubt, len(pools) == 1, frozenset(recoded))


def stacked_column(columns: Sequence[pd.Series]) -> pd.Series:
    """Without the rounding that a common numeric type could bring."""
    if any(column.dtype != columns[0].dtype or column.dtype == object for column in columns):
        columns = as_one_kind_of_time(columns)
    if any(column.dtype != columns[0].dtype for column in columns):
        return pd.concat([column.astype(object) for column in columns], ignore_index=True)
    return pd.concat(columns, ignore_index=True)


def _is_measured(values: pd.Series) -> bool:
    return values.dtype.kind == "f" and bool((values.dropna() % 1 != 0).any())


@dataclass(frozen=True)
class _Pool:
    # That of its first sample.
    name: str
    sample: Sample
    # Positions among all the samples' rows.
    rows: Array

    def with_rows_of(self, other: _Pool, known: Array, keys: Sequence[str]) -> _Pool:
        new = np.delete(np.arange(len(other.rows)), known)
        if not len(new):
            return self
        first, second = self.sample, other.sample
        if keys:
            parts = {key: [get_column(first.frame, key), get_column(second.frame, key).iloc[new]] for key in keys}
            merged = Sample(pd.DataFrame({key: stacked_column(own) for key, own in parts.items()}), None)
        else:
            assert first.labels is not None and second.labels is not None
            merged = Sample(pd.concat([first.frame, second.frame.iloc[new]]), first.labels.append(second.labels[new]))
        return _Pool(self.name, merged, np.append(self.rows, other.rows[new]))


class _Pair:
    """Matches are two rows of positions: in the first sample, and in the second."""

    def __init__(self, first: Sample, second: Sample, names: str) -> None:
        self._first, self._second, self._names, self._cut = first, second, names, len(first.frame)

    def by_keys(self, keys: Sequence[str]) -> Array:
        coded = self._together([self._coded(key) for key in keys])
        missing = any(get_column(own.frame, key).isna().any() for key in keys for own in (self._first, self._second))
        if missing or not self._identifies(coded):
            raise DesignError(
                f"`rows` must identify each row, but {quoted(keys)} is missing or repeats in {self._names}."
            )
        return self._linked(coded)

    def matched(self) -> tuple[Array, str | None]:
        by_label = self._by_label
        if by_label is not None and self._mostly_the_same(by_label):
            return by_label, None
        columns = dict(self._shared)
        by_value = self._together(list(columns.values()))
        if by_label is not None and self._agree(by_value, by_label) and not self._identifies(by_value):
            return by_label, None
        found = self._linked(by_value) if columns else np.zeros((2, 0), np.intp)
        if not columns:
            return found, f"{self._names} have no column in common"
        for name, coded in columns.items():
            if self._agrees_by_label(coded, found, by_label):
                return found, f"some rows of {self._names} agree on '{name}' but not on every other column"
        many = found.shape[1] + min(self._cut, len(self._second.frame)) / 10
        for what, coded in self._possible_ids(columns) if many < min(self._cut, len(self._second.frame)) else ():
            if self._identifies(coded) and self._linked(coded).shape[1] > many:
                return found, f"some rows of {self._names} agree on {what} but not on every other column"
        identical = found.shape[1] == self._cut == len(self._second.frame)
        distinct = sum(len(np.unique(own)) for own in np.split(by_value.codes, [self._cut]))
        if found.size and not identical and distinct < 0.9 * len(by_value.codes):
            return found, f"many rows of {self._names} are alike in every column"
        return found, None

    def recoded(self) -> list[str]:
        by_label = self._by_label
        if by_label is None or by_label.shape[1] < 2:
            return []
        agree = {name: self._agree(coded, by_label) for name, coded in self._shared}
        measured = (get_column(self._first.frame, name).iloc[by_label[0]] for name, same in agree.items() if same)
        the_same_rows = any(_is_measured(own) and own.nunique() > len(own) / 2 for own in measured)
        return [name for name, same in agree.items() if the_same_rows and not same]

    def are_parts_of_one_frame(self, found: Array) -> bool:
        first, second, by_label = self._first.frame, self._second.frame, self._by_label
        alike = first.dtypes.equals(second.dtypes) and first.index.names == second.index.names
        return alike and by_label is not None and np.array_equal(found[:, np.argsort(found[0])], by_label)

    def _mostly_the_same(self, by_label: Array) -> bool:
        """The usual case, which needs no column to be coded: most rows share a label, and those are equal."""
        frames = self._first.frame, self._second.frame
        shared = [name for name in frames[0].columns if name in frames[1].columns]
        if not shared or any(frames[0].index.names) or by_label.shape[1] <= max(map(len, frames)) / 2:
            return False
        first, second = (
            own[shared].iloc[rows].reset_index(drop=True) for own, rows in zip(frames, by_label, strict=True)
        )
        # Without a column of measurements, different rows could be equal by chance.
        measured = any(_is_measured(values) for _, values in first.items())
        return (measured or by_label.shape[1] == max(map(len, frames))) and first.equals(second)

    def _agrees_by_label(self, coded: Groups, found: Array, by_label: Array | None) -> bool:
        """A column was changed between the fits, or these are different rows that look alike."""
        if by_label is None or by_label.shape[1] <= found.shape[1]:
            return False
        return self._agree(coded, by_label) and bool(np.ptp(coded.codes[by_label[0]]))

    def _possible_ids(self, columns: Mapping[str, Groups]) -> Iterator[tuple[str, Groups]]:
        """What would identify a row, if some columns were changed between the fits."""
        yield from ((f"'{name}'", coded) for name, coded in columns.items())
        exact = [name for name in columns if not _is_measured(get_column(self._first.frame, name))]
        if len(exact) < 2:
            return
        yield quoted(exact), self._together([columns[name] for name in exact])
        rng = np.random.default_rng(0)
        hashes = {name: rng.integers(2**63, size=columns[name].count, dtype=np.uint64) for name in exact}
        total = sum(hashes[name][columns[name].codes] for name in exact)
        for name in exact:
            # A column on which the samples have no value in common is what tells them apart.
            if np.isin(columns[name].codes[: self._cut], columns[name].codes[self._cut :]).any():
                others = pd.factorize(total - hashes[name][columns[name].codes])[0]
                yield quoted(own for own in exact if own != name), from_integers(others)

    @functools.cached_property
    def _shared(self) -> list[tuple[str, Groups]]:
        first, second = (Counter(column_names(own.frame)) for own in (self._first, self._second))
        found = []
        for name in (name for name in first if first[name] == second[name] == 1):
            with suppress(TypeError, NotImplementedError):
                found.append((name, self._coded(name)))
        return found

    def _coded(self, name: str) -> Groups:
        return from_integers(
            pd.factorize(stacked_column([get_column(own.frame, name) for own in (self._first, self._second)]))[0]
        )

    def _together(self, columns: list[Groups]) -> Groups:
        nothing = one_group(self._cut + len(self._second.frame))
        return functools.reduce(intersect, columns, nothing)

    @functools.cached_property
    def _by_label(self) -> Array | None:
        first, second = self._first.labels, self._second.labels
        if (
            first is None
            or second is None
            or not (first.is_unique and second.is_unique)
            or first.nlevels != second.nlevels
        ):
            return None
        positions = second.get_indexer(first)
        return np.array([np.flatnonzero(positions >= 0), positions[positions >= 0]])

    def _agree(self, coded: Groups, matches: Array) -> bool:
        return np.array_equal(coded.codes[matches[0]], coded.codes[self._cut + matches[1]])

    def _identifies(self, coded: Groups) -> bool:
        return all(np.bincount(own).max() == 1 for own in np.split(coded.codes, [self._cut]))

    def _linked(self, coded: Groups) -> Array:
        """Rows that are alike are matched in their order."""
        sides = np.split(coded.codes, [self._cut])
        first, second = (own + coded.count * pd.Series(own).groupby(own).cumcount().to_numpy() for own in sides)
        return np.array(np.intersect1d(first, second, assume_unique=True, return_indices=True)[1:])
