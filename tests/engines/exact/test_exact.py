import mpmath
import numpy as np
import pytest

import symdyn as sd
from symdyn.engines.contract import FINE, Cause
from symdyn.engines.exact.engine import ExactEngine, has_explicit_form

HERD = "N' = r*N*(1 - N/K); K' = -b*N"
LOGISTIC = "N' = r*N*(1 - N/K)"


def system_of(text):
    return sd.Model.parse(text.replace("; ", "\n"))._system


def logistic(t, r, K, N0):
    return N0 * K / (N0 + (K - N0) * mpmath.exp(-r * t))


def herd(t, r, b, N0, K0):
    bracket = 1 + (b - r) / r * N0 / K0 * (1 - mpmath.exp(r * t))
    return N0 * mpmath.exp(r * t) * bracket ** (r / (b - r)) if bracket > 0 else 0


def chain(t, a, b):
    return a * (mpmath.exp(-a * t) - mpmath.exp(-b * t)) / (b - a)


def spring(t, c, k):
    root = mpmath.sqrt(c**2 / 4 - k)
    return mpmath.re(mpmath.exp(-c * t / 2) * mpmath.sinh(root * t) / root)


@pytest.mark.parametrize(
    ("text", "formula", "values"),
    [
        *(
            (LOGISTIC, logistic, {"r": r, "K": 100, "N0": n})
            for r in (0, 1e-12, 1, 40)
            for n in (1, 100)
        ),
        (LOGISTIC, logistic, {"r": 1, "K": 100, "N0": 0}),
        *(
            (HERD, herd, {"r": 0.182, "b": 0.182 + gap, "N0": 25, "K0": 4090})
            for gap in (0, 1e-12, 1e-6, -0.1, 0.4)
        ),
        (HERD, herd, {"r": 40, "b": 0.01, "N0": 25, "K0": 4090}),
        *(
            ("B' = a*A - b*B; A' = -a*A; A(0) = 1; B(0) = 0", chain, {"a": 1, "b": b})
            for b in (1, 1 + 1e-9, 50)
        ),
        *(
            ("x'' = -k*x - c*x'; x(0) = 0; x'(0) = 1", spring, {"c": c, "k": 1})
            for c in (0.5, 2, 2 + 1e-10, 60)
        ),
    ],
)
def test_values_and_gradients_are_stable(text, formula, values):
    system, times = system_of(text), np.array([0, 1e-3, 1, 28])
    engine = ExactEngine(system, tuple(map(system.parameter, values)))
    row = system.all_values(values)
    batch, pair = (engine.solve(times, np.array([row] * count), FINE) for count in (1, 2))
    assert not batch.failures
    assert pair.sensitivities[1] == pytest.approx(batch.sensitivities[0], rel=1e-9, abs=1e-9)
    with mpmath.workdps(200):
        point = {
            name: mpmath.mpf(x) + mpmath.mpf(10) ** -60 * n
            for n, (name, x) in enumerate(values.items(), 1)
        }
        for time, value, slopes in zip(
            times, batch.values[0, :, 0], batch.sensitivities[0, :, 0], strict=True
        ):
            exact, step = formula(mpmath.mpf(time), **point), mpmath.mpf(10) ** -70
            assert value == pytest.approx(float(exact), rel=1e-10, abs=1e-40)
            for name, slope in zip(values, slopes, strict=True):
                moved = formula(mpmath.mpf(time), **{**point, name: point[name] + step})
                scale = abs(value) / (values[name] or 1) if values[name] > 1e-3 else abs(value)
                assert slope == pytest.approx(
                    float((moved - exact) / step), rel=1e-8, abs=1e-10 * scale + 1e-40
                )


def test_a_blow_up_fails_only_its_own_set():
    system = system_of("N' = a*N^2; N(0) = 1")
    batch = ExactEngine(system, system.parameters).solve(
        np.array([0.5, 3]), np.array([[0.1], [1]]), FINE
    )
    assert batch.values[0, :, 0] == pytest.approx([1 / 0.95, 1 / 0.7])
    assert batch.values[1, :, 0] == pytest.approx([2, np.nan], nan_ok=True)
    assert list(batch.failures) == [1]
    assert batch.failures[1] == (Cause.BLOW_UP, pytest.approx(1), 0, None)


def test_a_map_and_its_gradient_where_the_ratio_is_one():
    system = system_of("N(t + 1) = r*N + 1; N(0) = 0")
    batch = ExactEngine(system, system.parameters).solve(np.arange(4.0), np.array([[1.0]]), FINE)
    assert batch.values.ravel() == pytest.approx([0, 1, 2, 3])
    assert batch.sensitivities.ravel() == pytest.approx([0, 0, 1, 3])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (LOGISTIC, True),
        (HERD, True),
        ("P' = -c*P + a*P*S; S' = k*S - b*P*S", False),
        ("S' = -b*S*I; I' = b*S*I - g*I; R' = g*I", False),
        ("P' = -r*P*(1 - P/K)*(1 - P/T)", False),
        ("N' = Max(r - N, 0)", False),
        ("; ".join(f"x{n}' = k*(x{max(n - 1, 0)} - 2*x{n})" for n in range(50)), False),
    ],
)
def test_which_models_are_fitted_by_formula(text, expected):
    assert has_explicit_form(system_of(text)) is expected


def test_an_implicit_solution_is_refused():
    with pytest.raises(sd.NoClosedForm, match="explicit"):
        ExactEngine(system_of("P' = -r*P*(1 - P/K)*(1 - P/T)"), ())


def test_a_complex_value_is_not_passed_off_as_its_real_part():
    model = sd.Model.parse("y(x) = LambertW(a - x)")
    assert model.solve()([0], {"a": 1})["y"] == pytest.approx(float(mpmath.lambertw(1)))
    for evaluate in (model.solve(), model.simulate):
        with pytest.raises(sd.SimulationError, match="x = 3"):
            evaluate([0, 3], {"a": 1})
