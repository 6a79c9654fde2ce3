"""Warnings that name the cause of a bad fit, and keep quiet where it is absent."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import symdyn as sd
from symdyn.cli import main
from symdyn.infer.checks import other_sign
from symdyn.infer.concern import KINDS, Concern, triage
from tests.infer.cases import LOGISTIC, logistic, yeast

INPUTS = Path(__file__).parents[2] / "fixtures" / "inputs"
GROWTH = sd.Model.parse("N' = r*N")
SIGMOID = "y(x) = b + L/(1 + exp(-k*(x - x0)))"
TREND = "N' = (r - c*(t - 1990))*N; real: r"
SEASON = "N' = (r + a*cos(2*pi*t))*N"

pytestmark = pytest.mark.filterwarnings("ignore::symdyn.SymdynWarning")


def codes(fit):
    return [warning.code for warning in fit.warnings]


def only_warning(model, data, **options):
    """The fit's one warning, which must be issued too."""
    model = sd.Model.parse(model) if isinstance(model, str) else model
    with pytest.warns(sd.SymdynWarning) as issued:
        (warning,) = model.fit(data, **options).warnings
    assert [str(x.message) for x in issued] == [warning]
    return warning


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


def test_a_cause_holds_back_its_symptoms_and_takes_on_their_weight():
    ridge, start, few = (Concern(code, code) for code in ("ridge", "lost-start", "few-points"))
    assert triage([few, ridge]) == ([ridge, few], [ridge])
    assert triage([few, ridge, start]) == ([start, few], [start])
    assert triage([few, start]) == ([start, few], [])


def test_causes_come_before_their_symptoms():
    order = list(KINDS)
    for code, kind in KINDS.items():
        assert all(order.index(symptom) > order.index(code) for symptom in kind.explains)


def test_warnings_are_strings_that_travel(tmp_path):
    fit = GROWTH.fit(INPUTS / "pooled.csv")
    assert codes(pickle.loads(pickle.dumps(fit))) == ["pooled"]
    assert json.loads(json.dumps(fit.warnings)) == fit.warnings
    fit.save(tmp_path / "fit.json")
    assert sd.load(tmp_path / "fit.json").warnings == fit.warnings


@pytest.mark.parametrize(("lines", "points"), [(8, 10), (4, 6)])
def test_unrelated_lines_have_points_enough(lines, points):
    model = sd.Model.parse("\n".join(f"y{i}(x) = a{i} + b{i}*x" for i in range(lines)))
    x = np.arange(float(points))
    data = {f"y{i}": 9 + i + 2 * x + noise(points, i) / 2 for i in range(lines)}
    assert model.fit({"x": x} | data).warnings == []


def test_a_quantity_that_the_model_can_pass_through():
    x = np.arange(10.0)
    data = {"x": x, "y": 1 + 2 * x + noise(10) / 9, "z": [np.nan] * 9 + [30]}
    fit = sd.Model.parse("y(x) = a + b*x; z(x) = b*x").fit(data)
    assert "collapsed-scale" in codes(fit)


def totals(seed, size=1000):
    daily = np.diff(logistic(np.arange(40), size, 0.25, size / 100), prepend=0)
    return np.cumsum(np.random.default_rng(seed).poisson(daily))


def test_running_totals_are_told_from_growth_curves():
    t = np.arange(40)
    curves = {f"total {i}": totals(i) for i in range(20)}
    for i in range(20):
        curves[f"growth {i}"] = np.rint(logistic(t, 9000, 0.15, 90) + (i + 1) * noise(40, i))
    table = LOGISTIC.fit_each({"t": t} | curves, by="column").set_index("column")
    warned = table["warnings"].fillna("").str.contains("running totals")
    assert warned.filter(like="total").sum() >= 15
    assert not warned.filter(like="growth").any()


def test_the_yeast_are_no_running_totals():
    assert yeast().warnings == []
    hours, cells = sd.datasets.load("yeast_carlson").to_numpy().T
    assert LOGISTIC.fit({"t": hours, "N": np.rint(cells)}).warnings == []


def test_the_advice_on_running_totals_can_be_followed():
    weeks, total = 7 * np.arange(40), totals(1, 5000)
    warning = only_warning(LOGISTIC, {"day": weeks, "cases": total})
    lines = re.search(r'Add "(.*)"', warning)[1]
    counting = sd.Model.parse(f"N' = r*N*(1 - N/K); {lines}")
    data = {"day": weeks[1:], "cases": np.diff(total)}
    fit = counting.fit(data, observe={"new": "cases"}, noise="poisson", starts=3)

    def cost(logs):
        mean = np.diff(logistic(weeks, *np.exp(logs)))
        return (mean - data["cases"] * np.log(mean)).sum()

    best = optimize.minimize(cost, np.log([5000, 0.25 / 7, 50]), method="Nelder-Mead", tol=1e-9)
    assert [fit.values[x] for x in ("K", "r", "N0")] == pytest.approx(np.exp(best.x), rel=1e-4)


def test_running_totals_in_a_joint_fit_of_a_curve():
    data = {"t": np.arange(40), "north": totals(2), "south": totals(3, 4000)}
    curve = sd.Model.parse("y(t) = K/(1 + A*exp(-r*t))")
    assert only_warning(curve, data, by="column", per_group=["K"]).code == "running-totals"


def test_a_calendar_year_in_a_rate():
    warning = only_warning(TREND, INPUTS / "year_in_rate.csv")
    advice = re.search(r"N\(1990\) = \w+", warning)[0]
    fit = sd.Model.parse(f"{TREND}; {advice}").fit(INPUTS / "year_in_rate.csv")
    assert fit.values["r"] == pytest.approx(0.122158, abs=1e-6)
    assert fit.warnings == []


@pytest.mark.parametrize(
    ("rate", "options"),
    [
        ("r + c*(2000 - t)/10", {}),
        ("r - 0.008*(t - 1990)", {"t0": 1990}),
        ("r*(1 - c*(t - since))", {"fixed": {"since": 1985}}),
    ],
)
def test_other_ways_to_write_the_year(rate, options):
    warning = only_warning(f"P' = ({rate})*P; real: r", INPUTS / "year_in_rate.csv", **options)
    assert "P(1990) = P0" in warning
    assert ("leave t0 out" in warning) == ("t0" in options)


def test_a_calendar_year_beside_dates():
    data = pd.read_csv(INPUTS / "year_in_rate.csv")
    data["year"] = pd.to_datetime(data["year"].astype(str), format="%Y")
    assert "in years since t0" in only_warning(TREND, data)


@pytest.mark.parametrize(
    "text", ["N' = (r - c*(t - 10))*N", "N' = r*N*(1 - N/2000)", "N' = r*cos(2*pi*(t - 1990.5))*N"]
)
def test_numbers_that_are_not_the_year(text):
    assert "calendar-year" not in codes(sd.Model.parse(text).fit(INPUTS / "year_in_rate.csv"))


def test_a_season_counted_from_the_first_observation():
    path = INPUTS / "season_in_years.csv"
    assert "t0=2011 " in only_warning(SEASON, path)
    for fit in (
        sd.Model.parse(SEASON).fit(path, t0=2011),
        sd.Model.parse(f"{SEASON}; N(2011.4) = first").fit(path),
    ):
        assert fit.values["a"] == pytest.approx(1.957, abs=1e-3)
        assert fit.warnings == []


@pytest.mark.parametrize(
    ("first", "step", "period", "start"),
    [("2020-05-17", "14D", 365.25, "2020-01-01"), ("2020-05-17 09:00", "1h", 1, "2020-05-17")],
)
def test_a_cycle_in_dates(first, step, period, start):
    dates = pd.date_range(first, periods=40, freq=step)
    days = (dates - pd.Timestamp(start)) / pd.Timedelta("1D")
    data = {"date": dates, "N": 50 * np.exp(np.sin(2 * np.pi * days / period) / 2) + noise(40) / 9}
    model = sd.Model.parse(f"N' = a*cos(2*pi*t/{period})*N")
    assert f't0="{start}"' in only_warning(model, data)
    fit = model.fit(data, t0=start)
    assert fit.values["a"] == pytest.approx(np.pi / period, rel=0.01)
    assert fit.warnings == []


@pytest.mark.parametrize(
    ("rate", "options"),
    [
        ("a*cos(2*pi*t)", {"t0": 2011.4}),
        ("a*cos(2*pi*t + b)", {}),
        ("a*cos(2*pi*t) + b*sin(2*pi*t)", {}),
        ("a*cos(10*pi*t)", {}),
    ],
)
def test_phases_that_were_chosen_fitted_or_not_moved(rate, options):
    model = sd.Model.parse(f"N' = (r + {rate})*N; real: a")
    assert "phase" not in codes(model.fit(INPUTS / "season_in_years.csv", starts=3, **options))


def test_a_falling_sigmoid():
    x, y = pd.read_csv(INPUTS / "sign.csv").to_numpy().T
    best = optimize.least_squares(
        lambda p: p[0] + p[1] * special.expit(p[2] * (x - p[3])) - y, [40, 160, -1, 5]
    )
    warning = only_warning(SIGMOID, INPUTS / "sign.csv")
    assert f"with 'real: k' the sum of squares is {2 * best.cost:.4g}," in warning
    assert "47.94" in warning


def test_two_signs_at_once():
    x = np.arange(12.0)
    y = -20 - 3 * x + noise(12)
    warning = only_warning("y(x) = a + b*x", {"x": x, "y": y})
    assert re.search("'real: (a, b|b, a)'", warning)
    assert f"is {np.polyfit(x, y, 1, full=True)[1][0]:.4g}," in warning


@pytest.mark.parametrize("text", ["N' = r*N", "N(t + 1) = (1 + r)*N", "N' = r*N(t - 1)"])
def test_a_population_that_declines(text):
    data = {"t": np.arange(12), "N": 500 * np.exp(-0.1 * np.arange(12)) + noise(12)}
    assert "'real: r'" in only_warning(text, data)
    assert "sign" not in codes(sd.Model.parse(text).fit(data, bounds={"r": (0, None)}))


def test_one_group_that_declines():
    t = np.arange(10)
    data = {"t": t, "up": 50 * np.exp(0.1 * t) + noise(10), "down": 50 * np.exp(-0.1 * t)}
    assert "'real: r'" in only_warning(GROWTH, data, by="column", per_group=["r"])
    table = GROWTH.fit_each(data, by="column").set_index("column")
    assert "'real: r'" in table.loc["down", "warnings"]
    assert pd.isna(table.loc["up", "warnings"])


def test_a_good_fit_tries_no_other_sign(monkeypatch):
    tried = []
    monkeypatch.setattr(other_sign, "_tried", lambda *arguments: tried.append(arguments))
    LOGISTIC.fit(sd.datasets.load("yeast_carlson"))
    assert not tried
    sd.Model.parse(SIGMOID).fit(INPUTS / "sign.csv")
    assert tried


def test_a_modest_gain_leaves_the_estimate_on_its_bound():
    x = np.arange(60.0)
    fit = sd.Model.parse("y(x) = a + b*x").fit({"x": x, "y": x - 2 + noise(60)})
    assert "bound" in codes(fit)
    assert "sign" not in codes(fit)


def test_a_short_search_is_not_blamed_on_a_sign():
    x = np.linspace(0, 10, 40)
    data = {"x": x, "y": np.sin(2 * x) + noise(40) / 5}
    fit = sd.Model.parse("y(x) = A*sin(w*x)").fit(data, start={"A": 1, "w": 0.5}, starts=1)
    assert "sign" not in codes(fit)


def test_two_regions_in_one_fit(capsys):
    assert 'by="Entity"' in only_warning(GROWTH, INPUTS / "pooled.csv")
    assert GROWTH.fit(INPUTS / "pooled.csv", by="Entity", per_group=["r", "N0"]).warnings == []
    main(["fit", str(INPUTS / "pooled.csv"), "--model", "exponential"])
    assert "'Entity' was not used" in " ".join(capsys.readouterr().out.split())


def flasks(rates, seed=0):
    t = np.tile(np.arange(12.0), len(rates))
    size = logistic(t, 600, np.repeat(rates, 12), 10) * np.exp(noise(len(t), seed) / 20)
    return pd.DataFrame({"t": t, "N": size, "flask": np.repeat(np.arange(len(rates)), 12)})


def test_numbered_series_within_groups():
    data = pd.concat([flasks([0.5, 0.9]).assign(lab="x"), flasks([0.7] * 2).assign(lab="y")])
    warnings = LOGISTIC.fit_each(data, by="lab", noise="lognormal")["warnings"]
    assert "'flask' in by=" in warnings[0]
    assert pd.isna(warnings[1])


def test_series_that_are_called_replicates():
    data = flasks([0.5, 0.9])
    assert "pooled" in codes(LOGISTIC.fit(data))
    assert "pooled" not in codes(LOGISTIC.fit(data.rename(columns={"flask": "Replicate"})))


@pytest.mark.parametrize("seed", range(5))
def test_plain_replicates(seed):
    data = flasks([0.7] * 3, seed).assign(half=lambda x: np.where(x["t"] < 6, "early", "late"))
    assert "pooled" not in codes(LOGISTIC.fit(data))
