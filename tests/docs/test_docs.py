"""Every example in the manual runs and prints what is shown under it, and every link resolves."""

import re
import runpy
import subprocess
import sys

import matplotlib.pyplot as plt
import pandas as pd
import pyfixest as pf
import pytest
from printed import agree, by_python, r_outputs, r_script, shown
from stata_harness import estat, mwreg
from support import PAGES, ROOT, r_has

import mwinfer as mw

TUTORIAL = ROOT / "docs" / "tutorial.md"


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if shown(page, language)], ids=lambda page: page.name
    )


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pages_with("python")
def test_python_examples(page):
    for (code, expected), printed in zip(shown(page, "python"), by_python(page), strict=True):
        assert agree(expected, printed), f"{code}\nprints\n{printed}"
        assert printed or "assert " in code
        assert not re.search(r"\bnan\b", printed, re.I)


@pytest.mark.slow
@pytest.mark.parametrize("with_fixest", [False, True])
def test_r_examples(with_fixest, run_r, tmp_path):
    if with_fixest and not r_has("fixest"):
        pytest.skip("needs R's fixest")
    exec(shown(TUTORIAL, "python")[0][0], {})
    examples = [example for page in PAGES for example in shown(page, "r")]
    examples = [example for example in examples if with_fixest or not re.search("fixest|feols", example[0])]
    (tmp_path / "examples.R").write_text(r_script(examples), encoding="utf-8")
    run_r("R", "CMD", "INSTALL", "-l", str(tmp_path), str(ROOT / "r_wrapper"))
    assert examples
    for (code, expected), printed in zip(examples, r_outputs(run_r("Rscript", "examples.R")), strict=True):
        assert agree(expected, printed), f"{code}\nprints\n{printed}"


def test_the_tutorials_stata_lines_give_its_python_numbers():
    exec(shown(TUTORIAL, "python")[0][0], {})
    data, ((commands, _),) = pd.read_csv("castle.csv"), shown(TUTORIAL, "stata")
    design = mw.Design(assignment="sid", small_sample="jackknife")
    models = [("", None), ("+ unemployrt", "popwt"), ("", "popwt")]
    for line, (control, weights) in zip(re.findall("^mwreg (.*)", commands, re.M), models, strict=True):
        fit = pf.feols(f"l_homicide ~ post {control} | sid + year", data, weights=weights)
        posted, result = mwreg(data, line), mw.vcov(fit, design)
        assert [posted.se["post"], posted.dfs["post"]] == pytest.approx([result.se()["post"], result.dfs["post"]])
    report = estat(data, posted, re.search("^estat (randomization.*)", commands, re.M)[1])
    assert report.table.pvalue.item() == mw.randomization_test(fit, "post", design, 999, 1).pvalue


@pytest.mark.parametrize(
    ("other", "same"),
    [
        ("x  0.0141 (df 49)", True),
        ("x 0.0143 (df 49)", False),
        ("y 0.0140 (df 49)", False),
        ("x 0.0140 (df 48)", False),
    ],
)
def test_only_the_last_digit_of_an_output_may_differ(other, same):
    assert agree("x 0.0140 (df 49)", other) == same


def test_the_readmes_first_command_prints_its_example(capsys):
    namespace = runpy.run_path(str(ROOT / "examples" / "portfolios.py"))
    assert agree(shown(ROOT / "README.md", "python")[0][1], capsys.readouterr().out)
    persistent = mw.vcov(namespace["fit"], mw.Design(assignment="time(dates)")).se().item()
    assert f"gives {persistent:.3f}." in (ROOT / "README.md").read_text(encoding="utf-8")


def test_the_other_example_prints_a_table_and_its_reason(capsys):
    runpy.run_path(str(ROOT / "examples" / "castle.py"))
    assert "therefore clustered on 'sid' alone" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_that_names_an_estimator_says_what_it_is(page):
    text = page.read_text(encoding="utf-8")
    assert not re.search(r"(?i)\b(ehw|cgm2?)\b", text) or re.search(r"Cameron|concepts\.md", text)


@pytest.mark.slow
def test_the_site_has_its_formulas_and_the_whole_api(tmp_path):
    pytest.importorskip("mkdocstrings", reason="needs the site's tools: pip install '.[docs]'")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "-q", "-d", tmp_path], cwd=ROOT, check=True)
    methods, api = ((tmp_path / name).read_text(encoding="utf-8") for name in ("methods.html", "api.html"))
    assert methods.count("<mfrac>") > 5
    assert not re.search(r"\$|arithmatex", methods.partition("<article")[2].partition("</article>")[0])
    assert [name for name in mw.__all__ if f'id="mwinfer.{name}"' not in api] == []


def test_the_citation_has_this_version():
    assert f"\nversion: {mw.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_every_design_in_the_decision_table_is_accepted():
    spellings = re.findall(
        r"^\|[^|]*\| `([^`]*)` \|", (ROOT / "docs" / "designs.md").read_text(encoding="utf-8"), re.M
    )[1:]
    assert len({eval(f"mw.Design({arguments})") for arguments in spellings}) == 17


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        text = re.sub("[`',?.]", "", linked.read_text(encoding="utf-8").lower()).replace("-", " ") if anchor else ""
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in text


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    public = [*mw.__all__, *(name for name in dir(mw.Result) if not name.startswith("_"))]
    assert [name for name in public if not re.search(rf"`(mw\.)?{name}\b", reference)] == []


def test_the_manual_is_short():
    assert sum(len(page.read_text(encoding="utf-8").split()) for page in PAGES if page.stem != "CONTRIBUTING") <= 30_000
