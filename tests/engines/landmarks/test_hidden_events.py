"""Events that no fixed grid of times would show. The expected values are closed forms."""

import math
import warnings
from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest
from pytest import approx

import symdyn as sd
from tests.engines.landmarks.test_landmarks import find, landmarks

pytestmark = pytest.mark.filterwarnings("error")
LN2 = math.log(2)


def _top(slope, near):
    return float(mpmath.findroot(slope, near))


def _first(text):
    model = sd.Model.parse(text)
    return model, model._system.state_names[0]


@pytest.mark.parametrize(
    ("text", "level", "time"),
    [
        ("N' = 24*(1 - N); N(0) = 1; jump: N = N + 1 every 30", 1.5, 30),
        ("N' = 24*(1 - N); N(0) = 1; jump: N = N + 1 at 30", 1.5, 30),
        ("N' = 24*(1 - N); N(0) = 1; jump: N = N + 1 at 30", 2, 30),
        ("c' = 900*(7 - c); c(0) = 7; jump: c = c/2 at 4e5", 4, 4e5),
        ("N' = 0; N(0) = 0; jump: N = N + 1 every 1", 5000.5, 5001),
        (
            "N' = 1 - N + Piecewise((5, 1000 < t < 1001), (0, True)); N(0) = 1",
            1.5,
            1000 - math.log(0.9),
        ),
        ("N' = -N + Piecewise((9, Mod(t, 365) > 364.5), (0, True)); N(0) = 0", 0.9, 364.6053605),
        (
            "N' = -N + Piecewise((1, M < 1e-20), (0, True)); M' = -M; M(0) = 1; N(0) = 0.1",
            0.5,
            20 * math.log(10) + LN2,
        ),
        ("N' = -N + Piecewise((1, t > 1000), (0, True)); N(0) = 0", 1, math.inf),
        ("N' = Piecewise((-1, N > 0), (0, True)); N(0) = 3", 0, 3),
        ("N(t + 1) = N/2 + Piecewise((1, 1000 < t < 1002), (0, True)); N(0) = 0", 0.7, 1002),
    ],
)
def test_the_time_to_a_level(text, level, time):
    model, name = _first(text)
    assert float(model.time_to(name, level)) == approx(time, rel=1e-8)


@pytest.mark.parametrize(
    ("text", "level", "time"),
    [
        ("N' = -N*(1 + N); N(0) = 1", 1e-60, -math.log(2e-60)),
        ("N' = 1e8 - N + exp(-t); N(0) = 1e8", 1e8 + 0.5 * math.exp(-0.5), 0.5),
        ("N' = 1e8 + 1 - N; N(0) = 1e8", 1e8 + 1, math.inf),
        ("y(x) = 1e8 + exp(-(x - 4)^2)", 1e8 + 0.5, 4 - math.sqrt(LN2)),
        ("N' = -N; N(0) = 4; jump: N = 0 at 3", 0, 3),
        ("y(x) = 1/(x - 5)", 1, 6),
        ("y(x) = tan(x)", -1, 0.75 * math.pi),
        ("y(x) = sin(x)", 1, math.pi / 2),
        ("y(x) = tanh(x)", 1, math.inf),
        ("y(x) = sqrt(5 - x)", 0, 5),
    ],
)
def test_a_level_that_is_only_just_reached_or_missed(text, level, time):
    assert find(landmarks.crossing, text, {}, level).time == approx(time, rel=1e-5)


def _two_humps(x, ratio=2):
    return (x - 500) / (1 + (x - 500) ** 2) ** 2 + ratio * (x - 505) / (1 + (x - 505) ** 2) ** 2


def _on_a_baseline(x):
    return 0.01 / mpmath.cosh(x) ** 2 - 2 * (x - 4) * mpmath.exp(-((x - 4) ** 2))


@pytest.mark.parametrize(
    ("text", "time"),
    [
        ("y(x) = 1/(1 + (x - 500)^2) + 2/(1 + (x - 505)^2)", _top(_two_humps, 500)),
        ("y(x) = 1e8 + exp(-(x - 4)^2) + 0.01*tanh(x)", _top(_on_a_baseline, 4)),
        ("x' = 1 + 1.0001*cos(t); x(0) = 0", math.acos(-1 / 1.0001)),
    ],
)
def test_a_slight_or_narrow_peak(text, time):
    model, name = _first(text)
    assert model.peak(name).time == approx(time, rel=1e-9)


@pytest.mark.parametrize(
    ("text", "time"),
    [
        ("y(x) = x + exp(-((x - 7e5)/0.01)^2)", 7e5 + 5e-5),
        ("y(x) = exp(-100*(x^2 - 1000*x + 250000))", 500),
        ("y(x) = 1/cosh(100*(x - 500))", 500),
        ("y(x) = 1e15 + exp(-(x - 4)^2)", 4),
        ("y(x) = -x*log(x)", 1 / math.e),
        ("y(x) = Mod(x, 7)", 7),
        ("y(x) = exp(-((x - 3e11)/10)^2)", 3e11),
        ("B' = 1e-25*A - B; A' = -A; A(0) = 1; B(0) = 0", 1),
        ("N' = (t - 3.02)*(-N(t - 5)); N(0) = 0; history: N = exp(-(100*(t + 2))^2)", 3.02),
        ("N' = 1e8 - N; N(0) = 1e8; jump: N = N + 0.1 at 5; jump: N = 2*N at 9", 5),
        ("N' = 1e8 - N; N(0) = 0; jump: N = N + 0.1 at 50", 50),
        ("N' = 1e8 - N + exp(-t); N(0) = 1e8", 1),
        ("x' = 1 + 1.000001*u; u' = -v; v' = u; u(0) = 1; v(0) = 0; x(0) = 0", 3.14017844),
        ("N' = Piecewise((1, t < 2), (0, t < 5), (1, t < 7), (-1, True)); N(0) = 0", 7),
        ("N' = Piecewise((1, M < 2), (-1, True)); M' = M; M(0) = 1; N(0) = 0", LN2),
        (
            "N' = -N + Piecewise((1, sin(t) > 0.99999), (0, True)); N(0) = 0",
            math.pi - math.asin(0.99999),
        ),
        (
            "N' = 50*(A(t - 20) - N); A' = -100*A; A(0) = 0; N(0) = 0; jump: A = 1 at 7",
            27 + LN2 / 50,
        ),
        ("N(t + 1) = 1e10 + (N - 1e10)/2 + exp(-(t - 5)^2); N(0) = 1e10", 6),
    ],
)
def test_other_hidden_peaks(text, time):
    assert find(landmarks.peak, text, {}).time == approx(time, rel=1e-6)


def test_a_peak_that_a_jump_makes_has_the_value_after_it():
    peak = sd.Model.parse("N' = -24*N; N(0) = 1; jump: N = N + 1 at 30").peak("N")
    assert (peak.time, peak.value) == (30, approx(1))
    peak = sd.Model.parse("c' = -c; c(0) = 0; jump: c = c + 5 every 1e4").peak("c")
    assert (peak.time, peak.value) == (1e4, approx(5))


def test_one_high_measurement_of_a_driver():
    rain = sd.Driver([0, 700, 700.01, 700.02, 2000], [0, 0, 100, 0, 0])
    model = sd.Model.parse("W' = rain - 1e-3; W(0) = 1", drivers={"rain": rain})
    assert model.peak("W").time == approx(700.02 - 1e-7, abs=1e-8)
    assert model.inflection("W").time == approx(700.01, abs=1e-8)
    assert float(model.time_to("rain", 50)) == approx(700.005, abs=1e-8)


def test_the_fastest_growth_in_a_late_pulse_on_a_baseline():
    found = find(landmarks.fastest_growth, "N' = exp(-(t - 400)^2); N(0) = 1e8", {})
    assert (found.time, found.value - 1e8) == approx((400, math.sqrt(math.pi) / 2), rel=1e-2)


@pytest.mark.parametrize("power", [1, 5])
def test_underflow_far_from_a_steep_step_is_no_turn(power):
    found = find(landmarks.fastest_growth, f"y(x) = (1 + exp(50*(300 - x)))^(-{power})", {})
    assert found.time == approx(300 + math.log(power) / 50, rel=1e-10)


def test_a_pole_is_no_peak():
    assert "pole at x = 5" in find(landmarks.peak, "y(x) = 1/(x - 5)^2", {}).reason


def test_a_search_that_cannot_be_sure_says_so():
    dosed = sd.Model.parse("N' = 1 - N; N(0) = 1; jump: N = N + 1 every 1")
    with pytest.warns(sd.SymdynWarning, match="The jumps go on"):
        assert dosed.time_to("N", 9) == math.inf
    with pytest.warns(sd.SymdynWarning, match="up to x = 709"):
        assert find(landmarks.peak, "y(x) = exp(x)/(1 + exp(x))", {}).time == math.inf


def test_a_system_settles_after_its_last_jump():
    model = "N' = 0.2*N*(1 - N(t - 1)); N(0) = 0.1; jump: N = N/2 at 3, 900"
    assert "settles" in find(landmarks.crossing, model, {}, 2).reason


def _dosed_fit():
    times = np.concatenate([np.linspace(0, 4, 8), 30 + np.linspace(0.1, 4, 8)])
    exact = np.exp(-times) + 2 * np.exp(-abs(times - 30)) * (times > 30)
    data = {"t": times, "N": exact + np.random.default_rng(0).normal(0, 0.01, 16)}
    return sd.Model.parse("N' = -k*N; N(0) = 1; jump: N = N + dose at 30").fit(data)


def test_a_fitted_peak_at_a_jump():
    fit = _dosed_fit()
    peak = fit.peak("N")
    assert (peak.time.value, peak.time.stderr) == (30, 0)
    assert peak.size.stderr == approx(fit.stderr["dose"], rel=1e-3)
    assert peak.size.interval() == approx(fit.interval("dose"), rel=1e-3)
    assert fit.time_to("N", 1.5).value == 30


def test_a_fitted_time_within_a_late_pulse():
    times = 1000 + np.linspace(-1, 3, 17)
    exact = 1 + 5 * (np.exp(-np.maximum(times - 1001, 0)) - np.exp(-np.maximum(times - 1000, 0)))
    data = {"t": times, "N": exact + np.random.default_rng(0).normal(0, 0.1, 17)}
    model = sd.Model.parse("N' = 1 - N + Piecewise((a, 1000 < t < 1001), (0, True)); N(0) = 1")
    fit = model.fit(data, t0=0)
    found, formula = fit.time_to("N", 1.5), fit.derive("1000 - log(1 - 0.5/a)")
    assert found.value == approx(formula.value, abs=1e-7)
    assert found.stderr == approx(formula.stderr, rel=1e-3)
    assert found.interval() == approx(formula.interval(), abs=0.02 * formula.stderr)


def test_a_fitted_narrow_peak_before_a_higher_one():
    x = np.linspace(495, 510, 31)
    y = 1 / (1 + (x - 500) ** 2) + 2 / (1 + (x - 505) ** 2)
    data = {"x": x, "y": y + np.random.default_rng(0).normal(0, 0.01, 31)}
    fit = sd.Model.parse("y(x) = a/(1 + (x - 500)^2) + b/(1 + (x - 505)^2)").fit(data)
    time = fit.peak("y").time
    low, high = time.interval()
    ratio = fit.values["b"] / fit.values["a"]
    assert time.value == approx(_top(lambda x: _two_humps(x, ratio), 500), abs=1e-6)
    assert high - low == approx(2 * 2.045 * time.stderr, rel=0.05)


def test_events_of_fits_leave_the_warning_filters_alone():
    size, filters = _dosed_fit().peak("N").size, list(warnings.filters)
    rows = size._fit.theta * np.linspace(1.01, 1.1, 3)[:, None]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(size._target.values_at, [rows] * 8))
    assert warnings.filters == filters


@pytest.mark.parametrize(
    ("curve", "level", "time"),
    [
        ("tan(x) + x", -1, _top(lambda x: mpmath.tan(x) + x + 1, 1.9)),
        ("1/(2 - x) + tanh(x)/1000", 0.1, math.inf),
        ("Piecewise((1 + x, x < 3), (x/2 - 5, True))", 0, 3),
    ],
)
def test_a_step_reaches_a_level_but_a_pole_does_not(curve, level, time):
    assert float(sd.Model.parse(f"y(x) = {curve}").time_to("y", level, {})) == approx(time)


@pytest.mark.parametrize("curve", ["sqrt(x - m)*exp(-x)", "log(x - m) - x; real: m"])
def test_a_curve_that_starts_late_is_not_said_to_have_no_peak(curve):
    with pytest.raises(sd.SimulationError, match="Max"):
        sd.Model.parse(f"y(x) = {curve}").peak("y", {"m": 5})


def test_no_formula_is_reasoned_from_a_start_that_is_not_real():
    assert sd.Model.parse("y(x) = log(x - m)/(x - m)").peak("y").condition is None
    assert sd.Model.parse("y(x) = sqrt(Max(x - 5, 0))*exp(-x)").peak("y").time == approx(5.5)


def test_reasons_are_in_the_stated_years():
    driver = sd.Driver(times=[1990, 2010], values=[5, 9])
    driven = sd.Model.parse("N' = N*(1 - N/C); N(1990) = 1", drivers={"C": driver})
    with pytest.warns(sd.SymdynWarning, match="up to t = 2010, .* driver's measurements end"):
        assert driven.time_to("N", 70, {}) == math.inf
    bursting = sd.Model.parse("N' = N^2; N(1990) = 1; jump: N = 2*N at 1990.25")
    assert "near t = 1990.62" in bursting.peak("N", {}).reason


@pytest.mark.parametrize("unit", [1e-15, 1e-18, 1e-30])
def test_events_in_a_tiny_unit_of_time(unit):
    curve = sd.Model.parse("y(x) = tanh(x/u)*exp(-x/u)")
    assert curve.peak("y", {"u": unit}).time / unit == approx(math.asinh(2) / 2)
    decay = sd.Model.parse("A' = -A*(1 + tanh(A))/u; A(0) = 1")
    half = float(mpmath.quad(lambda a: 1 / (a * (1 + mpmath.tanh(a))), [0.5, 1]))
    assert float(decay.time_to("A", 0.5, {"u": unit})) / unit == approx(half)
