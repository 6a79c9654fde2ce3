"""Steep powers, which SymPy splits into parts that overflow, and the reciprocal functions."""

import json

import mpmath
import numpy as np
import pytest
import sympy as sp

import symdyn as sd
from symdyn.core.json_trees import from_tree, to_tree
from symdyn.engines.jitcdde.code import compiles


@pytest.mark.parametrize("engine", ["scipy", "kernel"])
@pytest.mark.parametrize("power", ["(T/50)^300", "(T/K)^300", "(0.02*T)^300"])
def test_a_steep_power_in_a_rate(engine, power):
    model = sd.Model.parse(f"T' = K/50; y' = 1/(1 + {power}); T(0) = 0; y(0) = 0")
    area = 50 * (np.pi / 300) / np.sin(np.pi / 300)
    assert model.simulate([100], {"K": 50}, engine=engine)["y"] == pytest.approx([area], rel=1e-6)


@pytest.mark.parametrize(
    ("formula", "x", "value"),
    [
        ("1/(1 + (50/x)^400)", [0, 50, 50.1], [0, 0.5, 1 / (1 + (50 / 50.1) ** 400)]),
        ("3*x*(x/50)^300", [-50, 0, 49], [-150, 0, 147 * 0.98**300]),
        ("(0.02*x)^300", [51], [1.02**300]),
        ("(x/0.001)^200", [0.00101], [1.01**200]),
        ("1e-120*x^25", [1e5], [1e5]),
        ("1.02^(x - 1990)", [2000], [1.02**10]),
    ],
)
def test_a_steep_curve_is_evaluated_printed_and_stored(formula, x, value):
    model = sd.Model.parse(f"y(x) = {formula}")
    assert model.simulate(x)["y"] == pytest.approx(value, rel=1e-9)
    assert sd.Model.parse(str(model)) == model
    stored = from_tree(json.loads(json.dumps(to_tree(model._system.rates[0]))))
    assert float(stored.subs("x", x[-1])) == pytest.approx(value[-1], rel=1e-9)


def test_a_steep_power_made_by_subs():
    hill = sd.Model.parse("y(x) = 1/(1 + (x/K)^h)").subs({"K": 50.5, "h": 300})
    assert hill.simulate([50])["y"] == pytest.approx([1 / (1 + (50 / 50.5) ** 300)])


@pytest.mark.parametrize("engine", ["scipy", "kernel"])
def test_reciprocal_functions_and_their_inverses(engine):
    names = [f"{a}{x}{h}" for a in ("", "a") for x in ("sec", "csc", "cot") for h in ("", "h")]
    at = {name: 0.4 if name == "asech" else 1.3 for name in names}
    lines = [f"y_{name}' = {name}({at[name]} + t); y_{name}(0) = 0" for name in names]
    model = sd.Model.parse("\n".join(lines))
    assert sd.Model.parse(str(model)) == model
    run = model.simulate([0.2], engine=engine)
    for name, x in at.items():
        area = float(mpmath.quad(getattr(mpmath, name), [x, x + 0.2]))
        assert run[f"y_{name}"] == pytest.approx([area], rel=1e-6)


def test_a_narrow_sech_pulse_and_its_sensitivity():
    model = sd.Model.parse("y' = sech((t - 50)/w)^2; y(0) = 1")
    run = model.simulate([100], {"w": 0.01}, sensitivities=True)
    assert run["y"] == pytest.approx([1.02], rel=1e-6)
    assert run.sensitivity("y", "w") == pytest.approx([2], rel=1e-5)


def test_a_steep_power_in_sympy():
    x, K = sp.symbols("x K", positive=True)
    model = sd.Model([sp.Eq(sp.Function("y")(x), (x / K) ** 40)])
    assert model.simulate([2e9], {K: 1e9})["y"] == pytest.approx([2.0**40])


@pytest.mark.parametrize("power", ["(M(t - 1)/K)^300", "(0.02*M(t - 1))^300"])
def test_a_steep_power_in_compiled_c(power):
    model = sd.Model.parse(f"M' = K/50; y' = 1/(1 + {power}); M(0) = 0; y(0) = 0")
    if not compiles(model._system):
        pytest.skip("needs a C compiler")
    area = 1 + 50 * (np.pi / 300) / np.sin(np.pi / 300)
    assert model.simulate([100], {"K": 50}, engine="jitcdde")["y"] == pytest.approx([area])


def test_a_function_that_text_now_knows_can_still_be_given_a_formula():
    x = sp.Symbol("x")
    model = sd.Model.parse("y(x) = sec(x)").subs({"sec": sp.Lambda(x, 2 * x)})
    assert model.simulate([3])["y"] == [6]
