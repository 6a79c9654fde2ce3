import pytest
import sympy as sp

import symdyn as sd

b, r, K, tau = sp.symbols("b r K tau", positive=True)
root = sp.Symbol("lambda")


def test_the_point_may_be_left_out_named_or_taken_from_the_equilibria():
    model = sd.models.get("hutchinson")
    expected = sp.Eq(root + r * sp.exp(-root * tau), 0)
    assert model.characteristic_equation() == expected
    assert model.characteristic_equation({"N": "K"}) == expected
    assert model.characteristic_equation(model.equilibria()[1]) == expected
    assert model.characteristic_equation({"N": 0}).lhs == root - r
    assert model.characteristic_equation({"N": 3, "K": 3, "r": 2}) == expected.subs(r, 2)


def test_systems_and_maps():
    predation = sd.Model.parse("x' = x*(1 - x - y); y' = y*(b*x(t - tau) - 1)")
    expected = root**2 + root / b + (1 - 1 / b) * sp.exp(-root * tau)
    assert sp.expand(predation.characteristic_equation().lhs - expected) == 0
    lagged = sd.Model.parse("N(t + 1) = r*N(t)*(1 - N(t - 2))")
    assert sp.expand(lagged.characteristic_equation().lhs) == root**3 - root**2 + r - 1


def test_a_parameter_named_lambda_is_kept_apart():
    equation = sd.Model.parse("x' = -lambda*x").characteristic_equation()
    assert {x.name for x in equation.free_symbols} == {"lambda", "lambda_"}


def test_a_doubtful_point_is_questioned():
    with pytest.warns(sd.SymdynWarning, match="no equilibrium"):
        sd.models.get("logistic").characteristic_equation({"N": K / 2})
    with pytest.raises(sd.ModelError, match="2 positive equilibria"):
        sd.models.get("cubic_threshold").characteristic_equation()
    with pytest.raises(sd.ModelError, match="no derivative"):
        sd.models.get("gompertz").characteristic_equation({"N": 0})
