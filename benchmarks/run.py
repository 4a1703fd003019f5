"""Measure mwinfer beside its neighbours: python benchmarks/run.py [section ...]

Each time is the best of several calls, none of which can reuse another's work. Memory is the peak that
Python allocates during the call.
"""

from __future__ import annotations

import argparse
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pyfixest as pf
from models import MODELS

import mwinfer as mw

Row = tuple[str, str]

HERE = Path(__file__).parent
TWO_WAY, CGM = mw.Design("g + h"), mw.Design("g + h", method="cgm")
JACKKNIFE = TWO_WAY.replace(small_sample="jackknife")
REGRESSORS, ATTRIBUTES = [f"x{k}" for k in range(1, 10)], [f"z{k}" for k in range(5)]
FORMULA = f"y ~ {' + '.join(REGRESSORS)}"
CUTOFF_KM = 20


def seconds(call: Callable[[], object], repeats: int = 7) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def time_and_memory(call: Callable[[], object], score_bytes: int, repeats: int = 7) -> str:
    elapsed, peak = seconds(call, repeats), peak_megabytes(call)
    return f"{elapsed:.3f} s, {peak:,.0f} MB ({1e6 * peak / score_bytes:.2f} x the scores)"


def peak_megabytes(call: Callable[[], object]) -> float:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def panel(n_rows: int, n_g: int = 8820, n_h: int = 209) -> pd.DataFrame:
    """Rows fall in cells at random and are not sorted, which is the slow case."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({name: rng.normal(size=n_rows) for name in (*REGRESSORS, *ATTRIBUTES)})
    g, h = rng.integers(n_g, size=n_rows), rng.integers(n_h, size=n_rows)
    return data.assign(
        g=g, h=h, y=data.x1 + rng.normal(size=n_g)[g] + rng.normal(size=n_h)[h] + rng.normal(size=n_rows)
    )


def ordinary_models() -> Iterator[Row]:
    """Ordinary models: pyfixest's fit with its habitual clusters; then the jackknife and CR2 with their df"""
    ratios: dict[str, list[float]] = {"jackknife": [], "cr2": []}
    for name, model in MODELS.items():
        data = model.data()
        fitting = partial(getattr(pf, model.estimator), model.formula, data, vcov={"CRV1": model.habitual_clusters})
        fit, calls = fitting(), [fitting]
        calls += [partial(mw.vcov, fit, mw.Design(assignment=model.assignment, small_sample=own)) for own in ratios]
        # In turn, so that all see the same state of the machine.
        own, *times = np.min([[seconds(call, 1) for call in calls] for _ in range(5)], axis=0)
        for found, elapsed in zip(ratios.values(), times, strict=True):
            found.append(elapsed / own)
        shown = "; ".join(f"{elapsed:.2f} s, {elapsed / own:.1f} x" for elapsed in times)
        yield name, f"{len(data):,} rows; {own:.2f} s; {shown}; {peak_megabytes(calls[1]):.0f} MB"
    yield "median ratios", ", ".join(f"{np.median(found):.1f} x" for found in ratios.values())


def main_case() -> Iterator[Row]:
    """2 million rows, 10 coefficients, 8,820 x 209 clusters: from a finished fit to the matrix"""
    data = panel(2_000_000)
    fit = pf.feols(FORMULA, data)
    designs = {
        "two-way assignment": TWO_WAY,
        "cgm": CGM,
        "two-way assignment, 5 attributes": TWO_WAY.replace(attributes=ATTRIBUTES, population=1),
        "mixed design": mw.Design(assignment="h", sampling={"g": 0.4}),
    }
    for name, design in designs.items():
        yield f"mwinfer, {name}", time_and_memory(partial(mw.vcov, fit, design), len(data) * 80)


def peers() -> Iterator[Row]:
    """CGM in each package on the main case, from a finished fit; and that time over mwinfer's in Python"""
    data = panel(2_000_000)
    fit = pf.feols(FORMULA, data)
    calls = {f"pyfixest {pf.__version__}": (partial(fit.vcov, {"CRV1": "g + h"}), 2)}
    if find_spec("statsmodels"):
        import statsmodels.api as sm

        ols, groups = sm.OLS(data.y, sm.add_constant(data[REGRESSORS])).fit(), data[["g", "h"]].to_numpy()
        calls["statsmodels"] = partial(ols.get_robustcov_results, "cluster", groups=groups), 2
    if find_spec("fereg"):
        import fereg

        calls["fereg"] = partial(fereg.feols(FORMULA, data).vcov, {"CRV1": "g + h"}), 25
    times = {
        "mwinfer": seconds(partial(mw.vcov, fit, CGM), 25),
        **{name: seconds(*call) for name, call in calls.items()},
    }
    if shutil.which("Rscript"):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "panel.bin"
            data[["y", "g", "h", *REGRESSORS]].to_numpy(float).T.tofile(path)
            times |= {name: float(value.removesuffix(" s")) for name, value in in_r("in_r.R", path)}
    for name, elapsed in times.items():
        yield name, f"{elapsed:.3f} s" + f", {elapsed / times['mwinfer']:.1f} x" * ("first call" not in name)


def in_r(script: str, *arguments: Path | str) -> Iterator[Row]:
    environment = {**os.environ, "RETICULATE_PYTHON": sys.executable}
    for line in subprocess.check_output(
        ["Rscript", HERE / script, *arguments], env=environment, text=True
    ).splitlines():
        name, _, value = line.partition("\t")
        yield name, value


def few_clusters() -> Iterator[Row]:
    """The jackknife and CR2 with each coefficient's df, from a finished fit: the main case unless stated"""
    data = panel(2_000_000)
    fit, size = pf.feols(FORMULA, data), len(data) * 80
    for name in ("jackknife", "cr2"):
        yield f"two-way {name}", time_and_memory(partial(mw.vcov, fit, TWO_WAY.replace(small_sample=name)), size, 3)
    yield "pyfixest, plain two-way", f"{seconds(partial(fit.vcov, {'CRV1': 'g + h'}), 2):.3f} s"
    if find_spec("fereg"):
        import fereg

        yield "fereg, two-way CRV3", f"{seconds(partial(fereg.feols(FORMULA, data).vcov, {'CRV3': 'g + h'}), 2):.3f} s"
    with mock.patch("mwinfer._warnings.catalogue.findings", return_value=[]):
        unchecked = seconds(partial(mw.vcov, fit, TWO_WAY), 15)
    checked = seconds(partial(mw.vcov, fit, TWO_WAY), 15)
    yield "the default, with and without its checks for warnings", f"{checked:.3f} s, {unchecked:.3f} s"
    fit = pf.feols(FORMULA, data.assign(g=np.random.default_rng(0).permutation(len(data)) % 1_000_000))
    yield "jackknife, a million clusters", time_and_memory(partial(mw.vcov, fit, JACKKNIFE), size, 1)
    fit = pf.feols(f"{FORMULA} | g + h", data)
    yield "jackknife, both fixed effects", time_and_memory(partial(mw.vcov, fit, JACKKNIFE), size, 3)
    firms = data.head(1_000_000).assign(g=lambda frame: frame.index // 10, h=lambda frame: frame.index % 10)
    fit = pf.feols(f"{FORMULA} | g + h", firms)
    for name in ("jackknife", "cr2"):
        call = partial(mw.vcov, fit, TWO_WAY.replace(small_sample=name))
        yield f"{name}, 100,000 firms by 10 years with both fixed effects", time_and_memory(call, size // 2, 1)


def resampling() -> Iterator[Row]:
    """Tests with their interval, from a finished fit: a million rows, 10 coefficients and 50 clusters unless stated"""
    data, by_g = panel(1_000_000, 50), mw.Design("g")

    def wild(fit: object, design: mw.Design) -> object:
        return mw.wild_test(fit, "x2", design, 9999, 1, progress=False).confint()

    def with_set(test: Callable[[], mw.ScoreTest]) -> object:
        return test().confint()

    plain, both = pf.feols(FORMULA, data), pf.feols(f"{FORMULA} | g + h", data.assign(w=np.exp(data.z0)), weights="w")
    for name, fit, design in [
        ("one-way", plain, by_g),
        ("one-way, with weights and two fixed effects", both, by_g),
        ("two-way, 50 x 209", plain, TWO_WAY),
        ("one-way, under the jackknife", plain, by_g.replace(small_sample="jackknife")),
    ]:
        yield f"wild_test, 9,999 draws, {name}", f"{seconds(partial(wild, fit, design), 3):.2f} s"
    counts = pf.fepois(FORMULA, data.assign(y=np.round(np.exp(data.y / 2))).head(100_000))
    for name, fit in {"linear": plain, "Poisson on 100,000 rows": counts}.items():
        variance, score = partial(mw.vcov, fit, TWO_WAY), partial(mw.score_test, fit, "x2", TWO_WAY)
        times = [seconds(call, 3) for call in (variance, score, partial(with_set, score))]
        yield f"two-way, {name}: the variance, score_test, and with its set", ", ".join(f"{own:.2f} s" for own in times)
    if find_spec("wildboottest"):
        import statsmodels.api as sm
        from wildboottest.wildboottest import wildboottest

        model = sm.OLS(data.y, sm.add_constant(data[REGRESSORS]))
        theirs = partial(wildboottest, model, 9999, data.g, "x2", seed=1, show=False)
        yield "the wildboottest package, one-way, without an interval", f"{seconds(theirs, 3):.2f} s"
    states = data.head(1000).assign(g=lambda frame: frame.index // 20, h=lambda frame: frame.index % 20)
    fit = pf.feols("y ~ policy + x1 | g + h", states.assign(policy=1 * (states.h >= 2 * states.g + 1)))
    for name, design in {"": by_g, ", under the jackknife": by_g.replace(small_sample="jackknife")}.items():
        test = partial(mw.randomization_test, fit, "policy", design, 1999, 1, progress=False)
        yield f"randomization_test, 1,999 draws on 50 states by 20 years{name}", f"{seconds(test, 2):.2f} s"


def other_kinds() -> Iterator[Row]:
    """time, pair and space under their default, the jackknife, from a finished fit: the main case unless stated"""
    data = panel(2_000_000).assign(partner=lambda frame: frame.g % 209)
    fit = pf.feols(FORMULA, data)
    for dimension in ("h", "time(h)", "pair(h, partner)"):
        yield dimension, f"{seconds(partial(mw.vcov, fit, JACKKNIFE.replace(cluster=dimension)), 3):.3f} s"
    for count in (100_000, 1_000_000):
        places = scattered(count)
        call = partial(mw.vcov, pf.feols(FORMULA, places), mw.Design(f"space(lat, lon, {CUTOFF_KM})"))
        yield f"space, {count:,} places with 200 neighbours each", time_and_memory(call, count * 80, 2)
    if shutil.which("Rscript"):
        with tempfile.TemporaryDirectory() as folder:
            scattered(100_000).to_csv(Path(folder) / "places.csv")
            yield from in_r("conley.R", Path(folder) / "places.csv", str(CUTOFF_KM))


def scattered(count: int) -> pd.DataFrame:
    """Places on a square at the equator, with about 200 others within the cutoff."""
    degrees = np.sqrt(count * np.pi / 200) * CUTOFF_KM / 111.3
    lat, lon = np.random.default_rng(1).uniform(-degrees / 2, degrees / 2, (2, count))
    return panel(count).assign(lat=lat, lon=lon)


def other_shapes() -> Iterator[Row]:
    """Other shapes, through vcov_from_scores: 2 million rows and 10 coefficients unless stated"""
    rng = np.random.default_rng(0)
    shapes = [
        ("the main case", 2_000_000, 10, (8820, 209)),
        ("20 million rows", 20_000_000, 10, (8820, 209)),
        ("string ids", 2_000_000, 10, (8820, 209)),
        ("200 coefficients", 2_000_000, 200, (8820, 209)),
        ("four dimensions", 2_000_000, 10, (8820, 209, 50, 1000)),
        ("a million clusters", 2_000_000, 10, (1_000_000, 209)),
    ]
    for name, n_rows, width, counts in shapes:
        ids = pd.DataFrame({d: rng.permutation(n_rows) % count for d, count in zip("ghst", counts, strict=False)})
        ids = "id " + ids.astype(str) if name == "string ids" else ids
        scores = rng.normal(size=(width, n_rows)).T
        for method in ("design", "cgm"):
            call = partial(mw.vcov_from_scores, scores, np.eye(width), ids, mw.Design(list(ids), method=method))
            yield f"{name}, {method}", time_and_memory(call, scores.nbytes, 5)


def small_fit() -> Iterator[Row]:
    """A whole feols call on 2,500 rows"""
    data, best = panel(2500, 50, 50), dict.fromkeys(["pyfixest, two-way", "a design"], np.inf)
    # In turn, so that both see the same state of the machine.
    for _ in range(60):
        for name, vcov in zip(best, [{"CRV1": "g + h"}, TWO_WAY], strict=True):
            best[name] = min(best[name], seconds(partial(pf.feols, "y ~ x1 + x2", data, vcov=vcov), 1))
    yield from ((name, f"{1000 * elapsed:.1f} ms") for name, elapsed in best.items())


def scanner_iv() -> Iterator[Row]:
    """Two-way IV on 4 million rows, 788 products x 22,299 markets, with product effects"""
    rng, n_rows = np.random.default_rng(0), 4_000_000
    g, h = np.divmod(rng.choice(788 * 22_299, n_rows, replace=False), 22_299)
    cost, demand = (
        rng.normal(size=n_rows) + rng.normal(size=22_299)[h],
        rng.normal(size=n_rows) + rng.normal(size=22_299)[h],
    )
    data = pd.DataFrame({"g": g, "h": h, "trend": h // 89, "cost": cost, "price": cost + demand, "y": -cost + demand})
    fits = []
    yield "pyfixest's fit", f"{seconds(lambda: fits.append(pf.feols('y ~ trend | g | price ~ cost', data)), 1):.1f} s"
    for design in (TWO_WAY, CGM):
        yield f"variance, {design.method}", f"{seconds(partial(mw.vcov, fits[0], design)):.3f} s"


def coverage_check() -> Iterator[Row]:
    """check_coverage: 1,000 draws on 10,000 rows with two fixed effects"""
    data = panel(10_000, 100, 50).assign(d=lambda frame: (frame.g % 3 > 0) * (frame.h % 3 > 0) * 1)
    fit = pf.feols("y ~ d + x1 + x2 | g + h", data)
    for name, design in {
        "two-way": TWO_WAY,
        "with an attribute": TWO_WAY.replace(attributes="z0", population=1),
    }.items():
        yield name, f"{seconds(partial(mw.check_coverage, fit, 'd', design, 1000, 1, progress=False), 1):.1f} s"


def other_estimators() -> Iterator[Row]:
    """did2s from the data to the table, with 50 states as clusters; and shift_share from a finished fit"""
    rng = np.random.default_rng(0)
    for units in (50, 5000):
        unit, year = np.divmod(np.arange(20 * units), 20)
        since = np.where(unit % 50 < 25, year - 5 - unit % 10, -1).clip(-5, 5)
        data = pd.DataFrame({"unit": unit, "year": year, "state": unit % 50, "since": since, "d": since >= 0})
        for second in ("~ d", "~ i(since, ref=-1)"):
            stages = (data.assign(y=rng.normal(size=len(data))), "y", "~ 0 | unit + year", second, "d")
            theirs = seconds(partial(pf.did2s, *stages, "state"), 3)
            ours = seconds(partial(mw.did2s, *stages, mw.Design("state", small_sample="jackknife")), 3)
            yield (
                f"{len(data):,} rows, {second}: pyfixest's, and ours with the jackknife",
                f"{theirs:.2f} s, {ours:.2f} s",
            )
    shares = rng.dirichlet(np.full(5000, 0.1), 3000)
    sectors = pd.DataFrame({"shock": rng.normal(size=5000), "group": np.arange(5000) // 10})
    fit = pf.feols("y ~ z", pd.DataFrame({"z": shares @ sectors["shock"], "y": rng.normal(size=3000)}))
    call = partial(mw.shift_share, fit, "z", shares, sectors, mw.Design("group"), "shock")
    yield "shift_share, 3,000 places by 5,000 sectors", f"{seconds(call, 3):.2f} s"


def larger_than_memory() -> Iterator[Row]:
    """50 million rows of Parquet, 8,820 x 22,299 clusters, in DuckDB: time and the process's peak memory"""
    if not find_spec("duckdb"):
        yield "skipped", "needs duckdb"
        return
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, str(HERE / "on_parquet.py"), folder]
        subprocess.check_call([*command, "write"])
        cases = ["OLS, two-way", "by hand: two queries for its sums", "2SLS with a fixed effect, shrunk", "OLS, cgm"]
        for case in (*cases, "subsample, c = 100", "OLS, two-way, on a billion rows"):
            yield case, subprocess.check_output([*command, case], text=True).strip()


SECTIONS = {
    "models": ordinary_models,
    "peers": peers,
    "main": main_case,
    "jackknife": few_clusters,
    "kinds": other_kinds,
    "tests": resampling,
    "shapes": other_shapes,
    "small": small_fit,
    "scanner": scanner_iv,
    "coverage": coverage_check,
    "estimators": other_estimators,
    "scan": larger_than_memory,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="section", help=f"any of {', '.join(SECTIONS)}; by default all")
    chosen = parser.parse_args().sections or list(SECTIONS)
    if not set(chosen) <= set(SECTIONS):
        parser.error(f"the sections are {', '.join(SECTIONS)}")
    warnings.simplefilter("ignore")
    print(
        f"{os.cpu_count()} cores, Python {platform.python_version()}, numpy {np.__version__}, pyfixest {pf.__version__}"
    )
    for section in map(SECTIONS.__getitem__, chosen):
        print(f"\n{section.__doc__}\n\n| Case | Result |\n|---|---|")
        for row in section():
            print("| {} | {} |".format(*row), flush=True)
