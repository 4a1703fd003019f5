"""Estimates with their variance, under pyfixest's method names."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from .._core.groups import Array
from .._core.leave_out.contrasts import Testable, echelon
from .._core.leave_out.derived import Mapped, restored
from .._design.design import Design
from .._engine.distributions import (
    critical_value,
    describe_dfs,
    dfs_differ,
    joint_critical_values,
    standard_errors,
    two_sided_pvalue,
    wald_statistic,
)
from .._errors import DesignError, check_choice, emit, suggestion
from .._models.estimate import as_floats
from .._warnings.tests import many_restrictions
from .lincom import in_order, named_expressions, parse_combination
from .nlcom import Functions
from .printing import as_text, interval_ends, print_summary

if TYPE_CHECKING:
    from .._models.estimate import Estimate

# Format 2 adds `dfs` and, under the jackknife and CR2, `contrasts`. Format 3 adds the contrasts of
# rate(g), and an event study's times. A result is stored in the first format that holds it.
_FORMAT = 3
_STATED_DF = r"(?<=Tests use the t distribution with )[\d,.]+( to [\d.]+)?"


class JointTest(NamedTuple):
    wald: float
    n_restrictions: int
    # The F statistic, and its denominator's df.
    f: float
    df: float

    def pvalue(self, distribution: str = "F") -> float:
        return (
            special.fdtrc(self.n_restrictions, self.df, self.f)
            if distribution == "F"
            else special.chdtrc(self.n_restrictions, self.wald)
        )


class Result:
    """Estimates, their variance under a design, and the reason for it. mwinfer's functions return it."""

    __module__ = "mwinfer"

    _state: dict[str, Any]
    _estimate: Estimate | None = None
    # K, as the small-sample factor counts it. R's fixest asks for it.
    _n_parameters: int | None = None

    def __init__(self) -> None:
        raise TypeError("A Result comes from mw.vcov and the other mwinfer functions.")

    @classmethod
    def _from_state(cls, **state: Any) -> Self:
        result = cls.__new__(cls)
        result._state = state
        return result

    @property
    def matrix(self) -> pd.DataFrame:
        """The variance matrix."""
        return self._labelled(self._state["matrix"])

    @property
    def raw(self) -> pd.DataFrame:
        """The variance matrix before any repair."""
        return self._labelled(self._state["raw"])

    @property
    def df(self) -> float:
        """The smallest of the coefficients' degrees of freedom. They differ in `joint` and the jackknife."""
        return self._state["df"]

    @property
    def dfs(self) -> pd.Series:
        """Each coefficient's degrees of freedom."""
        return self._series(self._dfs, "df")

    @property
    def _dfs(self) -> Array:
        return self._state.get("dfs", np.full(len(self._state["names"]), float(self.df)))

    @property
    def label(self) -> str:
        """One line: the estimator, each dimension's count, and the df."""
        return self._state["label"]

    @property
    def n_obs(self) -> int:
        """The number of observations, with each row counted by its frequency weight."""
        return self._state["n_obs"]

    @property
    def clusters(self) -> dict[str, int]:
        """The number of clusters on each dimension."""
        return dict(self._state["clusters"])

    @property
    def design(self) -> Design:
        """The design that gave this variance."""
        return self._state["design"]

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each InferenceWarning that came with this result, which ends with its name."""
        return tuple(self._state["warnings"])

    def explain(self) -> str:
        """A paragraph on the design, the estimator, its source and its assumptions."""
        return self._state["explanation"]

    def coef(self) -> pd.Series:
        """The estimates."""
        return self._series(self._state["coef"], "Estimate")

    def se(self) -> pd.Series:
        """Their standard errors."""
        return self._series(standard_errors(self._state["matrix"]), "Std. Error")

    def tstat(self) -> pd.Series:
        """Each estimate over its standard error."""
        return self._series(self._tstats, "t value")

    @property
    def _tstats(self) -> Array:
        with np.errstate(all="ignore"):
            return self._state["coef"] / standard_errors(self._state["matrix"])

    def pvalue(self) -> pd.Series:
        """Two-sided p-values for zero, from the t distribution with each coefficient's degrees of freedom."""
        return self._series(two_sided_pvalue(self._tstats, self._dfs), "Pr(>|t|)")

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Estimates, standard errors, t statistics, p-values and intervals; and the df, if they differ."""
        columns = [self.coef(), self.se(), self.tstat(), self.pvalue(), self.confint(alpha)]
        return pd.concat(columns + [self.dfs] * dfs_differ(self._dfs), axis=1)

    def confint(
        self,
        alpha: float = 0.05,
        keep: str | Sequence[str] | None = None,
        *,
        joint: bool = False,
        seed: int | None = 0,
        reps: int = 10_000,
    ) -> pd.DataFrame:
        """Intervals for the coefficients named in `keep`. With `joint`, they cover all of those at once."""
        positions = self._positions(self._state["names"] if keep is None else keep)
        critical = critical_value(alpha, self._dfs[positions])
        if joint:
            block = self._state["matrix"][np.ix_(positions, positions)]
            critical = joint_critical_values(block, alpha, self._dfs[positions], seed, reps)
        margin = critical * standard_errors(self._state["matrix"])[positions]
        ends = self._state["coef"][positions, None] + np.outer(margin, [-1, 1])
        return pd.DataFrame(ends, self._index[positions], list(interval_ends(alpha)))

    def wald(self, R: Any = None, q: Any = None, distribution: str = "F") -> pd.Series:
        """Test R b = q. `R` is a matrix or a list of coefficient names; by default, all coefficients.

        Under the jackknife and CR2 the F test is Hotelling's, and the answer includes its denominator's df.
        """
        return self._reported(self._test(R, q, distribution), distribution)

    wald_test = wald

    def lincom(self, expressions: str | Sequence[str] | Mapping[str, str]) -> Result:
        """Sums of coefficients, such as ``"x1 - 2*x2"``: one, a list, or a dict that names them.

        A name with other signs goes in backticks: ``"`women:policy` - `men:policy`"``. ``"x1 = 1"`` stands for
        ``"x1 - 1"``. Under the jackknife and CR2, each sum gets its own degrees of freedom.
        """
        named = named_expressions(expressions)
        weights, constants = zip(
            *(parse_combination(text, self._state["names"]) for text in named.values()), strict=True
        )
        gradient = np.transpose(weights)
        how = "These are linear combinations of the estimates."
        return self._derived(tuple(named), self._state["coef"] @ gradient + constants, gradient, how)

    def nlcom(self, function: Callable[[pd.Series], Any] | Mapping[str, Callable[[pd.Series], Any]]) -> Result:
        """Smooth functions of the coefficients, such as ``lambda b: b["x1"] / b["x2"]``, by the delta method.

        The function gets the estimates as a Series. It returns a number, a list, or a dict or Series that names
        its values. A dict of functions works too.
        """
        found = Functions(function, *(self._state[key] for key in ("names", "coef", "matrix")))
        doubts = list(map(str, found.findings()))
        emit(doubts)
        how = "These are functions of the estimates. The delta method treats them as linear near the estimates."
        return self._derived(found.names, found.values, found.gradient, how, doubts)

    def summary(self) -> None:
        """Print the table, the explanation and any warnings."""
        print_summary(self, self.explain(), self.warnings)

    def __repr__(self) -> str:
        return f"{self.label}\nObservations: {self.n_obs:,}\n{as_text(self.tidy())}"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self._state["matrix"], dtype=dtype)

    def __getstate__(self) -> dict[str, Any]:
        # Plain lists, so that a pickle depends on neither our internals nor numpy's.
        plain = {key: v.tolist() if isinstance(v, np.ndarray) else v for key, v in self._state.items()}
        if plain.get("contrasts") is not None:
            plain["contrasts"] = plain["contrasts"].stored()
        contrasts = plain.get("contrasts") or {}
        while "base" in contrasts:
            contrasts = contrasts["base"]
        return {**plain, "format": 3 if "apart" in contrasts or "events" in plain else 2 if "dfs" in plain else 1}

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> Result:
        # A result never changes, and a copy through its stored form could run fewer tests.
        return self

    __copy__ = __deepcopy__

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _FORMAT:
            raise DesignError("This result was stored by a later mwinfer. Upgrade to open it.")
        self._state = state | {key: np.array(state[key]) for key in ("coef", "matrix", "raw", "dfs") if key in state}
        if state.get("contrasts") is not None:
            self._state["contrasts"] = restored({"matrix": state["matrix"], **state["contrasts"]})

    @property
    def _calibrated(self) -> bool:
        """Whether each contrast has its own scale and df."""
        return "contrasts" in self._state

    def _derived(
        self, names: tuple[str, ...], coef: Array, gradient: Array, how: str, doubts: Sequence[str] = ()
    ) -> Result:
        state = {key: value for key, value in self._state.items() if key not in ("dfs", "events")}
        matrix, raw = (gradient.T @ state[key] @ gradient for key in ("matrix", "raw"))
        dfs = np.array([self._contrast(weights)[1] for weights in gradient.T], float)
        if self._calibrated:
            base = self._state["contrasts"]
            state["contrasts"] = base and Mapped(base, gradient)
            if (np.count_nonzero(gradient, axis=0) > 1).any():
                own = self._contrasts().variance(gradient)
                matrix, raw = own, raw + own - matrix
        if self._calibrated or dfs_differ(dfs):
            state["dfs"] = dfs
        df, shown = float(dfs.min()), describe_dfs(dfs)
        return Result._from_state(
            **state
            | {
                "names": names,
                "coef": coef,
                "matrix": (matrix + matrix.T) / 2,
                "raw": (raw + raw.T) / 2,
                "df": int(df) if df.is_integer() and not self._calibrated else df,
                "label": f"{self.label.rpartition('; df ')[0]}; df {shown}",
                "explanation": f"{how} " + re.sub(_STATED_DF, shown, self.explain()),
                "warnings": (*self.warnings, *doubts),
            }
        )

    def _reported(self, test: JointTest, distribution: str) -> pd.Series:
        if not getattr(self._state.get("contrasts"), "hotelling", self._calibrated):
            emit(many_restrictions.check(test.n_restrictions, test.df))
        found = {"statistic": test.f if distribution == "F" else test.wald, "pvalue": test.pvalue(distribution)}
        return pd.Series(found | ({"df": test.df} if "dfs" in self._state and distribution == "F" else {}))

    def _test(self, R: Any = None, q: Any = None, distribution: str = "F") -> JointTest:
        check_choice("distribution", distribution, ("F", "chi2"))
        restrictions, coef, matrix = self._restrictions(R), self._state["coef"], self._state["matrix"]
        count = len(restrictions)
        values = as_floats("q", 0 if q is None else in_order(q, R, self._state["names"]))
        if values.shape not in ((), (count,)) or not np.isfinite(values).all():
            raise DesignError(f"`q` must be one finite number, or one for each of the {count} restrictions.")
        statistic = wald_statistic(coef, matrix, restrictions, values)
        if not self._calibrated:
            return JointTest(statistic, count, statistic / count, self._fewest_df(restrictions.any(axis=0)))
        if np.count_nonzero(restrictions) == 1:
            return JointTest(statistic, 1, statistic, self._dfs[np.flatnonzero(restrictions)[0]])
        scale = np.nan_to_num(standard_errors(matrix))
        restrictions, values = echelon(restrictions, np.broadcast_to(values, count), np.where(scale > 0, scale, 1))
        block, df = self._contrasts().joint(restrictions.T)
        statistic = wald_statistic(restrictions @ coef, block, np.eye(count), values)
        if not self._contrasts().hotelling:
            return JointTest(statistic, count, statistic / count, df)
        if distribution == "F" and df - count + 1 <= 0:
            raise DesignError(
                f"These {count} restrictions share {df:.1f} degrees of freedom, too few to test them jointly. "
                "Test fewer; the standard errors are not affected."
            )
        return JointTest(statistic, count, statistic * (df - count + 1) / (df * count), df - count + 1)

    def _contrast(self, weights: Array) -> tuple[Any, float]:
        """The standard error and df of one linear combination."""
        if not self._calibrated or np.count_nonzero(weights) == 1:
            block, df = np.array([[weights @ self._state["matrix"] @ weights]]), self._fewest_df(weights != 0)
        else:
            block, df = self._contrasts().joint(weights[:, None])
        return standard_errors(block)[0], df

    def _fewest_df(self, involved: Any) -> float:
        return self._dfs[involved].min() if "dfs" in self._state and involved.any() else self.df

    def _contrasts(self) -> Testable:
        if self._state["contrasts"] is None:
            raise DesignError(
                "This test needs its own degrees of freedom, which a stored result of this size or design cannot "
                "give. Compute the result from the fit again."
            )
        return self._state["contrasts"]

    @property
    def _tests_are_quick(self) -> bool:
        contrasts = self._state.get("contrasts")
        return contrasts is None or contrasts.quick

    def _labelled(self, matrix: Array) -> pd.DataFrame:
        names = list(self._state["names"])
        return pd.DataFrame(matrix, index=names, columns=names, copy=True)

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, self._index, name=name, copy=True)

    @property
    def _index(self) -> pd.Index:
        return pd.Index(self._state["names"], name="Coefficient")

    def _positions(self, wanted: str | Sequence[str]) -> list[int]:
        names = self._state["names"]
        wanted = [wanted] if isinstance(wanted, str) else list(wanted)
        for name in wanted:
            if name not in names:
                raise DesignError(f"There is no coefficient '{name}'.{suggestion(name, names)}")
        return [names.index(name) for name in wanted]

    def _restrictions(self, R: Any) -> Array:
        identity = np.eye(len(self._state["names"]))
        if R is None:
            return identity
        if np.size(R) and all(isinstance(item, str) for item in np.ravel(R)):
            return identity[self._positions(R)]
        restrictions = np.atleast_2d(as_floats("R", in_order(R, None, self._state["names"])))
        if restrictions.shape[1:] != (len(identity),) or not np.isfinite(restrictions).all():
            raise DesignError(f"`R` needs finite rows of {len(identity)} entries, one for each coefficient.")
        return restrictions
