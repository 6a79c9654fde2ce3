import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import symdyn as sd
from tests.infer.cases import (
    COUNT,
    DELAYED,
    LINE,
    LOGISTIC,
    cranes,
    line_data,
    logistic,
    mentions,
    regression,
    st_george,
    yeast,
)


@pytest.mark.parametrize(
    ("name", "limits"),
    [
        ("a", (0.5245, 0.5883)),
        ("b", (0.06043, 0.09322)),
        ("K0", (186.76, 242.71)),
        ("tau", (1.9149, 2.1983)),
    ],
)
def test_st_george(name, limits):
    assert st_george(DELAYED).interval(name) == approx(limits, rel=2e-4)


@pytest.mark.parametrize("method", ["profile", "wald"])
@pytest.mark.parametrize("level", [0.5, 0.99])
def test_for_a_line_every_interval_is_students(level, method):
    (a, b), covariance, _ = regression(line_data())
    fit, weights = LINE.fit(line_data()), np.array([1, 20])
    assert fit.interval("b", level, method) == approx(
        stats.t.interval(level, 10, b, np.sqrt(covariance[1, 1])), rel=1e-5
    )
    expected = stats.t.interval(level, 10, a + 20 * b, np.sqrt(weights @ covariance @ weights))
    assert fit.derive("a + 20*b").interval(level, method) == approx(expected, rel=1e-5)
    assert fit.derive("y", at=20).interval(level, method) == approx(expected, rel=1e-5)


def test_a_ratio_gets_fiellers_interval():
    (a, b), covariance, _ = regression(line_data())
    (aa, ab), (_, bb) = covariance * stats.t.ppf(0.975, 10) ** 2
    fieller = np.sort(np.roots([b * b - bb, -2 * (a * b - ab), a * a - aa]))
    assert LINE.fit(line_data()).derive("a/b").interval() == approx(fieller, rel=1e-4)


def test_an_interval_follows_a_change_of_parameter():
    low, high = yeast().interval("r")
    assert yeast().derive("log(2)/r").interval() == approx(
        (np.log(2) / high, np.log(2) / low), rel=1e-5
    )


def _crane_rss(**held):
    data = sd.datasets.load("whooping_crane")
    free = {name: x for name, x in {"K": 1000, "r": 0.05, "N0": 12}.items() if name not in held}

    def misses(logs):
        return (
            logistic(data["year"] - 1940, **held, **dict(zip(free, np.exp(logs), strict=True)))
            - data["count"]
        )

    return 2 * optimize.least_squares(misses, np.log(list(free.values()))).cost


def test_a_capacity_that_the_data_never_approach():
    fit = cranes()
    with pytest.warns(sd.SymdynWarning, match="open above"):
        low, high = fit.interval("K")
    threshold = fit.rss * (1 + stats.f.ppf(0.95, 1, 4) / 4)
    assert (high, fit.stderr["K"]) == (np.inf, np.inf)
    assert _crane_rss(K=low) == approx(threshold, rel=1e-4)
    # A faster growth rate needs a finite capacity, which the refits must find their way back to.
    assert _crane_rss(r=fit.interval("r")[1]) == approx(threshold, rel=1e-4)


def test_a_users_bound_is_not_passed_off_as_a_limit():
    fit = LOGISTIC.fit(sd.datasets.load("whooping_crane"), observe=COUNT, bounds={"K": (0, 5000)})
    assert fit.values["K"] == 5000
    assert mentions(fit, "K is on its upper bound")
    for interval in (lambda: fit.interval("K"), fit.derive("2*K").interval):
        with pytest.warns(sd.SymdynWarning, match="within your bounds"):
            assert interval()[1] == np.inf


def test_an_estimate_of_zero():
    x = np.arange(10.0)
    y = 5 - 0.01 * x + np.tile([0.2, -0.2], 5)
    fit = sd.Model.parse("y(x) = a + b*x").fit({"x": x, "y": y})
    assert dict(fit.values) == approx({"a": y.mean(), "b": 0})
    assert mentions(fit, "b is on its lower bound, 0")
    with pytest.warns(sd.SymdynWarning, match="open below"):
        low, high = fit.interval("b")
    assert low == 0
    assert 10 * np.var(y - high * x) == approx(
        fit.rss * (1 + stats.f.ppf(0.95, 1, 8) / 8), rel=1e-4
    )


def test_a_better_optimum_is_reported():
    x = np.linspace(0, 6, 25)
    y = np.sin(2 * x) + np.random.default_rng(0).normal(0, 0.3, 25)
    fit = sd.Model.parse("y(x) = A*sin(w*x)").fit(
        {"x": x, "y": y}, start={"A": 0.1, "w": 3.3}, starts=1
    )
    with pytest.warns(sd.SymdynWarning) as caught:
        fit.interval("w", 0.999)
    assert any("found a better optimum" in str(warning.message) for warning in caught)
    assert mentions(fit, "Refit with start=")


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        (("r", 95), sd.FitError, "fraction"),
        (("r", 0.95, "exact"), sd.FitError, "'wald'"),
        (("k",), sd.ModelError, "'K'"),
    ],
)
def test_bad_questions(arguments, error, words):
    with pytest.raises(error, match=words):
        yeast().interval(*arguments)


def test_a_quantity_that_is_flat_at_the_estimate():
    fit = LINE.fit(line_data())
    _, high = fit.interval("b")
    threshold = (fit.values["b"] + high) / 2
    excess = fit.derive(f"Max(b - {threshold}, 0)")
    assert excess.value == 0 and excess.interval() == approx((0, high - threshold), rel=1e-3)


def test_a_tiny_level():
    fit = LINE.fit(line_data())
    assert fit.interval("b", 1e-4) == approx([fit.values["b"]] * 2, rel=1e-4)
