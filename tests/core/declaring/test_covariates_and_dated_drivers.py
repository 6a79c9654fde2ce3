"""Curves of several variables, and drivers whose times are dates."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import symdyn as sd

SURFACE = "y(x, z) = a*x + b*z^3"


def covariates(model):
    return [symbol.name for symbol in model._system.covariates]


def test_further_variables_are_real_parameters():
    x, z, a, b = sp.symbols("x z a b")
    y = sp.Function("y")
    for model in (sd.Model.parse(SURFACE), sd.Model(sp.Eq(y(x, z), a * x + b * z**3))):
        assert (model.kind, model.time.name, covariates(model)) == ("curve", "x", ["z"])
        assert model.simulate([1, 2], {"a": 2, "b": 3, "z": -2})["y"] == pytest.approx([-22, -20])


@pytest.mark.parametrize(
    "text",
    [
        SURFACE,
        "y(x, z) = y0*x*z; real: y0",
        "y(x, z) = x*log(z); positive: z",
        "m = a + b*z; y(x, z, t) = m*x + t; w(x) = 2*y + y(x, z, t)",
        "y(x, z) = a*x",
    ],
)
def test_a_surface_prints_as_it_parses(text):
    model = sd.Model.parse(text)
    assert "z" in covariates(model)
    assert set(model._system.covariates) <= set(model.parameters)
    assert sd.Model.parse(str(model)) == model


def test_new_models_from_a_surface():
    model = sd.Model.parse(SURFACE)
    assert covariates(model.subs({"a": 2})) == ["z"]
    for held in (model.subs({"z": 2}), model.extend("z = 2")):
        assert covariates(held) == []
        assert held.simulate([1], {"a": 1, "b": 1})["y"] == pytest.approx([9])
    more = model.extend("w(x, z) = z*y(x, z)")
    assert more.simulate([1], {"a": 1, "b": 1, "z": -1.5})["w"] == pytest.approx([3.5625])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("N' = f(N, P); f(N, P) = N*P", "several arguments"),
        ("N(t + 1) = r*N; y(t, z) = z*N", "several arguments"),
        ("y(x, z) = x*z; w(x, z) = y(x, 0)", "other values"),
        ("y(x, x) = x", "first variable"),
    ],
)
def test_what_is_no_surface_is_refused(text, words):
    with pytest.raises(sd.ModelError, match=words):
        sd.Model.parse(text)


DAYS = ["2024-02-27", "2024-03-02", "2024-02-29"]


@pytest.mark.parametrize(
    "dates",
    [
        DAYS,
        pd.to_datetime(DAYS),
        np.array(DAYS, dtype="M8[ns]"),
        [dt.date.fromisoformat(day) for day in DAYS],
    ],
)
def test_dates_count_days_from_the_first(dates):
    model = sd.Model.parse("x' = T(t); x(0) = 0", drivers={"T": sd.Driver(dates, [0, 4, 2])})
    assert model.simulate([3], engine="scipy")["x"] == pytest.approx([4.5])
    assert "from 2024-02-27 to 2024-03-02" in str(model)


def test_drivers_share_a_calendar():
    later = sd.Driver(["2024-02-28", "2024-03-09"], [0, 10])
    drivers = {"T": sd.Driver(DAYS, [0, 4, 2]), "U": later}
    model = sd.Model.parse("y(t) = a*T(t) - U(t)", drivers=drivers)
    assert model.subs({"a": 1}).simulate([0, 2])["y"] == pytest.approx([1, 1])


@pytest.mark.parametrize(
    ("times", "words"),
    [
        (["03/04/2024", "03/05/2024"], "03/04/2024"),
        (pd.to_datetime(["2024-01-01", None]), "NaT"),
        (np.array([1, 2], dtype="m8[ns]"), "all numbers"),
        (["2024-01-01", "2024-01-01"], "two values at 2024-01-01"),
    ],
)
def test_unclear_times_are_refused(times, words):
    with pytest.raises(sd.ModelError, match=words):
        sd.Driver(times, [1, 2])


def test_dates_do_not_suit_a_stated_start():
    with pytest.raises(sd.ModelError, match="are dates"):
        sd.Model.parse("x' = T(t); x(1990) = 0", drivers={"T": sd.Driver(DAYS, [0, 4, 2])})
