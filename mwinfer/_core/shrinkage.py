"""What is left of the cluster sums of influence after regressing them on those of the attributes.

The constant, or the largest factor that is constant within clusters, is absorbed. The other columns are
orthogonalised block by block, so memory does not grow with rows times levels.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._errors import DesignError
from .groups import Array, Groups, Pairing, is_nested, one_group, singletons
from .sums import group_sums, in_threads

# In units of each attribute's own spread. Below this, a direction is rounding error.
RANK_TOLERANCE = 1e-9
# A cluster this close to leverage 1 is fitted by itself alone.
FULL_LEVERAGE = 1 - 1e-8
_BLOCK_CELLS = 500_000
# Memory grows with the square of the columns that are not absorbed, and time with the cube.
MOST_COLUMNS = 5000

Gram = Callable[[Array], Array]


class TooManyAttributes(DesignError):
    """The engine adds which of them count as many columns, and why."""


@dataclass(frozen=True)
class Attributes:
    numeric: Mapping[str, Array]
    factors: Mapping[str, Groups]


@dataclass(frozen=True)
class Residual:
    """The sum of e e', the sum of e e' / (1 - h)^inflation, and the rank of the projection."""

    plain: Array
    inflated: Array
    rank: int


@dataclass(frozen=True)
class AttributeSums:
    """One row for each cluster."""

    sizes: Array
    # Sums of attributes with mean 0 and variance 1 over the rows.
    numeric: Array
    # For each factor, the count of each level.
    counts: Sequence[sparse.csr_array]
    absorbed: Groups | None = None


def cluster_attribute_sums(
    attributes: Attributes, standardised: Array, clusters: Groups | None, frequency: Array | None
) -> AttributeSums:
    """Without `clusters` each row is one, scaled so that it counts `frequency` times in the regression."""
    n_rows = len(standardised)
    factors = sorted(attributes.factors.values(), key=lambda factor: -factor.count)
    if clusters is None:
        weights = np.ones(n_rows) if frequency is None else np.sqrt(frequency)
        numeric = standardised if frequency is None else standardised * weights[:, None]
        rows, sizes = singletons(n_rows), weights
    else:
        weights = np.broadcast_to(1.0, n_rows) if frequency is None else frequency
        weighted = standardised if frequency is None else standardised * weights[:, None]
        rows, sizes, numeric = clusters, clusters.sizes(frequency), group_sums(weighted, clusters)
    absorbed = next((factor for factor in factors if is_nested(rows, factor)), None)
    entries = rows.rows if isinstance(rows, Pairing) else slice(None)
    counts = [
        sparse.csr_array((weights[entries], (rows.codes, factor.codes[entries])), shape=(rows.count, factor.count))
        for factor in factors
        if factor is not absorbed
    ]
    levels = None if absorbed is None else Groups(rows.value_of(absorbed.codes), absorbed.count)
    return AttributeSums(sizes, numeric, counts, levels)


def standardise(columns: Sequence[Array], n_rows: int) -> Array:
    matrix = np.empty((n_rows, len(columns)), order="F")

    def fill(k: int) -> None:
        target = np.subtract(columns[k], columns[k].mean(), out=matrix[:, k])
        target *= 1 / (np.sqrt(np.einsum("i,i", target, target) / n_rows) or 1)

    in_threads(fill, range(len(columns)), n_rows)
    return matrix


def residual(
    influence: Array,
    sums: AttributeSums,
    copies: Array | None = None,
    inflation: int = 1,
    gram: Gram | None = None,
) -> Residual:
    """e = s - Z (Z'Z)^+ Z's and h = diag(Z (Z'Z)^+ Z'), for the `influence` s and the attributes' `sums` Z.

    A row that stands for several `copies` shares its leverage among them. A `gram` takes e to e'We in place of e'e.
    """
    n_clusters, width = len(influence), sums.numeric.shape[1] + sum(counts.shape[1] for counts in sums.counts)
    if width > MOST_COLUMNS and width * n_clusters > MOST_COLUMNS**2:
        raise TooManyAttributes(
            f"The `attributes` take {width:,} columns, and the limit is {MOST_COLUMNS:,}, beside one attribute that "
            "is constant within the clusters. Use fewer attributes, or coarser ones."
        )
    levels = sums.absorbed or one_group(n_clusters)
    unit = sums.sizes / np.sqrt(np.bincount(levels.codes, sums.sizes**2))[levels.codes]
    absorbed = sparse.csr_array((unit, levels.codes, np.arange(n_clusters + 1)))
    blocks = _attribute_blocks(sums, absorbed)

    triangle: Any = None
    products = np.zeros(())
    for rows, block in blocks():
        products = products + block.T @ influence[rows]
        if block.size:
            triangle = np.linalg.qr(block if triangle is None else np.vstack([triangle, block]), mode="r")
    basis = np.zeros((0, 0)) if triangle is None else orthonormaliser(triangle)
    slopes, level_fit = basis.T @ products, absorbed.T @ influence

    kept = []
    plain, inflated = np.zeros((2, influence.shape[1], influence.shape[1]))
    for rows, block in blocks():
        orthonormal = block @ basis
        errors = influence[rows] - absorbed[rows] @ level_fit - orthonormal @ slopes
        leverage = unit[rows] ** 2 + np.einsum("ij,ij->i", orthonormal, orthonormal)
        if copies is not None:
            leverage = leverage / copies[rows]
        alone = leverage > FULL_LEVERAGE
        scaled = errors / np.sqrt(np.where(alone, 1, 1 - leverage) ** inflation)[:, None]
        scaled[alone] = influence[rows][alone]
        if gram is None:
            plain += errors.T @ errors
            inflated += scaled.T @ scaled
        else:
            kept.append((errors, scaled))
    if gram is not None:
        plain, inflated = (gram(np.vstack(blocks)) for blocks in zip(*kept, strict=True))
    return Residual(plain, inflated, levels.count + basis.shape[1])


def _attribute_blocks(sums: AttributeSums, absorbed: sparse.csr_array) -> Callable[[], Iterator[tuple[slice, Array]]]:
    """Row blocks of the attribute sums, on one scale and net of the absorbed columns."""
    # The scale is that before cancellation, so a sum that is zero up to rounding stays negligible.
    numeric_scale = 1 / np.linalg.norm(sums.sizes)
    numeric_fit = absorbed.T @ sums.numeric
    counts = [c.multiply(1 / np.sqrt(c.power(2).sum(axis=0))).tocsr() for c in sums.counts]
    count_fits = [(absorbed.T @ c).tocsr() for c in counts]
    width = sums.numeric.shape[1] + sum(c.shape[1] for c in counts)
    step = max(_BLOCK_CELLS // max(width, 1), 2 * width)

    def blocks() -> Iterator[tuple[slice, Array]]:
        for start in range(0, len(sums.sizes), step):
            rows = slice(start, start + step)
            own = absorbed[rows]
            numeric = (sums.numeric[rows] - own @ numeric_fit) * numeric_scale
            dummies = [(c[rows] - own @ fit).toarray() for c, fit in zip(counts, count_fits, strict=True)]
            yield rows, np.hstack([numeric, *dummies])

    return blocks


def orthonormaliser(triangle: Array) -> Array:
    """For columns whose cross-product is that of `triangle`, the weights that give an orthonormal basis."""
    _, singular, directions = np.linalg.svd(triangle, full_matrices=False)
    kept = singular > RANK_TOLERANCE
    return directions[kept].T / singular[kept]
