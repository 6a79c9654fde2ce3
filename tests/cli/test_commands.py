import io
import json
import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import symdyn as sd
from symdyn.cli import main


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs in a folder that holds Carlson's yeast as counts.csv."""
    monkeypatch.chdir(tmp_path)
    sd.datasets.load("yeast_carlson").to_csv("counts.csv", index=False)

    def run(*words, status=0):
        try:
            ended = main(words)
        except SystemExit as exit:
            ended = exit.code
        out, err = capsys.readouterr()
        assert ended == status, err
        return err if status else out

    return run


def test_a_two_column_file_needs_only_a_model(command):
    assert "K  = 663" in command("fit", "counts.csv", "--model", "logistic")
    fit = json.loads(command("fit", "counts.csv", "--model", "logistic", "--json"))
    assert fit["values"] == pytest.approx({"r": 0.546995, "K": 663.022, "N0": 9.13552}, rel=1e-5)
    assert fit["intervals"]["K"][0] < 663.022 < fit["intervals"]["K"][1]


def test_several_models_are_compared_and_every_file_is_written(command, tmp_path):
    files = {"--plot": "a.png", "--report": "a.html", "--output": "a.csv", "--save": "a.json"}
    words = ["--model", "gompertz", "--equations", "N' = r*N*(1 - N/K)", "--start", "alpha=0.3"]
    printed = command(
        "fit", "counts.csv", *words, *(x for pair in files.items() for x in pair), "--json"
    )
    assert [row["model"] for row in json.loads(printed)["ranking"]] == ["model", "gompertz"]
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "The models compared" in (tmp_path / "a.html").read_text(encoding="utf-8")
    assert len(pd.read_csv("a.csv")) == 6 and sd.load("a.json").rss == pytest.approx(194.3254)


def test_groups_are_fitted_apart_or_jointly(command):
    sizes = {"t": range(5), "A1": [8, 4.1, 2, 1, 0.5], "=A2": [16, 8, 4.1, 2, 1]}
    pd.DataFrame(sizes).to_csv("plate.csv", index=False)
    words = ["fit", "plate.csv", "--equations", "N' = -k*N", "--by", "column"]
    table = pd.read_csv(io.StringIO(command(*words))).set_index("column")
    assert dict(table["N0"]) == pytest.approx({"A1": 8, "'=A2": 16}, rel=0.01)
    joint = json.loads(command(*words, "--per-group", "N0", "--json"))["values"]
    assert joint == pytest.approx({"k": math.log(2), "N0[A1]": 8, "N0[=A2]": 16}, rel=0.02)


@pytest.fixture
def figures(monkeypatch):
    """The figures that would have been written."""
    kept = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: kept.append(figure))
    return kept


def test_each_group_gets_a_panel_with_its_own_curve(command, figures, monkeypatch):
    monkeypatch.setattr("symdyn.cli.group_plot.MOST_PANELS", 3)
    t = np.arange(5)
    wells = {"A1": 8 * 0.5**t + 1, "A2": 9 * 0.25**t + 1, "A3": [1, 2, "OVER", 4, 5], "A4": 9 - t}
    pd.DataFrame({"t": t, **wells}).to_csv("plate.csv", index=False)
    words = ["fit", "plate.csv", "--equations", "N' = -k*N; OD = N + b", "--by", "column"]
    assert "(--observe OD)" in command(*words, status=1)
    command(*words, "--observe", "OD", "--fixed", "b=1", "--plot", "a.png")
    first, second, failed = figures[0].axes
    assert [ax.get_title() for ax in figures[0].axes] == ["A1", "A2", "A3"]
    for ax, size, ratio in ((first, 8, 0.5), (second, 9, 0.25)):
        for x, y in (line.get_xydata().T for line in ax.lines):
            np.testing.assert_allclose(y, size * ratio**x + 1, rtol=1e-5)
    assert len(first.lines) == 2 and failed.texts[0].get_text() == "not fitted"


@pytest.mark.parametrize(
    ("flags", "scales"),
    [("--log", "linear log"), ("--log-x", "log linear"), ("--log --log-x", "log log")],
)
def test_either_axis_can_have_a_log_scale(command, figures, flags, scales):
    for words in (
        "fit counts.csv --equations y(x)=a*x",
        "simulate N'=N --set N0=1 --times 0:3",
    ):
        command(*words.split(), "--plot", "a.png", *flags.split())
        (ax,) = figures.pop().axes
        assert [ax.get_xscale(), ax.get_yscale()] == scales.split()


def test_simulate(command, tmp_path):
    (tmp_path / "model.txt").write_text("N' = r*N\r\nN(0) = 2\r\n", encoding="utf-16")
    run = pd.read_csv(
        io.StringIO(command("simulate", "model.txt", "--set", "r=1", "--times", "0:0.3:0.1"))
    )
    assert run["t"].tolist() == [0, 0.1, 0.2, 0.3]
    assert run["N"].iloc[-1] == pytest.approx(2 * math.exp(0.3))


def test_derive(command):
    assert "N = K: stable" in command("derive", "logistic")
    assert r"\frac{\pi}{2 r}" in command("derive", "hutchinson", "--latex")
    words = [
        "logistic",
        "--ask",
        "time_to",
        "--level",
        "5e5",
        "--set",
        "r=0.2,K=1e6",
        "N0=1",
        "--json",
    ]
    (result,) = json.loads(command("derive", *words))["results"]
    assert result["values"]["time_to"] == pytest.approx(69.0775)


def test_list_and_version(command):
    assert "watt_delayed" in json.loads(command("list", "--json"))["specs"]
    assert "Scheffer" in command("list", "reindeer_st_paul")
    assert command("--version") == f"symdyn {sd.__version__}\n"


def test_help_shows_examples_without_loading_any_library():
    script = (
        "import sys, atexit; from symdyn.cli import main; "
        "atexit.register(lambda: print({'sympy', 'numpy'} & set(sys.modules))); main(['fit', '-h'])"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "symdyn fit counts.csv --model logistic" in printed and printed.endswith("set()\n")


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("fit none.csv --model logistic", 1, "none.csv"),
        ("fit counts.csv --model logistik", 1, "Did you mean 'logistic'"),
        ("fit counts.csv", 1, "Name a model"),
        ("fit counts.csv --model logistic --fixed K", 1, "NAME=VALUE"),
        ("fit counts.csv --model logistic --fixed Q=1", 1, "'Q' is not a parameter"),
        ("fit counts.csv --model logistic --output counts.csv", 1, "would overwrite"),
        ("fit counts.csv --model logistic --plot nowhere/a.png", 1, "folder is missing"),
        ("fit counts.csv --model logistic --starts many", 2, "--starts"),
        ("simulate N'=N^2 --set N0=1 --times 0:3", 1, "blows up"),
        ("simulate logistic --set r=1 --times 0:3", 1, "No value is given for K"),
        ("derive N'=9^9^9", 1, "limit"),
        ("run wat_delayed", 1, "Did you mean 'watt_delayed'"),
        ("fly", 2, "invalid choice"),
    ],
)
def test_bad_input_gets_one_line(command, words, status, message):
    (line,) = command(*words.split(), status=status).splitlines()
    assert line.startswith("symdyn: error: ") and message in line
