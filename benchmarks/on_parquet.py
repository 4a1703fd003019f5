"""One out-of-memory case for run.py, in a process of its own so that its peak memory can be read."""

from __future__ import annotations

import itertools
import re
import sys
import tempfile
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


def by_hand(folder: Path) -> None:
    """The cross-products, and then both dimensions' sums of the scores."""
    import duckdb

    connection = duckdb.connect().execute("SET enable_progress_bar = false")
    connection.read_parquet(str(folder / "*.parquet")).create_view("data")
    sums = ", ".join(
        f"sum({own})" for own in ("1", "y", "x", "price", "x*x", "x*price", "price*price", "x*y", "price*y")
    )
    n, y, x, p, xx, xp, pp, xy, py = connection.sql(f"SELECT {sums} FROM data").fetchall()[0]
    coef = np.linalg.solve([[n, x, p], [x, xx, xp], [p, xp, pp]], [y, xy, py]).tolist()
    residuals = "SELECT *, y - ? - ? * x - ? * price AS u FROM data"
    query = f"SELECT g, h, sum(u), sum(u * x), sum(u * price) FROM ({residuals}) GROUP BY GROUPING SETS (g, h)"
    connection.execute(query, coef).fetchnumpy()


def twenty_times(folder: Path) -> Path:
    """Links to the same files, which saves 42 GB of disk."""
    files, longer = list(folder.glob("*.parquet")), Path(tempfile.mkdtemp(dir=folder))
    for copy, path in itertools.product(range(20), files):
        (longer / f"{copy}-{path.name}").hardlink_to(path)
    return longer


def measure(folder: Path, case: str) -> str:
    folder = twenty_times(folder) if "billion" in case else folder
    two_way, start = mw.Design("g + h"), time.perf_counter()
    if case.startswith("by hand"):
        by_hand(folder)
    elif case.startswith("subsample"):
        mw.subsample(folder, "g + h", c=100, seed=1)
    elif case.startswith("2SLS"):
        mw.scan("y ~ x | g | price ~ cost", folder, two_way.replace(attributes="z", population=1), progress=False)
    else:
        mw.scan("y ~ price + x", folder, two_way.replace(method="cgm" if "cgm" in case else "design"), progress=False)
    # getrusage would also count the parent's memory at the fork.
    status = Path("/proc/self/status")
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text(encoding="utf-8")) if status.exists() else None
    return f"{time.perf_counter() - start:.1f} s" + (f", {int(peak[1]) * 1024 / 1e9:.2f} GB" if peak else "")


if __name__ == "__main__":
    if sys.argv[2] == "write":
        write(Path(sys.argv[1]))
    else:
        print(measure(Path(sys.argv[1]), sys.argv[2]))
