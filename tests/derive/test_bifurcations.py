import numpy as np
import pytest
import sympy as sp
from scipy.optimize import brentq

import symdyn as sd

a, b, c, h, m, r, s, D, F, K, tau = sp.symbols("a b c h m r s D F K tau", positive=True)


def model_of(source):
    return sd.models.get(source) if source in sd.models.names() else sd.Model.parse(source)


@pytest.mark.parametrize(
    ("source", "parameter", "expected"),
    [
        ("logistic", "r", []),
        ("lotka_volterra", "k", []),
        ("logistic_quadratic", "C", [("transcritical", 0)]),
        ("constant_harvest", "f", [("fold", r * K / 4)]),
        ("proportional_harvest", "k", [("transcritical", r)]),
        ("cubic_threshold", "T", [("transcritical", K)]),
        ("geometric", "r", [("degenerate", 1)]),
        (
            "x(t + 1) = r*x(t)*(1 - x(t))",
            "r",
            [("transcritical", 1), ("flip", 3), ("flip", 1 + sp.sqrt(6))],
        ),
        ("N' = r*N*(1 - (N/K)^a) - h*N", "h", [("transcritical", r)]),
        ("logistic_map", "r", [("transcritical", 1), ("flip", 3), ("flip", 1 + sp.sqrt(6))]),
        (
            "x(t + 1) = x(t)^2 + c; real: c",
            "c",
            [("flip", -sp.S(5) / 4), ("flip", -sp.S(3) / 4), ("fold", sp.S(1) / 4)],
        ),
        ("N(t + 1) = r*N(t)*(1 - N(t - 1))", "r", [("transcritical", 1), ("neimark-sacker", 2)]),
        ("x' = m*x - x^3; real: m", "m", [("pitchfork", 0)]),
        ("x' = m - x - exp(-x); real: m", "m", [("fold", 1)]),
        ("x' = a - (b + 1)*x + x^2*y; y' = b*x - x^2*y", "b", [("hopf", 1 + a**2)]),
        (
            "S' = D*(F - S) - m*S*X/(K + S); X' = m*S*X/(K + S) - D*X",
            "D",
            [("transcritical", m * F / (K + F))],
        ),
        ("hutchinson", "tau", [("hopf", sp.pi / (2 * r))]),
        ("hutchinson", "r", [("hopf", sp.pi / (2 * tau))]),
    ],
)
def test_known_bifurcations(source, parameter, expected):
    found = model_of(source).bifurcations(parameter)
    assert [x.kind for x in found] == [kind for kind, _ in expected]
    assert all(
        sp.cancel(x.value - value) == 0 for x, (_, value) in zip(found, expected, strict=True)
    )


def test_the_flip_of_a_two_cycle_is_marked():
    *_, first, second = sd.models.get("logistic_map").bifurcations("r", {"K": 100, "r": 2})
    assert (first.cycle, first.period, second.cycle, second.period) == (1, 2, 2, 4)
    rate, size = float(second.value), float(second.point["N"])
    following = rate * size * (1 - size / 100)
    assert rate * following * (1 - following / 100) == pytest.approx(size)
    assert "two-cycle" in repr(second)


def test_the_two_cycle_of_a_transcendental_map_is_searched_for():
    with pytest.warns(sd.SymdynWarning, match="may miss"):
        found = sd.models.get("ricker").bifurcations("r")
    assert [float(x.value) for x in found] == pytest.approx([2, 2.5265], abs=1e-4)  # May (1976)
    rate, size = float(found[1].value), float(found[1].point["N"].subs(K, 100))
    following = size * np.exp(rate * (1 - size / 100))
    assert following * np.exp(rate * (1 - following / 100)) == pytest.approx(size)


@pytest.mark.parametrize(
    ("source", "parameter", "value"),
    [
        ("x(t + 1) = 1 - a*x(t)^2 + y(t); y(t + 1) = b*x(t)", "a", 3 * (1 - b) ** 2 / 4),
        ("N(t + 1) = N*exp(a*r - N/K)", "r", 2 / a),
    ],
)
def test_two_cycles_that_are_not_followed_are_named(source, parameter, value):
    with pytest.warns(sd.SymdynWarning, match="two-cycles"):
        flip = model_of(source).bifurcations(parameter)[-1]
    assert flip.kind == "flip" and sp.cancel(flip.value - value) == 0


def test_an_abstract_function_stays_abstract():
    found = {x.kind: x for x in sd.Model.parse("N' = N*g(N) - h*N").bifurcations("h")}
    assert found["transcritical"].value == sp.Function("g")(0)
    assert "g'(N) = 0" in repr(found["fold"])


def test_the_largest_harvest():
    (fold,) = sd.models.get("constant_harvest").bifurcations("f", {"r": 0.4, "K": 1e4})
    assert (fold.value, fold.point["N"]) == (1000, 5000)


def test_the_paradox_of_enrichment():
    model = sd.Model.parse("N' = r*N*(1 - N/K) - a*N*P/(1 + a*h*N); P' = c*a*N*P/(1 + a*h*N) - m*P")
    found = {x.kind: x for x in model.bifurcations(K)}
    prey = m / (a * (c - h * m))
    assert sp.cancel(found["transcritical"].value - prey) == 0
    assert sp.cancel(found["hopf"].value - 2 * prey - 1 / (a * h)) == 0
    assert found["hopf"].condition == (c > h * m)


def test_lorenz():
    model = sd.Model.parse("x' = s*(y - x); y' = x*(r - z) - y; z' = x*y - b*z")
    found = model.bifurcations("r", {"s": 10, "b": 8 / 3})
    assert [x.kind for x in found] == ["pitchfork", "hopf", "hopf"]
    assert [float(x.value) for x in found] == pytest.approx([1, 470 / 19, 470 / 19])
    assert float(found[1].period) == pytest.approx(2 * np.pi / np.sqrt(8 / 3 * (10 + 470 / 19)))


def test_budworm_outbreaks_begin_and_end_at_folds():
    model = sd.Model.parse("N' = r*N*(1 - N/K) - N^2/(1 + N^2)")
    folds = [float(x.value) for x in model.bifurcations("r", {"K": 10}) if x.kind == "fold"]
    sizes = [brentq(lambda x: 2 * x**3 / (x**2 - 1) - 10, *ends) for ends in ((2, 9), (1.01, 2))]
    assert folds == pytest.approx([2 * x**3 / (1 + x**2) ** 2 for x in sizes])


def test_the_epidemic_threshold_depends_on_the_place_on_the_line():
    (threshold,) = sd.models.get("sir").bifurcations("beta", {"gamma": 2})
    assert threshold.value == 2 / threshold.point["S"]


def test_a_rate_sets_off_oscillation_in_a_delayed_system():
    model = sd.Model.parse("x' = x*(1 - x - y); y' = y*(b*x(t - 1) - 1)")
    with pytest.warns(sd.SymdynWarning, match="scan of 'b'"):
        _, hopf = model.bifurcations("b")
    prey, root = 1 / float(hopf.value), 2j * np.pi / float(hopf.period)
    assert root**2 + prey * root + (1 - prey) * np.exp(-root) == pytest.approx(0, abs=1e-8)


def test_hopf_points_that_need_numbers_are_not_dropped_in_silence():
    model = sd.Model.parse("x' = x*(1 - x - y); y' = y*(b*x(t - tau) - 1)")
    with pytest.warns(sd.SymdynWarning, match="Give values for b"):
        assert model.bifurcations("tau") == []
