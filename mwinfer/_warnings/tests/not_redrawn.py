"""Something that depends on the treatment, but stays as it is in each draw."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from ..._core.groups import Array
from ..finding import Finding

# In standard deviations of the draws. With n units no draw lies beyond the root of n, so few units need a lower bound.
_UNLIKE_THE_DRAWS, _OF_THE_ROOT, _LOWEST_BOUND = 4, 0.65, 2.4
_MOST_FACTORS = 60


def path_dependent(terms: str) -> Finding:
    return Finding(
        "not-redrawn",
        f"{terms} depends on the real treatment's path, but does not change with your function's.",
        "Absorb the clusters' own effects instead, or list it in `treatment` and return it too.",
    )


def only_for_the_treated(variable: str) -> Finding:
    return Finding(
        "not-redrawn",
        f"'{variable}' takes one value wherever the treatment is absent, so it seems to depend on the treatment, but "
        "it is not swapped.",
        "List it in `treatment` too.",
    )


def products(name: str, dose: Array, staying: Mapping[str, Array]) -> Iterator[Finding]:
    """Interactions that were made by hand: of the treatment with a regressor, or the treatment itself."""
    varying = [own for own in staying if np.ptp(staying[own])][:_MOST_FACTORS]
    columns = {**staying, name: dose}
    for first, second in itertools.permutations(varying, 2):
        for product, one, other in ((name, first, second), (first, name, second)):
            if all(
                np.allclose(columns[product][rows], columns[one][rows] * columns[other][rows], 1e-6, 0)
                for rows in (slice(64), slice(None))
            ):
                yield Finding(
                    "not-redrawn",
                    f"'{product}' is '{one}' times '{other}', but '{first}' stays as it is when '{name}' is redrawn.",
                    "Write the interaction in the formula, or list all that was assigned in `treatment`.",
                )
                return


def weights(fitted: Array, dose: Array, draws: Sequence[tuple[Array, Array]], units: int) -> Iterator[Finding]:
    """Fixed weights that go with the real treatment far more than with its `draws`, each of some rows and doses."""
    every, doses = (np.concatenate(part) for part in zip(*draws, strict=True))
    expected = np.bincount(every, doses, len(dose)) / np.maximum(np.bincount(every, minlength=len(dose)), 1)
    ranks = pd.Series(fitted).rank(pct=True).to_numpy() - 0.5
    # Inverse probabilities are large for the treated where treatment is rare, and for the others where it is common.
    signs = np.column_stack([ranks, ranks * (expected - expected.mean())])
    drawn = np.array([(own - expected[rows]) @ signs[rows] / len(rows) for rows, own in draws])
    gap = np.abs((dose - expected) @ signs / len(dose) - drawn.mean(axis=0))
    bound = np.clip(_OF_THE_ROOT * np.sqrt(units), _LOWEST_BOUND, _UNLIKE_THE_DRAWS) * (1 + 5 / len(draws))
    if (gap > bound * drawn.std(axis=0, ddof=1) + 1e-9 * np.abs(dose).max()).any():
        yield Finding(
            "not-redrawn",
            "The weights go with the real treatment far more than with its draws, so they seem to be computed from "
            "it, as inverse probabilities are. But they stay as they are in each draw.",
            "Pass a function that computes them as `reweight`.",
        )
