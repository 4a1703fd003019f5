"""Signs that the rows of a cluster were not treated independently. Each is judged by its size and beyond chance."""

from __future__ import annotations

import itertools

import numpy as np
from scipy import special

from .groups import Array, Groups, cell_keys, from_integers, intersect

_BEYOND_CHANCE = 3.3
# An outcome that the treatment raises also passes the bound of chance, but by less.
_FAR_BEYOND = 2


def switches(arms: Array, clusters: Groups, periods: Groups) -> float:
    """How often the treatment changes from a period to the next, over how often it would by chance; else 1."""
    cells = from_integers(cell_keys(clusters, periods))
    owners, sizes, shares = cells.value_of(clusters.codes), clusters.sizes(), cells.sizes(arms) / cells.sizes()
    rates, next_to = clusters.sizes(arms) / sizes, owners[1:] == owners[:-1]
    expected = (2 * rates * (1 - rates) * sizes / np.maximum(sizes - 1, 1))[owners[1:]] @ next_to
    observed = (shares[1:] + shares[:-1] - 2 * shares[1:] * shares[:-1]) @ next_to
    return observed / expected if expected - observed > _BEYOND_CHANCE * np.sqrt(expected / 2) else 1.0


def never_reverts(arms: Array, clusters: Groups, periods: Groups) -> bool:
    """Whether every cluster's arms are apart in time, all in the same direction, beyond chance."""
    first, last = np.full((clusters.count, 2), np.inf), np.full((clusters.count, 2), -np.inf)
    where = clusters.codes, arms.astype(int)
    np.minimum.at(first, where, periods.codes.astype(float))
    np.maximum.at(last, where, periods.codes.astype(float))
    sizes, treated = clusters.sizes(), clusters.sizes(arms)
    log_orders = np.sum(
        special.gammaln(sizes + 1) - special.gammaln(treated + 1) - special.gammaln(sizes - treated + 1)
    )
    return bool((last < first[:, ::-1]).all(axis=0).any() and log_orders > _BEYOND_CHANCE**2)


def starts_late(arms: Array, clusters: Groups, periods: Groups) -> float:
    """The share of rows that come before the first period of one arm in their cluster, if it is beyond chance; else 0.

    A law that reaches only some people does that. Either arm may be the treated one, and time may run either way.
    """
    sizes, found = clusters.sizes(), 0.0
    for arm, times in itertools.product((arms == 0, arms == 1), (periods.codes, -periods.codes)):
        first, counts = np.full(clusters.count, np.inf), clusters.sizes(arm * 1.0)
        np.minimum.at(first, clusters.codes[arm], times[arm].astype(float))
        before, present = clusters.sizes((times < first[clusters.codes]) * 1.0), counts > 0
        # Under independence each cluster adds at most a standard exponential.
        surprise = -counts[present] @ np.log1p(-before[present] / sizes[present])
        if surprise > _FAR_BEYOND * special.gammainccinv(present.sum(), 1e-7):
            found = max(found, before[present].sum() / sizes[present].sum())
    return found


def by_rising_share(arms: Array, clusters: Groups, levels: Groups) -> Groups:
    """The levels renumbered in the order that periods would have, if the treatment lasted."""
    means = levels.sizes(_within(arms, clusters)) / levels.sizes()
    return Groups(np.argsort(np.argsort(means, kind="stable"))[levels.codes], levels.count)


def correlation(arms: Array, clusters: Groups, groups: Groups) -> float:
    """Between two rows of one cluster and group, if it is beyond chance; else 0.

    A group that spans clusters may have its own rate, as it does if the treatment affects it.
    """
    cells, within = intersect(clusters, groups), _within(arms, clusters)
    pairs, spread = cells.sizes() - 1, clusters.sizes(within**2) / np.maximum(clusters.sizes() - 1, 1)
    spreads = spread[cells.value_of(clusters.codes)]
    if not mostly_nested(groups, cells):
        within = _within(_within(within, groups), clusters)
    products = np.sum(cells.sizes(within) ** 2 - cells.sizes(within**2))
    pairs *= cells.sizes()
    return (
        products / (pairs @ spreads) if products > 1.5 * _BEYOND_CHANCE * np.sqrt(2 * pairs @ spreads**2) > 0 else 0.0
    )


def mostly_nested(groups: Groups, cells: Groups) -> bool:
    """Given their `cells` with the clusters. A few groups may straddle two, as households that moved do."""
    return cells.count < 1.2 * groups.count


def _within(values: Array, groups: Groups) -> Array:
    return values - (groups.sizes(values) / groups.sizes())[groups.codes]
