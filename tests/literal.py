"""The jackknife and CR2 straight from their definitions, with dummies for fixed effects and N x N matrices."""

import numpy as np
import pandas as pd


def with_dummies(data, regressors, effects=(), weights=None):
    """The regressors first. Redundant columns stay in, and are left to the pseudo-inverse."""
    dummies = [pd.get_dummies(data[name]).to_numpy(float) for name in effects] or [np.ones((len(data), 1))]
    root = np.ones(len(data)) if weights is None else np.sqrt(np.asarray(data[weights], float))
    return np.hstack([data[list(regressors)].to_numpy(float), *dummies]) * root[:, None], root


def pinv(matrix):
    return np.linalg.pinv(matrix, rcond=1e-10)


def change_maps(x, labels, name, count):
    """For each cluster, the matrix that takes the outcome to its change in the first `count` coefficients."""
    whole, maps = pinv(x), []
    residual_maker = np.eye(len(x)) - x @ whole
    for label in np.unique(labels):
        inside = np.asarray(labels) == label
        if name == "jackknife":
            maps.append((whole - pinv(x * ~inside[:, None]))[:count])
        else:
            values, vectors = np.linalg.eigh(residual_maker[np.ix_(inside, inside)])
            root = vectors * np.where(values > 1e-10, np.abs(values) + 1e-300, np.inf) ** -0.5 @ vectors.T
            maps.append(whole[:count, inside] @ root @ residual_maker[inside])
    return np.array(maps)


def calibration(maps, x, labels, contrast, name, following=False):
    """1 / a and K."""
    target, changes = contrast @ pinv(x)[: len(contrast)], np.einsum("k,ckn->cn", contrast, maps)
    if following:
        shocks = pd.get_dummies(np.asarray(labels)).to_numpy(float) * target[:, None]
        target, changes = target @ shocks, changes @ shocks
    covariance = changes @ changes.T
    inflation = max(1, np.trace(covariance) / (target @ target)) if name == "jackknife" else 1
    return inflation**-0.5, np.trace(covariance) ** 2 / np.sum(covariance**2)


def one_way(x, outcome, labels, name, count, following=False):
    """The calibrated changes, and each coefficient's K."""
    maps = change_maps(x, labels, name, count)
    scale, dfs = np.array([calibration(maps, x, labels, row, name, following) for row in np.eye(count)]).T
    return maps @ np.asarray(outcome) * scale, dfs
