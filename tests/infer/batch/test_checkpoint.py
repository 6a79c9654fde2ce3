import json

import numpy as np
import pandas as pd
import pytest

import symdyn as sd

TIMES = np.arange(6.0)
DATA = pd.DataFrame({"well": "A1", "t": TIMES, "y": [8.1, 3.9, 2.1, 0.9, 0.5, 0.3]})
TWO = "N' = -k*N; M' = k*N - M; M(0) = 1; D = N + M/9; "
OLD_HEADER = '{"format": 1, "kind": "symdyn batch", "job": "' + "7e" * 32 + '"}'


def run(text, path, data=DATA, **options):
    observe = {"D" if "D" in text else "N": "y"}
    model = sd.Model.parse(text)
    return model.fit_each(data, "well", checkpoint=path, observe=observe, starts=2, **options)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("N' = r*N", "N' = r*N; real: r"),
        ("N' = -k*N", "N' = -k*N; real: N"),
        ("N' = -k*N; D = 2*N", "N' = -k*N; D = 3*N"),
        (TWO + "jump: N = 1 at 3", TWO + "jump: M = 1 at 3"),
        (TWO + "jump: N = 1 at 2, 3", TWO + "jump: N = 1 every 3 from 2"),
    ],
)
def test_another_model_is_refused(first, second, tmp_path):
    table, before = run(first, tmp_path / "rows"), (tmp_path / "rows").read_bytes()
    with pytest.raises(sd.DataError, match="not a checkpoint of this model"):
        run(second, tmp_path / "rows")
    pd.testing.assert_frame_equal(run(first, tmp_path / "rows"), table, check_exact=True)
    assert (tmp_path / "rows").read_bytes() == before


def test_the_order_of_options_is_no_difference(tmp_path):
    run("N' = -k*N", tmp_path / "rows", bounds={"k": (0, 9), "N0": (0, 99)})
    run("N' = -k*N", tmp_path / "rows", bounds={"N0": (0, 99), "k": (0, 9)})
    assert len((tmp_path / "rows").read_bytes().splitlines()) == 2


@pytest.mark.parametrize("length", [0, 1, 12, 30, 70, len(OLD_HEADER)])
@pytest.mark.parametrize("version", "12")
def test_a_failed_first_write_starts_afresh(version, length, tmp_path):
    (tmp_path / "rows").write_text(OLD_HEADER.replace("1", version)[:length])
    assert run("N' = -k*N", tmp_path / "rows")["k"][0] == pytest.approx(np.log(2), rel=0.05)
    header, row = map(json.loads, (tmp_path / "rows").read_bytes().splitlines())
    assert header["format"] == 2 and row["group"] == "A1"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("my only note", "not a checkpoint"),
        ('{"format": 1, "kind": "symdyn fit"', "not a checkpoint"),
        ('{"format": 1}', "not a checkpoint"),
        (OLD_HEADER[:40] + "\nmore", "not a checkpoint"),
        (OLD_HEADER.replace("1", "3") + "\n", "newer symdyn"),
    ],
)
def test_a_file_that_is_not_ours_is_left_alone(text, message, tmp_path):
    (tmp_path / "rows").write_text(text)
    with pytest.raises(sd.DataError, match=message):
        run("N' = -k*N", tmp_path / "rows")
    assert (tmp_path / "rows").read_text() == text


@pytest.mark.parametrize(("text", "points"), [("N' = -k*s*N", 6), ("N' = -k*N", 2)])
def test_what_is_not_finite_is_strict_json_and_comes_back(text, points, tmp_path):
    table = run(text, tmp_path / "rows", DATA[:points])
    assert not np.isfinite(table["k_stderr"][0])
    resumed = run(text, tmp_path / "rows", DATA[:points])
    pd.testing.assert_frame_equal(resumed, table, check_exact=True)
    lines = (tmp_path / "rows").read_text().splitlines()
    assert len([json.loads(line, parse_constant=pytest.fail) for line in lines]) == 2


@pytest.mark.parametrize(
    "damage",
    [('"k"', '"K"'), ('"values": ', '"values": 3, "was": '), ('"k": ', '"k": NaN, "was": ')],
)
def test_a_damaged_row_is_fitted_again(damage, tmp_path):
    table = run("N' = -k*N", tmp_path / "rows")
    (tmp_path / "rows").write_text((tmp_path / "rows").read_text().replace(*damage))
    pd.testing.assert_frame_equal(run("N' = -k*N", tmp_path / "rows"), table)
