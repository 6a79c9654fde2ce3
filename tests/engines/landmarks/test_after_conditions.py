"""Questions to a model with a jump on a condition."""

import numpy as np
import pytest

import symdyn as sd

parse = sd.Model.parse
BALL = "h'' = -2; h(0) = top; h'(0) = 0; real: h; jump: h' = -c*h' when h < 0"


def test_peaks_and_times():
    top = parse(BALL).peak("h", {"top": 1, "c": 0.8})
    assert (top.time, top.value) == pytest.approx((1.8, 0.64))
    spike = parse("V' = 2 - V; V(0) = 0; jump: V = 0 when V > high").peak("V", {"high": 1})
    assert (spike.time, spike.value) == pytest.approx((np.log(2), 1))
    dying = parse("N' = -k*N; N(0) = 10; jump: N = 0 when N < 1e-13")
    assert dying.extinction_time("N", {"k": 1}) == pytest.approx(np.log(1e14))
    late = parse("N' = 24*(1 - N); N(0) = 1; x' = 1; x(0) = 0; jump: N = 2 when x > far")
    assert late.time_to("N", 1.5, {"far": 3000}) == pytest.approx(3000)


def test_a_threshold_takes_part_in_symmetries():
    model = parse("x' = r*x; y' = 0; jump: y = 2*y when x > H")
    assert "H/x0" in str(model.symmetries("y"))


def test_a_window_sums_across_it():
    model = parse("x' = 1; x(0) = 0; y = Integral(x(s), (s, t - 2, t)); jump: x = 0 when x > H")
    run = model.simulate([4], {"H": 3}, sensitivities=True)
    assert [*run["y"], *run.sensitivity("y", "H")] == pytest.approx([3, 2])


def test_simulate_counts_dates_as_its_driver_does():
    driver = sd.Driver(["2024-02-27", "2024-03-02"], [0, 4])
    run = parse("x' = T(t); x(0) = 0", drivers={"T": driver}).simulate(["2024-03-01"])
    assert [*run.times, *run["x"]] == pytest.approx([3, 4.5])
