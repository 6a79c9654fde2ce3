"""Every example of the manual runs: Python blocks, `symdyn` commands, and the specs they read."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([\w./-]+)[#)]", page.read_text(encoding="utf-8"))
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
