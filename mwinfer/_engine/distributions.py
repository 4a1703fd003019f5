"""Standard errors, critical values and test statistics, from a variance matrix and its df."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from .._core.groups import Array
from .._core.repair import correlation
from .._errors import DesignError


def standard_errors(matrix: Array) -> Array:
    variances = np.diag(matrix)
    return np.sqrt(np.where(variances >= 0, variances, np.nan))


def two_sided_pvalue(tstat: Array, df: Array | float) -> Array:
    return 2 * special.stdtr(df, -np.abs(tstat))


def critical_value(alpha: float, df: Any) -> Any:
    if not 0 < alpha < 1:
        raise DesignError(f"`alpha` must lie between 0 and 1, not {alpha!r}.")
    return -special.stdtrit(df, alpha / 2)


def wald_statistic(coef: Array, matrix: Array, restrictions: Array, values: Array | float = 0) -> float:
    block = restrictions @ matrix @ restrictions.T
    eigenvalues, vectors = np.linalg.eigh(correlation(block))
    rank = int((eigenvalues > 1e-13 * len(block)).sum())
    if rank < len(block):
        raise DesignError(
            f"The variance of these {len(block)} restrictions has rank {rank}, so they cannot be tested jointly. "
            "There may be more restrictions than clusters. Test fewer; the standard errors are not affected."
        )
    gaps = vectors.T @ ((restrictions @ coef - values) / np.sqrt(np.diag(block)))
    return float(gaps**2 @ (1 / eigenvalues))


def joint_critical_values(matrix: Array, alpha: float, dfs: Array, seed: int | None, reps: int) -> Array:
    """The quantile of the largest absolute t statistic, at each coefficient's own df."""
    rng = np.random.default_rng(seed)
    normal = rng.multivariate_normal(np.zeros(len(matrix)), correlation(matrix), reps, method="eigh")
    largest, (distinct, position) = np.abs(normal).max(axis=1), np.unique(dfs, return_inverse=True)
    return np.array([np.quantile(largest / np.sqrt(rng.chisquare(df, reps) / df), 1 - alpha) for df in distinct])[
        position
    ]


def dfs_differ(dfs: Array) -> bool:
    return bool(np.ptp(dfs) > 1e-9 * dfs.max())


def describe_dfs(dfs: Array) -> str:
    ends = (f"{df:.0f}" if abs(df - round(df)) < 1e-9 * df else f"{df:.1f}" for df in (dfs.min(), dfs.max()))
    return " to ".join(dict.fromkeys(ends))
