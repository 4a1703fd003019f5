"""The Python halves of the R package and the Stata command.

Each front end states the protocol that it speaks. Raise PROTOCOL when an older front end would be misread.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .._errors import InferenceWarning

PROTOCOL = 1


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Our warnings, for the front end to raise in its own way. Other packages' are not its users' concern."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield messages
    messages += dict.fromkeys(str(w.message) for w in caught if issubclass(w.category, InferenceWarning))


def translate(message: str, rename: Callable[[str], str]) -> str:
    """Rename our `arguments`, and leave the user's 'names' as they are."""
    return re.sub(r"(?<!\w)'[^']*'|`([\w.]+)`", lambda found: rename(found[1]) if found[1] else found[0], message)
