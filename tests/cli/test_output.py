import io
import json
import math
import sys
from datetime import datetime
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import symdyn as sd
from symdyn.cli import main
from symdyn.tables.output import atomic_write as files
from symdyn.tables.output.table_formats import write_table

LABELS = ["1.10", "1.1", "007", "=1+1", "#NAME?x", "Łódź", "東京"]
FIT = ["fit", "wells.csv", "--equations", "N' = -k*N", "--starts", "2"]
SIMULATE = ["simulate", "N' = -k*N", "--set", "k=1", "N0=1", "--times", "0,1"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [(x, t, size) for x in LABELS for t, size in enumerate([8.01, 3.99, 2.01, 0.99, 0.5])]
    pd.DataFrame(rows, columns=["well", "t", "N"]).to_csv("wells.csv", index=False)


def sheet(name):
    return list(openpyxl.load_workbook(name).active.rows)


def test_a_workbook_keeps_labels_as_text():
    assert main([*FIT, "--by", "well", "--output", "out.xlsx"]) == 0
    names, *rows = sheet("out.xlsx")
    assert {(row[0].value, row[0].data_type) for row in rows} == {(x, "s") for x in LABELS}
    rate = rows[0][[cell.value for cell in names].index("k")]
    assert rate.value == pytest.approx(math.log(2), rel=0.01)


def test_every_command_writes_a_workbook():
    assert main([*SIMULATE, "--output", "run.XLSX"]) == 0
    assert sheet("run.XLSX")[2][1].value == pytest.approx(math.exp(-1))
    assert main([*FIT, "--observe", "N=N", "--time", "t", "--output", "one.xlsx"]) == 0
    assert {row[1].value for row in sheet("one.xlsx")} == {"parameter", "k", "N0"}


def test_a_workbook_holds_what_excel_has_no_value_for():
    dates = pd.to_datetime(["2020-03-01", "1850-01-01"])
    write_table(pd.DataFrame({"=x": [math.inf, math.nan], "t0": dates, "y": "a\x07"}), "odd.xlsx")
    assert [[cell.value for cell in row] for row in sheet("odd.xlsx")] == [
        ["=x", "t0", "y"],
        ["inf", datetime(2020, 3, 1), "a\ufffd"],
        [None, "1850-01-01 00:00:00", "a\ufffd"],
    ]


@pytest.mark.parametrize(
    ("name", "read"),
    [("a.tsv", pd.read_table), ("a.json", pd.read_json), ("a.txt", pd.read_csv)],
)
def test_other_endings_are_honoured(name, read):
    assert main([*SIMULATE, "--output", name]) == 0
    assert read(name)["N"].tolist() == pytest.approx([1, math.exp(-1)])


@pytest.mark.parametrize("name", ["a.xls", "a.ODS", "a.parquet", "a.csv.gz"])
@pytest.mark.parametrize("command", [FIT, SIMULATE])
def test_a_false_name_is_refused(command, name, capsys):
    assert main([*command, "--output", name]) == 1
    printed, complaint = capsys.readouterr()
    assert ".xlsx" in complaint and not printed and not Path(name).exists()


@pytest.mark.parametrize("page", ["cp1252", "cp932"])
def test_redirected_output_is_utf8_whatever_the_code_page(page, monkeypatch):
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), page, newline="\r\n"))
    assert main([*FIT, "--by", "well"]) == 0
    assert {"Łódź", "東京"} < set(pd.read_csv(io.BytesIO(sys.stdout.buffer.getvalue()))["well"])
    assert main(["list", "Łódź"]) == 1
    assert "Łódź" in sys.stderr.buffer.getvalue().decode()


def test_a_model_file_may_be_named_from_home(tmp_path, monkeypatch, capsys):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    Path("model.txt").write_text("N' = -k*N")
    assert main(["derive", "~/model.txt", "--ask", "jacobian", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["kind"] == "ode"


@pytest.mark.parametrize("name", ["nul.csv", "Con.xlsx", "12:30.csv", "why?.csv"])
def test_names_that_windows_reserves_are_refused_there(name, monkeypatch, capsys):
    monkeypatch.setattr(files, "_IS_WINDOWS", True)
    assert main([*SIMULATE, "--output", name]) == 1
    assert "Windows allows no" in capsys.readouterr().err
    assert main([*SIMULATE, "--output", "control.csv"]) == 0


@pytest.mark.parametrize("refusals", [2, 99])
def test_windows_waits_for_a_held_file_and_then_says_to_close_it(refusals, tmp_path, monkeypatch):
    left, replace = [1] * refusals, Path.replace

    def held(draft, target):
        if left and left.pop():
            raise PermissionError(13, "Access is denied")
        return replace(draft, target)

    monkeypatch.setattr(files, "_IS_WINDOWS", True)
    monkeypatch.setattr(files, "_WAITS", (0, 0, 0))
    monkeypatch.setattr(Path, "replace", held)
    if refusals > 3:
        with pytest.raises(sd.DataError, match="close it"):
            files.write_atomically("wells.csv", "new")
    else:
        assert files.write_atomically("wells.csv", "new").read_text() == "new"
    assert [path.name for path in tmp_path.iterdir()] == ["wells.csv"]
