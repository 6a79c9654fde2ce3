import csv

import pandas as pd
import pytest

import symdyn as sd
from symdyn.tables.output.atomic_write import write_atomically
from symdyn.tables.output.table_formats import write_csv


def test_text_stays_text_and_numbers_keep_their_digits(tmp_path):
    labels = ["=1+1", "@SUM(A1)", " -2+3", "-4", "plain"]
    write_csv(pd.DataFrame({"+site": labels, "r": [-1 / 3] * 5}), tmp_path / "a.csv")
    rows = list(csv.reader((tmp_path / "a.csv").read_text().splitlines()))
    assert [row[0] for row in rows] == ["'+site", "'=1+1", "'@SUM(A1)", "' -2+3", "-4", "plain"]
    assert float(rows[1][1]) == -1 / 3


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    path = write_atomically(tmp_path / "a.txt", "old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(sd.DataError, match="No space"):
        write_atomically(path, "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
