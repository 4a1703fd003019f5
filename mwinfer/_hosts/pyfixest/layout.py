"""What we read from a pyfixest fit, and write into it. Each generation of pyfixest has its own layout of this."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from ..._core.groups import Array, Groups
from ..._core.last_step import Slope
from ..._core.leverage import Partialled
from ..._results.result import JointTest, Result
from ..formulas import variables_in

INSTALL_TESTED = "pip install 'pyfixest>=0.60,<0.61'"


@dataclass(frozen=True)
class Call:
    """How the fit was asked for. A lean fit has this too."""

    method: str
    formula: str
    # The variable, and this fit's value of it or None for all of them.
    split: tuple[str, object] | None
    weights: str | None
    weights_type: str | None
    offset: str | None
    ssc: Mapping[str, Any]
    keeps_data: bool
    copies_data: bool
    # The further arguments that fit it again.
    options: dict[str, Any] = field(default_factory=dict)

    def offset_variables(self, columns: Collection[object]) -> tuple[str, ...]:
        """The offset is a column, or an expression such as log(exposure)."""
        return (self.offset,) if self.offset and self.offset in columns else variables_in(self.offset or "", columns)


class Terms(NamedTuple):
    """As formula text. Without instruments, `endogenous` and `first_stage` are empty."""

    outcome: str
    second_stage: str
    endogenous: str
    first_stage: str
    effects: str


class Counts(NamedTuple):
    observations: float
    dropped: int
    separated: int


class Table(NamedTuple):
    se: Array
    tstat: Array
    pvalue: Array
    conf_int: Array
    alpha: float


class Layout(ABC):
    def __init__(self, fit: Any) -> None:
        self.fit = fit

    @property
    def coef(self) -> Array:
        return self.fit._beta_hat

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(map(str, self.fit._coefnames))

    @property
    def data(self) -> pd.DataFrame | None:
        """The fit's rows, indexed by their positions after any split."""
        return vars(self.fit).get("_data")

    @property
    def has_coefficients(self) -> bool:
        return not vars(self.fit).get("_X_is_empty", False)

    @abstractmethod
    def family(self) -> str | None:
        """None for a fit without scores that a design can use."""

    @abstractmethod
    def call(self) -> Call: ...

    @abstractmethod
    def terms(self) -> Terms: ...

    @abstractmethod
    def counts(self) -> Counts: ...

    @abstractmethod
    def has_scores(self) -> bool: ...

    @abstractmethod
    def sandwich(self) -> Partialled:
        """With the expected Hessian."""

    @abstractmethod
    def weights(self) -> Array | None:
        """The user's own."""

    @abstractmethod
    def outcome(self) -> Array: ...

    @abstractmethod
    def index(self) -> Array:
        """The linear predictor, with the fixed effects and the offset."""

    @abstractmethod
    def offset(self) -> Array: ...

    @abstractmethod
    def absorbed(self, frame: pd.DataFrame) -> tuple[tuple[Groups, ...], tuple[Slope, ...]]: ...

    @abstractmethod
    def stages(self) -> tuple[Array, Array, list[str]]:
        """The regressors and all the instruments, net of the fixed effects and times the root of the weights; and the
        instruments' names."""

    @abstractmethod
    def collinear(self) -> list[str]: ...

    @abstractmethod
    def model_spec(self, stage: str) -> Any:
        """formulaic's, for the right side of "first_stage" or "second_stage"."""

    @abstractmethod
    def first_stage(self) -> Any:
        """That regression's own fit, or None."""

    @abstractmethod
    def is_being_fitted(self) -> bool: ...

    @abstractmethod
    def set_variance(self, result: Result) -> None: ...

    @abstractmethod
    def forget_variance(self) -> None:
        """Before pyfixest computes one of its own."""

    @abstractmethod
    def variance(self) -> Array: ...

    @abstractmethod
    def set_table(self, table: Table) -> None: ...

    @abstractmethod
    def has_test(self) -> bool: ...

    @abstractmethod
    def set_test(self, test: JointTest, distribution: str, result: Result) -> Any:
        """Returns what `wald_test` should."""

    @abstractmethod
    def fit_first_stage(self) -> None:
        """Again, under the variance that pyfixest now has."""

    @abstractmethod
    def drop_first_stage(self) -> None: ...

    @abstractmethod
    def has_effective_f(self) -> bool: ...

    @abstractmethod
    def forget_weakness(self) -> None: ...

    @abstractmethod
    def plain_variance(self) -> AbstractContextManager[None]:
        """pyfixest hands its variance on to the first stage in a form that cannot spell a design."""

    def context(self) -> dict[str, Any]:
        """The functions that the fit's formula can call."""
        from pyfixest.estimation import formula

        if hasattr(formula, "FORMULAIC_TRANSFORMS"):
            return {**formula.FORMULAIC_TRANSFORMS, **self.call().options["context"]}
        from pyfixest.estimation.formula.factor_interaction import factor_interaction
        from pyfixest.estimation.formula.utils import log

        return {"log": log, "i": factor_interaction, **self.call().options["context"]}
