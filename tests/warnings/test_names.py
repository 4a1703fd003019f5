"""Each warning has a name, a file and a section of the manual, and can be silenced alone."""

import pickle
import re
import warnings

import pyfixest as pf
import pytest
from support import MODELS, ROOT

import mwinfer as mw
from mwinfer._warnings.names import NAMES

PAGE = (ROOT / "docs" / "warnings.md").read_text(encoding="utf-8")
SECTIONS = dict(re.findall(r"^### (.*?)\n(.*?)(?=^##|\Z)", PAGE, re.M | re.S))
R_SOURCE = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "r_wrapper" / "R").glob("*.R"))
IN_R = re.findall(r'\bwarn\(\s*"([^"]*)"', R_SOURCE)
TWO_DOUBTS = mw.Design("kind + g", assignment="kind")


def test_the_manual_has_a_section_for_each_name_and_no_other():
    assert set(SECTIONS) == {*NAMES, *IN_R}


@pytest.mark.parametrize("name", [name for name in SECTIONS if name != "ignored-df"])
def test_each_sections_example_raises_its_warning(name):
    """The manual's own tests check that the example prints this."""
    assert f"[{name}]" in "".join(re.findall("```text(.*?)```", SECTIONS[name], re.S))


@pytest.mark.parametrize("name", NAMES)
def test_each_warning_is_made_in_the_file_of_its_name(name):
    files = (path for path in (ROOT / "mwinfer").rglob("*.py") if path.name != "names.py")
    makers = [path for path in files if re.search(rf'Finding\(\s*"{name}"', path.read_text(encoding="utf-8"))]
    assert [path.stem for path in makers] == [name.replace("-", "_")]


def raised(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [own.message.name for own in caught if own.category is mw.InferenceWarning]


@pytest.fixture
def fit(data):
    return pf.feols("y ~ by_g", data.assign(by_g=data.g.factorize()[0] % 2))


def test_a_warning_is_a_plain_string_that_ends_with_its_name(fit):
    found = mw.vcov(fit, TWO_DOUBTS).warnings
    assert [type(text) for text in found] == [str, str]
    assert [text.split()[-1] for text in found] == ["[left-out-dimension]", "[few-clusters]"]
    assert raised(lambda: mw.vcov(fit, TWO_DOUBTS)) == ["left-out-dimension", "few-clusters"]
    assert mw.InferenceWarning("An older text.").name is None


def test_one_name_is_silenced_in_a_block_or_for_good(fit):
    def calls():
        with mw.silence("few-clusters"):
            assert len(mw.vcov(fit, TWO_DOUBTS).warnings) == 2
            mw.joint({"line\nbreak": fit}, TWO_DOUBTS)
        mw.vcov(fit, TWO_DOUBTS)
        mw.silence("left-out-dimension")
        with mw.silence("left-out-dimension"):
            pass
        fit.vcov(TWO_DOUBTS)

    assert raised(calls) == [*["left-out-dimension"] * 3, "few-clusters", "few-clusters"]


def test_a_filter_on_the_start_of_the_text_still_works(fit):
    def call():
        warnings.filterwarnings("ignore", "'kind' has only")
        mw.vcov(fit, TWO_DOUBTS)

    assert raised(call) == ["left-out-dimension"]


@pytest.mark.parametrize(("names", "message"), [(["few_clusters"], "Did you mean 'few-clusters'"), ([], "takes the")])
def test_an_unknown_name_is_refused(names, message):
    with pytest.raises(mw.DesignError, match=message):
        mw.silence(*names)


@pytest.mark.parametrize("design", [TWO_DOUBTS, mw.Design("g", attributes="x1 + x2", population=1)])
def test_diagnose_shows_every_warning_of_the_variance(design, data):
    fit = MODELS["ols"](data)
    found, diagnosis = mw.vcov(fit, design).warnings, mw.diagnose(fit, design)
    assert pickle.loads(pickle.dumps(diagnosis)).warnings == found != ()
    for text in found:
        assert text.split()[-1] in repr(diagnosis)
        assert text.split()[-1] in diagnosis._repr_html_()
