"""Wrap another package's functions, without letting one of their arguments go unnoticed."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Collection
from typing import Any

from .._errors import DesignError

Method = Callable[..., Any]


def wrap(owner: Any, name: str, wrapper: Method) -> None:
    """`wrapper` takes the original, then its arguments."""
    # An unknown version must still import. The adapter refuses it when a design is used.
    original = getattr(owner, name, None)
    if not callable(original):
        return

    @functools.wraps(original)
    def method(*args: Any, **kwargs: Any) -> Any:
        return wrapper(original, *args, **kwargs)

    # A class method is bound to its class already.
    setattr(owner, name, staticmethod(method) if inspect.ismethod(original) else method)


def handled(original: Method, known: Collection[str], *args: Any, **kwargs: Any) -> dict[str, Any]:
    """The `known` arguments of a method's call, with their defaults. Any other must be at its default."""
    signature = inspect.signature(original)
    bound = signature.bind(*args, **kwargs)
    for name, value in list(bound.arguments.items())[1:]:
        default = signature.parameters[name].default
        if name not in known and not (type(value) is type(default) and value == default):
            shown = ", ".join(value) if isinstance(value, dict) and default is inspect.Parameter.empty else name
            raise DesignError(f"{original.__name__}() cannot honour `{shown}` under a design. Leave it out.")
    bound.apply_defaults()
    return {name: value for name, value in bound.arguments.items() if name in known}
