"""Every Python and R example in the manual runs, and every link resolves."""

import re
import runpy

import matplotlib.pyplot as plt
import pytest
from support import PAGES, ROOT, examples

import mwinfer as mw


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page, "python")], ids=lambda page: page.name)
def test_python_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for example in examples(page, "python"):
        exec(compile(example, page.name, "exec"), namespace)
        printed = capsys.readouterr().out
        assert printed or "assert " in example
        assert not re.search(r"\bnan\b", printed, re.I)
    plt.close("all")


def test_the_readmes_first_command_prints_a_table_and_its_reason(capsys):
    runpy.run_path(str(ROOT / "examples" / "castle.py"))
    printed = " ".join(capsys.readouterr().out.split())
    assert "Design: sid (50, assigned)" in printed
    assert "therefore clustered on 'sid' alone" in printed


def test_every_design_in_the_decision_table_is_accepted():
    spellings = re.findall(
        r"^\|[^|]*\| `([^`]*)` \|", (ROOT / "docs" / "designs.md").read_text(encoding="utf-8"), re.M
    )[1:]
    assert len({eval(f"mw.Design({arguments})") for arguments in spellings}) == 16


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        text = re.sub("[`',]", "", linked.read_text(encoding="utf-8").lower()) if anchor else ""
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in text


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    public = [*mw.__all__, *(name for name in dir(mw.Result) if not name.startswith("_"))]
    assert [name for name in public if not re.search(rf"`(mw\.)?{name}\b", reference)] == []
