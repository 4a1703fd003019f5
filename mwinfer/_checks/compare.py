"""Every estimator side by side."""

from __future__ import annotations

import html
from typing import Any

import numpy as np
import pandas as pd

from .. import _hosts
from .._design.design import Design, Names
from .._design.roles import select_coefficients
from .._engine.analysis import analyse_estimate
from .._engine.candidates import candidates, errors_and_dfs, objections
from .._engine.distributions import critical_value
from .._errors import emit
from .._explanations.label import describe_dimensions
from .._warnings import catalogue
from .._warnings.in_memory import case_of


class Comparison:
    """`table` has a row for each coefficient and method. `heading` gives the dimensions and their roles."""

    __module__ = "mwinfer"

    def __init__(self, table: pd.DataFrame, heading: str, alpha: float) -> None:
        self.table, self.heading, self.alpha = table, heading, alpha

    def se(self) -> pd.DataFrame:
        """Standard errors, methods by coefficients."""
        return pd.DataFrame({name: block["se"] for name, block in self._blocks().items()})

    def plot(self, keep: Names | None = None) -> Any:
        """Draw each method's interval, a panel for each coefficient. Returns the matplotlib figure."""
        from .plots import plot_comparison

        blocks = self._blocks()
        names = list(blocks)
        return plot_comparison({names[k]: blocks[names[k]] for k in select_coefficients(names, keep)}, self.alpha)

    def _blocks(self) -> dict[str, pd.DataFrame]:
        return {name: block.droplevel(0) for name, block in self.table.groupby(level=0, sort=False)}

    def _shown(self) -> dict[str, pd.DataFrame]:
        return {
            f"{name}: estimate {block['estimate'].iloc[0]:.4g}": pd.DataFrame(
                {
                    "Std. Error": block["se"].map("{:#.4g}".format),
                    "df": block["df"].map(
                        "{:.0f}".format if (block["df"].dropna() % 1 == 0).all() else "{:.1f}".format
                    ),
                    f"{50 * self.alpha:g}%": block["lower"].map("{:#.4g}".format),
                    f"{100 - 50 * self.alpha:g}%": block["upper"].map("{:#.4g}".format),
                    "Valid": np.where(block["valid"], "yes", "no: " + block["note"]),
                }
            ).rename_axis(None)
            for name, block in self._blocks().items()
        }

    def __repr__(self) -> str:
        parts = [self.heading]
        for title, block in self._shown().items():
            lines = block.drop(columns="Valid").to_string().splitlines()
            rows = (f"{line}  {verdict}" for line, verdict in zip(lines, ["Valid", *block["Valid"]], strict=True))
            parts.append("\n".join([title, *rows]))
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        blocks = (f"<p><b>{html.escape(title)}</b></p>{block.to_html()}" for title, block in self._shown().items())
        return f"<p>{html.escape(self.heading)}</p>{''.join(blocks)}"


def compare(
    fit: Any, design: Design, data: Any = None, *, keep: Names | None = None, alpha: float = 0.05
) -> Comparison:
    """EHW, each one-way, CGM, CGM2, their shrunk versions and the design's choice, each marked valid or not.

    EHW is the robust variance, CGM the usual multiway one, and CGM2 the sum of the one-way ones. `keep` names the
    coefficients; by default, all but the constant.
    """
    estimate = _hosts.read_estimate(fit, design, data)
    analysis = analyse_estimate(estimate, design)
    positions, rows = select_coefficients(estimate.names, keep), {}
    critical_value(alpha, 1)
    checks = [*catalogue.LABELS, *catalogue.DEPENDENCE, *catalogue.OUTCOME]
    emit(catalogue.messages(case_of(estimate, analysis, positions), checks))
    for candidate in candidates(analysis):
        errors, dfs, failure = errors_and_dfs(analysis, candidate)
        if failure and candidate.name == "design":
            raise failure
        notes = ["too few clusters"] * len(errors) if failure else objections(analysis, candidate, positions)
        for k in positions:
            coef, margin = estimate.coef[k], errors[k] * critical_value(alpha, dfs[k])
            rows[k, candidate.name] = (coef, errors[k], dfs[k], coef - margin, coef + margin, not notes[k], notes[k])
    order = sorted(rows, key=lambda row: positions.index(row[0]))
    table = pd.DataFrame(
        [rows[row] for row in order],
        pd.MultiIndex.from_tuples(
            [(estimate.names[k], method) for k, method in order], names=["coefficient", "method"]
        ),
        ["estimate", "se", "df", "lower", "upper", "valid", "note"],
    )
    return Comparison(table, describe_dimensions(analysis), alpha)
