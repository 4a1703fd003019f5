"""Coverage on the user's own data: redraw the sample and the treatment, refit, and count."""

from .check import Coverage, check_coverage

__all__ = ["Coverage", "check_coverage"]
