import numpy as np
import pandas as pd
import pytest
from pytest import approx

import symdyn as sd
from tests.infer.cases import DECAY, DELAYED, UNDELAYED, logistic, st_george, yeast


def _noise(count, size):
    return np.random.default_rng(0).normal(0, size, count)


def _agree(found, formula, shift=0.0):
    assert found.value == approx(formula.value + shift, rel=1e-6)
    assert found.stderr == approx(formula.stderr, rel=1e-3)
    expected = np.array(formula.interval()) + shift
    assert found.interval() == approx(expected, abs=5e-3 * formula.stderr)


def test_the_delayed_peak():
    fit = st_george(DELAYED)
    peak, draws = fit.peak("N"), fit.bootstrap(100)
    assert (peak.time.value, peak.size.value) == approx((1922.095, 196.10), abs=0.005)
    for part in (peak.time, peak.size):
        assert part.interval() == approx(draws.interval(part), abs=part.stderr)
        assert part.stderr == approx(draws[part].std(), rel=0.2)


def test_a_peak_against_its_formula():
    fit = st_george(UNDELAYED)
    _agree(fit.peak("N").time, fit.derive("log(a*K0/(15*b) + 1 - a/b)/a"), shift=1911)


def test_the_models_own_formulas_can_be_derived():
    fit, formulas = st_george(UNDELAYED), UNDELAYED.peak("N")
    assert fit.derive(formulas.value).value == approx(fit.peak("N").size.value)
    assert fit.derive(formulas.value).stderr == approx(fit.peak("N").size.stderr, rel=1e-4)


def test_the_time_to_a_level():
    _agree(yeast().time_to("N", "K/2"), yeast().derive("log(K/N0 - 1)/r"))
    assert yeast().time_to("N", 1000).value == np.inf


def test_a_level_that_may_never_be_reached():
    with pytest.warns(sd.SymdynWarning, match="open above"):
        low, high = yeast().time_to("N", 661).interval()
    assert 16 < low < 18
    assert high == np.inf


def test_extinction():
    t = np.arange(8.0)
    fit = sd.Model.parse("N' = -h").fit({"t": t, "N": 20 - 2 * t + _noise(8, 0.5)})
    _agree(fit.extinction_time("N"), fit.derive("N0/h"))


def test_a_peak_at_a_corner():
    t = np.arange(20.0)
    data = {"t": t, "N": 30 - 2 * np.abs(t - 8.4) + _noise(20, 0.2)}
    fit = sd.Model.parse("N' = Piecewise((g, t < s), (-d, True))").fit(data)
    peak = fit.peak("N")
    assert [peak.time.value, peak.time.stderr] == approx(
        [fit.values["s"], fit.stderr["s"]], rel=1e-2
    )
    assert peak.size.stderr == approx(fit.derive("N0 + g*s").stderr, rel=1e-2)


def test_a_curve_in_calendar_years():
    years = np.arange(1990.0, 2010)
    data = {"x": years, "y": 9 * np.exp(-((years - 2001.3) ** 2) / 8) + _noise(20, 0.2)}
    fit = sd.Model.parse("y(x) = A*exp(-(x - m)^2/w)").fit(data)
    _agree(fit.peak("y").time, fit.derive("m"))


def test_a_map_reaches_a_level_at_a_whole_step():
    t = np.arange(15)
    model = sd.Model.parse("N(t + 1) = R*N/(1 + (R - 1)*N/K)")
    fit = model.fit({"t": t, "N": logistic(t, 80, 0.6, 3) + _noise(15, 4)})
    found, between = fit.time_to("N", 60), fit.derive("log((K/N0 - 1)/(K/60 - 1))/log(R)")
    assert [found.value, *found.interval()] == list(np.ceil([between.value, *between.interval()]))


def test_a_time_is_a_date_where_the_data_are():
    data = pd.DataFrame(
        {"day": pd.date_range("2024-03-01", periods=8), "N": 64 / 2 ** np.arange(8)}
    )
    reached = DECAY.fit(data).time_to("N", 4)
    assert abs(reached.value - np.datetime64("2024-03-05")) < np.timedelta64(1, "s")
    assert "2024-03-05" in str(reached)


def test_no_peak():
    with pytest.raises(sd.FitError, match="has no peak"):
        yeast().peak("N")


def test_events_are_sought_only_as_far_as_a_driver_is_measured():
    times = np.arange(11.0)
    model = sd.Model.parse("N' = a*T; N(0) = 0", drivers={"T": sd.Driver([0, 10], [8, -2])})
    fit = model.fit({"t": times, "N": 8 * times - times**2 / 2 + 0.01 * (-1) ** times})
    assert fit.peak("N").time.value == approx(8, abs=1e-4)
    low, high = fit.time_to("N", 30).interval()
    assert 5.98 < low < 6 < high < 6.02
    with pytest.warns(sd.SymdynWarning, match="up to t = 10"):
        assert fit.time_to("N", 40).value == np.inf


def test_the_earliest_time_for_a_level_that_may_never_be_reached():
    times = np.arange(21.0)
    data = {
        "t": times,
        "N": 5 * np.exp(0.002 * times) + np.random.default_rng(2).normal(0, 0.3, 21),
    }
    fit = sd.Model.parse("N' = r*N").fit(data)
    with pytest.warns(sd.SymdynWarning, match="open above"):
        by_search, by_formula = (
            fit.time_to("N", 10).interval(),
            fit.derive("log(10/N0)/r").interval(),
        )
    assert by_search == approx(by_formula, rel=1e-3) and by_search[0] > 20


def test_a_time_that_a_jump_holds_still():
    times = np.arange(10.0) + 0.5
    data = {"t": times, "N": times + 10 * (times > 5) + 0.5 * (-1) ** np.arange(10)}
    fit = sd.Model.parse("N' = 1; N(0) = 0; jump: N = N + s at 5").fit(data)
    least, _ = fit.interval("s")
    assert fit.time_to("N", 14.8).interval() == approx((5, 14.8 - least), rel=1e-3)
