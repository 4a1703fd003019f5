"""Something that depends on the treatment, but stays as it is in each draw."""

from __future__ import annotations

from ..finding import Finding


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
