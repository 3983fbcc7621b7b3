"""The tutorial, cell by cell in a notebook's kernel, as far as the firmware on an emulated board."""

import os
import re
import shutil
import sys
from pathlib import Path

import pytest

from tests.test_docs import BLOCK

HAS_BOARD = bool(os.environ.get("CI")) or all(map(shutil.which, ("make", "arm-none-eabi-gcc", "qemu-system-arm")))


def cells(page):
    for kind, text in BLOCK.findall(page):
        if saved := re.match(r"# file: (\S+)", text):
            yield f"%%writefile {saved[1]}\n{text}"
        elif kind == "python":
            yield text
        elif HAS_BOARD or "make " not in text:
            yield from (f"!{line}\nassert _exit_code == 0" for line in re.findall(r"^\$ (.*)", text, re.MULTILINE))


# Cells that print what the tutorial's tables say, and one that makes a mistake.
FIGURES = """
for run in comparison.to_dict()["runs"]:
    top, bottom = run["outputs"]
    times = f"{top['rise_time']:.2g} min | {top['settling_time']:.0f} min"
    print(f"| {run['controller'][7:]} | {times} | {bottom['peak_error']:.2g}% |")
for weight in share_passed.index:
    print(f"| {weight} | {share_passed[weight]:.0%} | {worst_overshoot[weight]:.0f}% |")
"""
MISTAKE = "try:\n    mpcgen.Input('valve', min=2, max=1)\nexcept ValueError as error:\n    print(error)"


@pytest.mark.filterwarnings("ignore:.*Jupyter:DeprecationWarning")
def test_the_tutorial_runs_in_a_notebook_and_gives_its_figures(root, tmp_path, monkeypatch):
    import nbformat  # here, since wine cannot load one of its libraries, and must still collect the tests
    from nbclient import NotebookClient

    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    page = (root / "docs/tutorial.md").read_text(encoding="utf-8")
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, [*cells(page), FIGURES, MISTAKE])))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()

    def shown(words, kind):
        [cell] = [cell for cell in notebook.cells if words in cell.source]
        return [output.data[kind] for output in cell.outputs if kind in output.get("data", {})]

    assert "The check passed" in shown("mpcgen.check(", "text/html")[0]
    assert len(shown("comparison.plot()", "image/png")) == len(shown("study.plot()", "image/png")) == 1
    figures, mistake = ("".join(output.text for output in cell.outputs) for cell in notebook.cells[-2:])
    assert len(figures.splitlines()) == 6 and [row for row in figures.splitlines() if row not in page] == []
    assert mistake == 'line 2: Input "valve": min 2 is above max 1\n'
