"""Fits of a model with a jump on a condition."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

import symdyn as sd

parse = sd.Model.parse
BALL = "h'' = -2; h(0) = top; h'(0) = 0; real: h; jump: h' = -c*h' when h < 0"


def ball(times, top, c):
    def height(time):
        time, speed = time + top**0.5, 2 * top**0.5
        while time > speed:
            time, speed = time - speed, c * speed
        return speed * time - time**2

    return np.array([height(time) for time in times])


def test_a_fit_agrees_with_scipy_and_is_saved(tmp_path):
    times = np.linspace(0.1, 4.5, 25)
    heights = ball(times, 1, 0.8) + np.random.default_rng(1).normal(0, 0.02, 25)
    best, covariance = curve_fit(ball, times, heights, [1, 0.8])
    fit = parse(BALL).fit({"t": times, "h": heights})
    assert [fit.values["top"], fit.values["c"]] == pytest.approx(best, rel=1e-5)
    assert fit.stderr["c"] == pytest.approx(covariance[1, 1] ** 0.5, rel=0.03)
    fit.save(tmp_path / "fit.json")
    again = sd.load(tmp_path / "fit.json")
    assert again.model == fit.model
    assert list(again.predict([2.0])["h"]) == pytest.approx(ball([2.0], *best), rel=1e-4)


def test_a_dated_driver_is_saved_with_its_dates(tmp_path):
    driver = sd.Driver(["2024-02-20", "2024-03-11"], [0, 20])
    days = np.arange(8.0)
    data = {
        "t": np.datetime64("2024-02-25") + days.astype("m8[D]"),
        "x": 2 * (5 * days + days**2 / 2) + 1e-3 * np.sin(days**2),
    }
    fit = parse("x' = a*T(t); x(0) = 0", drivers={"T": driver}).fit(data, starts=3)
    fit.save(tmp_path / "fit.json")
    again = sd.load(tmp_path / "fit.json")
    assert again.model == fit.model
    assert list(again.predict(["2024-03-06"])["x"]) == pytest.approx([200], rel=1e-4)
