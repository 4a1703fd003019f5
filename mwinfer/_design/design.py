"""The user's statement of how the data came about, checked as far as is possible without data."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, NoReturn

from .._errors import DesignError, check_choice, is_positive, quoted, suggestion
from .kinds import CALL, RATE

MAX_DIMENSIONS = 10

Names = str | Iterable[str]

_DEFAULTS: dict[str, Any] = {
    "cluster": (),
    "assignment": None,
    "sampling": None,
    "strata": None,
    "attributes": (),
    "population": None,
    "method": "design",
    "shrinkage": "leverage",
    "small_sample": None,
    "repair": "scaled",
    "hessian": "observed",
    "clusters_drawn": None,
}


# A dict, because pyfixest lets only a str or a dict through to `Feols.vcov`.
class Design(dict[str, str]):
    """How treatment was assigned and how the data were sampled. Immutable and picklable.

    A dimension is a column, or ``"a^b"`` for an intersection. A list may be written ``"g + h"``.
    An assignment dimension may also be ``"time(year)"``, ``"time(year, 4)"`` with four lags,
    ``"time(date, 4, step=month)"`` to say what a period is,
    ``"pair(exporter, importer)"``, or ``"space(lat, lon, 80)"`` for independence beyond 80 km.

    Parameters
    ----------
    cluster
        Candidate dimensions. With neither `assignment` nor `sampling`, all are assignment dimensions.
    assignment
        Dimensions along which treatment is correlated; ``[]`` for independent assignment; or a mapping
        that gives each regressor its own. There, ``{"x": "rate(g)"}`` says that each cluster drew a treatment rate,
        and that its rows were then treated independently.
    sampling
        ``{"g": 0.4}`` is the share of clusters sampled, ``{"g": 250}`` their number in the population,
        ``["g"]`` or ``{"g": None}`` an unknown share. With `strata`, a column may give each one's share or number.
    strata
        The blocks within which clusters were randomised, or the strata within which they were sampled.
    attributes
        Fixed characteristics that predict treatment effects. They shrink the variance.
    population
        The share of units observed (1 is everyone) or, above 1, their number. Needed with `attributes`, and with
        ``rate(g)`` if the units are a sample.
    method
        ``"design"`` picks the variance. Or name one: ``"ehw"`` is robust and does not cluster, ``"cgm"`` is the usual
        multiway variance of Cameron, Gelbach and Miller, ``"cgm2"`` is the sum of the one-way variances, and
        ``"subsample"`` is for a draw from `subsample`.
    shrinkage
        ``"leverage"`` corrects the attributes' prediction for overfitting, and ``"paper"`` does not.
    small_sample
        ``"jackknife"`` or ``"cr2"``, for few or unequal clusters; or a factor, ``"min"``, ``"each"`` or ``"none"``.
        By default the fit's own factor, else ``"min"``.
    repair
        ``"scaled"``, ``"eigen"`` or ``"none"``, for a matrix that is not positive semi-definite.
    hessian
        ``"observed"`` or ``"expected"``. They differ for probit.
    clusters_drawn
        For a subpopulation of a stratified survey whose other rows are gone: the number of clusters that were drawn
        in each stratum, or a column that gives it.
    """

    __module__ = "mwinfer"

    cluster: tuple[str, ...]
    assignment: tuple[str, ...] | Mapping[str, tuple[str, ...]] | None
    sampling: Mapping[str, float | str | None] | None
    strata: str | None
    attributes: tuple[str, ...]
    population: float | None
    method: str
    shrinkage: str
    small_sample: str | None
    repair: str
    hessian: str
    clusters_drawn: str | int | None

    def __init__(
        self,
        cluster: Names | None = None,
        *,
        assignment: Names | Mapping[str, Names] | None = None,
        sampling: Names | Mapping[str, float | str | None] | None = None,
        strata: str | None = None,
        attributes: Names | None = None,
        population: float | None = None,
        method: str = "design",
        shrinkage: str = "leverage",
        small_sample: str | None = None,
        repair: str = "scaled",
        hessian: str = "observed",
        clusters_drawn: str | int | None = None,
        **unknown: NoReturn,
    ) -> None:
        for name in unknown:
            raise DesignError(f"A design has no option '{name}'.{suggestion(name, _DEFAULTS)}")
        if small_sample is not None:
            check_choice("small_sample", small_sample, ("min", "each", "none", "jackknife", "cr2"))
        vars(self).update(
            cluster=parse_names("cluster", cluster),
            assignment=_parse_assignment(assignment),
            sampling=_parse_sampling(sampling, strata is not None),
            strata=_parse_strata(strata),
            attributes=parse_names("attributes", attributes),
            population=None if population is None else _share_or_count("`population`", population),
            method=check_choice("method", method, ("design", "ehw", "cgm", "cgm2", "subsample")),
            shrinkage=check_choice("shrinkage", shrinkage, ("leverage", "paper")),
            small_sample=small_sample,
            repair=check_choice("repair", repair, ("scaled", "eigen", "none")),
            hessian=check_choice("hessian", hessian, ("observed", "expected")),
            clusters_drawn=_parse_clusters_drawn(clusters_drawn),
        )
        _check_consistent(self)
        # A key that pyfixest rejects, should a design ever reach it without our hook.
        dict.__init__(self, {"mwinfer": repr(self)})

    @property
    def dimensions(self) -> tuple[str, ...]:
        """Every dimension that the design names, whatever its role."""
        return tuple(dict.fromkeys([*self.cluster, *assignment_dimensions(self), *(self.sampling or ())]))

    @property
    def _labelled(self) -> tuple[str, ...]:
        """The dimensions and the strata."""
        return (*self.dimensions, *filter(None, [self.strata]))

    @property
    def _stratum_columns(self) -> list[str]:
        """Those that give each stratum a number."""
        return [name for name in (*(self.sampling or {}).values(), self.clusters_drawn) if isinstance(name, str)]

    def replace(self, **changes: Any) -> Design:
        """A copy with some arguments changed."""
        return Design(**{**self._arguments(), **changes})

    def _arguments(self) -> dict[str, Any]:
        stated = {name: value for name, value in vars(self).items() if value != _DEFAULTS[name]}
        # Only inside a list does a name keep its +.
        return {name: [value] if name == "strata" and "+" in value else _plain(value) for name, value in stated.items()}

    def __repr__(self) -> str:
        return f"Design({', '.join(f'{name}={value!r}' for name, value in self._arguments().items())})"

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(self["mwinfer"])

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickle holds only the public name and arguments, so it outlives any change inside.
        return functools.partial(Design, **self._arguments()), ()

    def _refuse_change(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise _Immutable("A Design is immutable. Use design.replace(...) for a changed copy.")

    __setattr__ = __delattr__ = __setitem__ = __delitem__ = __ior__ = _refuse_change
    clear = pop = popitem = setdefault = update = _refuse_change


class _Immutable(AttributeError, TypeError):
    """Both of the errors that Python raises for a read-only attribute or item."""


def assignment_dimensions(design: Design) -> tuple[str, ...]:
    if isinstance(design.assignment, Mapping):
        return tuple(dict.fromkeys(d for dimensions in design.assignment.values() for d in dimensions))
    if design.assignment is None:
        return design.cluster if design.sampling is None else ()
    return design.assignment


def require_design(design: Any) -> Design:
    if not isinstance(design, Design):
        raise DesignError(f"`design` must be made by `mw.Design`, not be a {type(design).__name__}.")
    return design


def parse_names(argument: str, value: Any) -> tuple[str, ...]:
    if value is None:
        return ()
    if isinstance(value, str):
        value = [part.strip() for part in _split_terms(value)]
    elif isinstance(value, set | frozenset):
        value = sorted(value, key=str)
    names = list(value) if isinstance(value, Iterable) and not isinstance(value, Mapping) else [value]
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise DesignError(f"`{argument}` takes column names, but got {name!r}.")
    return tuple(dict.fromkeys(map(str, names)))


def _split_terms(text: str) -> list[str]:
    """At each + that is not inside time(), pair(), space() or rate()."""
    cuts = [found.start() for found in re.finditer(rf"\b{CALL}|\b{RATE}|\+", text) if found[0] == "+"]
    return [text[start + 1 : end] for start, end in zip([-1, *cuts], [*cuts, len(text)], strict=True)]


def _parse_strata(value: Any) -> str | None:
    names = parse_names("strata", value)
    if value is not None and len(names) != 1:
        raise DesignError(f"`strata` takes one column, or 'a^b' for an intersection, not {value!r}.")
    return names[0] if names else None


def _parse_clusters_drawn(value: Any) -> str | int | None:
    if value is None or (isinstance(value, str) and value.strip()):
        return value
    if not is_positive(value) or value % 1:
        raise DesignError(f"`clusters_drawn` takes a column, or one whole number for all strata, not {value!r}.")
    return int(value)


def _parse_assignment(value: Any) -> tuple[str, ...] | Mapping[str, tuple[str, ...]] | None:
    if isinstance(value, Mapping):
        regressors = parse_names("assignment", list(value))
        return MappingProxyType({x: parse_names("assignment", value[x]) for x in regressors}) or ()
    return None if value is None else parse_names("assignment", value)


def _parse_sampling(value: Any, stratified: bool) -> Mapping[str, float | str | None] | None:
    if value is None:
        return None
    if not isinstance(value, Mapping):
        value = dict.fromkeys(parse_names("sampling", value))
    shares = {d: value[d] for d in parse_names("sampling", list(value))}
    for d, share in shares.items():
        if share is not None and not (stratified and isinstance(share, str)):
            hint = " A column can give it only with `strata`." * isinstance(share, str)
            shares[d] = _share_or_count(f"`sampling` of '{d}'", share, hint)
    return MappingProxyType(shares)


def _share_or_count(subject: str, value: Any, hint: str = "") -> float:
    if not is_positive(value):
        raise DesignError(f"{subject} must be a share above 0 and at most 1, or a count above 1, not {value!r}.{hint}")
    return float(value)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return list(value) if isinstance(value, tuple) else value


def check_whole_population(shares: Mapping[str, float | None]) -> None:
    sampled = [d for d, share in shares.items() if share is None or share < 1]
    if sampled:
        raise DesignError(
            f"`population` says that every unit is observed, but `sampling` says that only some clusters of "
            f"{quoted(sampled)} are. Give the share of all units that is in the data."
        )


def _check_consistent(design: Design) -> None:
    n_dimensions = len(design.dimensions)
    if n_dimensions > MAX_DIMENSIONS:
        raise DesignError(f"The design has {n_dimensions} dimensions; the limit is {MAX_DIMENSIONS}.")
    if design.attributes and design.population is None:
        raise DesignError(
            "`attributes` needs `population`: the share of units observed (1 is everyone) or their number. "
            "Assuming it could shrink the variance too far."
        )
    if design.clusters_drawn is not None and not (design.strata and design.sampling):
        raise DesignError(
            "`clusters_drawn` counts the sampled clusters of each stratum, so it needs `sampling` and `strata`."
        )
    if design.population == 1:
        check_whole_population({d: s for d, s in (design.sampling or {}).items() if not isinstance(s, str)})
    if isinstance(design.assignment, Mapping):
        assigned = [name for name in design.attributes if name in design.assignment]
        if assigned:
            raise DesignError(
                f"{quoted(assigned)} is an assigned regressor, so it cannot be in `attributes`, "
                "which must be fixed before treatment."
            )
    if design.method in ("cgm", "cgm2") and not n_dimensions:
        raise DesignError(f"`method` '{design.method}' needs at least one dimension in `cluster`.")
    if design.method == "subsample" and n_dimensions != 2:
        raise DesignError(f"`method` 'subsample' needs exactly two dimensions, not {n_dimensions}.")
    if design.method == "subsample" and design.strata:
        raise DesignError("`method` 'subsample' cannot be combined with `strata`.")
    if design.method == "subsample" and design.attributes:
        raise DesignError(
            "`method` 'subsample' treats the clusters as draws from an infinite population, where nothing "
            "can be shrunk. Remove `attributes`."
        )
