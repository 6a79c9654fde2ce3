"""A driver's series reaches compiled code at run time."""

import itertools

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad

import symdyn as sd
from symdyn.engines.choose import prepare
from symdyn.engines.codegen.formulas import Formulas
from symdyn.engines.codegen.lowering import Lowering
from symdyn.engines.contract import FINE
from symdyn.engines.inputs import inputs_of
from symdyn.engines.jitcdde import code as jitcdde_code
from symdyn.engines.kernel import engine as kernel
from symdyn.engines.observer import Observer

TIMES = np.array([0.0, 1.0, 3.0, 4.0, 6.0])
FIRST = [-2, 2, 9], [1.0, 3.0, 0.5]
SECOND = [-1.5, 0.3, 1.1, 1.1001, 1.1002, 2.7, 5.2, 7], [0.2, 2.0, 0.4, 900.0, 0.4, 1.5, 0.1, 0.8]


def declared(text, series=FIRST, interpolation="linear"):
    return sd.Model.parse(text, drivers={"T": sd.Driver(*series, interpolation)})


def second_inputs(system, interpolation="linear"):
    return inputs_of(system).with_series({"T": sd.Driver(*SECOND, interpolation)})


def measured(series, time, interpolation="linear"):
    if interpolation == "linear":
        return np.interp(time, *series)
    return np.take(series[1], np.searchsorted(series[0], time, side="right") - 1)


def total(series, low, high, interpolation="linear"):
    edges = np.unique(np.clip([low, *series[0], high], low, high))
    pieces = itertools.pairwise(edges)
    return sum(quad(lambda t: measured(series, t, interpolation), *x)[0] for x in pieces)


@pytest.fixture
def forbid_compiling(monkeypatch):
    def refuse(*arguments, **named):
        raise AssertionError("compiled again")

    def forbid():
        for owner, name in [(sp, "lambdify"), (Lowering, "__init__"), (kernel, "llvm_source")]:
            monkeypatch.setattr(owner, name, refuse)
        monkeypatch.setattr(jitcdde_code, "_job", refuse)

    return forbid


@pytest.mark.parametrize("interpolation", ["linear", "step"])
def test_a_second_series_compiles_nothing(engine, interpolation, forbid_compiling):
    text = "N' = r*(T + T(t - 1))*N; N(0) = 2"
    system, other = (declared(text, x, interpolation)._system for x in (FIRST, SECOND))
    solver, rates = prepare(system, engine, system.parameters), np.array([[0.1], [0.25]])
    solver.solve(TIMES, rates, FINE)
    forbid_compiling()
    for series, batch in [
        (SECOND, solver.solve(TIMES, rates, FINE, second_inputs(system, interpolation))),
        (SECOND, prepare(other, engine, other.parameters).solve(TIMES, rates, FINE)),
        (FIRST, solver.solve(TIMES, rates, FINE)),
    ]:
        sums = [sum(total(series, -x, t - x, interpolation) for x in (0, 1)) for t in TIMES]
        expected = 2 * np.exp(rates * sums)
        assert batch.values[..., 0] == pytest.approx(expected, rel=1e-6)
        assert batch.sensitivities[..., 0, 0] == pytest.approx(expected * sums, rel=1e-6)


@pytest.mark.parametrize("delay", ["7", "7 + t/2"])
def test_a_delayed_system_reads_its_history_from_the_inputs(engine, delay):
    if engine == "kernel" and "t" in delay:
        pytest.skip("the kernel takes no varying delay")
    system = declared(f"N' = r*N(t - ({delay})); N(0) = 1; history: N = T(t + 7)")._system
    solver, speed = prepare(system, engine, system.parameters), 0.5 if "t" in delay else 1
    batch = solver.solve(TIMES, np.array([[0.3]]), FINE, second_inputs(system))
    sums = np.array([total(SECOND, 0, speed * t) / speed for t in TIMES])
    assert batch.values[0, :, 0] == pytest.approx(1 + 0.3 * sums, rel=1e-6)
    assert batch.sensitivities[0, :, 0, 0] == pytest.approx(sums, rel=1e-5, abs=1e-9)


def test_a_map_takes_inputs(forbid_compiling):
    system = declared("N(t + 1) = r*T*N; N(0) = T(0)")._system
    solver = prepare(system, "map")
    forbid_compiling()
    batch = solver.solve(np.arange(7.0), np.array([[0.9]]), FINE, second_inputs(system))
    factors = [measured(SECOND, 0), *0.9 * measured(SECOND, np.arange(6))]
    assert batch.values[0, :, 0] == pytest.approx(np.cumprod(factors))


def test_a_curve_takes_inputs(forbid_compiling):
    system, other = (declared("y(t) = r*T(t)*sin(t)/t", x)._system for x in (FIRST, SECOND))
    solver, rates = prepare(system, "exact"), np.array([[0.9]])
    solver.solve(TIMES, rates, FINE)
    forbid_compiling()
    expected = pytest.approx(0.9 * measured(SECOND, TIMES) * np.sinc(TIMES / np.pi))
    assert solver.solve(TIMES, rates, FINE, second_inputs(system)).values.ravel() == expected
    assert prepare(other, "exact").solve(TIMES, rates, FINE).values.ravel() == expected


def test_observers_and_formulas_take_inputs(forbid_compiling):
    system, other = (declared("N' = r*T; N(0) = 0", x)._system for x in (FIRST, SECOND))
    product, rates = [system.quantity("N*T")], np.array([[2.0]])
    observer, inputs = Observer(system, product), second_inputs(system)
    formulas = Formulas([system.quantity("T^2")], [system.time], drivers=system.drivers)
    batch = prepare(system, "kernel").solve(TIMES, rates, FINE, inputs)
    forbid_compiling()
    expected = [2 * total(SECOND, 0, t) * measured(SECOND, t) for t in TIMES]
    assert observer(TIMES, rates, batch, inputs)[0].ravel() == pytest.approx(expected)
    assert Observer(other, product)(TIMES, rates, batch)[0].ravel() == pytest.approx(expected)
    assert formulas(TIMES, inputs=inputs).ravel() == pytest.approx(measured(SECOND, TIMES) ** 2)
    assert formulas(TIMES).ravel() == pytest.approx(measured(FIRST, TIMES) ** 2)


def test_landmarks_follow_each_models_own_series():
    for times in ([0, 2, 9], [0, 1, 5.5, 9]):
        model = declared("N' = T; N(0) = 1", (times, [*[1] * (len(times) - 1), -1]))
        assert model.peak("N", {}).time == pytest.approx((times[-2] + 9) / 2)


def test_the_span_is_checked_against_the_inputs(engine):
    system = declared("N' = r*T*N; N(0) = 2")._system
    solver, late = prepare(system, engine), (np.array([8.0]), np.array([[0.1]]), FINE)
    assert not solver.solve(*late).failures
    with pytest.raises(sd.SimulationError, match=r"'T' covers t = -1.5 to 7, but .* from 0 to 8"):
        solver.solve(*late, second_inputs(system))


def test_inputs_that_need_other_code_are_refused():
    text = "N' = r*T*N; N(0) = 2"
    system, stepped = declared(text)._system, declared(text, interpolation="step")._system
    with pytest.raises(sd.ModelError, match="rain"):
        inputs_of(system).with_series({"rain": sd.Driver(*SECOND)})
    with pytest.raises(sd.ModelError, match="step"):
        prepare(system, "kernel").solve(TIMES, np.array([[0.1]]), FINE, inputs_of(stepped))
