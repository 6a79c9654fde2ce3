"""Every example of the manual runs: Python blocks, `symdyn` commands, and the specs they read."""

import json
import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient
from scipy.integrate import solve_ivp

import symdyn as sd
from symdyn.cli import main
from symdyn.infer.concern import KINDS

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


@pytest.mark.filterwarnings("ignore::symdyn.SymdynWarning")
@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "toml":
            Path(code.splitlines()[0].removeprefix("# ")).write_text(code, encoding="utf-8")
        else:
            for command in re.findall(r"^symdyn (.*)", code, re.MULTILINE):
                assert main(shlex.split(command, comments=True)) == 0, command
    plt.close("all")


def test_the_notebook_runs_and_typesets_every_result(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "docs" / "notebook.ipynb", as_version=4)
    numbers = "[*(fit.values[x] for x in (r, a, 'X0')), float(peak.time.subs(values))]"
    notebook.cells.append(nbformat.v4.new_code_cell(numbers))
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()

    *cells, last = (cell for cell in notebook.cells if cell.cell_type == "code")
    for cell in cells:
        (shown,) = (output.data for output in cell.outputs if output.output_type != "stream")
        assert shown.keys() & {"text/latex", "text/html", "image/png"}, cell.source
    r, a, food, peak = json.loads(last.outputs[0].data["text/plain"])
    run = solve_ivp(
        lambda t, x: [r * x[0] * (1 - x[0] / x[1]), -a * x[0]],
        (0, 35),
        [25, food],
        events=lambda t, x: x[0] - x[1],
        rtol=1e-9,
    )
    assert run.t_events[0] == pytest.approx([peak], rel=1e-6)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", page.read_text(encoding="utf-8"))  # N[j](t) is no link
    links = re.findall(r"\]\((?!http)([\w./-]+)[#)]", prose)
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_api_page_names_everything_public():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    members = [
        name for kind in (sd.Model, sd.Fit, sd.Trajectory, sd.SupplyDemand) for name in dir(kind)
    ]
    public = [name for name in (*sd.__all__, *members) if not name.startswith("_")]
    assert [name for name in public if not re.search(rf"[`.]{name}\b", page)] == []


def test_each_code_of_a_warning_is_explained_once():
    page = (ROOT / "docs" / "warnings.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `([\w-]+)` \|( ! | )\|", page, re.MULTILINE)
    marks = [
        (code, " ! " if x.is_serious else " ") for code, x in KINDS.items() if code != "unknown"
    ]
    assert sorted(rows) == sorted(marks)


def test_ci_runs_the_test_command_of_the_readme():
    (command,) = re.findall(
        r"^python3 .*pytest.*", PAGES[0].read_text(encoding="utf-8"), re.MULTILINE
    )
    assert command in (ROOT / ".ci" / "run").read_text(encoding="utf-8")
