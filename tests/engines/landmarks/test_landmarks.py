import math

import numpy as np
import pytest

import symdyn as sd
from symdyn.engines.landmarks import search as landmarks

pytestmark = pytest.mark.filterwarnings("error")

LOGISTIC = "N' = r*N*(1 - N/K)"
HERD = "N' = r*N*(1 - N/K); K' = -b*N"


def model(text, **options):
    return sd.Model.parse(text.replace("; ", "\n"), **options)


def find(question, text, values, *level, **options):
    system = model(text)._system
    return question(
        system, system.states[0], *level, np.array(system.all_values(values)), **options
    )


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_horizon_is_found_in_any_unit_of_time(unit):
    herd = {"r": 0.469 / unit, "b": 1.64 * 0.0512 / unit, "N0": 15, "K0": 0.0512 * 4460}
    assert find(landmarks.peak, HERD, herd)[:2] == pytest.approx(
        (9.35516 * unit, 158.831), rel=4e-6
    )
    values = {"r": 0.2 / unit, "K": 1e6, "N0": 1}
    half = math.log(1e6 - 1) / 0.2 * unit
    assert find(landmarks.crossing, LOGISTIC, values, 5e5).time == pytest.approx(half, rel=1e-8)
    assert find(landmarks.fastest_growth, LOGISTIC, values)[:2] == pytest.approx(
        (half, 5e5), rel=1e-5
    )


def test_a_settled_system_never_gets_there():
    values = {"r": 1, "K": 10, "N0": 1}
    assert "settles" in find(landmarks.peak, LOGISTIC, values).reason
    assert find(landmarks.crossing, LOGISTIC, values, 10).time == math.inf
    assert (
        find(landmarks.crossing, "N' = -N; M' = 1; N(0) = 1; M(0) = 0", {}, 0.0, horizon=None).time
        == math.inf
    )


def test_a_short_horizon_is_never_silent():
    with pytest.warns(sd.SymdynWarning, match="up to t = 2"):
        assert (
            find(landmarks.crossing, LOGISTIC, {"r": 1, "K": 1e3, "N0": 1}, 900, horizon=2).time
            == math.inf
        )


def test_a_late_pulse_is_found():
    pulse = model("N' = Piecewise((100, t >= 50 and t < 50.1), (0, True)); N(0) = 0")
    assert float(pulse.time_to("N", 5)) == pytest.approx(50.05)


def test_a_level_just_below_a_peak_is_found():
    time = find(landmarks.crossing, "B' = exp(-t) - B; B(0) = 0", {}, (1 - 5e-7) / math.e).time
    assert time == pytest.approx(1 - 1e-3, abs=1e-5)


@pytest.mark.parametrize("b", [0.21, 0.5, 3])
def test_extinction_where_the_rate_is_singular(b):
    expected = math.log(1 + 0.2 / (b - 0.2) * 4000 / 25) / 0.2
    found = find(landmarks.crossing, HERD, {"r": 0.2, "b": b, "N0": 25, "K0": 4000}, 0.0)
    assert found.time == pytest.approx(expected, rel=1e-5)


def test_a_fast_decay_is_no_extinction():
    assert (
        find(landmarks.crossing, HERD, {"r": 0.2, "b": 0.2, "N0": 25, "K0": 4000}, 0.0).time
        == math.inf
    )


def test_the_delayed_herd():
    herd = model("N' = a*N(t - tau)*(1 - N(t - tau)/K(t - tau)); K' = -b*N; N(0) = 15")
    peak = herd.peak("N", {"a": 0.556783, "b": 0.0754450, "K0": 213.086, "tau": 2.06139})
    assert (peak.time, peak.value) == pytest.approx((11.095, 196.10), rel=5e-5)
    assert float(model("x' = -x(t - 1); x(0) = 1").extinction_time("x")) == pytest.approx(1)


def test_maps_move_in_whole_steps():
    steps = [0.1]
    for _ in range(60):
        steps.append(2.8 * steps[-1] * (1 - steps[-1]))
    first = next(n for n in range(1, 60) if steps[n + 1] < steps[n])
    growth, values = model("N(t + 1) = r*N*(1 - N)"), {"r": 2.8, "N0": 0.1}
    peak = growth.peak("N", values)
    assert (peak.time, peak.value) == pytest.approx((first, steps[first]))
    assert growth.time_to("N", 0.5, values) == 2
    assert growth.time_to("N", 0.9, values) == math.inf


def test_a_peak_at_a_cull():
    culled = model("N' = N; N(0) = 1", jumps=[sd.Jump({"N": "N/9"}, at=2)])
    peak = culled.peak("N")
    assert (peak.time, peak.value) == pytest.approx((2, math.exp(2)), rel=1e-6)


def test_a_parameter_of_zero_is_not_put_into_a_formula_for_positive_ones():
    assert model(LOGISTIC).extinction_time("N", {"r": 1, "K": 2, "N0": 0}) == 0
    assert model(LOGISTIC).inflection("N", {"r": 1, "K": 9, "N0": 0}).time is None


@pytest.mark.parametrize("time", [1e-3, 0.0113, 2])
def test_the_fastest_growth_just_after_the_start(time):
    # N'' = ((a - t)^2 - 1) N
    found = find(landmarks.fastest_growth, "N' = (a - t)*N", {"a": 1 + time, "N0": 0.35})
    assert found.time == pytest.approx(time, rel=1e-8)


@pytest.mark.filterwarnings("ignore:.*not settled")
@pytest.mark.parametrize("text", ["y(x) = x/(1 + x)", "x' = 1 - 3*x + 3*x^2 - x^3; x(0) = 0"])
def test_rounding_in_a_fading_rate_is_no_peak(text):
    assert find(landmarks.fastest_growth, text, {}).time == math.inf
