import numpy as np
import pytest
import sympy as sp

import symdyn as sd

a, b, r, K, tau = sp.symbols("a b r K tau", positive=True)
PREDATION = "x' = x*(1 - x - y); y' = y*(b*x(t - tau) - 1)"


def test_hutchinson():
    model = sd.models.get("hutchinson")
    onset = model.critical_delay()
    assert (onset.value, onset.period, onset.point["N"]) == (sp.pi / (2 * r), 4 * onset.value, K)
    assert float(model.critical_delay({"r": 0.5, "tau": 9}).value) == pytest.approx(np.pi)


def test_one_equation_has_a_closed_form_with_its_condition():
    onset = sd.Model.parse("x' = -a*x - b*x(t - tau)").critical_delay()
    assert onset.value == sp.acos(-a / b) / sp.sqrt(b**2 - a**2)
    assert onset.condition == (a < b)


@pytest.mark.parametrize(
    ("text", "params", "value", "period"),
    [
        ("x' = -x(t - 1)", None, np.pi / 2, 2 * np.pi),
        ("N' = N*(N - 1)*(1 - N(t - tau)/5)", None, np.pi / 8, np.pi / 2),
        ("x' = -x(t - 2*tau)", None, np.pi / 4, 2 * np.pi),
        ("x' = x*(1 - y); y' = y*(x(t - tau) - 1)", None, 0, 2 * np.pi),
        ("x' = -2*x - x(t - tau)", None, np.inf, np.inf),
        (sd.models.describe("mackey_glass").text, {"beta": 0.2, "gamma": 0.1, "n": 10}, None, None),
    ],
)
def test_values(text, params, value, period):
    if value is None:  # the slopes at the equilibrium are -0.1 and -0.4
        value, period = np.arccos(-0.25) / np.sqrt(0.15), 2 * np.pi / np.sqrt(0.15)
    onset = sd.Model.parse(text).critical_delay(params)
    assert (float(onset.value), float(onset.period)) == pytest.approx((value, period))


def test_a_system_against_its_characteristic_equation_solved_by_hand():
    # At b = 2 it is L^2 + L/2 + exp(-L tau)/2 = 0.
    frequency = np.sqrt((np.sqrt(1 / 16 + 1) - 1 / 4) / 2)
    onset = sd.Model.parse(PREDATION).critical_delay({"b": 2})
    assert float(onset.period) == pytest.approx(2 * np.pi / frequency)
    assert float(onset.value) == pytest.approx(np.arcsin(frequency) / frequency)


@pytest.mark.parametrize(
    ("text", "params"),
    [
        ("x' = x*(1 - x(t - tau) - y/2); y' = y*(1 - y(t - tau) - x/3)", {}),
        ("x' = x*(1 - x(t - s)/4 - x(t - tau))", {"s": 0.5}),
        ("x' = 2/(1 + x(t - tau)^4) - x/2", {}),
    ],
)
def test_simulated_oscillations_shrink_below_it_and_grow_above(text, params):
    model = sd.Model.parse(text)
    onset = model.critical_delay(params)
    start = {f"{name}0": 1.002 * float(value) for name, value in onset.point.items()}
    for factor in (0.95, 1.05):
        times = np.linspace(0, 12 * float(onset.period), 600)
        run = model.simulate(times, {**params, **start, "tau": factor * float(onset.value)})
        assert (np.ptp(run["x"][-100:]) > np.ptp(run["x"][200:300])) == (factor > 1)


def test_an_equilibrium_that_moves_with_the_delay():
    model = sd.Model.parse("N' = 40*exp(-tau/10)*N(t - tau)*exp(-N(t - tau)) - N")
    with pytest.warns(sd.SymdynWarning, match="may miss"):
        onset = model.critical_delay()
    delay, root = float(onset.value), 2j * np.pi / float(onset.period)
    size = np.log(40) - delay / 10
    assert root + 1 - (1 - size) * np.exp(-root * delay) == pytest.approx(0, abs=1e-9)
    assert model.equilibria({"tau": 0.99 * delay})[-1].stability == "stable"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("one", "other"), [("1", "2"), ("3", "1"), ("1/2", "1/3"), ("4", "6")])
def test_multiples_of_one_delay_need_no_scan(one, other):
    model = sd.Model.parse(f"x' = -x(t - {one}*tau)/2 - x(t - {other}*tau)/2")
    p, q = float(sp.S(one)), float(sp.S(other))
    value = np.pi / (p + q) / np.cos(np.pi / 2 * (p - q) / (p + q))
    assert float(model.critical_delay().value) == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize("delay", ["1/k", "(3 - k)"])
def test_a_parameter_that_shortens_the_delay_does_not_stand_for_it(delay):
    onset = sd.Model.parse(f"N' = N*(1 - N(t - {delay}))").critical_delay()
    assert (onset.delay.name, onset.value) == ("tau", sp.pi / 2)


@pytest.mark.parametrize(
    ("text", "error", "message"),
    [
        ("x' = -x", sd.ModelError, "with a delay"),
        (sd.models.describe("watt_delayed").text, sd.ModelError, "no stability to lose"),
        ("x' = -x(t - a) - x(t - b)", sd.ModelError, "all but the one"),
        (PREDATION, sd.NoClosedForm, "Give values for b"),
        ("x' = -sign(x(t - tau)); real: x", sd.NoClosedForm, "on a switch"),
    ],
)
def test_questions_with_no_answer(text, error, message):
    with pytest.raises(error, match=message):
        sd.Model.parse(text).critical_delay()


def test_an_equilibrium_that_needs_lamberts_function():
    onset = sd.Model.parse("x' = b*exp(-r*x(t - tau)) - a*x").critical_delay()
    size, delay, period = (
        float(x.subs({a: 0.4, b: 2, r: 2})) for x in (onset.point["x"], onset.value, onset.period)
    )
    root = 2j * np.pi / period
    assert 2 * np.exp(-2 * size) == pytest.approx(0.4 * size)
    assert root + 0.4 + 4 * np.exp(-2 * size - root * delay) == pytest.approx(0, abs=1e-12)
    assert delay < period / 2
