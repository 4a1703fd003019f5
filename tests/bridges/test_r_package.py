"""R CMD check, which runs the package's testthat suite against this Python."""

import re
import shutil
import tomllib

import pytest
from support import ROOT, r_has

pytestmark = pytest.mark.slow


@pytest.mark.thorough
def test_r_cmd_check(run_r, tmp_path):
    if not r_has("knitr", "rmarkdown") or not all(map(shutil.which, ["pandoc", "qpdf"])):
        pytest.skip("needs knitr, rmarkdown, pandoc and qpdf, for the vignette")
    # The check asks CRAN whether a suggested package that is not installed has been orphaned.
    (tmp_path / "web" / "packages").mkdir(parents=True)
    run_r("Rscript", "-e", 'saveRDS(data.frame(Package = "", Maintainer = ""), "web/packages/packages.rds")')
    run_r("R", "CMD", "build", str(ROOT / "r_wrapper"))
    report = run_r("R", "CMD", "check", "--as-cran", "--no-manual", str(next(tmp_path.glob("mwinfer_*.tar.gz"))))
    # Without a network, only the checks of the address, the clock and absent suggestions have anything to say.
    excused = "CRAN incoming feasibility|package dependencies|future file timestamps"
    remarks = re.findall(r"^\* checking (.*) \.\.\..*(?:NOTE|WARNING|ERROR)$", report, re.M)
    assert [remark for remark in remarks if not re.fullmatch(excused, remark)] == [], report
    assert not re.search("ERROR|WARNING", report), report
    tests = (tmp_path / "mwinfer.Rcheck" / "tests" / "testthat.Rout").read_text(encoding="utf-8")
    summary = re.search(r"\[ FAIL 0 .* PASS [1-9]\d+ \]", tests)
    assert summary, tests
    print(summary[0], report.splitlines()[-2:])


def test_the_engine_for_r_has_the_same_lower_bounds():
    full, slim = (
        set(tomllib.loads((ROOT / folder / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"])
        for folder in (".", "r_wrapper/engine")
    )
    assert {re.match(r"\w+", requirement)[0] for requirement in full - slim} == {"narwhals", "pyfixest"}
    assert slim < full
