"""What every test of one coefficient gives."""

from __future__ import annotations

from typing import Any

from .._results.printing import print_summary


class Tested:
    _state: dict[str, Any]

    @property
    def name(self) -> str:
        """The coefficient, or sum of coefficients, that was tested."""
        return self._state["name"]

    @property
    def estimate(self) -> float:
        """The estimate of what was tested."""
        return self._state["estimate"]

    @property
    def null(self) -> float:
        """Its value under the null hypothesis."""
        return self._state["null"]

    @property
    def label(self) -> str:
        """One line: the test, and the design."""
        return self._state["label"]

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each warning that the test raised."""
        return tuple(self._state["warnings"])

    def explain(self) -> str:
        """A paragraph on how the test was made, and what it assumes."""
        return self._state["explanation"]

    def summary(self) -> None:
        """Print the table, the explanation and any warnings."""
        print_summary(self, self.explain(), self.warnings)
