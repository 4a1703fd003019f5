"""Estimates with their variance, under pyfixest's method names."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from .._core.groups import Array
from .._core.repair import correlation
from .._design.design import Design
from .._errors import DesignError, check_choice, emit, suggestion
from .._models.estimate import as_floats

if TYPE_CHECKING:
    from .._models.estimate import Estimate

_FORMAT = 1


class Result:
    """Estimates, their variance under a design, and the reason for it. mwinfer's functions return it."""

    __module__ = "mwinfer"

    _state: dict[str, Any]
    _estimate: Estimate | None = None

    def __init__(self) -> None:
        raise TypeError("A Result comes from mw.vcov and the other mwinfer functions.")

    @classmethod
    def _from_state(cls, **state: Any) -> Result:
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
        """The degrees of freedom of every test and interval."""
        return self._state["df"]

    @property
    def label(self) -> str:
        """One line: the estimator, each dimension's count, and the df."""
        return self._state["label"]

    @property
    def n_obs(self) -> int:
        return self._state["n_obs"]

    @property
    def clusters(self) -> dict[str, int]:
        """The number of clusters on each dimension."""
        return dict(self._state["clusters"])

    @property
    def design(self) -> Design:
        return self._state["design"]

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each InferenceWarning that came with this result."""
        return tuple(self._state["warnings"])

    def explain(self) -> str:
        """A paragraph on the design, the estimator, its source and its assumptions."""
        return self._state["explanation"]

    def coef(self) -> pd.Series:
        return self._series(self._state["coef"], "Estimate")

    def se(self) -> pd.Series:
        return self._series(standard_errors(self._state["matrix"]), "Std. Error")

    def tstat(self) -> pd.Series:
        return (self.coef() / self.se()).rename("t value")

    def pvalue(self) -> pd.Series:
        return self._series(two_sided_pvalue(self.tstat().to_numpy(), self.df), "Pr(>|t|)")

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Estimates, standard errors, t statistics, p-values and intervals."""
        return pd.concat([self.coef(), self.se(), self.tstat(), self.pvalue(), self.confint(alpha)], axis=1)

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
        critical = critical_value(alpha, self.df)
        if joint:
            block = self._state["matrix"][np.ix_(positions, positions)]
            critical = _joint_critical_value(block, alpha, self.df, seed, reps)
        coef, margin = self.coef().iloc[positions], critical * self.se().iloc[positions]
        return pd.DataFrame({f"{50 * alpha:.1f}%": coef - margin, f"{100 - 50 * alpha:.1f}%": coef + margin})

    def wald(self, R: Any = None, q: Any = None, distribution: str = "F") -> pd.Series:
        """Test R b = q. `R` is a matrix or a list of coefficient names; by default, all coefficients."""
        check_choice("distribution", distribution, ("F", "chi2"))
        restrictions = self._restrictions(R)
        count = len(restrictions)
        values = as_floats("q", 0 if q is None else q)
        if values.shape not in ((), (count,)) or not np.isfinite(values).all():
            raise DesignError(f"`q` must be one finite number, or one for each of the {count} restrictions.")
        statistic = wald_statistic(self._state["coef"], self._state["matrix"], restrictions, values)
        if count > self.df:
            emit([f"A joint test of {count} restrictions with {self.df:g} degrees of freedom is unreliable."])
        if distribution == "chi2":
            return pd.Series({"statistic": statistic, "pvalue": special.chdtrc(count, statistic)})
        return pd.Series({"statistic": statistic / count, "pvalue": special.fdtrc(count, self.df, statistic / count)})

    wald_test = wald

    def summary(self) -> None:
        """Print the table, the explanation and any warnings."""
        import textwrap

        notes = [self.explain(), *(f"Warning: {message}" for message in self.warnings)]
        print(self, *(textwrap.fill(note, 100) for note in notes), sep="\n\n")

    def __repr__(self) -> str:
        table = self.tidy().to_string(float_format="{:.4g}".format, index_names=False)
        return f"{self.label}\nObservations: {self.n_obs:,}\n{table}"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self._state["matrix"], dtype=dtype)

    def __getstate__(self) -> dict[str, Any]:
        # Plain lists, so that a pickle depends on neither our internals nor numpy's.
        plain = {key: v.tolist() if isinstance(v, np.ndarray) else v for key, v in self._state.items()}
        return {"format": _FORMAT, **plain}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _FORMAT:
            raise DesignError("This result was stored by a later mwinfer. Upgrade to open it.")
        self._state = {**state, **{key: np.array(state[key]) for key in ("coef", "matrix", "raw")}}

    def _labelled(self, matrix: Array) -> pd.DataFrame:
        names = list(self._state["names"])
        return pd.DataFrame(matrix, index=names, columns=names, copy=True)

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, pd.Index(self._state["names"], name="Coefficient"), name=name, copy=True)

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
        restrictions = np.atleast_2d(as_floats("R", R))
        if restrictions.shape[1:] != (len(identity),) or not np.isfinite(restrictions).all():
            raise DesignError(f"`R` needs finite rows of {len(identity)} entries, one for each coefficient.")
        return restrictions


def standard_errors(matrix: Array) -> Array:
    variances = np.diag(matrix)
    return np.sqrt(np.where(variances >= 0, variances, np.nan))


def two_sided_pvalue(tstat: Array, df: float) -> Array:
    return 2 * special.stdtr(df, -np.abs(tstat))


def critical_value(alpha: float, df: float) -> float:
    if not 0 < alpha < 1:
        raise DesignError(f"`alpha` must lie between 0 and 1, not {alpha!r}.")
    return float(-special.stdtrit(df, alpha / 2))


def wald_statistic(coef: Array, matrix: Array, restrictions: Array, values: Array | float = 0) -> float:
    block = restrictions @ matrix @ restrictions.T
    eigenvalues, vectors = np.linalg.eigh(correlation(block))
    rank = int((eigenvalues > 1e-13 * len(block)).sum())
    if rank < len(block):
        raise DesignError(
            f"The variance of these {len(block)} restrictions has rank {rank}, so they cannot be tested jointly. "
            "There may be more restrictions than clusters. Test fewer; the standard errors are not affected."
        )
    gaps = vectors.T @ ((restrictions @ coef - values) / np.sqrt(np.diag(block)))
    return float(gaps**2 @ (1 / eigenvalues))


def _joint_critical_value(matrix: Array, alpha: float, df: float, seed: int | None, reps: int) -> float:
    rng = np.random.default_rng(seed)
    normal = rng.multivariate_normal(np.zeros(len(matrix)), correlation(matrix), reps, method="eigh")
    return float(np.quantile(np.abs(normal).max(axis=1) / np.sqrt(rng.chisquare(df, reps) / df), 1 - alpha))
