"""Data on a large baseline, or far from x = 0."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import curve_fit

import symdyn as sd
from tests.infer.cases import regression

pytestmark = pytest.mark.filterwarnings("error")
X = np.arange(21.0)
NOISE = np.random.default_rng(1).normal(0, 0.01, 21)
YEARS = pd.read_csv(Path(__file__).parents[2] / "fixtures" / "inputs" / "curve_in_years.csv")
VERHULST = "P(t) = K*P0*exp(r*t)/(K + P0*(exp(r*t) - 1))"


def by_scipy(curve, x, y, start):
    values, covariance = curve_fit(curve, x, y, start, xtol=1e-14, ftol=1e-14)
    return values, np.sqrt(covariance.diagonal())


def step(x, c, A, m, w):
    return c + A / (1 + np.exp(-(x - m) / w))


@pytest.mark.parametrize(
    ("text", "baseline"),
    [
        ("y(x) = c + A/(1 + exp(-(x - m)/w))", 1e6),
        ("y(x) = c + A/(1 + exp(-(x - m)/w)); real: c", -3e8),
        ("y(x) = c*(1 + A/(1 + exp(-(x - m)/w)))", 1e6),
    ],
)
def test_a_step_on_a_baseline(text, baseline):
    y = step(X, 0, 1, 9, 1.5) + NOISE
    values, errors = by_scipy(step, X, y, [0, 1, 9, 1.5])
    fit = sd.Model.parse(text).fit({"x": X, "y": baseline + y})
    assert [fit.values["m"], fit.values["w"]] == approx(values[2:], rel=1e-4)
    assert [fit.stderr["m"], fit.stderr["w"]] == approx(errors[2:], rel=1e-3)


@pytest.mark.parametrize(
    ("text", "fixed"),
    [
        ("y(x) = 1e7 + A/(1 + exp(-(x - m)/w))", {}),
        ("y(x) = c + A/(1 + exp(-(x - m)/w))", {"c": 1e7}),
    ],
)
def test_a_baseline_that_is_known(text, fixed):
    y = step(X, 0, 1, 9, 1.5) + NOISE
    values, _ = by_scipy(lambda x, *rest: step(x, 0, *rest), X, y, [1, 9, 1.5])
    fit = sd.Model.parse(text).fit({"x": X, "y": 1e7 + y}, fixed=fixed)
    assert [fit.values[name] for name in "Amw"] == approx(values, rel=1e-4)


@pytest.mark.parametrize("text", ["y' = -k*(y - c)", "y' = a - k*y"])
def test_an_integrated_decay_on_a_baseline(text):
    y = np.exp(-0.2 * X) + NOISE
    values, errors = by_scipy(lambda t, c, A, k: c + A * np.exp(-k * t), X, y, [0, 1, 0.2])
    fit = sd.Model.parse(text).fit({"t": X, "y": 1e6 + y}, engine="kernel")
    assert [fit.values["k"], fit.stderr["k"]] == approx([values[2], errors[2]], rel=1e-3)


def test_each_curve_of_a_batch_has_its_own_baseline():
    y = step(X, 0, 1, 9, 1.5) + NOISE
    baselines = np.repeat([1, 1e3, 1e6, 2e6, 3e6], len(X))
    data = {"x": np.tile(X, 5), "y": np.tile(y, 5) + baselines, "well": baselines}
    table = sd.Model.parse("y(x) = c + A/(1 + exp(-(x - m)/w))").fit_each(data, by="well")
    assert table["m"].to_numpy() == approx(by_scipy(step, X, y, [0, 1, 9, 1.5])[0][2], rel=1e-4)


@pytest.mark.parametrize(
    "text", [VERHULST, f"{VERHULST}; real: K, P0, r", "P(t) = K/(1 + A*exp(-r*t))"]
)
def test_a_logistic_in_calendar_years(text):
    fit = sd.Model.parse(text).fit(YEARS, time="year", observe="count")
    assert [fit.values["K"], fit.values["r"]] == approx([906.831, 0.146656], rel=2e-6)


@pytest.mark.parametrize("first", [3970, -1900])
def test_a_logistic_near_the_limits_of_floats(first):
    t, counts = YEARS["year"] - 1970, YEARS["count"]
    values, errors = by_scipy(lambda t, K, r, m: step(t, 0, K, m, 1 / r), t, counts, [900, 0.1, 20])
    text = VERHULST if first > 0 else "P(t) = K/(1 + A*exp(-r*t))"
    fit = sd.Model.parse(text).fit({"t": t + first, "P": counts})
    assert [fit.values["K"], fit.values["r"]] == approx(values[:2], rel=1e-5)
    assert [fit.stderr["K"], fit.stderr["r"]] == approx(errors[:2], rel=1e-3)
    assert np.diag(fit.correlation) == approx(1)


@pytest.mark.parametrize(
    "text", ["y(t) = A*exp(-k*t)", "y(t) = K*exp(log(y0/K)*exp(-r*t))", "y(t) = c + (y0 - c)*q^t"]
)
def test_a_curve_that_floats_cannot_hold(text):
    with pytest.raises(sd.FitError, match=r"floating point. Write \(t - 2000\) for t"):
        sd.Model.parse(text).fit({"t": 2000 + X, "y": 1 + 9 * np.exp(-0.9 * X) + NOISE})


@pytest.mark.parametrize("text", ["P(t) = K*t^h/(m^h + t^h)", "P(t) = a*t^b"])
def test_a_power_that_floats_cannot_hold(text):
    with pytest.warns(sd.SymdynWarning, match="floating point"):
        sd.Model.parse(text).fit({"t": 2000 + X, "P": step(X, 0, 9, 15, 3) + NOISE})


def test_a_line_over_unix_times():
    y = 1 + X / 20 + NOISE
    (_, slope), covariance, _ = regression({"x": X, "y": y})
    fit = sd.Model.parse("y(x) = a + b*x; real: a").fit({"x": 1.7e9 + X, "y": y})
    error = np.sqrt(covariance[1, 1])
    assert [fit.values["b"], fit.stderr["b"]] == approx([slope, error], rel=1e-4)
    assert fit.bootstrap(400).to_frame()["b"].std() == approx(error, rel=0.15)


def test_the_refits_of_a_cubic_in_calendar_years():
    y = 1 + X / 20 + NOISE
    error = np.sqrt(np.polyfit(X, y, 3, cov=True)[1][0, 0])
    model = sd.Model.parse("y(x) = a + b*x + c*x^2 + d*x^3; real: a, b, c, d")
    draws = model.fit({"x": 2000 + X, "y": y}).bootstrap(400)
    assert draws.to_frame()["d"].std() == approx(error, rel=0.15)


def test_a_parameter_kept_negative_is_fitted_as_its_mirror_image():
    y = 9 * np.exp(-0.2 * X) + 10 * NOISE
    values, errors = by_scipy(lambda x, A, k: A * np.exp(k * x), X, y, [9, -0.2])
    model = sd.Model.parse("y(x) = A*exp(k*x); real: k")
    fit = model.fit({"x": X, "y": y}, bounds={"k": (None, 0)})
    assert fit.warnings == []
    assert np.array(fit.interval("A")) - values[0] == approx(
        2.093 * errors[0] * np.array([-1, 1]), rel=0.01
    )


def test_a_flat_prior_far_from_zero():
    data = {"x": 500 + X, "y": 9 * np.exp(-0.2 * X) + 30 * NOISE}
    with pytest.warns(sd.SymdynWarning, match="A is uncertain by large factors"):
        sd.Model.parse("y(x) = A*exp(-k*x)").fit(data).sample(100)


def test_a_blank_far_from_zero_is_not_refused():
    data = {"t": 1990 + X[:15], "y": 30 + np.random.default_rng(7).normal(0, 0.05, 15)}
    with pytest.warns(sd.SymdynWarning):
        fit = sd.Model.parse("y(t) = c + A*exp(-k*t)").fit(data)
    assert fit.predict([2000])["y"][0] == approx(data["y"].mean(), abs=0.02)
