import pickle
from concurrent.futures import ThreadPoolExecutor

import lmfit
import numpy as np
import pandas as pd
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import symdyn as sd
from tests.infer.cases import (
    COUNT,
    DECAY,
    DELAYED,
    LINE,
    LOGISTIC,
    UNDELAYED,
    line_data,
    logistic,
    mentions,
    regression,
    st_george,
    yeast,
)

WITH_DELAY = {"a": 0.556783, "b": 0.0754450, "K0": 213.086, "tau": 2.06139}


def test_st_george_with_the_delay():
    fit = st_george(DELAYED)
    assert dict(fit.values) == approx(WITH_DELAY, rel=1e-5)
    errors = {"a": 0.015314, "b": 0.0072677, "K0": 12.804, "tau": 0.063537}
    assert dict(fit.stderr) == approx(errors, rel=1e-3)
    assert (fit.rss, fit.n, fit.engine) == (approx(10067.53), 36, "kernel")
    assert fit.warnings == [fit.warnings[0]]
    assert "correlated (lag-one autocorrelation 0.47)" in fit.warnings[0]


def test_st_george_without_the_delay():
    fit = st_george(UNDELAYED)
    assert dict(fit.values) == approx({"a": 0.468766, "b": 0.0841772, "K0": 228.695}, rel=1e-5)
    assert dict(fit.stderr) == approx({"a": 0.04555, "b": 0.011023, "K0": 20.816}, rel=1e-3)
    assert fit.rss == approx(23832.98)


@pytest.mark.parametrize("options", [{"engine": "jitcdde"}, {"method": "nelder", "starts": 12}])
def test_st_george_by_other_routes(options):
    fit = DELAYED.fit(
        sd.datasets.load("reindeer_st_george"), observe=COUNT, **{"starts": 6, **options}
    )
    assert dict(fit.values) == approx(WITH_DELAY, rel=1e-4)
    assert fit.stderr["tau"] == approx(0.063537, rel=1e-2)


@pytest.mark.parametrize("engine", ["auto", "kernel", "scipy"])
def test_yeast(engine):
    fit = LOGISTIC.fit(sd.datasets.load("yeast_carlson"), engine=engine, starts=3)
    assert dict(fit.values) == approx({"r": 0.546995, "K": 663.022, "N0": 9.13552}, rel=1e-5)
    assert dict(fit.stderr) == approx({"r": 0.005583, "K": 1.7027, "N0": 0.37882}, rel=1e-3)
    assert fit.rss == approx(194.3254)


def test_the_optimum_is_lmfits_under_the_users_names():
    fit = yeast()
    assert isinstance(fit.lmfit, lmfit.minimizer.MinimizerResult)
    assert fit.lmfit.success
    assert fit.lmfit.params.valuesdict() == dict(fit.values)
    assert fit.lmfit.chisqr == approx(fit.rss)
    assert fit.lmfit.params["K"].stderr == approx(fit.stderr["K"], rel=1e-4)


def test_a_line_matches_the_textbook():
    data = line_data()
    estimates, covariance, variance = regression(data)
    fit = LINE.fit(data)
    assert [fit.values["a"], fit.values["b"]] == approx(estimates)
    assert fit.covariance.loc[["a", "b"], ["a", "b"]].to_numpy() == approx(covariance)
    assert fit.correlation.loc["a", "b"] == approx(
        covariance[0, 1] / np.sqrt(covariance.diagonal().prod())
    )
    assert fit.noise["sigma"] == approx(np.sqrt(variance))
    loglik = -6 * (np.log(2 * np.pi * variance * 10 / 12) + 1)
    criteria = [loglik, 6 - 2 * loglik, 6 - 2 * loglik + 24 / 8, 3 * np.log(12) - 2 * loglik]
    assert [fit.loglik, fit.aic, fit.aicc, fit.bic] == approx(criteria)


def test_replicates_disorder_and_gaps():
    fit = DECAY.fit({"t": [2, 0, 1, 0, 1, 3], "y": [2, 8, 4, 8, 4, np.nan]})
    assert dict(fit.values) == approx({"N0": 8, "k": np.log(2)}, rel=1e-9)
    assert (fit.n, fit.warnings) == (5, [])
    assert fit.interval("k") == approx((np.log(2), np.log(2)))


@pytest.mark.parametrize("model", [LOGISTIC, sd.Model.parse("N(t) = K/(1 + exp(-r*(t - m)))")])
def test_calendar_time(model):
    years = np.arange(1950, 2021, 10)
    fit = model.fit({"year": years, "N": 500 / (1 + np.exp(-0.08 * (years - 1985)))})
    assert (fit.values["K"], fit.values["r"]) == approx((500, 0.08))
    assert fit.predict([1985])["N"][0] == approx(250)


@pytest.mark.parametrize("options", [{}, {"starts": 1}, {"starts": 1, "method": "leastsq"}])
def test_a_start_on_a_bound(options):
    t = np.arange(1, 9)
    data = {"t": t, "y": np.exp(-t / 2)}
    fit = DECAY.fit(data, start={"k": 0}, bounds={"k": (0, 5)}, fixed={"N0": 1}, **options)
    assert fit.values["k"] == approx(0.5)


def test_one_parameter_with_known_sigma():
    data = {"t": [1, 2, 3, 4], "y": [2.1, 3.9, 6.2, 7.8]}
    fit = sd.Model.parse("N' = a\nN(0) = 0").fit(data, sigma=0.5)
    assert (fit.values["a"], fit.stderr["a"]) == approx((1.99, 0.091287), rel=1e-5)
    for method in ("wald", "profile"):
        assert fit.interval("a", method=method) == approx((1.81108, 2.16892), rel=1e-5)


@pytest.mark.parametrize("engine", ["exact", "kernel", "scipy"])
def test_awkward_names(engine):
    t, state = sp.Symbol("τ"), sp.Function("I")
    rate, size, start = (sp.Symbol(name, positive=True) for name in ("lambda", "double", "N_{0}"))
    growth = rate * state(t) * (1 - state(t) / size)
    model = sd.Model(sp.Eq(state(t).diff(t), growth), initial={state: start})
    fit = model.fit(sd.datasets.load("yeast_carlson"), engine=engine, starts=2)
    assert [fit.values[x] for x in (rate, "double", start)] == approx(
        [0.546995, 663.022, 9.13552], rel=1e-5
    )
    assert fit.lmfit.params["lambda_"].value == fit.values["lambda"]
    assert fit.derive("lambda*double").value == approx(0.546995 * 663.022, rel=1e-5)
    assert "N_{0}" in str(fit)


@pytest.mark.parametrize(("size", "pace"), [(1e-9, 1), (1e9, 1), (1, 1e-6), (1, 1e6)])
def test_units_of_the_delayed_fit(size, pace):
    counts = sd.datasets.load("reindeer_st_george")
    model = sd.Model(DELAYED.equations)
    data = {"t": (counts["year"] - 1911) * pace, "N": counts["count"] * size}
    fit = model.fit(data, fixed={"N0": 15 * size}, starts=10)
    factors = {"a": 1 / pace, "b": 1 / pace, "K0": size, "tau": pace}
    for name, factor in factors.items():
        assert fit.values[name] / factor == approx(WITH_DELAY[name], rel=1e-5)
        assert fit.stderr[name] / factor == approx(st_george(DELAYED).stderr[name], rel=1e-4)


@settings(max_examples=15)
@given(
    st.integers(0, 1000),
    st.floats(-9, 9),
    st.floats(-6, 6),
    st.sampled_from(["normal", "lognormal"]),
)
def test_units_and_row_order_do_not_change_a_fit(seed, size, pace, noise):
    rng, size, pace = np.random.default_rng(seed), 10**size, 10**pace
    t = np.repeat(np.arange(12.0), 2)
    y = logistic(t, 100, rng.uniform(0.7, 1.5), rng.uniform(1, 8)) * rng.lognormal(0, 0.05, 24)
    order = rng.permutation(24)
    plain = LOGISTIC.fit({"t": t, "N": y}, noise=noise)
    changed = LOGISTIC.fit({"t": t[order] * pace, "N": y[order] * size}, noise=noise)
    for name, factor in {"r": 1 / pace, "K": size, "N0": size}.items():
        assert changed.values[name] / factor == approx(plain.values[name], rel=1e-6)
        assert changed.stderr[name] / factor == approx(plain.stderr[name], rel=1e-5)
    assert changed.loglik + 24 * np.log(size) == approx(plain.loglik, abs=1e-6)


def test_a_parameter_too_small_for_lmfit_to_tell_from_zero():
    years = np.arange(1950.0, 2021, 5)
    y = 5000 * np.exp(0.03 * (years - 1950)) * np.random.default_rng(0).lognormal(0, 0.05, 15)
    fit = sd.Model.parse("y(t) = A*exp(r*t)").fit({"t": years, "y": y}, noise="lognormal")
    rate, intercept = np.polyfit(years, np.log(y), 1)
    assert [fit.values["r"], np.log(fit.values["A"])] == approx([rate, intercept])
    assert fit.lmfit.params["A"].value == fit.values["A"]


def test_a_map():
    t = np.arange(15)
    fit = sd.Model.parse("N(t + 1) = R*N/(1 + (R - 1)*N/K)").fit(
        {"t": t, "N": logistic(t, 80, 0.6, 3)}
    )
    assert dict(fit.values) == approx({"R": np.exp(0.6), "K": 80, "N0": 3})


def test_an_observed_expression_and_unsigned_symbols():
    t, (x, g, c) = sp.Symbol("t"), (sp.Function("x"), *sp.symbols("g c"))
    model = sd.Model(sp.Eq(x(t).diff(t), g * x(t) + c), initial={x: 1})
    times = np.linspace(0, 4, 9)
    fit = model.fit({"t": times, "y": 2 * (4 * np.exp(-times / 2) - 3)}, observe={2 * x(t): "y"})
    assert dict(fit.values) == approx({"g": -0.5, "c": -1.5})


def _islands():
    t = np.arange(14.0)
    rng = np.random.default_rng(1)
    parts = [
        pd.DataFrame({"site": site, "t": t, "N": logistic(t, K, 0.7, 4) + rng.normal(0, 1, 14)})
        for site, K in (("St. Paul", 200), ("St. George", 60))
    ]
    return pd.concat(parts)


def test_groups_share_some_parameters_and_not_others():
    from scipy.optimize import curve_fit

    data = _islands()
    fit = LOGISTIC.fit(data, by="site", per_group=["K"])
    is_paul = data["site"] == "St. Paul"
    values, covariance = curve_fit(
        lambda t, K1, K2, r, N0: logistic(t, np.where(is_paul, K1, K2), r, N0),
        data["t"],
        data["N"],
        [200, 60, 0.7, 4],
    )
    names = ["K[St. Paul]", "K[St. George]", "r", "N0"]
    assert [fit.values[name] for name in names] == approx(values, rel=1e-6)
    assert [fit.stderr[name] for name in names] == approx(np.sqrt(covariance.diagonal()), rel=1e-4)
    assert fit.derive("K[St. Paul]/K[St. George]").value == approx(values[0] / values[1], rel=1e-6)
    assert fit.derive("r*K", group="St. George").value == approx(values[1] * values[2], rel=1e-6)
    far = fit.predict([100]).set_index("site")["N"]
    assert [far["St. Paul"], far["St. George"]] == approx(values[:2], rel=1e-6)
    with pytest.raises(sd.ModelError, match="differs by group"):
        fit.interval("K")


def test_values_fixed_by_group():
    fixed = {"N0": {"St. Paul": 4.1, "St. George": 3.9}}
    fit = LOGISTIC.fit(_islands(), by="site", per_group=["K", "N0"], fixed=fixed)
    assert set(fit.values) == {"K[St. Paul]", "K[St. George]", "r"}
    assert fit.predict([0], group="St. George")["N"][0] == approx(3.9)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"method": "simplex"}, sd.FitError, "no method 'simplex'"),
        ({"noise": "possion"}, sd.FitError, "Did you mean 'poisson'"),
        ({"starts": 0}, sd.FitError, "starts is a whole number"),
        ({"start": {"k": 1}}, sd.ModelError, "Did you mean 'K'"),
        ({"start": {"r": -1}}, sd.ModelError, "declared positive"),
        ({"start": {"r": 9}, "bounds": {"r": (0, 2)}}, sd.ModelError, "outside its bounds"),
        ({"bounds": {"r": (2, 1)}}, sd.ModelError, "leave no room"),
        ({"bounds": {"r": 2}}, sd.ModelError, "a pair"),
        ({"fixed": {"r": 1, "K": 1, "N0": 1}}, sd.FitError, "No parameter is left"),
        ({"per_group": "K"}, sd.FitError, "needs groups"),
    ],
)
def test_bad_options(options, error, words):
    with pytest.raises(error, match=words):
        LOGISTIC.fit(sd.datasets.load("yeast_carlson"), **options)


def test_fewer_points_than_parameters():
    with pytest.raises(sd.DataError, match="Too few points"):
        LOGISTIC.fit({"t": [0, 1], "N": [1, 2]})


def test_as_many_points_as_parameters():
    fit = LOGISTIC.fit({"t": [0, 5], "N": [2, 8]}, fixed={"K": 25})
    assert fit.values["r"] == approx(np.log(8 / 17 * 23 / 2) / 5)
    assert mentions(fit, "Too few points")
    assert (fit.stderr["r"], fit.interval("r")) == (np.inf, (0, np.inf))


def test_an_executor_changes_nothing():
    data = sd.datasets.load("reindeer_st_george")
    serial = DELAYED.fit(data, observe=COUNT, starts=40)
    with ThreadPoolExecutor(2) as pool:
        pooled = DELAYED.fit(data, observe=COUNT, starts=40, executor=pool)
    assert pooled.optima == serial.optima


def test_a_fit_can_be_pickled():
    copy = pickle.loads(pickle.dumps(yeast()))
    assert copy.interval("r") == yeast().interval("r")


def test_numpys_global_state_is_left_alone():
    np.random.seed(1)
    expected = np.random.RandomState(1).random()
    with np.errstate(all="raise"):
        fit = LOGISTIC.fit(sd.datasets.load("yeast_carlson"), noise="student")
        str(fit), fit.interval("K"), fit.bootstrap(10), fit.predict([1, 900])
        assert set(np.geterr().values()) == {"raise"}
    assert np.random.random() == expected
