"""Rates that sum over a window: equilibria, roots, and no root at 0 that is not the model's."""

import mpmath
import numpy as np
import pytest
import sympy as sp

import symdyn as sd

FEEDBACK = sd.Model.parse("real: x; x' = -k*Integral(x, (t - 1, t))")
CROWDING = sd.Model.parse("N' = r*N*(1 - Integral(N, (t - w, t))/(w*K))")


def test_stability_is_lost_at_half_of_pi_squared():
    (onset,) = FEEDBACK.bifurcations("k")
    assert onset.kind == "hopf"
    assert float(onset.value) == pytest.approx(np.pi**2 / 2, rel=1e-12)
    assert float(onset.period) == pytest.approx(2)


@pytest.mark.parametrize(("k", "verdict"), [(0.01, "stable"), (4.9, "stable"), (5, "unstable")])
def test_the_roots_are_those_of_the_integral_equation(k, verdict):
    (rest,) = FEEDBACK.equilibria({"k": k})
    assert rest.stability == verdict
    for root in map(complex, rest.eigenvalues):
        assert root != 0
        total = mpmath.quad(lambda u, root=root: mpmath.exp(-root * u), [0, 0.5, 1])
        assert complex(-k * total) == pytest.approx(root, rel=1e-8)


def test_the_characteristic_equation_has_no_root_at_zero():
    left, k = FEEDBACK.characteristic_equation().lhs, FEEDBACK.symbols["k"]
    z = sp.Symbol("lambda")
    assert sp.simplify(left - z - k * (1 - sp.exp(-z)) / z) == 0


def test_the_critical_width_of_a_mean():
    found, r = CROWDING.critical_delay(), CROWDING.symbols["r"]
    assert found.point["N"] == CROWDING.symbols["K"]
    assert sp.simplify(found.value - sp.pi**2 / (2 * r)) == 0


def test_a_nonlinear_window_that_ends_earlier():
    model = sd.Model.parse("N' = a - N - Integral(N^2, (t - 3, t - 1))")
    rest = max(model.equilibria({"a": 3}), key=lambda x: x.point["N"])
    assert float(rest.point["N"]) == pytest.approx(1)
    z = complex(rest.eigenvalues[0])
    assert z + 1 + 2 * (np.exp(-z) - np.exp(-3 * z)) / z == pytest.approx(0, abs=1e-9)
    assert rest.stability == "unstable"


def test_a_fast_loss_beside_a_strong_window_is_stable():
    model = sd.Model.parse("real: x; x' = -20*x - 150*Integral(x, (t - 1, t))")
    assert model.equilibria()[0].stability == "stable"  # the border is near a^2/2


def test_the_first_width_of_time_reads_the_history():
    # There x'' = -k*(x - 1), with x'(0) = -k.
    times = np.linspace(0, 1, 5)
    run = FEEDBACK.simulate(times, {"k": 4, "x0": 1}, sensitivities=True)
    assert run["x"] == pytest.approx(1 - 2 * np.sin(2 * times), rel=1e-6)
    slope = -np.sin(2 * times) / 4 - times * np.cos(2 * times) / 2
    assert run.sensitivity("x", "k") == pytest.approx(slope, rel=1e-5)


def test_what_does_not_take_a_window_says_so():
    values = {"r": 1, "K": 1, "w": 1}
    with pytest.raises(sd.ModelError, match="window"):
        CROWDING.equilibria(values, near={"N": 1})
    with pytest.raises(sd.ModelError, match="window"):
        CROWDING.jacobian(wrt="parameters")
    assert CROWDING.equilibria(values, present="all")[0].stability == "stable"


def test_the_jacobian_at_rest_holds_the_window_at_its_resting_value():
    assert CROWDING.jacobian(at={"N": "K"}) == sp.zeros(1)
    assert CROWDING.jacobian(at={"N": 0})[0] == CROWDING.symbols["r"]


def test_the_width_of_a_plain_total_is_varied_by_bifurcations():
    model = sd.Model.parse("real: x; x' = -2*Integral(x, (t - w, t))")
    with pytest.raises(sd.ModelError, match="bifurcations"):
        model.critical_delay()
    assert [x.value for x in model.bifurcations("w") if x.kind == "hopf"] == [sp.pi / 2]
