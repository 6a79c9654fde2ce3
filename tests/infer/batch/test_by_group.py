"""Derived columns, and values fixed by group."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import symdyn as sd
from symdyn.cli import main

MODEL = sd.Model.parse("y = a*t + c")
T, Y = np.arange(1.0, 6), np.array([5.1, 6.9, 9.2, 10.8, 13.1])
FRAME = pd.DataFrame({"t": [*T] * 5, "y": [*Y] * 5, "g": np.repeat([*"pqrsu"], 5)})
HELD = {"p": 1.0, "r": 2.0, "s": 3.0, "u": 4.0}


def slopes(held):
    return [T @ (Y - held[g]) / 55 if g in held else np.polyfit(T, Y, 1)[0] for g in "pqrsu"]


@pytest.mark.parametrize(
    "fixed", [{"c": HELD}, {"c": pd.Series(HELD)}, {f"c[{g}]": x for g, x in HELD.items()}]
)
def test_each_group_holds_its_own_value(fixed):
    derive = {"doubling": "log(2)/a", "root": "sqrt(c - 1.5)"}
    table = MODEL.fit_each(FRAME, by="g", fixed=fixed, derive=derive, sigma=0.5)
    assert list(table["a"]) == approx(slopes(HELD))
    assert list(table["c_stderr"] == 0) == [True, False, True, True, True]
    assert list(table["doubling"]) == approx(np.log(2) / slopes(HELD))
    assert table["doubling_stderr"][0] == approx(np.log(2) / slopes(HELD)[0] ** 2 * 0.5 / 55**0.5)
    assert np.isnan(table["root"][0])
    assert "root is not a real number" in table["warnings"][0]


def test_a_checkpoint_refits_only_the_group_whose_value_changed(tmp_path):
    options = {"by": "g", "checkpoint": tmp_path / "log", "derive": {"x": "sqrt(c - 1.5)"}}
    options["priors"] = {"c": "norm(3, 1000)"}
    first = MODEL.fit_each(FRAME, fixed={"c": HELD}, **options)
    assert MODEL.fit_each(FRAME, fixed={"c": HELD}, **options).equals(first)
    changed = HELD | {"p": 2.5}
    assert list(MODEL.fit_each(FRAME, fixed={"c": changed}, **options)["a"]) == approx(
        slopes(changed)
    )
    assert len((tmp_path / "log").read_text().splitlines()) == 1 + 5 + 1
    with pytest.raises(sd.DataError, match="not a checkpoint"):
        MODEL.fit_each(FRAME, fixed={"c": HELD}, **options | {"derive": {"x": "c"}})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fixed": {"c": {"z": 1}}}, "no group"),
        ({"fixed": {"c": {"p": 1}, "c[p]": 2}}, "twice"),
        ({"fixed": {"b": {"p": 1}}}, "'b'"),
        ({"derive": "2*a"}, "by name"),
        ({"derive": {"x": "2*b"}}, "In 'x'"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(sd.SymdynError, match=words):
        MODEL.fit_each(FRAME, by="g", **options)


def test_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("d.csv", index=False)
    flags = [
        "--by",
        "g",
        "--fixed",
        "c[p]=1",
        "--derive",
        "twice=2*a",
        "--output",
        "out.csv",
        "--plot",
        "out.png",
    ]
    assert main(["fit", "d.csv", "--equations", "y = a*t + c", *flags]) == 0
    assert list(pd.read_csv("out.csv")["twice"] / 2) == approx(slopes({"p": 1}))
