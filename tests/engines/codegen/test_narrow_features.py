"""Smooth pulses far narrower than the steps that the rest of a model allows."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erf

import symdyn as sd
from symdyn.engines.choose import prepare
from symdyn.engines.contract import ROUGH

pytestmark = pytest.mark.filterwarnings("error::symdyn.SymdynWarning")
parse = sd.Model.parse
COOLING = "T' = -0.01*T; T(0) = 100; y(0) = 1; y' = "
GAUSSIAN = COOLING + "exp(-((T - 50)/w)^2)"


def area(shape, course, centre, end):
    """By quadrature, in pieces that shrink towards the centre."""
    rate = eval(f"lambda U: {shape}".replace("^", "**"), {**vars(np), "Max": max})
    offsets = np.geomspace(1e-5, end, 40)
    edges = np.unique(np.clip([*(centre - offsets), *(centre + offsets)], 0, end))
    with np.errstate(all="ignore"):
        pieces = pairwise(edges)
        return sum(quad(lambda t: rate(np.float64(course(t))), *piece)[0] for piece in pieces)


@pytest.mark.parametrize(("width", "expected"), [(0.3, 2.0634915), (0.03, 1.1063473)])
@pytest.mark.parametrize("times", [[300], [10, 69, 70, 300]])
def test_a_pulse_in_a_state_that_cools(engine, width, expected, times):
    run = parse(GAUSSIAN).simulate(times, {"w": width}, engine)
    assert run["y"][-1] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("name", ["kernel", "scipy"])
@pytest.mark.parametrize(
    "shape",
    [
        "1e4*(U - 50)^2*exp(-1e4*(U - 50)^2)",
        "exp(-100*(U^2 - 100*U + 2500))",
        "exp(-1e7*log(U/50)^2)",
        "exp(1e7*(cos((U - 50)/30) - 1))",
        "1e-3/(1e-6 + (U - 50)^2)",
        "1/(1 + (100*(U - 50))^8)",
        "1/cosh(100*(U - 50))^2",
        "tanh(500*(U - 50)) - tanh(500*(U - 50.01))",
        "1/(1 + exp(500*(50 - U))) - 1/(1 + exp(500*(50.01 - U)))",
        "1/(1 + (U/50)^170)/(1 + (50/U)^170)",
        "Max(0, 1 - 1e4*(U - 50)^2)",
    ],
)
def test_pulses_of_other_shapes(name, shape):
    run = parse(COOLING + shape.replace("U", "T")).simulate([150], engine=name)
    total = area(shape, lambda t: 100 * math.exp(-t / 100), 100 * math.log(2), 150)
    assert run["y"] == pytest.approx(1 + total, rel=1e-6)


def test_a_pulse_in_an_earlier_state_and_in_the_history(engine):
    text = "x' = 1; x(0) = 0; history: x = t; real: x, c; y(0) = 1"
    text += "; y' = exp(-1e4*(x(t - 40) - c)^2)"
    for centre in (-17, 23):
        run = parse(text).simulate([100], {"c": centre}, engine)
        assert run["y"] == pytest.approx(1 + math.sqrt(math.pi) / 100, rel=1e-6)


def test_a_pulse_that_a_state_only_touches_as_it_turns(engine):
    text = "x' = 2*(30 - t); x(0) = 1; y' = exp(-100*(901 - x)); y(0) = 1; real: x"
    run = parse(text).simulate([59], engine=engine)
    assert run["y"] == pytest.approx(1 + math.sqrt(math.pi) / 10, rel=1e-6)


@pytest.mark.parametrize("clock", ["t", "x"])
def test_a_pulse_just_after_the_start(engine, clock):
    model = parse(f"x' = 1; x(0) = 0; y' = {clock}*exp(-{clock}/w)/w^2; y(0) = 1")
    assert model.simulate([100], {"w": 1e-6}, engine)["y"] == pytest.approx(2, rel=1e-6)


def test_a_spot_in_the_plane_is_met_on_every_turn(engine):
    model = parse(
        "u' = -v; v' = u; u(0) = 1; v(0) = 0; real: u, v; y(0) = 1;y' = exp(-1e6*((u + 1)^2 + v^2))"
    )
    run = model.simulate([20], engine=engine)
    assert run["y"] == pytest.approx(1 + 3 * math.sqrt(math.pi) / 1000, rel=1e-6)


def test_sensitivities_through_a_pulse(engine):
    model = parse("x' = k*x; x(0) = 1; y' = exp(-(log(x/c)/w)^2); y(0) = 1")
    run = model.simulate([90], {"k": 0.02, "c": 3, "w": 1e-4}, engine, sensitivities=True)
    total = 1e-4 * math.sqrt(math.pi) / 0.02
    slopes = [run.sensitivity("y", name)[0] for name in ("w", "k")]
    assert slopes == pytest.approx([total / 1e-4, -total / 0.02], rel=1e-4)


@pytest.mark.parametrize(
    ("shape", "widths"),
    [("1/cosh((x - 50)/w)^2", 2), ("1/(1 + exp((50 - x)/w))/(1 + exp((x - 50)/w))", 1)],
)
def test_sensitivities_where_a_steep_divisor_would_overflow(engine, shape, widths):
    model = parse(f"x' = 1; x(0) = 1; y(0) = 1; y' = {shape}")
    run = model.simulate([99], {"w": 0.01}, engine, sensitivities=True)
    assert run.sensitivity("y", "w") == pytest.approx(widths, rel=1e-5)


def test_a_search_sees_the_pulse_at_its_roughest(engine):
    solver = prepare(parse(GAUSSIAN)._system, engine)
    batch = solver.solve(np.array([0.0, 300]), np.array([[0.3], [0.03]]), ROUGH)
    assert batch.values[:, 1, 1] == pytest.approx([2.0634915, 1.1063473], rel=1e-3)


def test_a_fit_finds_the_size_of_a_pulse():
    times = np.linspace(0, 300, 13)
    exact = 1 + 0.4 * math.sqrt(math.pi) * (1 + erf(10 * (times - 100 * math.log(2)))) / 2
    noise = 1e-4 * np.random.default_rng(0).normal(size=13)
    model = parse(COOLING + "a*exp(-(log(T/50)*1000)^2)")
    assert model.fit({"t": times, "y": exact + noise}).values["a"] == pytest.approx(4, rel=1e-3)
