"""A limit on a search's time, by a clock that ticks whenever it is read."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import symdyn as sd
from symdyn.infer.search import deadline

MODEL, T = sd.Model.parse("y = A*exp(-k*t)"), np.arange(8.0)
DATA = {"t": T, "y": 10 * np.exp(-0.4 * T) + 0.1 * np.cos(2 * T)}


@pytest.fixture(autouse=True)
def ticking(monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(deadline, "_clocks", lambda _: (next(ticks),))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"starts": 5000},
        {"method": "dual_annealing"},
        {"start": {"k": 3}},
        {"priors": {"k": "expon()"}},
    ],
)
def test_the_best_so_far_comes_with_a_warning(options, tmp_path):
    with pytest.warns(sd.SymdynWarning, match="cut short"):
        fit = MODEL.fit(DATA, timeout=1.5, **options)
    assert fit._estimate.starts <= 129
    assert fit.values["k"] == pytest.approx(0.4, abs=0.02)
    assert fit.interval("k") == pytest.approx(MODEL.fit(DATA).interval("k"), abs=1e-3)
    fit.save(tmp_path / "fit.json")
    assert sd.load(tmp_path / "fit.json").warnings[0].code == "cut-short"


def test_an_executor_gets_no_more_work():
    with ThreadPoolExecutor(1) as executor, pytest.warns(sd.SymdynWarning, match="cut short"):
        assert MODEL.fit(DATA, timeout=0.5, starts=5000, executor=executor)._estimate.starts <= 512


def test_enough_time_changes_nothing():
    timed, plain = MODEL.fit(DATA, timeout=1e6, starts=300), MODEL.fit(DATA, starts=300)
    assert (dict(timed.values), timed.warnings) == (dict(plain.values), plain.warnings)


def test_a_checkpoint_forgets_what_was_cut_short(tmp_path):
    frame, options = pd.DataFrame(DATA | {"g": "p"}), {"by": "g", "checkpoint": tmp_path / "log"}
    with pytest.warns(sd.SymdynWarning, match="cut 1 of 1"):
        assert "cut short" in MODEL.fit_each(frame, timeout=0.5, **options)["warnings"][0]
    assert "cut short" not in str(MODEL.fit_each(frame, timeout=1e6, **options)["warnings"][0])


@pytest.mark.parametrize("timeout", [0, -1, "60", True, float("nan")])
def test_bad_timeouts(timeout):
    with pytest.raises(sd.FitError, match="seconds"):
        MODEL.fit(DATA, timeout=timeout)
