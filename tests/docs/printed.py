"""What the manual's examples print. Run this file to write each example's output under it."""

import contextlib
import io
import os
import re
import subprocess
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path

import pandas as pd

import mwinfer as mw

WIDTH = 100
_END = "<end of example>"
_NUMBER = r"(?<![\w.])-?\d+(?:\.\d*)?(?:e[+-]?\d+)?"


def _blocks(language):
    return re.compile(rf"^(```{language}\n(.*?)^```\n)(?:\n```text\n(.*?)^```\n)?", re.M | re.S)


def shown(page, language):
    """Each example's code, and the output under it."""
    return [(code, output) for _, code, output in _blocks(language).findall(page.read_text(encoding="utf-8"))]


def by_python(page):
    """With each of mwinfer's warnings, once, above the output."""
    namespace, outputs = {}, []
    for code, _ in shown(page, "python"):
        with (
            pd.option_context("display.width", WIDTH, "display.max_columns", 20),
            warnings.catch_warnings(record=True) as caught,
            contextlib.redirect_stdout(io.StringIO()) as printed,
        ):
            warnings.simplefilter("always", mw.InferenceWarning)
            exec(compile(code, page.name, "exec"), namespace)
        flat = " ".join(printed.getvalue().split())
        messages = dict.fromkeys(str(w.message) for w in caught if w.category is mw.InferenceWarning)
        lines = [
            _cut_short(text)
            if page.name == "warnings.md"
            else textwrap.fill(f"InferenceWarning: {text}", WIDTH, break_on_hyphens=False)
            for text in messages
            if text not in flat
        ]
        outputs.append(_tidy("\n".join([*lines, printed.getvalue()])))
    return outputs


def _cut_short(warning):
    """The section above it gives the cause and the remedy."""
    text, _, name = warning.rpartition(" ")
    return f"{textwrap.shorten(text, 50, placeholder='...', break_on_hyphens=False)} {name}"


def r_script(examples):
    return "\n".join([f"options(width = {WIDTH})", *(f'{code}\ncat("{_END}")' for code, _ in examples)])


def r_outputs(printed):
    return [_tidy(output) for output in printed.split(_END)[:-1]]


def agree(one, other):
    """In every word, and in every number to the last digit shown, or to a thousandth of it."""
    words = [re.sub(_NUMBER, " # ", re.sub("-{2,}", "-", text)).split() for text in (one, other)]
    return words[0] == words[1] and all(map(_close, re.findall(_NUMBER, one), re.findall(_NUMBER, other)))


def _close(one, other):
    decimals = re.search(r"\.(\d+)$", one)
    rounding = 1.01 * 10.0 ** -len(decimals[1]) if decimals else 0
    return abs(float(one) - float(other)) <= max(rounding, 1e-3 * abs(float(one)) * ("." in one))


def _tidy(text):
    lines = (textwrap.wrap(line, WIDTH) if len(line) > 1.5 * WIDTH else [line.rstrip()] for line in text.split("\n"))
    return "\n".join(line for own in lines for line in own).strip("\n")


def _write(page, language, outputs):
    remaining = iter(outputs)

    def with_output(found):
        output = next(remaining)
        return found[1] + f"\n```text\n{output}\n```\n" * bool(output)

    page.write_text(_blocks(language).sub(with_output, page.read_text(encoding="utf-8")), encoding="utf-8")


def _rewrite(page):
    _write(page, "python", by_python(page))
    if shown(page, "r"):
        Path("examples.R").write_text(r_script(shown(page, "r")), encoding="utf-8")
        environment = {**os.environ, "RETICULATE_PYTHON": sys.executable}
        try:
            _write(page, "r", r_outputs(subprocess.check_output(["Rscript", "examples.R"], env=environment, text=True)))
        except (OSError, subprocess.CalledProcessError):
            print(f"R's output in {page.name} is left as it was.")


if __name__ == "__main__":
    root = Path(__file__).resolve().parents[2]
    os.environ.setdefault("MPLBACKEND", "Agg")
    for page in [Path(name).resolve() for name in sys.argv[1:]] or [root / "README.md", *root.glob("docs/*.md")]:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            _rewrite(page)
