"""Tests that do not rest on large samples."""

from .randomization import randomization_test
from .report import ResamplingTest
from .wild import wild_test

__all__ = ["ResamplingTest", "randomization_test", "wild_test"]
