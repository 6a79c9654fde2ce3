"""Jumps that happen when a condition becomes true."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import symdyn as sd

parse = sd.Model.parse
BALL = "h'' = -g; h(0) = top; h'(0) = 0; real: h; jump: h' = -c*h' when h < 0"
NEURON = "V' = a - V; V(0) = 0; jump: V = low when V > high"
HARVEST = "N' = r*N*(1 - N/100); C' = 0; C(0) = 0; jump: N = q*N, C = C + (1 - q)*N when N > H"


@pytest.fixture(params=["scipy", "kernel"])
def solver(request):
    """Those that need no C compiler, which takes a second for each model."""
    return request.param


def ball(time, g, c, top):
    first = np.sqrt(2 * top / g)
    time, speed = time + first, g * first
    while time > 2 * speed / g:
        time, speed = time - 2 * speed / g, c * speed
    return speed * time - g * time**2 / 2


def test_a_ball_bounces(engine):
    values, times = {"g": 9.81, "c": 0.8, "top": 2.0}, np.linspace(0, 5.7, 40)
    run = parse(BALL).simulate(times, values, engine, sensitivities=True)
    assert run["h"] == pytest.approx([ball(t, **values) for t in times], abs=1e-7)
    for name, x in values.items():
        up, down = ([ball(t, **values | {name: x + d}) for t in times] for d in (1e-7, -1e-7))
        assert run.sensitivity("h", name) == pytest.approx(np.subtract(up, down) / 2e-7, abs=1e-5)


def test_integrate_and_fire(solver):
    times = np.linspace(0, 30, 47)
    run = parse(NEURON).simulate(times, {"a": 2, "low": 0, "high": 1}, solver)
    assert run["V"] == pytest.approx(2 - 2 * np.exp(-(times % np.log(2))), abs=1e-6)


def test_threshold_harvesting_agrees_with_scipy(solver):
    def full(t, y):
        return y[0] - 80

    full.terminal, start, size, catch = True, 0.0, 10.0, 0.0
    while True:
        part = solve_ivp(
            lambda t, y: 0.7 * y * (1 - y / 100), (start, 20), [size], events=full, rtol=1e-11
        )
        if not part.status:
            break
        start, size, catch = part.t[-1], 0.4 * 80, catch + 0.6 * 80
    run = parse(HARVEST).simulate([20], {"r": 0.7, "q": 0.4, "H": 80, "N0": 10}, solver)
    assert [*run["N"], *run["C"]] == pytest.approx([part.y[0, -1], catch], rel=1e-6)


DECAY = "N' = -N; jump: N = 0 when N < 1; N(0) = "
COUNT = "x' = 1; x(0) = 0; N' = 0; N(0) = 0; jump: N = N + 1 when "
STEPS = {"A": [0, 1, 1, 0], "B": [1, 0, 1, 1]}


@pytest.mark.parametrize(
    ("text", "times", "expected"),
    [
        (DECAY + "10", [2.3, 2.31, 9], [10 * np.exp(-2.3), 0, 0]),
        (DECAY + "0.5", [0, 1], [0.5, 0.5 / np.e]),
        ("N' = 1; N(0) = 0; jump: N = 0 when N >= 1", [0.5, 1, 2, 2.5, 3], [0.5, 0, 0, 0.5, 0]),
        (COUNT + "t > 2", [1, 2, 3], [0, 1, 1]),
        (COUNT + "t >= 2", [1, 2], [0, 1]),
        (COUNT + "t >= 0", [1], [0]),
        (COUNT + "cos(x) > 0.999999", [1, 7, 32], [0, 1, 5]),
        (COUNT + "1 < x < 2 or x > 4", [1.5, 3, 5], [1, 1, 2]),
        (COUNT + "floor(x) == 2", [1.5, 5], [0, 1]),
        (COUNT + "x > 1; jump: N = 10*N when N > 0.5", [2], [10]),
        (COUNT + "x > 1; jump: x = 0 when x > 1; jump: N = 2*N when x > 1", [2.5], [6]),
        (COUNT + "x > 5; jump: x = 9 at 2", [2, 2.1], [0, 1]),
        (COUNT + "x > 5; jump: x = 9 at 2", [2], [0]),
        (COUNT + "5 < x < 6; jump: x = 9 at 2", [3], [0]),
        (COUNT + "t > 2; jump: N = 7*N at 2", [2, 3], [1, 7]),
        (COUNT + "A > 0.5 and B > 0.5", [1.5, 2, 3.5], [0, 1, 1]),
        (COUNT + "A > 0.5 or B > 0.5", [4], [0]),
        (COUNT + "Integral(x, (t, 0, t)) > 2", [1.99, 2.01], [0, 1]),
        (COUNT + "y' < 0; y' = y*(1 - x); y(0) = 1", [0.99, 1.01], [0, 1]),
        ("N' = 1; N(1990) = 1; jump: N = 0 when t + N > 1993 + N(1990)", [1992], [0.5]),
    ],
)
def test_when_it_fires(solver, text, times, expected):
    drivers = {x: sd.Driver(range(4), STEPS[x], "step") for x in STEPS if f"{x} >" in text}
    run = parse(text, drivers=drivers).simulate(times, engine=solver)
    assert run["N"] == pytest.approx(expected, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "time"),
    [
        *(
            (
                f"N'' = -2; N(0) = {z + 1}; N'(0) = 0; jump: N' = -{c}*N' when N < {z}",
                (1 + c) / (1 - c),
            )
            for c, z in [(0.8, 0), (0.01, 0), (0.5, 100), (0.9, 1)]
        ),
        ("N' = -1; N(0) = 3; jump: N = 1 when N < 1", 2),
        ("N' = 1; N(0) = 0; jump: N = -5 when N > 1; jump: N = 5 when N < -1", 1),
    ],
)
def test_endless_refiring_is_named(solver, text, time):
    with pytest.raises(sd.SimulationError, match=r"The jump of 'N'+ when N.*without end") as error:
        parse(text).simulate([30], engine=solver)
    assert error.value.time == pytest.approx(time, rel=1e-3)


DELAYED = "N' = r*N(t - tau); N(0) = 1; jump: N = q*N when N > H"


def test_a_jump_echoes_through_a_delay(engine):
    run = parse(DELAYED).simulate([0.75, 1.75], {"r": 1, "tau": 1, "q": 0.1, "H": 1.5}, engine)
    assert run["N"] == pytest.approx([0.4, 0.65 + 0.625 + 0.15 / 4 + 1 / 32], rel=1e-6)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (HARVEST, {"r": 1.7, "q": 0.4, "H": 80, "N0": 10}),
        (DELAYED, {"r": 0.9, "tau": 0.7, "q": 0.3, "H": 2.1}),
        (
            "N' = r*N; N(0) = 1; jump: N = q*N when N(t - u) > H",
            {"r": 1, "u": 0.4, "q": 0.2, "H": 2},
        ),
        ("N' = T*N/9; N(0) = 1; jump: N = q*N + t when t > u", {"q": 0.5, "u": 2}),
        ("N' = r*N; N(0) = 1; jump: N = q*N when T > u*N", {"r": 0.1, "q": 0.5, "u": 2.2}),
        (
            "N' = Piecewise((a, N > H/2), (1, True)); N(0) = 0; jump: N = N/3 when N > H\n"
            "jump: N = N + b every u",
            {"a": 2.1, "H": 1.9, "b": 0.9, "u": 1.3},
        ),
    ],
)
def test_sensitivities_pass_a_taylor_test(solver, text, values):
    drivers = (
        {"T": sd.Driver(range(7), [1, 3, 2, 5, 1, 4, 2])} if "T*" in text or "T >" in text else {}
    )
    model, times = parse(text, drivers=drivers), [1.1, 3.3, 5.9]
    run = model.simulate(times, values, solver, rtol=1e-11, sensitivities=True)
    way = {
        name: x * np.cos(3 * place) * (1 + place) for place, (name, x) in enumerate(values.items())
    }
    slope = sum(run.sensitivity("N", name) * x for name, x in way.items())
    left = []
    for h in (1e-3, 1e-4):
        moved = {name: x + h * way[name] for name, x in values.items()}
        there = model.simulate(times, moved, solver, rtol=1e-11)["N"]
        left.append(np.abs(there - run["N"] - h * slope).max())
    assert left[1] < left[0] / 60 + 1e-9


@pytest.mark.parametrize(
    "text",
    [
        BALL,
        HARVEST,
        COUNT + "not (1 < x < 2) and (N == 0 or t > k)",
        "for i in 0..1: x[i]' = -x[i]; jump: x[i] = 0 when x[i] < least",
    ],
)
def test_it_prints_as_it_parses(text):
    model = parse(text)
    assert parse(str(model)) == model
    assert "when" in model.latex()


def test_sympy_and_text_declare_the_same():
    t, N = sp.Symbol("t"), sp.Function("N")
    for when in (N(t) < 1, "N < 1"):
        model = sd.Model(sp.Eq(N(t).diff(t), -N(t)), {N: 10}, jumps=[sd.Jump({N: 0}, when=when)])
        assert model == parse(DECAY + "10")


def test_new_models_keep_the_condition():
    base, fires = parse("V' = a - V; V(0) = 0"), parse(NEURON)
    assert base.extend("jump: V = low when V > high") == fires
    for model, name in [
        (fires.subs({"high": 1}), "V"),
        (fires.extend("high = a/2"), "V"),
        (fires.subs({"high": 1, "V": "3*x(t)"}), "3*x"),
    ]:
        assert model.simulate([1], {"a": 2, "low": 0})[name] == pytest.approx([2 - 4 / np.e])
    assert "jump" not in str(parse(COUNT + "k > 1 and x > 1").subs({"k": 0}))


@pytest.mark.parametrize(
    ("declare", "words"),
    [
        (lambda: parse(COUNT + "x == 1"), "only for an instant"),
        (lambda: parse(COUNT + "X > 1").simulate([1], {"X": 2}), "does not change with time"),
        (lambda: parse(COUNT + "x"), "where a condition"),
        (lambda: parse(COUNT + "k < 0"), "always False"),
        (lambda: parse("N(t + 1) = N/2; jump: N = 0 when N < 1"), "A map takes no jumps"),
        (lambda: sd.Jump({"N": 0}, at=1, when="N < 1"), "not both"),
        (lambda: sd.Jump({"N": 0}, when=3), "takes a condition"),
    ],
)
def test_what_cannot_fire_is_refused(declare, words):
    with pytest.raises(sd.ModelError, match=words):
        declare()


def test_derivations_do_not_pass_over_it():
    model = parse(NEURON)
    with pytest.raises(sd.NoClosedForm, match="jump"):
        model.solve()
    with pytest.warns(sd.SymdynWarning, match="jumps are left out"):
        model.equilibria()


def test_a_jump_to_no_number_at_the_last_time_fails(solver):
    with pytest.raises(sd.SimulationError, match="not a number"):
        parse("N' = 1; N(0) = 0; jump: N = log(0.5 - N) when t >= 1").simulate([1], engine=solver)


def test_stiffness_and_many_firings():
    stiff = parse("V' = 2 - W; W' = 1e9*(V - W); V(0) = 0; W(0) = 0; jump: V = 0, W = 0 when V > 1")
    for model, time in [(stiff, 10), (parse(NEURON).subs({"a": 2, "low": 0, "high": 1}), 1e3)]:
        expected = 2 - 2 * np.exp(-(time % np.log(2)))
        assert model.simulate([time])["V"] == pytest.approx([expected], abs=1e-6)
