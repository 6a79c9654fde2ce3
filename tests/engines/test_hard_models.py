"""Small inputs with known answers that solvers commonly get wrong without a word."""

import math
import re
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad, solve_ivp

import symdyn as sd

pytestmark = pytest.mark.filterwarnings("error::symdyn.SymdynWarning")
parse = sd.Model.parse
LAGGED = "x' = -x(t - tau); x(0) = 1; real: x"
ROBERTSON = "A' = -a*A + b*B*C; B' = a*A - b*B*C - c*B^2; C' = c*B^2; A(0) = 1; B(0) = 0; C(0) = 0"


def close(expected, rel=1e-6):
    return pytest.approx(expected, rel=rel, abs=1e-7 if np.min(expected) <= 0 else 0)


def test_samples_before_the_first_delay_has_passed(engine):
    run = parse(LAGGED).simulate([0.5, 1, 2, 3], {"tau": 1}, engine)
    assert run["x"] == close([0.5, 0, -1 / 2, -1 / 6]) and run.engine == engine


def test_a_history_that_jumps(engine):
    run = parse(LAGGED + "; history: x = 0").simulate([1, 2, 3, 4], {"tau": 1}, engine)
    assert run["x"] == close([1, 0, -1 / 2, -1 / 6])


@pytest.mark.parametrize(("history", "expected"), [(1, -0.5), (0, 1.0)])
def test_sensitivity_to_a_delay(engine, history, expected):
    model = parse(LAGGED, history={"x": history})
    run = model.simulate([1.5], {"tau": 1}, engine, sensitivities=True)
    assert run.sensitivity("x", "tau") == close([expected])


@pytest.mark.parametrize("tau", [0, 1e-12, 1e-8])
def test_a_delay_that_vanishes(engine, tau):
    run = parse(LAGGED).simulate([2], {"tau": tau}, engine, sensitivities=True)
    assert run["x"] == close([math.exp(-2)])
    assert run.sensitivity("x", "tau") == close([-2 * math.exp(-2)], rel=1e-5)


def test_delays_equal_or_longer_than_the_data_and_a_history_in_time(engine):
    model = parse("x' = -x(t - p)/2 - x(t - q)/2; x(0) = 1; history: x = 1 + c*t; real: x")
    assert model.simulate([2, 3], {"p": 1, "q": 1, "c": 0}, engine)["x"] == close([-1 / 2, -1 / 6])
    far = model.simulate([2], {"p": 10, "q": 10, "c": 0.2}, engine)
    assert far["x"] == close([1 - quad(lambda s: 1 + 0.2 * (s - 10), 0, 2)[0]])


def test_a_brief_pulse_in_the_history(engine):
    model = parse("x' = x(t - 5); x(0) = 0; x(t < 0) = Piecewise((100, -2 < t < -1.99), (0, True))")
    assert model.simulate([4], engine=engine)["x"] == close([1])


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("Piecewise((100, 50 <= t < 50.1), (0, True))", 10),
        ("100*(Heaviside(t - 50) - Heaviside(t - 50.1))", 10),
        ("Max(0, 0.1 - Abs(t - 50))", 0.01),
        ("Piecewise((1, Mod(t, 10) < 0.01), (0, True))", 0.1),
        ("Piecewise((1, sin(t) > 0.9999), (0, True))", 32 * math.acos(0.9999)),
        ("Piecewise((1, (t - 50)^2 < 0.0001), (0, True))", 0.02),
        ("1/(1 + exp(-1000*(t - 50))) - 1/(1 + exp(-1000*(t - 50.1)))", 0.1),
        ("exp(-10000*(t - 50)^2)", math.sqrt(math.pi) / 100),
    ],
)
def test_a_short_pulse(engine, rate, total):
    assert parse(f"N' = {rate}; N(0) = 0").simulate([100], engine=engine)["N"] == close([total])


def test_a_bottleneck_below_any_absolute_tolerance(engine):
    model = parse("N' = Piecewise((-N, t < turn), (N, True)); N(0) = 1")
    run = model.simulate([40, 80], {"turn": 40}, engine)
    assert run["N"] == close([math.exp(-40), 1])
    run = model.simulate([80], {"turn": 40}, engine, rtol=1e-9, sensitivities=True)
    assert run.sensitivity("N", "turn") == close([-2], rel=1e-5)


@pytest.mark.parametrize("size", [1e-30, 1e30])
@pytest.mark.parametrize("span", [1e-9, 1e9])
def test_accuracy_does_not_depend_on_units(engine, size, span):
    model = parse("A' = -k*A; B' = k*A - 2*k*B; B(0) = 0")
    run = model.simulate([span, 20 * span], {"k": 1 / span, "A0": size}, engine)
    assert run["B"] == close(size * (np.exp([-1, -20]) - np.exp([-2, -40])))


def test_a_switch_on_the_state_is_located(engine):
    model = parse("N' = Piecewise((N, N < L), (1, True)); N(0) = 1")
    run = model.simulate([3], {"L": 2}, engine, sensitivities=True)
    assert run["N"] == close([5 - math.log(2)]) and run.sensitivity("N", "L") == close([0.5])


def test_a_switch_past_which_the_rate_is_undefined(engine):
    run = parse("N' = -sqrt(Max(N, 0)); N(0) = 1").simulate([1, 3], engine=engine)
    assert run["N"] == close([0.25, 0])


def test_a_yearly_cull(engine):
    model = parse("N' = r*N; N(0) = 1; jump: N = kept*N every 1")
    run = model.simulate([1, 3.5], {"r": 1, "kept": 0.5}, engine, sensitivities=True)
    assert run["N"] == close([math.e, math.exp(3.5) / 8])
    assert run.sensitivity("N", "kept")[1] == close(3 * 0.25 * math.exp(3.5))


def test_a_restocking_echoed_by_a_delay(engine):
    model = parse(
        "x' = 0; y' = x(t - tau); x(0) = 0; y(0) = 0", jumps=[sd.Jump({"x": "x + 2"}, at="s")]
    )
    run = model.simulate([5], {"s": 1, "tau": 1.5}, engine, sensitivities=True)
    assert run["y"] == close([5])
    assert [run.sensitivity("y", name)[0] for name in ("s", "tau")] == close([-2, -2])


@pytest.mark.parametrize(("interpolation", "area"), [("linear", 12.5), ("step", 8.0)])
def test_a_measured_driver(engine, interpolation, area):
    driver = sd.Driver([0, 1, 3, 4], [0, 2, 4, 7], interpolation)
    model = parse("N' = r*T*N; N(0) = 1", drivers={"T": driver})
    run = model.simulate([2, 4], {"r": 0.1}, engine)
    assert run["N"][1] == close(math.exp(0.1 * area))
    assert run["T"] == close([3, 7] if interpolation == "linear" else [2, 7])
    with pytest.raises(sd.SimulationError, match="'T' covers"):
        model.simulate([9], {"r": 0.1}, engine)


@pytest.mark.parametrize(
    ("model", "cause", "time"),
    [
        ("N' = N^2; N(0) = 1", "'N' blows up", 1),
        ("N' = -1 - N^2; N(0) = 1", "'N' blows up", 3 * math.pi / 4),
        ("N' = log(2 - t)^0.5; N(0) = 1", "'N' or its rate is not a number", 1),
        ("N' = -sign(N); N(0) = 1", "flips back and forth", 1),
        ("N' = N*(1 - N/K); K' = -2*N; N(0) = 1; K(0) = 1", "singular", math.log(2)),
        ("N' = N*(1 - N/K); K' = -3*N; N(0) = 1; K(0) = 1", "singular", math.log(1.5)),
    ],
)
def test_failures_name_the_time_the_state_and_the_cause(engine, model, cause, time):
    with pytest.raises(sd.SimulationError, match=cause) as raised:
        parse(model).simulate([0.5, 3], engine=engine)
    assert raised.value.time == pytest.approx(time, rel=1e-3)


def test_the_step_budget():
    with pytest.raises(sd.SimulationError, match=r"budget ran out at t = .*'x"):
        parse("x'' = -x; x(0) = 1; x'(0) = 0").simulate([1e9], engine="kernel")


@pytest.mark.parametrize("name", ["auto", "kernel", "scipy"])
def test_stiffness_needs_no_choice(name):
    def rates(t, y):
        slow, fast = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [-slow, slow - fast, fast]

    expected = solve_ivp(rates, (0, 1e5), [1, 0, 0], "Radau", rtol=1e-9, atol=1e-18).y[:, -1]
    run = parse(ROBERTSON).simulate([1e5], {"a": 0.04, "b": 1e4, "c": 3e7}, name)
    assert [run[state][0] for state in "ABC"] == close(expected)


@pytest.mark.parametrize("name", ["auto", "kernel"])
def test_a_stiff_delayed_system(name):
    model = parse("x' = -y; y' = 1e8*(x(t - 1) - y); x(0) = 1; y(0) = 1; real: x, y")
    assert model.simulate([2, 3], engine=name)["x"] == close([-1 / 2, -1 / 6])


def test_a_population_that_turns_negative_is_reported(engine):
    with pytest.warns(sd.SymdynWarning, match="'N' is negative by t = 2"):
        parse("N' = -1; N(0) = 1.5").simulate([1, 2, 3], engine=engine)


@pytest.mark.parametrize(
    ("model", "params", "end"),
    [
        (
            "x' = 10*(y - x); y' = x*(28 - z) - y; z' = x*y - 8*z/3; real: x, y",
            {"x0": 1, "y0": 1, "z0": 1},
            60,
        ),
        ("x(t + 1) = 4*x*(1 - x)", {"x0": 0.3}, 100),
    ],
)
def test_chaos_is_not_passed_off_as_accurate(model, params, end):
    with pytest.warns(sd.SymdynWarning, match="not sure to 1e-6"):
        parse(model).simulate(range(end), params, "kernel" if "'" in model else "auto")


def test_a_steep_curve_in_calendar_years_does_not_overflow():
    t = sp.Symbol("t")
    model = sd.Model(sp.Eq(sp.Function("y")(t), 1 / (1 + sp.exp(-0.5 * (t - 1985)))))
    assert model.simulate([1985, 1987])["y"] == close([0.5, 1 / (1 + math.exp(-1))])


def test_decay_ends_at_zero_and_not_below(engine):
    assert 0 <= parse("N' = -N; N(0) = 1").simulate([800], engine=engine, rtol=1e-5)["N"][0] < 1e-90


def test_constant_expressions(engine):
    assert parse("N' = 0; N(0) = 4").simulate([2, 0, 1], engine=engine)["N"].tolist() == [4, 4, 4]
    assert parse("y(x) = 4").simulate([2, 0, 1])["y"].tolist() == [4, 4, 4]


def test_awkward_names(engine):
    model = parse("I' = -lambda*gamma*double*I(t - τ); I(0) = N_{0}")
    params = {"lambda": 0.5, "gamma": 0.5, "double": 2, "τ": 1, "N_{0}": 2}
    run = model.simulate([1], params, engine, sensitivities=True)
    assert run["I"] == close([1]) and run.sensitivity("I", "N_{0}") == close([0.5])


def test_a_power_of_a_state_that_starts_at_zero(engine):
    model = parse("x' = 1; y' = x^h; x(0) = 0; y(0) = 0")
    run = model.simulate([1], {"h": 2}, engine, sensitivities=True)
    assert run.sensitivity("y", "h") == close([-1 / 9])


@pytest.mark.parametrize("name", ["auto", "scipy"])
def test_delays_that_vary(name):
    pantograph = parse("x' = a*x(t/2); x(0) = 1").simulate([1], {"a": 1}, name, sensitivities=True)
    terms = [2 ** (-n * (n - 1) / 2) / math.factorial(n) for n in range(12)]
    assert pantograph["x"] == close([sum(terms)])
    assert pantograph.sensitivity("x", "a") == close([np.dot(range(12), terms)], rel=1e-5)
    by_state = parse("x' = x(t - x - 1); x(0) = 1; history: x = -t").simulate([0.5], engine=name)
    assert by_state["x"] == close([0.5 + math.exp(0.5)])  # x' = x + 1 - t while the history is read


def test_what_an_engine_cannot_do_is_refused_by_name():
    with pytest.raises(sd.ModelError, match="'kernel' does not support a delay that varies"):
        parse("x' = x(t/2); x(0) = 1").simulate([1], engine="kernel")
    with pytest.raises(sd.SimulationError, match="delay is negative"):
        parse("x' = -x(t - p + q); x(0) = 1").simulate([1], {"p": 1, "q": 2}, "kernel")
    with pytest.raises(sd.ModelError, match="Did you mean 'kernel'"):
        parse("x' = x; x(0) = 1").simulate([1], engine="kernal")
    with pytest.raises(sd.SimulationError, match="whole steps"):
        parse("x(t + 1) = x; x(0) = 1").simulate([0.5])


def test_a_function_that_the_kernel_lacks_goes_to_scipy():
    run = parse("x' = gamma(g); x(0) = 0").simulate([1], {"g": 4}, sensitivities=True)
    assert run.engine == "scipy" and run["x"] == close([6])


@pytest.mark.parametrize(
    ("condition", "end", "time_true"),
    [
        ("rain > 0", 7, 2),
        ("rain <= 0", 7, 5),
        ("rain >= 2", 7, 2),
        ("floor(rain) == 3", 7, 1),
        ("rain(floor(t)) > 2.5", 7, 1),
        ("floor(t) == 2", 5, 1),
        ("floor(t) >= 2", 5, 3),
        ("Mod(floor(t), 7) == 0", 70, 10),
        ("Mod(floor(t), 49) == 0", 50, 2),
        ("Mod(t, 0.1) < 0.05", 10, 5),
        ("Max(0, sin(pi*t)) > 0", 10, 5),
        ("food > 0", 5, 2),
    ],
)
def test_a_switch_that_rests_on_its_threshold(engine, condition, end, time_true):
    rain = {"rain": sd.Driver(range(8), [0, 0, 3, 0, 0, 0, 2, 0], interpolation="step")}
    text = f"N' = Piecewise((1, {condition}), (0, True)); N(0) = 0"
    food = "; food' = 0; food(0) = 1; jump: food = 0 at 2" * ("food" in condition)
    model = parse(text + food, drivers=rain if "rain" in condition else None)
    assert model.simulate([end], {}, engine)["N"] == close([time_true])


def test_new_cases_from_a_state_that_is_reset(engine):
    model = parse("N' = N; N(0) = 1; new' = N; new(0) = 0; jump: new = 0 every 1")
    assert model.simulate([1, 2, 3], {}, engine)["new"] == close(np.diff(np.exp([0, 1, 2, 3])))


def test_a_state_that_another_lets_go_from_zero(engine):
    model = parse("x' = Max(0, y - 0.85); y' = 1 - y; x(0) = 0; y(0) = 0.7")
    since = 3 - math.log(2)
    assert model.simulate([3], {}, engine)["x"] == close([0.15 * (since + math.expm1(-since))])


@pytest.mark.parametrize("name", ["auto", "scipy"])
@pytest.mark.parametrize(
    ("text", "times", "expected"),
    [
        ("x' = x(t - Piecewise((5, t < 2), (1, True))); x(0) = 1", [2, 3], [3, 5.5]),
        ("x' = x(floor(t))/2; x(0) = 1", [1, 2, 3], [1.5, 2.25, 3.375]),
        ("x' = x(Max(t - 1, 0)); x(0) = 1; history: x = 0", [1, 2], [2, 3.5]),
        (
            "x' = y(t - 7 - t/100); y' = 0; x(0) = 1; y(0) = 0; jump: y = 1 - y at 10, 10.1",
            [80],
            [1 + 0.1 / 0.99],
        ),
    ],
)
def test_breaks_in_and_through_a_varying_delay(name, text, times, expected):
    assert parse(text).simulate(times, {}, name)["x"] == close(expected)


@pytest.mark.parametrize("size", [1e-9, 1, 1e9])
def test_a_difference_from_zero_in_any_units(size):
    model = parse("x' = x(t - 5 - t/10) - h*x^2")
    run = model.simulate([1], {"h": 0, "x0": size}, "scipy", sensitivities=True)
    assert run.sensitivity("x", "h") / size**2 == close([-7 / 3], rel=1e-4)


def test_a_smooth_pulse_in_a_state_that_tells_the_time(engine):
    model = parse("age' = 2; age(0) = 1; x' = exp(-100*(age - 50)^2); x(0) = 1")
    assert model.simulate([100], {}, engine)["x"] == close([1 + math.sqrt(math.pi) / 20])


@pytest.mark.parametrize("text", ["x' = (t - 40)*x", "x(t + 1) = x*exp(t - 40)"])
def test_a_bottleneck_below_the_smallest_float(text):
    with pytest.warns(sd.SymdynWarning):
        parse(text).simulate([81], {"x0": 1})


def test_a_curve_keeps_its_digits():
    rise = parse("x(s) = (1 - exp(-k*s))/k; y(s) = (sqrt(1 + k*s) - 1)/k")
    for k in (1e-12, 1e-17, 0):
        run = rise.simulate([1, 2], {"k": k})
        assert run["x"] == close([1, 2]) and run["y"] == close([0.5, 1])
    assert parse("x(s) = K*exp(s)/(1 + exp(s))").simulate([800], {"K": 3})["x"] == close([3])


def warned_from(caught):
    return float(re.match(r"From t = (\S+) on", str(caught[0].message))[1])


def test_later_growth_excuses_no_early_error(engine):
    with pytest.warns(sd.SymdynWarning, match="From t = 40 on"):
        run = parse("N' = 0.5*N - 1.5").simulate([20, 40, 60, 200], {"N0": 3 + 2**-30}, engine)
    assert run["N"][0] == close(3 + 2**-30 * math.exp(10))


@pytest.mark.parametrize("offset", [-(2.0**-33), 2.0**-40, -(2.0**-47), 2.0**-51])
@pytest.mark.parametrize("times", [[60], range(5, 90, 5)])
def test_beside_an_unstable_state_values_are_right_until_the_warning(engine, offset, times):
    times = np.array(times)
    with pytest.warns(sd.SymdynWarning, match="not sure") as caught:
        run = parse("x' = x/2 + 1; real: x").simulate(times, {"x0": offset - 2}, engine)
    sure = times < warned_from(caught)
    assert run["x"][sure] == pytest.approx(offset * np.exp(times[sure] / 2) - 2, rel=2e-6)
    assert warned_from(caught) > 20


@pytest.mark.parametrize("name", ["kernel", "scipy"])
def test_a_rest_that_turns_unstable(name):
    with pytest.warns(sd.SymdynWarning, match="not sure"):  # it is 4 again by 80
        parse("x' = (t - 40)*(x - 3); x(0) = 4").simulate([20, 60, 80], engine=name)


@pytest.mark.parametrize(
    ("text", "end"),
    [
        ("N' = 0.5*N - 1.5; N(0) = 3", 3),
        ("N' = 1.5 - 0.5*N; N(0) = 3.000000001", 3),
        ("N' = N*(1 - N); P' = P*(N - 0.5); N(0) = 0.1; P(0) = 0", 1),
        ("N' = 1 + 0.5*N*(1 - N/100); N(0) = 0", 50 + math.sqrt(2700)),
        ("N' = A + N*(1 - N); A' = 2 - A; N(0) = 0; A(0) = 0", 2),
    ],
)
def test_a_sound_rest_and_a_rise_from_zero_give_no_warning(engine, text, end):
    assert parse(text).simulate([1, 100, 200], engine=engine)["N"][-1] == close(end)


TOUCHING = "v' = -v(exp(1 - v) - c)*v^2*exp(1 - v); v(0) = 10; history: v = 1/(t + 0.1)"


@pytest.mark.parametrize("name", ["auto", "scipy"])
def test_a_delay_that_touches_zero(name):
    times = np.array([0.5, 0.9, 2, 4.9])
    assert parse(TOUCHING).simulate(times, {"c": 0.1}, name)["v"] == close(1 / (times + 0.1))
    model = parse("x' = -x(t - (x - 0.5)^2)*exp(-(x - 0.5)^2); x(0) = 1; history: x = exp(-t)")
    assert model.simulate(times, engine=name, rtol=1e-7)["x"] == close(np.exp(-times), rel=1e-5)
    with pytest.raises(sd.SimulationError, match="delay is negative") as raised:
        parse(TOUCHING).simulate(times, {"c": 0.1001}, name, rtol=1e-7)
    assert raised.value.time == pytest.approx(0.85, abs=0.05)


def test_sensitivities_where_a_delay_touches_zero():
    """Whatever the delay, x = exp(-t); one side of c = 1 makes it negative."""
    delay = "(t^2 - 2*c*t + 1)"
    model = parse(f"x' = -x(t - {delay})*exp(-{delay}); history: x = x0*exp(-t)")
    run = model.simulate([2], {"c": 1, "x0": 1}, "scipy", rtol=1e-8, sensitivities=True)
    slopes = [run.sensitivity("x", name)[0] for name in ("c", "x0")]
    assert slopes == pytest.approx([0, math.exp(-2)], abs=1e-4)


def test_messages_count_time_from_a_stated_start():
    with pytest.raises(sd.SimulationError, match=r"near t = 1990\.5") as raised:
        parse("N' = N^2; N(1990) = 2").simulate([1993])
    assert raised.value.time == pytest.approx(1990.5)
    with pytest.warns(sd.SymdynWarning, match="negative by t = 1992"):
        parse("N' = -1; N(1990) = 1.5").simulate([1991, 1992])


def test_threads_leave_the_warning_filters_alone():
    model, before = parse("N' = N^2; N(0) = 1"), list(warnings.filters)

    def blow_up(end):
        with pytest.raises(sd.SimulationError):
            model.simulate([end], engine="scipy", rtol=1e-4)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(blow_up, range(2, 8)))
    assert warnings.filters == before


@pytest.mark.parametrize("first, second, end", [(300, 500, 801), (700, 1100, 1e4)])
def test_a_stiff_state_rises_from_zero_after_long_delays(first, second, end):
    text = f"N' = 50*(B(t - {second}) - N); B' = 100*(A(t - {first}) - B); A' = -100*A"
    model = sd.Model.parse(f"{text}; history: A = 0; A(0) = 1; B(0) = 0; N(0) = 0")
    run = model.simulate([first + second + 0.02, end], engine="kernel", rtol=1e-12)
    assert run["N"][0] == pytest.approx(2 * np.exp(-1) - 4 * np.exp(-2), rel=1e-8)
