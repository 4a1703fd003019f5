"""fereg's CRV3 and clubSandwich's CR2 on the ordinary models: python benchmarks/rivals.py [fereg] [clubSandwich]

Each runs on one thread in a process of its own, with ten minutes of processor time and 10 GB. The figures are
processor seconds from a finished fit, with the first standard error.
"""

from __future__ import annotations

import os
import re
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

from models import MODELS

_SECONDS, _BYTES = 600, 10 * 2**30


def in_fereg(name: str) -> str:
    import fereg

    model = MODELS[name]
    fit, start = getattr(fereg, model.estimator)(model.formula, model.data()), time.process_time()
    fit.vcov({"CRV3": model.habitual_clusters})
    return f"{time.process_time() - start:.1f} s, {fit.se().iloc[0]:.6g}"


def limited(*command: str | Path) -> str:
    def limit() -> None:
        resource.setrlimit(resource.RLIMIT_CPU, (_SECONDS, _SECONDS))
        resource.setrlimit(resource.RLIMIT_AS, (_BYTES, _BYTES))

    threads = dict.fromkeys(["OMP_NUM_THREADS", "RAYON_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=limit, env=os.environ | threads)
    if done.returncode == 0:
        return done.stdout.strip()
    if re.search("allocat|MemoryError", done.stderr):
        return "out of memory"
    return "out of time" if done.returncode < 0 else f"fails: {done.stderr.strip().splitlines()[-1]}"


def in_clubsandwich(name: str) -> str:
    model = MODELS[name]
    if model.estimator != "feols" or "+" in model.habitual_clusters:
        return "not offered"
    with tempfile.TemporaryDirectory() as folder:
        model.data().to_csv(path := Path(folder) / "data.csv", index=False)
        return limited("Rscript", Path(__file__).with_name("cr2.R"), path, model.formula, model.habitual_clusters)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["--one"]:
        print(in_fereg(sys.argv[2]))
        sys.exit()
    for package in sys.argv[1:] or ["fereg", "clubSandwich"]:
        for name in MODELS:
            found = limited(sys.executable, __file__, "--one", name) if package == "fereg" else in_clubsandwich(name)
            print(f"| {name} | {package} | {found} |", flush=True)
