"""Absorbed slopes that lie within the clusters. They leave with a cluster, as its own fixed effects do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from ..._errors import DesignError
from ..conjugate_gradients import conjugate_gradients
from ..groups import Array, Groups, is_nested
from ..last_step import LastStep, Slope
from .effects import dummies

# Of the other fixed effects' dummies, which are held as dense columns.
_MOST_LEVELS, _MOST_CELLS = 2000, 200_000_000


def without_slopes(step: LastStep, inside: Sequence[Groups], crossing: Sequence[Groups]) -> LastStep:
    """The same estimates, with the `crossing` effects as further regressors, net of the slopes and those `inside`."""
    levels, root = sum(effect.count for effect in crossing), step.root
    if levels > _MOST_LEVELS or levels * len(root) > _MOST_CELLS:
        raise DesignError(
            f"With the absorbed slopes '{step.slopes[0].name}', the jackknife and CR2 take at most {_MOST_LEVELS:,} "
            f"levels of effects that cross the clusters, and {_MOST_CELLS:,} levels times rows. This fit has "
            f"{levels:,} levels. Set `small_sample` to 'min'."
        )
    plain = replace(step, effects=(), slopes=())
    if not crossing:
        return plain
    block, columns = _orthonormal_blocks(step.slopes, inside, root), dummies(crossing, root).toarray()
    columns /= np.linalg.norm(columns, axis=0)
    gram = (block.T @ block).tocsr()
    fitted = conjugate_gradients(lambda values: gram @ values, np.ones(gram.shape[0]), block.T @ columns, 0, 1e-24)
    if fitted is None:
        raise DesignError(f"The absorbed slopes '{step.slopes[0].name}' could not be partialled out.")
    columns -= block @ fitted
    values, vectors = np.linalg.eigh(columns.T @ columns)
    further = columns @ (vectors[:, values > 1e-10] / np.sqrt(values[values > 1e-10]))
    own = np.eye(step.bread.shape[1]) if step.gradient is None else step.gradient
    return replace(
        plain,
        regressors=np.hstack([step.regressors[:], further]),
        bread=linalg.block_diag(step.bread, np.eye(further.shape[1])),
        gradient=np.vstack([own, np.zeros((further.shape[1], own.shape[1]))]),
    )


def _orthonormal_blocks(slopes: Sequence[Slope], effects: Sequence[Groups], root: Array) -> sparse.csr_array:
    """Each level's slope is taken net of the earlier columns inside it, since years are nearly a constant."""
    done: list[tuple[Groups, Array]] = []
    for factor, values in [
        *((effect, root) for effect in effects),
        *((own.factor, own.values * root) for own in slopes),
    ]:
        before = factor.sizes(values**2)
        for other, unit in (pair for pair in done * 2 if is_nested(pair[0], factor)):
            values = values - unit * other.sizes(unit * values)[other.codes]
        after = factor.sizes(values**2)
        done.append((factor, values / np.sqrt(np.where(after > 1e-20 * before, after, np.inf))[factor.codes]))
    return sparse.hstack([dummies([factor], unit) for factor, unit in done], format="csr")
