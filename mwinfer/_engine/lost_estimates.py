"""Estimates that the jackknife or CR2 found to rest on one cluster."""

from __future__ import annotations

import numpy as np

from .._core.small_sample.leave_out import LeaveOutStep
from .._core.terms import Dimensions
from .._core.variance import Variance


def lost_estimates(computed: Variance) -> dict[Dimensions, dict[int, list[int]]]:
    """By dimension and cluster, the coefficients that cannot be estimated without it."""
    found = {}
    for dimensions, left in computed.step.dimensions().items() if isinstance(computed.step, LeaveOutStep) else ():
        covered = np.any([t.covers(len(computed.dfs)) for t in computed.parts if t.dimensions == dimensions], axis=0)
        lost = {cluster: [k for k in estimates if covered[k]] for cluster, estimates in left.lost.items()}
        # Not in the order of the clusters' codes, which follows the rows.
        clusters = sorted(filter(lost.__getitem__, lost), key=lambda cluster: (len(lost[cluster]), lost[cluster]))
        if clusters:
            found[dimensions] = {cluster: lost[cluster] for cluster in clusters}
    return found


def lost_positions(computed: Variance) -> set[int]:
    """The coefficients that cannot be estimated without some cluster."""
    return {k for clusters in lost_estimates(computed).values() for own in clusters.values() for k in own}
