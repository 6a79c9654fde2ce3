import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import odeint
from scipy.optimize import least_squares

import symdyn as sd
from tests.infer.cases import COUNT, LOGISTIC, mentions


def test_st_paul_finds_the_lowest_minimum_and_lists_others():
    model = sd.Model.parse("N' = r*N*(1 - N/K)\nK' = -c*N\nN(0) = 25")
    fit = model.fit(sd.datasets.load("reindeer_st_paul"), observe=COUNT)
    assert dict(fit.values) == approx({"r": 0.16831, "c": 0.56537, "K0": 9639.3}, rel=1e-4)
    assert fit.rss == approx(904_781)
    assert any(optimum.rss == approx(1_210_361, rel=1e-4) for optimum in fit.optima)
    assert not mentions(fit, "engine")


@pytest.mark.parametrize(
    ("rate", "values", "forecast"),
    [
        ("r*P*(1 - P/10000)", {"r": 0.0404656}, 361.07),
        ("r*P*(1 - P/10000)*(1 - T/P)", {"r": 0.0568337, "T": 13.7015}, 436.36),
        ("alpha*log(10000/P)*P", {"alpha": 0.00807708}, 309.13),
    ],
)
def test_cranes(rate, values, forecast):
    fit = sd.Model.parse(f"P' = {rate}\nP(0) = 22").fit(sd.datasets.load("whooping_crane"))
    assert dict(fit.values) == approx(values, rel=1e-5)
    assert fit.predict([2010])["P"][0] == approx(forecast, abs=0.01)


@pytest.mark.parametrize("starts", [1, 7, 150])
def test_the_number_of_starts_is_as_asked(starts):
    fit = LOGISTIC.fit(sd.datasets.load("yeast_carlson"), starts=starts, start={"r": 1})
    assert fit._estimate.starts == starts
    assert 0.8 * starts <= fit.optima[0].starts <= starts


def test_a_chaotic_map():
    counts = [30.0]
    for _ in range(24):
        counts.append(counts[-1] * np.exp(2.9 * (1 - counts[-1] / 100)))
    fit = sd.Model.parse("N(t + 1) = N*exp(r*(1 - N/K))").fit({"t": range(25), "N": counts})
    assert dict(fit.values) == approx({"r": 2.9, "K": 100, "N0": 30})


def test_the_time_of_a_switch():
    t = np.arange(30.0)
    data = {"t": t, "N": 5 * np.exp(0.3 * np.minimum(t, 11.4) - 0.1 * np.maximum(t - 11.4, 0))}
    fit = sd.Model.parse("N' = Piecewise((g*N, t < s), (-d*N, True))").fit(data)
    assert dict(fit.values) == approx({"g": 0.3, "d": 0.1, "s": 11.4, "N0": 5})


def test_a_dose_response_over_many_decades():
    dose = np.logspace(-10, -3, 15)
    model = sd.Model.parse("y(x) = low + (high - low)/(1 + (m/x)^h)")
    fit = model.fit({"x": dose, "y": 2 + 48 / (1 + (3e-8 / dose) ** 1.6)})
    assert dict(fit.values) == approx({"low": 2, "high": 50, "m": 3e-8, "h": 1.6}, abs=0, rel=1e-6)


def test_a_start_chooses_between_values_that_give_one_curve():
    t = np.linspace(0, 8, 25)
    y = np.exp(-0.4 * t) + np.exp(-2 * t) + np.random.default_rng(0).normal(0, 0.003, 25)
    model = sd.Model.parse("y(t) = exp(-a*t) + exp(-b*t)")
    for a, b in ((0.4, 2), (2, 0.4)):
        fit = model.fit({"t": t, "y": y}, start={"a": 1.3 * a, "b": 1.3 * b})
        assert dict(fit.values) == approx({"a": a, "b": b}, rel=0.03)
        assert mentions(fit, "The same curve comes from")


def test_starts_that_blow_up_cost_only_themselves():
    t = np.linspace(0, 1.9, 12)
    fit = sd.Model.parse("N' = a*N^2").fit({"t": t, "N": 1 / (1 - t / 2)}, engine="kernel")
    assert dict(fit.values) == approx({"a": 0.5, "N0": 1})


def test_a_model_that_never_has_a_likelihood_says_where():
    with pytest.raises(sd.FitError, match=r"The model gives 0 for row 0"):
        sd.Model.parse("y(x) = a*x").fit({"x": [0, 1, 2, 3], "y": [1, 2, 3, 4]}, noise="lognormal")


def _long_search(residuals, centre):
    rng = np.random.default_rng(0)
    starts = np.log(centre) + 0.2 * rng.standard_normal((4, len(centre)))
    return min(
        2 * least_squares(lambda z: residuals(*np.exp(z)), z, diff_step=1e-5).cost for z in starts
    )


def test_lynx_and_hare(external):
    data = pd.read_csv(external / "lynx_hare.csv")
    model = sd.Model.parse("H' = a*H - b*H*L\nL' = -c*L + d*H*L")
    fit = model.fit(data, time="year", observe={"H": "hare", "L": "lynx"}, noise="lognormal")

    def misses(a, b, c, d, H0, L0):
        def rates(x, t):
            return a - b * np.exp(x[1]), -c + d * np.exp(x[0])

        logs = odeint(rates, np.log([H0, L0]), data["year"], rtol=1e-10, atol=1e-10)
        errors = logs - np.log(data[["hare", "lynx"]].to_numpy())
        lengths = np.linalg.norm(errors, axis=0)
        return (errors / lengths * np.sqrt(lengths.prod())).ravel()

    ours = np.square(misses(**fit.values)).sum()
    assert ours <= _long_search(misses, [0.55, 0.028, 0.8, 0.024, 34, 6]) * (1 + 1e-6)


def test_school_influenza(external):
    data = pd.read_csv(external / "influenza_school_1978.csv")
    model = sd.Model.parse("S' = -beta*S*I\nI' = beta*S*I - gamma*I\nS(0) = 762\nI(0) = 1")
    fit = model.fit(data, time="day", observe={"I": "in_bed"})

    def misses(beta, gamma):
        def rates(x, t):
            return -beta * x[0] * x[1], (beta * x[0] - gamma) * x[1]

        return odeint(rates, [762, 1], data["day"], rtol=1e-10, atol=1e-10)[:, 1] - data["in_bed"]

    assert fit.rss == approx(_long_search(misses, [0.002, 0.5]), rel=1e-6)


@pytest.mark.parametrize(
    ("fixed", "loglik", "tau"), [({}, -1520.92, 14.605), ({"N0": 948}, -1550.94, 13.912)]
)
def test_blowflies(external, fixed, loglik, tau):
    # The best of several differential evolutions, on a fixed-step solver written for the purpose.
    model = sd.Model.parse("N' = P*N(t - tau)*exp(-N(t - tau)/M) - d*N")
    fit = model.fit(external / "blowfly_nicholson.csv", fixed=fixed)
    assert fit.loglik >= loglik - 0.01
    assert fit.values["tau"] == approx(tau, rel=0.01)
