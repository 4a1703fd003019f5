"""Several models as one result, for tests across them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from .. import _hosts
from .._design.design import Design, Names, parse_names, require_design
from .._errors import DesignError, emit, quoted
from .._results.joint import joint_result
from .._results.result import Result


def joint(fits: Any, design: Design, data: Any = None, *, rows: Names | None = None) -> Result:
    """One `Result` for several models, with coefficients named like ``"men:policy"``.

    The models may differ in their outcomes, regressors, fixed effects and samples. Each keeps its own variance.

    Parameters
    ----------
    fits
        A dict of fits by name; a list, which names them 1, 2 and so on; or the several models of one pyfixest call.
        A result of `ape`, `average`, `mestimate`, `gmm` or `vcov_from_scores` counts as a fit.
    data
        As in `vcov`: one frame for all the fits, or a dict that gives some of them their own.
    rows
        The columns that identify a row, such as ``"person + year"``. By default rows are matched by their index and
        their values, and the call is refused if that is in doubt and matters.
    """
    require_design(design)
    models, keys = _named(fits), parse_names("rows", rows)
    by_model = isinstance(data, Mapping) and bool(data.keys() & models.keys())
    unknown = [name for name in data if name not in models] if by_model else []
    if unknown:
        raise DesignError(f"`data` names {quoted(unknown)}, but the models are {quoted(models)}.")
    estimates = {}
    for name, fit in models.items():
        own = data.get(name) if by_model else None if isinstance(fit, Result) else data
        try:
            estimates[name] = _hosts.read_estimate(fit, design, own)
        except DesignError as error:
            raise DesignError(f"In the model '{name}': {error}") from None
    result = joint_result(estimates, design, keys)
    emit(result.warnings)
    return result


def _named(fits: Any) -> dict[str, Any]:
    given = _hosts.several_models(fits) or fits
    if isinstance(given, list | tuple):
        given = dict(enumerate(given, 1))
    if not isinstance(given, Mapping) or not given:
        raise DesignError("`fits` takes a dict or a list of fits, or the several models of one pyfixest call.")
    found = list(_flattened(given))
    if len(dict(found)) < len(found):
        raise DesignError("The models' names must differ.")
    return dict(found)


def _flattened(fits: Mapping[Any, Any]) -> Iterator[tuple[str, Any]]:
    for name, fit in fits.items():
        several = _hosts.several_models(fit)
        yield from [(str(name), fit)] if several is None else ((f"{name}:{key}", own) for key, own in several.items())
