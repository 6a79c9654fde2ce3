"""Derivations for models with distributed delays and running totals."""

import math
import re

import numpy as np
import pytest
import sympy as sp

import symdyn as sd

TOXIN = "N' = r*N - b*N^2 - c*N*Integral(N, (t, 0, t))"


def gamma_logistic(shape, lag=""):
    kernel = f"a^{shape}*u^{shape - 1}*exp(-a*u)/{math.factorial(shape - 1)}"
    return sd.Model.parse(f"N' = r*N*(1 - Integral({kernel}*N(t - u{lag}), (u, 0, oo))/K)")


def test_the_logistic_with_a_gamma_kernel():
    model = gamma_logistic(2)
    r, a, K = (model.symbols[name] for name in "raK")
    empty, full = model.equilibria()
    assert (dict(empty.point), dict(full.point), empty.eigenvalues) == ({"N": 0}, {"N": K}, [r])
    (hopf,) = model.bifurcations("r")
    assert (hopf.value, hopf.period, dict(hopf.point)) == (2 * a, 2 * sp.pi / a, {"N": K})
    z = sp.Symbol("lambda")
    for point in (None, full, {"N": "K"}):
        assert sp.expand(model.characteristic_equation(point).lhs - z * (z + a) ** 2) == r * a**2
    assert model.jacobian(at=full) == sp.Matrix([0])
    assert model.jacobian(wrt="parameters", at=full).tolist() == [[0, r, 0, 0]]


@pytest.mark.parametrize("shape", range(1, 11))
def test_hopf_points_against_the_laplace_transform(shape):
    """z + r (a/(z + a))^n is 0 at z = i a tan(x), where n x is pi/2 and whole turns."""
    model = gamma_logistic(shape)
    angles = [math.pi * k / (2 * shape) for k in range(1, shape, 4)]
    expected = [
        (3 * math.tan(x) / math.cos(x) ** shape, 2 * math.pi / 3 / math.tan(x)) for x in angles
    ]
    at = {model.symbols["a"]: 3}
    found = [(float(x.value.subs(at)), float(x.period.subs(at))) for x in model.bifurcations("r")]
    assert np.array(found) == pytest.approx(np.array(expected))


def test_a_kernel_after_a_fixed_delay():
    found = gamma_logistic(2, " - tau").critical_delay({"r": 1, "a": 2, "K": 3})
    z = 2j * math.pi / float(found.period)
    assert abs(z + np.exp(-z * float(found.value)) * (2 / (z + 2)) ** 2) < 1e-9
    assert dict(found.point) == {"N": 3}


@pytest.mark.parametrize(("r", "word"), [(1.9, "stable"), (2, None), (2.1, "unstable")])
def test_near_with_a_kernel(r, word):
    model, params = gamma_logistic(2), {"r": r, "a": 1, "K": 5}
    (found,) = model.equilibria(params, near={"N": 4})
    assert dict(found.point) == {"N": 5}
    assert found.stability == (word or model.equilibria(params)[1].stability)


def test_integrals_that_act_on_nothing_change_nothing():
    plain = sd.Model.parse("N' = r*N*(1 - N/K)")
    watched = plain.extend("total = Integral(N, (t, 0, t))")
    assert watched.equilibria() == plain.equilibria()
    assert watched.plot_phase_line({"r": 1, "K": 2}).lines
    found = sd.Model.parse(TOXIN).equilibria({"r": 2, "b": 1, "c": 0})
    assert [(x.point["N"], x.stability) for x in found] == [(0, "unstable"), (2, "stable")]


def test_a_running_total_shows_as_its_integral():
    model = sd.Model.parse(TOXIN)
    (found,) = model.equilibria()
    (total,) = found.stable_when.atoms(sp.Integral)
    assert dict(found.point) == {"N": 0}
    assert found.stable_when == (total > model.symbols["r"] / model.symbols["c"])
    (held,) = sd.Model.parse("x' = -x - k*Integral(x - 1, (t, 0, t))").equilibria()
    assert (dict(held.point), held.stability) == ({"x": 1}, "stable")
    assert "has come to -1/k" in held.note


@pytest.mark.parametrize(
    "rate", ["(1 - N)*Integral(N, (t, 0, t))", "1 - N + exp(-Integral(N, (t, 0, t)))"]
)
def test_a_total_that_never_rests_is_refused_by_name(rate):
    with pytest.raises(sd.ModelError, match=r"Integral\(N\(s\)"):
        sd.Model.parse(f"N' = {rate}").equilibria()


def test_a_kernel_must_fade():
    model = sd.Model.parse("real: a; N' = N*(1 - Integral(a*exp(-a*u)*N(t - u), (u, 0, oo)))")
    assert {x.exists_when for x in model.equilibria()} == {model.symbols["a"] > 0}
    with pytest.warns(sd.SymdynWarning), pytest.raises(sd.ModelError, match="does not fade"):
        model.equilibria({"a": -1})


def test_a_closed_form_has_only_the_declared_states():
    solution = sd.Model.parse("N' = -k*Integral(N, (t, 0, t))").solve()
    assert len(solution.relations) == 1
    assert dict(solution([1.0], {"k": 4, "N0": 1})) == {"N": pytest.approx([math.cos(2)])}
    assert not re.search(r"integral \d", " ".join(solution.steps))


def test_figures():
    model, params = gamma_logistic(2), {"r": 1, "a": 1, "K": 3}
    with pytest.raises(sd.ModelError, match=r"depend on the past through Integral\(a\^2"):
        model.plot_phase_line(params)
    lines = model.plot_bifurcation("r", (1, 2.2), params).lines
    ends = [x.get_xdata()[-1] for x in lines if set(np.round(x.get_ydata(), 6)) == {3}]
    assert min(ends) == pytest.approx(2, abs=0.01)
