"""Models drawn from each solvable class, renamed and shuffled, against numerical integration."""

import random
import re

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import symdyn as sd

# x, y and z are states; each of a to e becomes a parameter or a number.
CLASSES = {
    "linear": "x' = a - b*x + c*t*exp(-d*t)",
    "linear, forced": "x' = -a*x + b*sin(c*t)",
    "linear, varying": "x' = a*x/(1 + t) + b",
    "Bernoulli": "x' = a*x - b*x^(1 + c)",
    "Bernoulli, varying": "x' = a*x - b*exp(-c*t)*x^3",
    "Riccati": "x' = a + b*x - c*x^2",
    "Riccati, varying": "x' = (1 + a*cos(t))*(b - c*x^2)",
    "logarithm": "x' = x*(a - b*log(x)) + c*t*x",
    "exponential": "x' = a - b*exp(c*x)",
    "partial fractions": "x' = a*x*(b - x)/(c + x)",
    "saturating": "x' = -a*x/(b + x)",
    "linear system": "x' = -a*x + b*y + e; y' = c*x - d*y",
    "triangular": "x' = -a*x; y' = b*x*y; z' = c*x - d*z",
    "conserved": "x' = -a*x*y + b*y; y' = a*x*y - b*y",
    "conserved, implicit": "x' = a*x*y/(b + y); y' = -c*x*y/(b + y)",
    "scaling": "x' = a*x - b*x^2/y; y' = c*y - d*x/9",
    "weighted scaling": "x' = a*x - b*x^3/y; y' = -c*x^2/20",
    "linear map": "x(t + 1) = a*x + b + c*t",
    "linear maps": "x(t + 1) = a*x - b*y; y(t + 1) = c*x + d*y",
    "fractional map": "x(t + 1) = (a*x + b)/(c*x + d)",
}
NAMES = ["S", "I", "N", "E", "beta", "gamma", "lambda", "τ", "w", "u", "z", "s", "double", "Q_1"]


def drawn(template, generator):
    names = dict(zip("xyzabcde", generator.sample(NAMES, 8), strict=True))
    for letter in generator.sample("abcde", 2):
        names[letter] = f"{generator.uniform(0.3, 1.2):.1f}"
    lines = re.sub(r"\b[xyza-e]\b", lambda match: names[match[0]], template).split("; ")
    generator.shuffle(lines)
    return sd.Model.parse("\n".join(lines))


def numerically(system, times, values):
    rates = sp.lambdify([system.time, system.states], [x.subs(values) for x in system.rates])
    rows = [[float(x.subs(values)) for x in system.initial]]
    if system.kind == "ode":
        return solve_ivp(rates, (0, times[-1]), rows[0], "DOP853", times, rtol=1e-12, atol=1e-14).y
    for step in range(times[-1]):
        rows.append(rates(step, rows[-1]))
    return np.array(rows).T[:, times]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", CLASSES)
def test_the_closed_form_agrees_with_integration(kind, seed):
    generator = random.Random(f"{kind} {seed}")
    model = drawn(CLASSES[kind], generator)
    values = {p: generator.uniform(0.4, 1.4) for p in model.parameters}
    times = [0, 1, 2, 7] if model.kind == "map" else [0, 0.1, 0.7, 1.5]
    solution, expected = model.solve(timeout=60), numerically(model._system, times, values)
    run = solution(times, values)
    assert np.array([run[x] for x in model.states]) == pytest.approx(expected, rel=1e-8)
    last = {x(model.time): row[-1] for x, row in zip(model.states, expected, strict=True)}
    for relation in solution.relations:
        sides = [side.subs(last).subs(values).subs(model.time, times[-1]) for side in relation.args]
        assert complex(sides[0]) == pytest.approx(complex(sides[1]), rel=1e-8)
