import pytest
import sympy as sp

import symdyn as sd

t = sp.Symbol("t")
N, K, X, f = sp.symbols("N K X f", cls=sp.Function)
a, b, r, tau = sp.symbols("a b r tau", positive=True)


def test_present_and_delayed_states_have_their_own_matrices():
    model = sd.models.get("watt_delayed")
    ratio = N(t - tau) / K(t - tau)
    assert model.jacobian() == model.jacobian(delay=0) == sp.Matrix([[0, 0], [-b, 0]])
    expected = sp.Matrix([[a - 2 * a * ratio, a * ratio**2], [0, 0]])
    assert model.jacobian(delay=tau).expand() == model.jacobian("tau").expand() == expected


def test_the_column_of_a_delay_carries_the_slope_of_the_past():
    model = sd.Model.parse("N' = -r*N(t - 2*tau)\nN(0) = 1")
    assert model.parameters == (r, tau)
    on_a_sine = model.jacobian(wrt="parameters").replace(N, sp.sin).doit()
    assert on_a_sine == sp.Matrix([[-sp.sin(t - 2 * tau), 2 * r * sp.cos(t - 2 * tau)]])


def test_a_delay_that_depends_on_the_state():
    entry = sd.Model.parse("N' = -N(t - N^2)").jacobian()[0]
    assert entry.replace(N, sp.exp).doit() == 2 * sp.exp(t) * sp.exp(t - sp.exp(2 * t))


def test_maps_curves_abstract_functions_and_kinks():
    lagged = sd.Model.parse("N(t + 1) = r*N(t)*(1 - N(t - 1))")
    assert lagged.jacobian(delay=1.0)[0] == -r * N(t)
    assert sd.Model.parse("y(t) = a*exp(b*t)").jacobian(wrt="parameters") == sp.Matrix(
        [[sp.exp(b * t), a * t * sp.exp(b * t)]]
    )
    slope = sd.models.get("singly_peaked_abstract").jacobian()[0, 1]
    assert slope == r * N(t) ** 2 * f(X(t)).diff(X(t)) / f(X(t)) ** 2
    assert sd.Model.parse("N' = -abs(N)").jacobian()[0] == -sp.sign(N(t))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("hutchinson", {"delay": 3}, "Its delays: tau"),
        ("hutchinson", {"wrt": "time"}, "'states' or 'parameters'"),
        ("hutchinson", {"delay": "tau", "wrt": "parameters"}, "leave it out"),
        ("monod", {}, "wrt='parameters'"),
    ],
)
def test_wrong_requests_say_what_to_do(name, options, message):
    with pytest.raises(sd.ModelError, match=message):
        sd.models.get(name).jacobian(**options)
