from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import symdyn as sd
from tests.infer.cases import COUNT, DECAY

T = np.arange(10.0)
FALLING = {"t": T, "N": 8 * np.exp(-0.3 * T) + np.random.default_rng(0).normal(0, 0.05, 10)}


@pytest.mark.parametrize(
    ("rate", "words"), [("a*b", r"a\*b"), ("a + b", r"a \+ b"), ("a/b^2", r"b\^2/a")]
)
def test_only_a_combination_is_determined(rate, words):
    with pytest.warns(sd.SymdynWarning, match=f"determine only N0 and {words}"):
        fit = sd.Model.parse(f"N' = -({rate})*N").fit(FALLING)
    plain, combined = DECAY.fit(FALLING), fit.derive(rate)
    assert (fit.stderr["a"], fit.stderr["b"]) == (np.inf, np.inf)
    assert [combined.value, combined.stderr] == approx(
        [plain.values["k"], plain.stderr["k"]], rel=1e-5
    )
    assert [fit.stderr["N0"], fit.aicc] == approx([plain.stderr["N0"], plain.aicc], rel=1e-5)
    assert combined.interval() == approx(plain.interval("k"), rel=1e-4)
    assert fit.predict([3]).to_numpy() == approx(plain.predict([3]).to_numpy(), rel=1e-5)


def test_a_parameter_on_a_ridge_has_an_open_interval_and_suspect_draws():
    with pytest.warns(sd.SymdynWarning):
        fit = sd.Model.parse("N' = -a*b*N").fit(FALLING)
    with pytest.warns(sd.SymdynWarning, match="open"):
        assert fit.interval("a") == (0, np.inf)
    with pytest.warns(sd.SymdynWarning, match="do not determine a, b"):
        fit.bootstrap(20)


def test_a_profile_keeps_to_a_ridge_among_several_optima():
    model = sd.Model.parse("N' = r*N*(1 - N/(b*X)); X' = -a*N; N(0) = 25")
    with pytest.warns(sd.SymdynWarning):
        fit = model.fit(sd.datasets.load("reindeer_st_paul"), observe=COUNT)
        assert [fit.interval(name) for name in ("a", "b", "X0")] == [(0, np.inf)] * 3


@pytest.mark.parametrize("engine", ["exact", "kernel"])
def test_the_singly_peaked_model(engine):
    model = sd.Model.parse("N' = r*N*(1 - N/(b*X))\nX' = -a*N\nN(0) = 15")
    with pytest.warns(sd.SymdynWarning, match=r"this kind determine only r, a\*b and b\*X0"):
        fit = model.fit(sd.datasets.load("reindeer_st_george"), observe=COUNT, engine=engine)
    assert [fit.stderr[name] for name in ("r", "a", "b", "X0")] == approx(
        [0.04555, np.inf, np.inf, np.inf], rel=1e-3
    )
    assert "a*b  = 0.08418 ± 0.011" in str(fit)
    assert "b*X0 = 228.7 ± 21" in str(fit)


def test_a_ridge_that_only_these_data_leave_open():
    s = np.arange(1.0, 11)
    with pytest.warns(sd.SymdynWarning, match="These data determine only (V/K|K/V)"):
        fit = sd.Model.parse("v(s) = V*s/(K + s)").fit({"s": s, "v": 2 * s + 0.01 * s**2})
    assert fit.derive("V/K").value == approx(s @ (2 * s + 0.01 * s**2) / (s @ s), rel=1e-5)
    assert fit.stderr["V"] == np.inf


def test_a_parameter_of_a_state_that_is_not_observed():
    with pytest.warns(sd.SymdynWarning, match="any effect on the fitted values: m"):
        fit = sd.Model.parse("N' = -k*N\nD' = k*N - m*D\nD(0) = 0").fit(FALLING, observe={"N": "N"})
    assert fit.stderr["k"] == approx(DECAY.fit(FALLING).stderr["k"], rel=1e-5)


def test_a_combination_holds_far_along_its_ridge():
    data = Path(__file__).parents[2] / "fixtures" / "inputs" / "false_sum.csv"
    with pytest.warns(sd.SymdynWarning, match=r"determine only A, K and log\(e\)\*r:"):
        sd.Model.parse("P(t) = K/(1 + A*e^(-r*t)); positive: e").fit(data, observe="value")


@pytest.mark.parametrize("rate", ["a*tanh(b)", "a + b^2", "a*(1 + b)", "a + a*b + b", "a*exp(-b)"])
@pytest.mark.parametrize("b", [0.001, 0.05, 0.25, 0.5])
def test_a_curved_ridge_is_not_taken_for_a_straight_one(rate, b):
    model = sd.Model.parse(f"N(t) = N0*exp(-({rate})*t)")
    with pytest.warns(sd.SymdynWarning):
        fit = model.fit(FALLING, start={"b": b}, starts=1)
    assert "determine only" not in " ".join(fit.warnings)
