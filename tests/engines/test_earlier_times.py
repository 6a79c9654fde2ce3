"""Windows and earlier states in definitions, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import symdyn as sd

DECAY = sd.Model.parse("x' = -k*x; lost = Integral(k*x, (t - w, t)); late = x(t - tau)")
VALUES = {"k": 0.5, "x0": 3.0, "w": 2.0, "tau": 1.5}
FLU = sd.Model.parse("S' = -b*S*I; I' = b*S*I - g*I; cases = Integral(b*S*I, (t - 7, t))")
OUTBREAK = {"b": 5e-4, "g": 0.2, "S0": 995, "I0": 5}


def lost(t, k, x0, w, tau):
    return x0 * (np.exp(-k * np.maximum(t - w, 0)) - np.exp(-k * t) + k * np.maximum(w - t, 0))


def late(t, k, x0, w, tau):
    return x0 * np.exp(-k * np.maximum(t - tau, 0))


@pytest.fixture(scope="module")
def incidence():
    def rates(t, logs):
        return [-5e-4 * np.exp(logs[1]), 5e-4 * np.exp(logs[0]) - 0.2]

    logs = solve_ivp(
        rates, (0, 500), np.log([995, 5]), "DOP853", dense_output=True, rtol=1e-12, atol=1e-12
    ).sol
    return lambda t: 5e-4 * np.exp(logs(max(t, 0)).sum())


def weekly(incidence, t):
    return quad(incidence, t - 7, t, epsabs=0, epsrel=1e-10)[0]


@pytest.mark.parametrize("engine", ["kernel", "exact"])
def test_values_and_sensitivities_keep_their_relative_accuracy(engine):
    times = np.array([100, 0, 1, 3, 9, 30.0])
    run = DECAY.simulate(times, VALUES, engine, sensitivities=True)
    assert DECAY.kind == "ode"
    for truth in (lost, late):
        assert run[truth.__name__] == pytest.approx(truth(times, **VALUES), rel=1e-6, abs=0)
        for name, value in VALUES.items():
            high, low = (truth(times, **VALUES | {name: value + h}) for h in (1e-6, -1e-6))
            found = run.sensitivity(truth.__name__, name)
            assert found == pytest.approx((high - low) / 2e-6, rel=1e-5, abs=1e-30)


def test_the_tail_of_an_epidemic(incidence):
    times = [0, 7, 21, 70, 210, 490]
    expected = [weekly(incidence, t) for t in times]
    assert expected[-1] < 1e-25
    run = FLU.simulate(times, OUTBREAK)
    assert run["cases"] == pytest.approx(expected, rel=1e-6, abs=0)
    assert run["0.3*cases(t - 7)"][1:3] == pytest.approx(
        [0.3 * weekly(incidence, t) for t in (0, 14)], rel=1e-6
    )
    assert list(run.to_frame()) == ["t", "S", "I", "cases"]


def test_a_jump_inside_a_late_window():
    model = DECAY.extend("jump: x = 5*x at 59.3")
    inside = 3 * (np.exp(-29) + 4 * np.exp(-29.65) - 5 * np.exp(-30))
    found = model.simulate([59.3, 60], VALUES)["lost"]
    assert found == pytest.approx([lost(59.3, **VALUES), inside], rel=1e-6, abs=0)


def test_a_history_and_a_stated_start():
    model = sd.Model.parse(
        "x' = x/2; x(1990) = 1; total = Integral(x, (t - 3, t - 1))",
        history={"x": "exp((t - 1990)/2)"},
    )
    years = np.array([0, 2, 5.0])
    expected = 2 * (np.exp((years - 1) / 2) - np.exp((years - 3) / 2))
    assert model.simulate(1990 + years)["total"] == pytest.approx(expected, rel=1e-6)


def test_a_window_of_a_driver_needs_to_lie_after_the_start():
    drivers = {"u": sd.Driver([0, 10], [0, 10])}
    model = sd.Model.parse(
        "x' = 0; x(0) = 2; y = Integral(u(s)*x(s), (s, t - 2, t))", drivers=drivers
    )
    assert model.simulate([2, 5])["y"] == pytest.approx([4, 16], rel=1e-6)
    with pytest.raises(sd.SimulationError, match="wholly after the start"):
        model.simulate([1, 5])["y"]


def test_the_peak_and_a_level_far_down_the_tail(incidence):
    top = brentq(lambda t: incidence(t) - incidence(t - 7), 10, 30)
    peak = FLU.peak("cases", OUTBREAK)
    assert (peak.time, peak.value) == pytest.approx((top, weekly(incidence, top)), rel=1e-7)
    end = brentq(lambda t: np.log(weekly(incidence, t) / 1e-12), 50, 450)
    assert float(FLU.time_to("cases", 1e-12, OUTBREAK)) == pytest.approx(end, rel=1e-6)
    assert float(DECAY.time_to("late", 1, VALUES)) == pytest.approx(1.5 + 2 * np.log(3))


def test_no_formula_takes_an_earlier_state_for_a_constant():
    assert "window" in DECAY.peak("lost").reason
    with pytest.raises(sd.NoClosedForm, match="earlier state"):
        DECAY.time_to("late", 1)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x' = -Integral(x, (t/2, t))", "width changes"),
        ("x' = -Integral(exp(-u)*x(t - u), (u, 0, 1))", "by age"),
        ("x' = -Integral(x, (t - 1, t + 1))", "must end at the present"),
        ("x(t + 1) = Integral(x, (t - 2, t))", "In a map"),
    ],
)
def test_other_windows_are_refused(text, words):
    with pytest.raises(sd.ModelError, match=words):
        sd.Model.parse(text)


def test_a_closed_form_gives_numbers_for_them():
    times = np.array([60, 1, 3.0])
    found = DECAY.solve()(times, VALUES)
    for truth in (lost, late):
        assert found[truth.__name__] == pytest.approx(truth(times, **VALUES), rel=1e-7, abs=0)
