"""Closed forms where floats are not enough: unstable states, overflow and cancellation."""

import math
import warnings

import mpmath
import numpy as np
import pytest

import symdyn as sd
from symdyn.engines.codegen.extended_range import Wide
from symdyn.engines.contract import FINE, WORKING
from symdyn.engines.exact.adaptive_precision import Evaluator
from symdyn.engines.exact.engine import ExactEngine

HARVEST = "N' = r*N*(1 - N/K) - H"


def parse(text):
    return sd.Model.parse(text.replace("; ", "\n"))


@pytest.fixture(params=["solution", "engine"])
def numbers(request):
    def run(text, times, values):
        model = parse(text)
        if request.param == "engine" and model.solve().explicit:
            return model.simulate(times, values, engine="exact")["N"]
        return model.solve()(times, values)["N"]

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield run


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (HARVEST, {"r": 0.4, "K": 10000, "H": 640, "N0": 2000}),
        (HARVEST, {"r": 0.7, "K": 1.1, "H": 0.0693, "N0": 0.11}),
        ("N' = r*N - H", {"r": 0.1, "H": 0.3, "N0": 3}),
        ("N' = r*N - H; M' = -M; M(0) = 1", {"r": 0.7, "H": 2.1, "N0": 3}),
        ("N' = a*N^p - b*N", {"a": 1.1, "b": 9.9, "p": 3, "N0": 3}),
        ("N(t + 1) = R*N - H", {"R": 1.3, "H": 0.9, "N0": 3}),
        ("N' = r*N^2*(1 - N/K) - H*N", {"r": 0.4, "K": 10, "H": 0.64, "N0": 2}),
        ("N' = -r*N*(1 - N/K)*(1 - a*N)", {"r": 1, "K": 50, "a": 0.1, "N0": 10}),
    ],
)
def test_typed_decimals_stay_on_an_unstable_equilibrium(numbers, text, values):
    assert numbers(text, [1, 200, 500], values) == pytest.approx(values["N0"], rel=1e-9)


def test_a_typed_step_from_the_equilibrium_grows_as_typed(numbers):
    found = numbers("N' = r*N - H", [300], {"r": 0.1, "H": 0.3, "N0": 3.000000000001})
    assert found == pytest.approx(3 + 1e-12 * math.exp(30), rel=1e-9)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (HARVEST, {"r": 0.4, "K": 1e4, "H": 600, "N0": 5000 - math.sqrt(1e7) + 1e-12}),
        ("N' = r*N - H; real: N", {"r": 0.3, "H": 0.1, "N0": 1 / 3}),
        ("N' = r*(N - T)", {"r": 0.3, "T": 0.3, "N0": 0.1 + 0.2}),
        ("N' = r*(N - T)", {"r": 0.3, "T": 0.3, "N0": 0.3000000000001}),
        ("N(t + 1) = R*N - H; real: N", {"R": 1.3, "H": 0.1, "N0": 1 / 3}),
        ("N' = -r*N*(1 - N/K)*(1 - a*N)", {"r": 1, "K": 50, "a": 0.3, "N0": 1 / 0.3}),
    ],
)
def test_a_value_that_hangs_on_a_rounded_digit_draws_a_warning(numbers, text, values):
    with pytest.warns(sd.SymdynWarning, match="From t = 200 on, 'N' is not sure"):
        numbers(text, [1, 200], values)


def test_rounded_parameters_alone_draw_no_warning(numbers):
    wave = "N' = M; M' = -w^2*N; N(0) = 0; M(0) = 1; real: N, M"
    assert numbers(wave, [1], {"w": math.pi}) == pytest.approx(0, abs=1e-15)
    assert numbers("N' = r*(N - T)", [200], {"r": 1, "T": 1 / 3, "N0": 1 / 3}) == 1 / 3
    stable = 5000 + math.sqrt(1e7)
    found = numbers(HARVEST, [1, 200, 9000], {"r": 0.4, "K": 1e4, "H": 600, "N0": stable})
    assert found == pytest.approx(stable)


def richards(t, K, nu, r, N0):
    return K / (1 + ((K / N0) ** nu - 1) * mpmath.exp(-nu * r * t)) ** (1 / nu)


@pytest.mark.parametrize("accuracy", [WORKING, FINE])
@pytest.mark.parametrize(
    "point", [(1.2, 400, 0.5, 0.01), (3e9, 60, 0.8, 2e6), (1.2, 1e-5, 3e4, 0.01)]
)
def test_overflow_and_mild_cancellation_need_no_more_digits(monkeypatch, point, accuracy):
    system = parse("N' = r*N*(1 - (N/K)^nu)")._system
    named = dict(zip(("K", "nu", "r", "N0"), point, strict=True))
    engine = ExactEngine(system, tuple(map(system.parameter, named)))
    monkeypatch.delattr(Evaluator, "_in_digits")
    times = np.linspace(1, 24, 6)
    batch = engine.solve(times, np.array([system.all_values(named)] * 2), accuracy)
    with mpmath.workdps(50):
        for time, (value,), (slopes,) in zip(
            times, batch.values[1], batch.sensitivities[1], strict=True
        ):
            inputs = [mpmath.mpf(x) for x in (time, *point)]
            assert value == pytest.approx(float(richards(*inputs)), rel=1e-9)
            exact = [
                mpmath.diff(richards, inputs, row) for row in np.eye(5, dtype=int)[1:].tolist()
            ]
            assert slopes * point == pytest.approx(np.array(exact, float) * point, abs=1e-8 * value)


@pytest.mark.parametrize(
    "formula",
    [
        lambda f, x, y: f.exp(x) / (f.exp(x + y) - 3),
        lambda f, x, y: f.log1p(f.exp(x)) - f.log(f.exp(x * y) + 2),
        lambda f, x, y: f.cosh(x) / f.sinh(x - y),
        lambda f, x, y: f.expm1(f.exp(-abs(x))) * f.exp(abs(x)) + f.expm1(x) / f.exp(abs(x)),
        lambda f, x, y: (f.exp(x) ** y) ** (1 / x) + f.sqrt(f.exp(x)) ** 2 / f.exp(x),
    ],
)
def test_wide_numbers_agree_with_mpmath(formula):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=60) * 10 ** rng.uniform(-3, 4, 60), rng.normal(size=60)
    with np.errstate(all="ignore"):
        found = formula(np, Wide.of(x), y).rounded()
    exact = [formula(mpmath, *map(mpmath.mpf, pair)) for pair in zip(x, y, strict=True)]
    assert found == pytest.approx(np.array(exact, float), rel=1e-10)


def test_the_warning_counts_time_as_the_model_does():
    model = parse("N' = r*(N - T); N(1990) = first")
    with pytest.warns(sd.SymdynWarning, match="From t = 2190 on"):
        model.simulate([1991, 2190], {"r": 0.3, "T": 0.3, "first": 0.1 + 0.2}, engine="exact")


def test_the_slopes_of_a_value_whose_square_underflows():
    values = {"r": 1, "k": 7, "K": 1, "N0": 1e-20}
    run = parse("N' = r*N*(1 - N/K) - k*N").simulate([70], values, "exact", sensitivities=True)
    assert run.sensitivity("N", "k") == pytest.approx(-70e-20 * math.exp(-420), rel=1e-9, abs=0)
