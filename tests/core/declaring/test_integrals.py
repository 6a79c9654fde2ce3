"""Distributed delays and running totals, against quadrature of the integrals themselves."""

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats

import symdyn as sd

t, u, s = sp.symbols("t u s")
N, J = sp.symbols("N J", cls=sp.Function)
r, K, a, tau = sp.symbols("r K a tau", positive=True)
VALUES = {"r": 0.6, "K": 10, "a": 2.0}
HISTORIES = {
    "constant": (sp.Integer(2), lambda t: 2 + 0 * t),
    "growing": (2 * sp.exp(t / 3), lambda t: 2 * np.exp(t / 3)),
    "waving": (2 + sp.sin(3 * t) * sp.cos(t), lambda t: 2 + np.sin(3 * t) * np.cos(t)),
    "ramp": (sp.Max(0, 2 + t), lambda t: np.maximum(0, 2 + t)),
    "no formula": (2 / (1 + t**2 / 9), lambda t: 2 / (1 + t**2 / 9)),
}


def logistic(shape, history=None):
    kernel = a**shape * u ** (shape - 1) * sp.exp(-a * u) / sp.factorial(shape - 1)
    felt = sp.Integral(kernel * N(t - u), (u, 0, sp.oo))
    equation = sp.Eq(N(t).diff(t), r * N(t) * (1 - felt / K))
    return sd.Model(equation, {N: 2}, None if history is None else {N: history})


def by_quadrature(kernel, past, end=6.0):
    """Heun's steps with the integral by the trapezoid rule, and Richardson's extrapolation."""

    def solved(count):
        step, times = end / count, np.linspace(0, end, count + 1)
        old, _ = integrate.quad_vec(lambda s: kernel(times - s) * past(s), -60, 0, points=[-2])
        weights, values = kernel(times), [2.0]

        def rate(path):
            felt = old[len(path) - 1] + np.trapezoid(weights[: len(path)] * path[::-1], dx=step)
            return 0.6 * path[-1] * (1 - felt / 10)

        for _ in range(count):
            first = rate(values)
            values.append(
                values[-1] + step * (first + rate([*values, values[-1] + step * first])) / 2
            )
        return values[-1]

    return (4 * solved(600) - solved(300)) / 3


@pytest.mark.parametrize(
    ("shape", "history"),
    [
        *((shape, x) for shape in range(1, 11) for x in ("constant", "growing")),
        *((3, x) for x in list(HISTORIES)[2:]),
    ],
)
def test_a_gamma_kernel(shape, history):
    formula, past = HISTORIES[history]
    expected = by_quadrature(stats.gamma(shape, scale=0.5).pdf, past)
    assert logistic(shape, formula).simulate([6], VALUES)[N] == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize(
    "felt",
    [
        "Integral((exp(-u) + 3*u*exp(-3*u))*N(t - u), (u, 0, oo))",
        "Integral((exp(s - t) + 3*(t - s)*exp(-3*(t - s)))*N(s), (s, -oo, t))",
        "Integral(exp(u)*N(t + u), (u, -oo, 0)) - Integral(3*u*exp(-3*u)*N(t - u), (u, oo, 0))",
    ],
)
def test_a_mixed_kernel_however_it_is_written(felt):
    model = sd.Model.parse(f"N' = 0.6*N*(1 - ({felt})/10); N(0) = 2; history: N = 2*exp(t/3)")
    expected = by_quadrature(lambda u: np.exp(-u) + 3 * u * np.exp(-3 * u), HISTORIES["growing"][1])
    assert model.simulate([6])["N"] == pytest.approx(expected, rel=2e-6)


def test_a_kernel_stays_as_declared_and_its_chain_out_of_sight():
    model = logistic(2, 2 * sp.exp(t / 3))
    assert model.states == (N,) and list(model.initial) == ["N"] and model.kind == "ode"
    assert list(model.simulate([1], VALUES).to_frame()) == ["t", "N"]
    assert "Integral(" in str(model) and r"\int" in model.latex()
    assert sd.Model.parse(str(model)) == model
    assert model.subs({a: 2}).simulate([3], {r: 0.6, K: 10})[N] == pytest.approx(
        model.simulate([3], VALUES)[N]
    )
    assert {x.func for x in model.jacobian().atoms(sp.Function)} <= {N, sp.exp}


def test_the_total_since_the_start():
    toxin = sp.Eq(N(t).diff(t), N(t) * (1 - N(t) - sp.Integral(N(s), (s, 0, t))))
    model = sd.Model(toxin, {N: sp.Rational(1, 10)})
    assert model == sd.Model.parse("N' = N*(1 - N - Integral(N, (t, 0, t))); N(0) = 1/10")
    assert float(model.peak(N).value) == pytest.approx(1 + np.log(1 / 1.9))
    later = sd.Model.parse("N' = -N; N(1990) = 2; sum = Integral(t*N(t - 1), (t, 1990, t))")
    expected, _ = integrate.quad(
        lambda t: 2 * t * min(1, np.exp(1991 - t)), 1990, 1993, points=[1991]
    )
    assert later.simulate([1993])["sum"] == pytest.approx(expected)
    assert later.simulate([1993])["Integral(s*N(s - 1), (s, 1990, t))"] == pytest.approx(expected)


def test_a_total_that_is_read_late_and_a_kernel_that_begins_at_the_start():
    model = sd.Model.parse(
        "N' = 0; N(0) = 1; history: N = 3; total = Integral(N, (t, 0, t)); late = total(t - 2)\n"
        "fading = Integral((t - s)*exp(s - t)*N(s), (s, 0, t))"
    )
    run = model.simulate([1, 5])
    assert run["late"] == pytest.approx([-3, 3])
    assert run["fading"] == pytest.approx(1 - (1 + run.times) * np.exp(-run.times))


@pytest.mark.parametrize(
    ("integrand", "function"),
    [
        (sp.exp(r * s), lambda s: np.exp(0.1 * s)),
        (s**2 * sp.cos(r * s + 1) * 2**s, lambda s: s**2 * np.cos(0.1 * s + 1) * 2**s),
        (sp.exp(-r * s**2), lambda s: np.exp(-0.1 * s**2)),
        (sp.Abs(s + 1) + r, lambda s: abs(s + 1) + 0.1),
    ],
)
def test_an_integral_as_an_initial_value(integrand, function):
    model = sd.Model(sp.Eq(J(t).diff(t), 0), {J: sp.Integral(integrand, (s, -tau, 0))})
    expected, _ = integrate.quad(function, -2, 0, points=[-1])
    assert model.simulate([1], {r: 0.1, tau: 2})[J] == pytest.approx(expected, rel=1e-9)
    assert model.initial[J].has(sp.Integral)


def test_an_integral_in_a_curve():
    model = sd.Model.parse("y(x) = Integral(exp(-s^2), (s, 0, x)) + Integral(k*x, (x, 0, x))")
    expected = integrate.quad(lambda s: np.exp(-s * s), 0, 1)[0] + 1
    assert model.simulate([1], {"k": 2})["y"] == pytest.approx(expected)


def test_values_at_which_an_integral_is_infinite_or_unsure():
    with pytest.warns(sd.SymdynWarning, match="is infinite unless a - r is above 0"):
        logistic(1, 2 * sp.exp(-r * t)).simulate([1], VALUES | {"a": 0.5})
    with pytest.warns(sd.SymdynWarning, match="not sure"):
        logistic(1, 2 + sp.sin(50 * t**2)).simulate([1], VALUES)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("N' = -Integral(exp(-u^2)*N(t - u), (u, 0, oo))", r"kernel exp\(-u\^2\)"),
        ("N' = -Integral(u^k*exp(-u)*N(t - u), (u, 0, oo))", "whole shape"),
        ("N' = -Integral(cos(u)*exp(-u)*N(t - u), (u, 0, oo))", "not supported"),
        ("N' = -Integral(N(t - u), (u, 0, oo))", "does not converge"),
        ("N' = -Integral(exp(-u*N(t - u)), (u, 0, oo))", "does not split"),
        ("N' = -Integral(exp(-u)*N(t + u), (u, 0, oo))", "must end at the present"),
        ("N' = -Integral(N, (s, 0, t))", r"as in N\(s\)"),
        ("N' = -Integral(N, (t, 3, t))", "must begin when the model starts"),
        ("N' = -Integral(Integral(N(u), (u, 0, s)), (s, 0, t))", "inside another"),
        ("y(x) = Integral(1/(s - a)^2, (s, 0, x))", "by its derivative"),
        (
            "N' = -Integral(exp(-u)*f(N(t - u)), (u, 0, oo)); history: N = exp(t)",
            "before the start",
        ),
        ("N(t + 1) = Integral(N, (t, 0, t))", "In a map"),
    ],
)
def test_other_integrals_are_refused_by_name(text, words):
    with pytest.raises(sd.ModelError, match=words):
        sd.Model.parse(text)


@pytest.mark.parametrize(
    ("term", "function"),
    [
        ("u^2.0*exp(-u)*N(t - u)", lambda u, now, then: u**2 * np.exp(-u) * then),
        ("exp(-u - N(t - u))", lambda u, now, then: np.exp(-u - then)),
        ("exp(-u)*(N - N(t - u))^2", lambda u, now, then: np.exp(-u) * (now - then) ** 2),
    ],
)
def test_a_kernel_that_must_first_be_parted_from_its_states(term, function):
    model = sd.Model.parse(f"N' = 1; N(0) = 1; z = Integral({term}, (u, 0, oo))")
    expected, _ = integrate.quad(lambda u: function(u, 3, max(3 - u, 1)), 0, 60, points=[2])
    assert model.simulate([2])["z"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.filterwarnings("ignore:.*not sure to 1e-07")
def test_a_narrow_pulse_in_a_history():
    model = sd.Model.parse(
        "N' = 0; N(0) = 0; history: N = 50*exp(-1e4*(t + 2)^2)/(1 + t^2)\n"
        "z = Integral(a*exp(-a*u)*N(t - u), (u, 0, oo))"
    )
    pulse, _ = integrate.quad(
        lambda s: 50 * np.exp(s - 1 - 1e4 * (s + 2) ** 2) / (1 + s * s), -2.1, -1.9
    )
    assert model.simulate([1], {"a": 1})["z"] == pytest.approx(pulse, rel=1e-6)
