"""Algorithmic subsampling of whole cells (Chiang, Li and Sasaki)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .. import _hosts
from .._core.groups import Array
from .._design.design import Design, Names
from .._design.roles import select_coefficients
from .._engine.analysis import analyse_estimate
from .._errors import DesignError, check_choice, check_positive, emit, resolve_seed
from .._scan.cells import MODULUS, Cells
from .._scan.opening import open_cells

_FEWEST_CELLS = 10
# Enough that a Bernoulli draw almost never falls below _FEWEST_CELLS.
_SAFE_CELLS = 40
_PILOT_CELLS = 2000


@dataclass(frozen=True, eq=False)
class Subsample:
    """Fit any model on `data`, with `vcov` as its design. `p` is each cell's chance, for the given `c`."""

    __module__ = "mwinfer"

    data: Any = field(repr=False)
    vcov: Design
    c: float
    p: float
    scheme: str
    n_cells: int
    seed: int


def subsample(
    data: Any,
    cluster: Names,
    *,
    c: float | None = None,
    p: float | None = None,
    scheme: str = "bernoulli",
    seed: int | None = None,
) -> Subsample:
    """Draw whole cells of the two `cluster` dimensions, each with probability p = c min(G, H) / (G H).

    Give `c` (by default 1) or `p`. `scheme` is ``"bernoulli"``, ``"without_replacement"`` or
    ``"with_replacement"``. A `seed` fixes the draw, whatever the row order; without one, the result records
    the seed that was used. `data` is a data frame, or a table as for `scan`, which gives a pandas frame.
    """
    design = Design(cluster, method="subsample")
    check_choice("scheme", scheme, ("bernoulli", "without_replacement", "with_replacement"))
    if c is not None and p is not None:
        raise DesignError("Give `c` or `p`, not both.")
    seed = resolve_seed(seed)
    with open_cells(data, design.dimensions) as cells:
        if p is None:
            p = check_positive("c", 1 if c is None else c) / max(cells.counts)
        positions, n_cells = _draw(cells, check_positive("p", p), scheme, seed)
        emit(cells.warnings)
        return Subsample(cells.take(positions), design, p * max(cells.counts), p, scheme, n_cells, seed)


def choose_subsample(
    data: Any,
    cluster: Names,
    model: str | Callable[[Any], Any],
    *,
    se: float,
    coefficient: str | None = None,
    pilot: float | None = None,
    seed: int | None = None,
) -> float:
    """The `c` at which `coefficient` has a standard error of about `se`, judged from a pilot subsample.

    `cluster` names the two dimensions.
    `model` is a formula for pyfixest's `feols`, or a function of the data that returns a fit. Without
    `coefficient`, every coefficient but the constant must reach `se`. `pilot` is the pilot's `c`; by default,
    enough for about 2,000 cells.
    """
    target, design = check_positive("se", se) ** 2, Design(cluster, method="subsample", small_sample="none")
    with open_cells(data, design.dimensions) as cells:
        most, total = max(cells.counts), cells.total
        share = min(1, _PILOT_CELLS / total) if pilot is None else check_positive("pilot", pilot) / most
        emit(cells.warnings)
        drawn = cells.take(_draw(cells, share, "bernoulli", resolve_seed(seed))[0])
    if isinstance(model, str):
        import pyfixest as pf

        fit = pf.feols(model, drawn)
    else:
        fit = model(drawn)
    analysis = analyse_estimate(_hosts.read_estimate(fit, design, drawn if _hosts.needs_data(fit) else None), design)
    names = analysis.names
    columns = select_coefficients(names, coefficient)
    # The variance at p is floor + own / p: the cluster terms do not fall with more cells.
    cell_term = np.diag(analysis.source.meat(tuple(sorted(design.dimensions))))[columns]
    floor, own = np.diag(analysis.variance(analysis.plan()).raw)[columns] - cell_term, cell_term * share
    worst = int(np.argmax(floor + own))
    if (floor + own)[worst] > target:
        raise DesignError(
            f"No `c` reaches a standard error of {se:g}: with every cell, '{names[columns[worst]]}' would have about "
            f"{math.sqrt((floor + own)[worst]):.3g}."
        )
    return float(max((own / (target - floor)).max(), min(1, _SAFE_CELLS / total)) * most)


def _draw(cells: Cells, p: float, scheme: str, seed: int) -> tuple[Array, int]:
    """Positions among the candidate rows, repeated where a cell is, and the number of cells drawn."""
    most = max(cells.counts)
    if p > 1:
        raise DesignError(f"A cell's probability would be {p:.3g}. `p` is at most 1, and `c` at most {most} here.")
    rng = np.random.default_rng(seed)
    key = [int(value) for value in rng.integers(1, MODULUS, size=7)]
    if scheme == "bernoulli":
        candidates = cells.below(key, round(p * MODULUS))
        positions, n_cells = np.arange(len(candidates)), candidates["cell"].nunique()
    else:
        n_cells = round(p * cells.total)
        repeats = np.ones(n_cells, int)
        if scheme == "with_replacement":
            repeats = np.unique(rng.integers(cells.total, size=n_cells), return_counts=True)[1]
        candidates, ordered = _smallest(cells, key, len(repeats))
        times = candidates["cell"].map(pd.Series(repeats, ordered)).fillna(0).to_numpy(int)
        positions = np.repeat(np.arange(len(candidates)), times)
    drawn = candidates["cell"].to_numpy()[positions]
    if n_cells < _FEWEST_CELLS or min(len(np.unique(side)) for side in np.divmod(drawn, cells.counts[1])) < 2:
        enough = max(_SAFE_CELLS / cells.total, 2 * p)
        remedy = f"Use `c` of at least {_round_up(enough * most):g}." if enough < 1 else "Use all the data."
        raise DesignError(f"The subsample holds {n_cells} of {cells.total:,} cells, too few for inference. {remedy}")
    return positions, n_cells


def _smallest(cells: Cells, key: list[int], count: int) -> tuple[pd.DataFrame, Array]:
    """The `count` cells with the smallest random numbers, which are a uniform draw without replacement."""
    share = (count + 6 * math.sqrt(count) + 10) / cells.total
    while True:
        candidates = cells.below(key, round(min(share, 1) * MODULUS))
        distinct = candidates.drop_duplicates("cell").sort_values(["number", "cell"])
        if len(distinct) >= count:
            return candidates, distinct["cell"].to_numpy()[:count]
        share *= 2


def _round_up(value: float) -> float:
    unit = 10 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit) * unit
