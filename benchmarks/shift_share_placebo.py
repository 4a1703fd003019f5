"""Coverage with placebo shocks on Autor, Dorn and Hanson's shares: python benchmarks/shift_share_placebo.py ADH.rda

That file is in the folder data/ of the R package ShiftShareSE's source. R reads it.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pyfixest as pf
from scipy import sparse

import mwinfer as mw

DRAWS = 1000
CONTROLS = (
    "t2 + l_shind_manuf_cbp + l_sh_popedu_c + l_sh_popfborn + l_sh_empl_f + l_sh_routine33 + l_task_outsource"
    " + C(division)"
)
BY_GROUP = mw.Design("group")
_EXPORT = """
paths <- commandArgs(TRUE); load(paths[1]); setwd(paths[2])
write.csv(ADH$reg, "zones.csv"); writeBin(as.double(ADH$W), "shares"); writeBin(as.double(ADH$sic), "sic")
"""


def read(path: str) -> tuple[pd.DataFrame, sparse.csr_array, pd.DataFrame]:
    with tempfile.TemporaryDirectory() as name:
        subprocess.check_call(["Rscript", "-e", _EXPORT, path, name])
        zones, sic = pd.read_csv(Path(name) / "zones.csv"), np.fromfile(Path(name) / "sic")
        shares = np.fromfile(Path(name) / "shares").reshape(len(sic), -1).T
    return zones, sparse.csr_array(shares), pd.DataFrame({"group": sic // 10})


def pvalues(fit: object, shares: sparse.csr_array, sectors: pd.DataFrame) -> Iterator[tuple[str, float]]:
    yield "by state", mw.vcov(fit, mw.Design("statefip")).pvalue()["z"]
    for name, shocks in {"given": "shock", "implied": None}.items():
        result = mw.shift_share(fit, "z", shares, sectors, BY_GROUP, shocks)
        yield f"{name}, default", result.pvalue().item()
        yield f"{name}, jackknife", mw.vcov(result, BY_GROUP.replace(small_sample="jackknife")).pvalue().item()
        yield f"{name}, score test", mw.score_test(result).pvalue


def coverage(zones: pd.DataFrame, shares: sparse.csr_array, sectors: pd.DataFrame, outcome: str) -> pd.Series:
    """Half of a shock's variance is common to its three-digit industry."""
    rng, groups, found = np.random.default_rng(1), pd.factorize(sectors["group"])[0], []
    # Every draw would decompose the same shares again.
    inverse = np.linalg.pinv(shares.toarray() * np.sqrt(zones[["weights"]].to_numpy()))
    with mock.patch("mwinfer._models.sectors._implied_shocks", lambda *given: inverse @ given[-1]):
        for _ in range(DRAWS):
            shocks = rng.normal(size=len(groups)) + rng.normal(size=groups.max() + 1)[groups]
            fit = pf.feols(f"{outcome} ~ z + {CONTROLS}", zones.assign(z=shares @ shocks), weights="weights")
            found.append(dict(pvalues(fit, shares, sectors.assign(shock=shocks))))
    return 100 * (pd.DataFrame(found) > 0.05).mean()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    zones, shares, sectors = read(sys.argv[1])
    table = {
        outcome + label: coverage(own, shares, sectors, outcome)
        for outcome in ("d_sh_empl", "d_sh_empl_mfg")
        for label, own in {", weighted": zones, "": zones.assign(weights=1.0)}.items()
    }
    print(pd.DataFrame(table).round(1).to_string())
