"""Warnings whose advice must work when followed, and limits that must not pass for results."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import symdyn as sd
from tests.infer.cases import LOGISTIC

pytestmark = pytest.mark.filterwarnings("ignore::symdyn.SymdynWarning")
YEARS = np.arange(1980, 2021.0)
SINCE = YEARS - 1980
TOTALS = np.cumsum(
    np.random.default_rng(5).poisson(np.diff(3000 / (1 + 200 * np.exp(-0.2 * np.arange(51)))))
)


def codes(fit):
    return [warning.code for warning in fit.warnings]


def test_the_limits_of_floating_point_close_no_interval():
    y = 50 + 400 * np.exp(-0.33 * SINCE) + 25 * np.sin(SINCE**2)
    fit = sd.Model.parse("y(t) = K + A*exp(-r*t)").fit({"year": YEARS, "y": y})
    with pytest.warns(sd.SymdynWarning, match="open above.*floating point"):
        assert fit.interval("r")[1] == np.inf
    with pytest.warns(sd.SymdynWarning, match="refits failed"):
        fit.bootstrap(100)


@pytest.mark.parametrize(
    ("times", "kept"),
    [(2014 + np.arange(50) / 12, np.arange(50)), (np.arange(50.0), np.arange(50) % 7 < 5)],
    ids=["months", "weekdays"],
)
def test_the_advice_on_running_totals_can_be_followed(times, kept):
    times, steps, totals = times[kept], np.arange(50)[kept], TOTALS[kept]
    (advice,) = LOGISTIC.fit({"time": times, "N": totals}).warnings
    model = sd.Model.parse(str(LOGISTIC) + "\n" + re.search(r'Add "(.*?)"', advice)[1])
    data = {"time": times[1:], "new": np.diff(totals)}
    fit = model.fit(data, observe="new", noise="poisson", t0=times[0])

    def cost(logs):
        K, r, A = np.exp(logs)
        return -stats.poisson.logpmf(data["new"], np.diff(K / (1 + A * np.exp(-r * steps)))).sum()

    best = optimize.minimize(cost, np.log([3000, 0.2, 200]), method="Nelder-Mead").x
    assert fit.values["K"] == pytest.approx(np.exp(best[0]), rel=1e-3)


def test_totals_with_a_correction_are_totals_and_a_census_is_not():
    corrected = np.where(np.arange(50) == 44, TOTALS[43] - 1, TOTALS)
    assert "running-totals" in codes(LOGISTIC.fit({"t": np.arange(50), "N": corrected}))
    census = np.round(3e6 * np.exp(np.cumsum(np.random.default_rng(0).normal(0.02, 0.003, 60))))
    fit = sd.Model.parse("N' = r*N").fit({"t": np.arange(60), "N": census})
    assert "running-totals" not in codes(fit)


def test_a_daily_cycle_in_a_curve_of_dates():
    hours = 8 + np.arange(48.0)
    N = 50 * np.exp(0.3 * np.sin(2 * np.pi * hours / 24)) * (1 + 0.02 * np.sin(hours**2))
    data = {"date": pd.Timestamp("2021-06-01") + pd.to_timedelta(hours, unit="h"), "N": N}
    model = sd.Model.parse("N(t) = A*exp(a*sin(2*pi*t))")
    assert codes(model.fit(data)) == ["phase"]
    fit = model.fit(data, t0="2021-06-01")
    assert fit.values["a"] == pytest.approx(0.3, abs=0.02) and "phase" not in codes(fit)


@pytest.mark.parametrize(("second", "expected"), [(60, True), (100, False)])
def test_groups_that_share_every_parameter(second, expected):
    t, rng = np.arange(20.0), np.random.default_rng(0)
    sites = {"a": 100, "b": second}
    data = pd.concat(
        pd.DataFrame({"t": t, "N": rng.normal(K / (1 + 30 * np.exp(-0.4 * t)), 2), "site": site})
        for site, K in sites.items()
    )
    assert ("pooled" in codes(LOGISTIC.fit(data, by="site"))) == expected


def test_the_sign_of_a_start_below_zero():
    t = np.arange(20.0)
    warming = {"t": t, "T": 20 - 38 * np.exp(-0.2 * t) + 0.3 * np.sin(t * t)}
    (warning,) = sd.Model.parse("T' = -k*(T - c)").fit(warming).warnings
    assert "real: T0" in warning


def test_the_other_sign_is_tried_in_calendar_years_too():
    y = 100 / (1 + np.exp(0.2 * (SINCE - 20))) + np.sin(SINCE**2)
    best = optimize.least_squares(
        lambda p: p[0] / (1 + np.exp(p[1] * (SINCE - p[2]))) - y, [100, 0.2, 20]
    )
    (warning,) = sd.Model.parse("y(t) = K/(1 + A*exp(-r*t))").fit({"year": YEARS, "y": y}).warnings
    assert f"sum of squares is {2 * best.cost:.4g}" in warning
