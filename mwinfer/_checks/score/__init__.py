"""The score test, which imposes the null."""

from .report import ScoreTest
from .test import score_test

__all__ = ["ScoreTest", "score_test"]
