"""Fits of totals over a window, reporting delays and reset counters."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import symdyn as sd

SIR = "S' = -b*S*I; I' = b*S*I - g*I; S(0) = 995; I(0) = 5; "
FLU = sd.Model.parse(SIR + "cases = Integral(b*S*I, (t - 7, t))")
COUNTER = sd.Model.parse(SIR + "cases' = b*S*I; cases(0) = 0; jump: cases = 0 every 7")
PATH = solve_ivp(
    lambda t, y: [-5e-4 * y[0] * y[1], 5e-4 * y[0] * y[1] - 0.2 * y[1]],
    (0, 80),
    [995, 5],
    "DOP853",
    dense_output=True,
    rtol=1e-13,
).sol
DAYS = np.arange(7, 71, 7)
ZIKA = Path("/work/shared/external/zika_girardot.csv")


def total(t, width=7):
    return PATH(t - width)[0] - PATH(t)[0]


def blurred(values, size=1e-6):
    return values * (1 + size * np.random.default_rng(0).normal(size=len(values)))


WEEKS = pd.DataFrame(
    {"date": pd.Timestamp("2024-01-01") + pd.to_timedelta(DAYS, "D"), "cases": blurred(total(DAYS))}
)


@pytest.mark.parametrize("model", [FLU, COUNTER])
def test_dated_counts_start_one_period_early(model):
    fit = model.fit(WEEKS, noise="lognormal")
    assert [fit.values["b"], fit.values["g"]] == pytest.approx([5e-4, 0.2], rel=1e-4)
    assert fit.predict(["2024-01-15"])["cases"][0] == pytest.approx(total(14), rel=1e-4)


def test_the_peak_of_a_counter_points_to_a_window():
    fit = COUNTER.fit({"t": DAYS, "cases": blurred(total(DAYS))}, noise="lognormal")
    with pytest.raises(sd.FitError, match=r"cases = Integral\(.*, \(t - 7, t\)\)"):
        fit.peak("cases")


def test_what_follows_a_fit_of_a_window(tmp_path):
    data = {"t": DAYS, "cases": blurred(total(DAYS))}
    FLU.fit(data, noise="lognormal").save(tmp_path / "fit.json")
    fit = sd.load(tmp_path / "fit.json")
    top = brentq(lambda t: PATH(t).prod() - PATH(t - 7).prod(), 10, 30)
    peak = fit.peak("cases")
    assert (peak.time.value, peak.size.value) == pytest.approx((top, total(top)), rel=1e-4)
    assert 0 < peak.time.stderr < 1e-3
    rise = brentq(lambda t: total(t) - 200, 7, top)
    assert fit.time_to("cases", 200).value == pytest.approx(rise, rel=1e-4)
    low, high = fit.interval("g")
    assert 0.1999 < low < high < 0.2001


def test_a_fitted_width_needs_a_start_for_dates():
    model = sd.Model.parse(SIR + "cases = Integral(b*S*I, (t - w, t))")
    with pytest.raises(sd.DataError, match="t0"):
        model.fit(WEEKS)
    fit = model.fit(WEEKS.assign(cases=blurred(total(DAYS, 5))), t0="2024-01-01", noise="lognormal")
    assert [fit.values[x] for x in "bgw"] == pytest.approx([5e-4, 0.2, 5], rel=1e-4)


def test_a_reporting_delay_for_each_group():
    model = sd.Model.parse(SIR + "y = I(t - tau)")
    rows = [
        pd.DataFrame({"town": town, "t": DAYS, "y": blurred(PATH(np.maximum(DAYS - tau, 0))[1])})
        for town, tau in (("a", 2.5), ("b", 8.0))
    ]
    fit = model.fit(pd.concat(rows), by="town", per_group=["tau"], noise="lognormal")
    assert [fit.values["tau[a]"], fit.values["tau[b]"]] == pytest.approx([2.5, 8], rel=1e-4)
    top = brentq(lambda t: PATH(t)[0] - 400, 10, 30)
    assert fit.peak("y", group="a").time.value == pytest.approx(top + 2.5, rel=1e-4)


def test_an_earlier_step_of_a_map():
    steps = np.arange(8)
    data = {"t": steps, "y": blurred(3 * 1.5 ** np.maximum(steps - 2, 0))}
    fit = sd.Model.parse("x(t + 1) = r*x; y = x(t - 2)").fit(data)
    assert [fit.values["r"], fit.values["x0"]] == pytest.approx([1.5, 3], rel=1e-4)


def test_a_window_in_a_rate():
    times = np.linspace(0, 1, 9)
    model = sd.Model.parse("real: x; x' = -k*Integral(x, (t - 1, t)); x(0) = 1")
    fit = model.fit({"t": times, "x": blurred(1 - 2 * np.sin(2 * times))})
    assert fit.values["k"] == pytest.approx(4, rel=1e-4)


@pytest.mark.skipif(not ZIKA.exists(), reason="The data are not distributed.")
def test_the_zika_counts_by_date():
    model = sd.Model.parse("S' = -b*S*I; I' = b*S*I - g*I; cases = Integral(b*S*I, (t - 1, t))")
    fit = model.fit(ZIKA, noise="negbin")
    assert fit.loglik == pytest.approx(-330.3596, abs=0.01)  # by SciPy, on a likelihood by hand
    table = pd.read_csv(ZIKA, parse_dates=["date"])
    start = table.date[0] - pd.Timedelta(days=1)
    b, g, *first = (fit.values[x] for x in ("b", "g", "S0", "I0"))
    left = solve_ivp(
        lambda t, y: [-b * y[0] * y[1], b * y[0] * y[1] - g * y[1]],
        (0, 100),
        first,
        dense_output=True,
        rtol=1e-10,
    ).sol
    days = (table.date - start).dt.days.to_numpy()
    assert fit.predict()["cases"].to_numpy() == pytest.approx((left(days - 1) - left(days))[0])
    peak = fit.peak("cases")
    assert abs(peak.time.value - np.datetime64("2015-11-28")) < np.timedelta64(2, "D")
    assert peak.size.value == pytest.approx(43, abs=3)


def test_a_window_that_is_shifted_in_observe_is_saved(tmp_path):
    data = {"t": DAYS + 1, "y": blurred(total(DAYS))}
    FLU.fit(data, observe={"cases(t - 1)": "y"}).save(tmp_path / "fit.json")
    assert sd.load(tmp_path / "fit.json").predict([15]).iloc[0, 1] == pytest.approx(total(14), 1e-4)


def test_calendar_years_start_one_width_early():
    model = sd.Model.parse("x' = -k*x; lost = Integral(k*x, (t - 1, t))")
    lost = blurred(-np.diff(3 * np.exp(-np.arange(7) / 2)))
    fit = model.fit({"year": np.arange(2001, 2007), "lost": lost})
    assert [fit.values["k"], fit.values["x0"]] == pytest.approx([0.5, 3], rel=1e-4)


def test_a_report_prints_no_peak_of_a_counter(tmp_path):
    data = {"t": DAYS, "cases": blurred(total(DAYS), 1e-2)}
    for model in (FLU, COUNTER):
        model.fit(data, noise="lognormal").report(tmp_path / "fit.html")
        assert ("peak of" in (tmp_path / "fit.html").read_text("utf-8")) == (model is FLU)


def test_a_catch_under_a_given_effort():
    model = sd.Model.parse("x' = -k*x; y = Integral(e*x, (t - 1, t))")
    effort, t = np.array([1, 2, 1, 3, 1, 2, 2.0]), np.arange(7)
    caught = blurred(-effort[:-1] * np.diff(6 * np.exp(-t / 2)))
    fit = model.fit({"t": t, "e": effort, "y": [np.nan, *caught]}, given=["e"])
    assert [fit.values["k"], fit.values["x0"]] == pytest.approx([0.5, 3], rel=1e-4)
    with pytest.raises(sd.DataError, match="begins before the start"):
        model.fit({"t": t, "e": effort, "y": [1, *caught]}, given=["e"])
