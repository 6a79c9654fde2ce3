"""Jumps on conditions beside given columns, ties and calendars."""

import numpy as np
import pytest

import symdyn as sd
from symdyn.infer.experiment.ties import with_ties

parse = sd.Model.parse
TIMES = np.arange(12.0)


def test_a_given_column_sets_off_a_jump():
    dose = np.zeros(12)
    dose[[2, 7]] = 5, 3
    level = sum(
        x * np.exp(-0.3 * (TIMES - t)) * (t <= TIMES) for t, x in zip(TIMES, dose, strict=True)
    )
    model = parse("A' = -k*A; A(0) = 0; jump: A = A + dose when dose > 0; real: dose")
    data = {"t": TIMES, "A": level + 1e-4 * np.sin(TIMES**2), "dose": dose}
    assert model.fit(data, given=["dose"], starts=3).values["k"] == pytest.approx(0.3, rel=1e-3)


def test_a_given_threshold_may_change():
    top = np.where(TIMES < 5, 2.5, 3.7)
    level = np.where(TIMES < 5, TIMES % 2.5, (TIMES - 5) % 3.7)
    model = parse("x' = 1; x(0) = 0; y = a*x; jump: x = 0 when x > top")
    data = {"t": TIMES, "y": 2 * level + 1e-4 * np.sin(TIMES**2), "top": top}
    data["top"][5], data["y"][5] = 2.5, np.nan
    fit = model.fit(data, observe="y", given=["top"], starts=3)
    assert fit.values["a"] == pytest.approx(2, rel=1e-3)


def test_a_tie_keeps_the_condition():
    model = parse("N' = r*N; N(0) = 1; jump: N = N/2 when N > H")
    tied = with_ties(model._system, {model.symbols["H"]: 4 * model.symbols["r"]})
    assert tied.jumps == model.subs({"H": "4*r"})._system.jumps


def test_a_condition_in_calendar_years_is_noticed():
    model = parse("N' = -k*N; N(0) = 9; jump: N = N/2 when t > 1995.5")
    data = {"t": 1990 + TIMES, "N": 9 * np.exp(-TIMES / 9) + 0.01 * np.sin(TIMES**2)}
    with pytest.warns(sd.SymdynWarning, match="1995.5 comes after"):
        fit = model.fit(data, starts=3)
    assert "calendar-event" in [concern.code for concern in fit.warnings]


def test_a_threshold_is_scanned_as_a_time_is():
    level = 100 * np.exp(-0.2 * TIMES)
    data = {"t": TIMES, "N": level * (level > 22) + 0.1 * np.sin(TIMES**2)}
    with pytest.warns(sd.SymdynWarning):
        fit = parse("N' = -k*N; jump: N = 0 when N < least").fit(data)
    assert level[8] * 0.99 < fit.values["least"] < level[7] * 1.01
    assert [concern.code for concern in fit.warnings if concern.code != "correlated"] == [
        "stepwise"
    ]
