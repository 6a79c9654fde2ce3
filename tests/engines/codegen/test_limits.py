"""Formulas that divide by 0, or take its logarithm, at a point where they have a limit."""

import math

import numpy as np
import pytest
from scipy.optimize import curve_fit

import symdyn as sd

DOSES = {"x": [0, 0.5, 1, 2, 4, 8, 16], "y": [8.1, 7.7, 7.3, 5.5, 2.9, 1.0, 0.3]}
CHAIN = "A' = -k*A; B' = k*A - d*B; C' = d*B; A(0) = 5; B(0) = 0; C(0) = 0"


def parse(text):
    return sd.Model.parse(text.replace("; ", "\n"))


@pytest.mark.parametrize(
    ("curve", "point", "k", "value", "slope"),
    [
        ("k*x*log(x)", 0, 2, 0, 0),
        ("x^k*log(x)", 0, 0.01, 0, 0),
        ("k + 1/log(x)", 0, 2, 2, 1),
        ("sin(k*x)/x", 0, 2, 2, 1),
        ("sin(k*x)/(k*x)", 0, 2, 1, 0),
        ("(1 - exp(-k*x))/x", 0, 2e-30, 2e-30, 1),
        ("x/(1 - exp(-k*x))", 0, 2, 0.5, -0.25),
        ("(1 - cos(k*x))/x^2", 0, 3, 4.5, 3),
        ("log(1 + k*x)/x", 0, 3, 3, 1),
        ("(1 + k*x)^(1/x)", 0, 2, math.exp(2), math.exp(2)),
        ("1 + exp(-k/x)/x^2", 0, 2, 1, 0),
        ("exp(-exp(k*(log(x) - 1))); real: k", 0, 2, 1, 0),
        ("exp(-exp(k*(log(x) - 1))); real: k", 0, -2, 0, 0),
        ("k/(1 + (k/x)^k); real: k", 0, 0.5, 0, 0),
        ("1 + erf((log(x) - 1)/k)", 0, 2, 0, 0),
        ("exp(-(log(x) - k)^2)/x", 0, 2, 0, 0),
        ("k*(x - 1)/log(x)", 1, 2, 2, 1),
        ("k*(1 - x)*log(1 - x)", 1, 2, 0, 0),
        ("(x + 40)/(1 - exp(-(x + 40)/k))", -40, 10, 10, 1),
        ("k*sin(3*x - 1)/(3*x - 1)", 1 / 3, 2, 2, 1),
        ("(x^k - 1)/k; real: k", 2, 0, math.log(2), math.log(2) ** 2 / 2),
        ("Max(k*x*log(x), -5)", 0, 2, 0, 0),
        ("Min(5, k*sin(x)/x)", 0, 2, 2, 1),
        ("Piecewise((7, x <= 0), (k*sin(x)/x, True))", 0, 2, 7, 0),
    ],
)
def test_a_curve_and_its_slope_take_their_limits(curve, point, k, value, slope):
    run = parse(f"y(x) = {curve}").simulate(
        [point, point - 0.25 * point + 0.1], {"k": k}, sensitivities=True
    )
    assert run["y"][0] == pytest.approx(value, rel=1e-9, abs=1e-100)
    assert run.sensitivity("y", "k")[0] == pytest.approx(slope, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(
    ("curve", "points"),
    [
        ("1/x", [0]),
        ("log(x)", [0]),
        ("log(-log(x))", [0]),
        ("x^(-0.001)", [0]),
        ("sin(1/x)", [0]),
        ("sin(log(x))", [0]),
        ("Abs(x)/x", [0]),
        ("exp(1/x)*x", [0]),
        ("x*exp(-1/x)/x^2", [0, -1]),
        ("sin(x - 2)/(x - 2)^2", [2]),
        ("(x - 2)/sqrt((x - 2)^2)", [2]),
        ("1/(x - 1/3)", [1 / 3]),
    ],
)
def test_where_there_is_no_limit_the_error_names_the_point(curve, points):
    with pytest.raises(sd.SimulationError, match=f"x = {points[0]:.6g}"):
        parse(f"y(x) = {curve}").simulate(points)


def hill(x, top, h, EC50):
    return top / (1 + (x / EC50) ** h)


@pytest.mark.parametrize(
    ("curve", "by_hand", "names"),
    [
        ("top/(1 + exp(h*(log(x) - log(EC50))))", hill, "top h EC50"),
        ("top/(1 + 10^(h*(log(x, 10) - log(EC50, 10))))", hill, "top h EC50"),
        ("top - top/(1 + (EC50/x)^h)", hill, "top h EC50"),
        (
            "top*exp(-exp(h*(log(x) - log(e))))",
            lambda x, top, h, e: top * np.exp(-((x / e) ** h)),
            "top h e",
        ),
        (
            "top*k*x/(exp(k*x) - 1)",
            lambda x, top, k: top * k * (x + 1e-200) / np.expm1(k * (x + 1e-200)),
            "top k",
        ),
    ],
)
def test_a_fit_may_have_a_dose_of_zero(curve, by_hand, names):
    names, x = names.split(), np.array(DOSES["x"])
    best, covariance = curve_fit(by_hand, x, DOSES["y"], [8, 1, 3][: len(names)], ftol=1e-14)
    fit = parse(f"y(x) = {curve}").fit(DOSES)
    assert [fit.values[name] for name in names] == pytest.approx(best, rel=1e-5)
    assert fit.covariance.loc[names, names].to_numpy() == pytest.approx(covariance, rel=1e-3)
    assert fit.predict([0, 1])["y"][0] == pytest.approx(best[0], rel=1e-5)


@pytest.mark.parametrize("engine", ["scipy", "kernel", "exact"])
def test_quantities_of_a_state_that_is_zero(engine):
    run = parse(CHAIN).simulate([0, 1], {"k": 2, "d": 0.3}, engine, sensitivities=True)
    limits = {
        "-B*log(B) - C*log(C)": (0, 0),
        "k/(1 + exp(2*log(B)))": (2, 1),
        "(1 - exp(-k*B))/B": (2, 1),
        "B/t": (10, 5),  # B is 5 k t at first, and C is 5 k d t^2/2
        "B^2/C": (200 / 3, 100 / 3),
        "C/(B + C)": (0, 0),
    }
    for quantity, expected in limits.items():
        assert (run[quantity][0], run.sensitivity(quantity, "k")[0]) == pytest.approx(expected)
    for quantity in ("log(B)", "B/C"):
        with pytest.raises(sd.SimulationError, match="t = 0"):
            run[quantity]


def test_a_fit_of_a_definition_that_starts_at_its_limit():
    t = np.arange(10.0)
    amount = 5 * (1 - np.exp(-0.4 * t))
    model = parse("B' = k*(5 - B); B(0) = 0; effect = top/(1 + exp(-2*log(B)))")
    fit = model.fit({"t": t, "effect": 3 * amount**2 / (1 + amount**2) + 1e-6 * np.cos(5 * t)})
    assert dict(fit.values) == pytest.approx({"k": 0.4, "top": 3}, rel=1e-4)


def test_a_solution_takes_limits_too():
    assert parse("y(x) = (1 + k*x)^(1/x)").solve()([0], {"k": 2})["y"] == pytest.approx(math.exp(2))
    assert parse("y(x) = sin(x)/x").solve()([-1, 0])["y"] == pytest.approx([math.sin(1), 1])
    entropy = parse("B' = 1 - B; B(0) = 0; H = 3 - B*log(B)").solve()([0])["H"]
    assert entropy == pytest.approx(3)
