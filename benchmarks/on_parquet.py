"""One out-of-memory case for run.py, in a process of its own so that its peak memory can be read."""

from __future__ import annotations

import re
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import mwinfer as mw


def write(folder: Path) -> None:
    rng, n_rows = np.random.default_rng(0), 2_000_000
    by_g, by_h = rng.normal(size=8820), rng.normal(size=22_299)
    for part in range(25):
        g, h = rng.integers(len(by_g), size=n_rows), rng.integers(len(by_h), size=n_rows)
        cost, x, z, noise = rng.normal(size=(4, n_rows)) + by_h[h]
        columns = {"g": g, "h": h, "cost": cost, "x": x, "z": z, "price": cost + noise, "y": x - cost + by_g[g]}
        pd.DataFrame(columns).to_parquet(folder / f"{part}.parquet")


def measure(folder: Path, case: str) -> str:
    two_way, start = mw.Design("g + h"), time.perf_counter()
    if case.startswith("subsample"):
        mw.subsample(folder, "g + h", c=100, seed=1)
    elif case.startswith("2SLS"):
        mw.scan("y ~ x | g | price ~ cost", folder, two_way.replace(attributes="z", population=1), progress=False)
    else:
        mw.scan("y ~ price + x", folder, two_way.replace(method="cgm" if "cgm" in case else "design"), progress=False)
    # getrusage would also count the parent's memory at the fork.
    status = Path("/proc/self/status")
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text(encoding="utf-8")) if status.exists() else None
    return f"{time.perf_counter() - start:.0f} s" + (f", {int(peak[1]) * 1024 / 1e9:.2f} GB" if peak else "")


if __name__ == "__main__":
    if sys.argv[2] == "write":
        write(Path(sys.argv[1]))
    else:
        print(measure(Path(sys.argv[1]), sys.argv[2]))
