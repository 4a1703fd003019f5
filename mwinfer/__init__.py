"""Design-based inference under multiway clustering. Modules that start with an underscore are private."""

from __future__ import annotations

import importlib as _importlib
import typing as _typing

from ._checks.compare import Comparison, compare
from ._checks.diagnose import Diagnosis, diagnose
from ._design.design import Design
from ._errors import DesignError, InferenceWarning
from ._estimators.effects import ape, average
from ._estimators.vcov import vcov, vcov_from_scores
from ._hosts import import_hook as _import_hook
from ._results.result import Result
from ._warnings.names import silence

if _typing.TYPE_CHECKING:
    from ._checks.coverage import Coverage, check_coverage
    from ._checks.resampling import ResamplingTest, randomization_test, wild_test
    from ._checks.score import ScoreTest, score_test
    from ._estimators.did2s import did2s
    from ._estimators.joint import joint
    from ._estimators.moments import gmm, mestimate
    from ._estimators.shift_share import shift_share
    from ._estimators.subsample import Subsample, choose_subsample, subsample
    from ._hosts.pyfixest.proof import check_pyfixest
    from ._results.event_study import EventStudy
    from ._scan.regression import scan

__version__ = "0.1.0"

__all__ = [
    "Comparison",
    "Coverage",
    "Design",
    "DesignError",
    "Diagnosis",
    "EventStudy",
    "InferenceWarning",
    "ResamplingTest",
    "Result",
    "ScoreTest",
    "Subsample",
    "ape",
    "average",
    "check_coverage",
    "check_pyfixest",
    "choose_subsample",
    "compare",
    "diagnose",
    "did2s",
    "gmm",
    "joint",
    "mestimate",
    "randomization_test",
    "scan",
    "score_test",
    "shift_share",
    "silence",
    "subsample",
    "vcov",
    "vcov_from_scores",
    "wild_test",
]

# Their imports are slow, and R waits for ours on its first call.
_ON_FIRST_USE = {
    "Coverage": "_checks.coverage",
    "check_coverage": "_checks.coverage",
    "check_pyfixest": "_hosts.pyfixest.proof",
    "ResamplingTest": "_checks.resampling",
    "randomization_test": "_checks.resampling",
    "wild_test": "_checks.resampling",
    "ScoreTest": "_checks.score",
    "score_test": "_checks.score",
    "Subsample": "_estimators.subsample",
    "choose_subsample": "_estimators.subsample",
    "subsample": "_estimators.subsample",
    "did2s": "_estimators.did2s",
    "EventStudy": "_results.event_study",
    "shift_share": "_estimators.shift_share",
    "joint": "_estimators.joint",
    "gmm": "_estimators.moments",
    "mestimate": "_estimators.moments",
    "scan": "_scan.regression",
}


def __getattr__(name: str) -> _typing.Any:
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module 'mwinfer' has no attribute '{name}'")
    return getattr(_importlib.import_module(f"{__name__}.{_ON_FIRST_USE[name]}"), name)


def __dir__() -> list[str]:
    return __all__


_import_hook.install()
