"""Engines against each other, and sensitivities against differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import symdyn as sd
from symdyn.engines.choose import prepare
from symdyn.engines.contract import Accuracy
from symdyn.engines.jitcdde.code import compiles

parse = sd.Model.parse
TIMES = np.linspace(0.37, 9.37, 10)
GENERAL = """
x' = x*(r - x/K) - a*x*y(t - p)/(1 + x) + pulse*Heaviside(t - on)
y' = b*x(t - q)*exp(-m*q) - m*y + w*sin(t)^2
history: x = x0*(h + c*t^2)
"""
RANDOM = {"dde": parse(GENERAL), "ode": parse(GENERAL).subs({"p": 0, "q": 0})}


def engines_for(model):
    return ["kernel", "scipy", *["jitcdde"] * compiles(model._system)]


def values(model, params, engine, **options):
    run = model.simulate(TIMES, params, engine, **options)
    return np.array([run[state] for state in model.states])


def assert_taylor_remainder_is_quadratic(model, params, name, engine, times=TIMES):
    def solve(step, **options):
        return model.simulate(times, params | {name: params[name] + step}, engine, 1e-11, **options)

    state = model.states[0]
    base = model.simulate(times, params, engine, 1e-9, sensitivities=True)
    slope, centre = base.sensitivity(state, name), solve(0)[state]
    steps = params[name] * np.array([4e-3, 2e-3, 1e-3])
    remainders = [np.abs(solve(h)[state] - centre - h * slope).max() for h in steps]
    assert np.diff(-np.log2(remainders)) == pytest.approx([2, 2], abs=0.15)


@pytest.mark.filterwarnings("ignore:.*negative")
@settings(max_examples=8)
@given(st.sampled_from(list(RANDOM)), st.integers(0, 10**6))
def test_random_parameters_agree_across_engines(kind, seed):
    model, rng = RANDOM[kind], np.random.default_rng(seed)
    params = {parameter: rng.uniform(0.2, 1.5) for parameter in model.parameters}
    first, *others = (values(model, params, engine) for engine in engines_for(model))
    for other in others:
        assert other == pytest.approx(first, rel=1e-6)


def random_system(rng, delayed):
    """Bounded production less linear loss, so that every state stays positive."""
    count, lines = rng.integers(1, 4), []
    for i in range(count):
        u, v = (f"x{rng.integers(count)}" + (f"(t - d{rng.integers(2)})" * delayed) for _ in "uv")
        forms = [f"{u}/(1 + {v})", f"exp(-{u})", f"{u}^n/(1 + {u}^n)", f"Min({u}, 1)", "1 + cos(t)"]
        lines.append(f"x{i}' = a{i}*({rng.choice(forms)}) + 0.1/(1 + {v}) - b{i}*x{i}")
    return parse("\n".join(lines))


@settings(max_examples=12)
@given(st.booleans(), st.integers(0, 10**6))
def test_random_systems_agree_and_their_sensitivities_match_differences(delayed, seed):
    rng = np.random.default_rng(seed)
    model = random_system(rng, delayed)
    params = {parameter: rng.uniform(0.3, 2) for parameter in model.parameters}
    assert values(model, params, "scipy") == pytest.approx(
        values(model, params, "kernel"), rel=1e-6
    )
    run = model.simulate(TIMES, params, sensitivities=True)
    for parameter, value in params.items():
        high, low = (
            values(model, params | {parameter: value + h}, "kernel", rtol=1e-12)
            for h in (1e-5, -1e-5)
        )
        exact = np.array([run.sensitivity(state, parameter) for state in model.states])
        assert exact == pytest.approx((high - low) / 2e-5, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("name", ["r", "x0", "p", "q", "c", "on"])
def test_taylor_for_parameter_initial_value_delay_history_and_break_point(name):
    model = RANDOM["dde"]
    params = {p.name: 0.5 + 0.07 * place for place, p in enumerate(model.parameters)}
    assert_taylor_remainder_is_quadratic(model, params, name, "kernel")


def test_sensitivities_agree_across_engines():
    model = RANDOM["dde"]
    params = {p.name: 0.5 + 0.07 * place for place, p in enumerate(model.parameters)}
    runs = [model.simulate(TIMES, params, e, 1e-8, sensitivities=True) for e in engines_for(model)]
    first, *others = (np.array([run.sensitivity("x*y", p) for p in params]) for run in runs)
    for other in others:
        assert other == pytest.approx(first, abs=1e-5)


@pytest.mark.parametrize(
    "text", ["N(t + 1) = N*exp(r*(1 - N(t - 1))); history: N = N0*r", "y(t) = N0*t^r/(N0 + t^r)"]
)
@pytest.mark.parametrize("name", ["r", "N0"])
def test_taylor_for_maps_and_curves(text, name):
    assert_taylor_remainder_is_quadratic(parse(text), {"r": 0.7, "N0": 0.4}, name, "auto", range(9))


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("x' = x*cos(t); x(0) = 1", lambda t: np.exp(np.sin(t))),
        ("x' = -x(t - pi/2) + x/4 - cos(t)/4; x(0) = 1; history: x = cos(t)", np.cos),
    ],
)
def test_the_kernel_converges_at_fifth_order(text, exact):
    engine, steps, errors = prepare(parse(text)._system, "kernel"), [], []
    for rtol in 10.0 ** -np.arange(8, 14):
        batch = engine.solve(TIMES, np.empty((1, 0)), Accuracy(rtol))
        steps.append(engine.memory().space.steps)
        errors.append(np.abs(batch.values[0, :, 0] - exact(TIMES)).max())
    assert -np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(5, abs=0.7)


def test_a_long_delay_outgrows_the_first_ring_of_stored_steps():
    model = parse("x' = cos(20*t) + 2; y' = x(t - 30); x(0) = 0; y(0) = 0")
    expected = (1 - np.cos(20 * 70)) / 400 + 70**2
    assert model.simulate([100], engine="kernel")["y"] == pytest.approx(expected, rel=1e-9)


def test_results_do_not_depend_on_the_number_of_cores(monkeypatch):
    system = RANDOM["dde"]._system
    sets = np.random.default_rng(0).uniform(0.2, 1.5, (64, len(system.parameters)))
    engine, results = prepare(system, "kernel", system.parameters), []
    for cores in "113":
        monkeypatch.setenv("SYMDYN_CORES", cores)
        results.append(engine.solve(TIMES, sets, Accuracy(1e-8)).sensitivities)
    assert np.array_equal(results[0], results[2])
