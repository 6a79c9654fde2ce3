import dataclasses
import json
import pickle

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import symdyn as sd
from symdyn.tables.observations.clock import Clock
from symdyn.tables.observations.gather import observations, observations_each

GROWTH = sd.Model.parse("N' = r*N")._system
EPIDEMIC = sd.Model.parse("S' = -b*S*I\nI' = b*S*I - g*I\ncases = g*I")._system
CURVE = sd.Model.parse("mu(s) = m*s/(K + s)")._system
MAP = sd.Model.parse("N(t+1) = r*N(t)")._system


def test_replicates_disorder_and_gaps():
    frame = pd.DataFrame({"t": [2, 0, 1, 0, 1, 3], "y": [2, 8.5, 4, 8, 4, np.nan]})
    for rows in (frame, frame[::-1], frame.convert_dtypes(), frame.set_index("t")["y"]):
        data = pickle.loads(pickle.dumps(observations(GROWTH, rows)))
        assert data.time.tolist() == [0, 0, 1, 1, 2]
        assert data.value.tolist() == [8, 8.5, 4, 4, 2]
        assert data.left_out == 1


@pytest.mark.parametrize(
    ("system", "times", "t0", "expected"),
    [
        (GROWTH, [1950, 1960], None, 1950),
        (GROWTH, [1950, 1960], 1900, 1900),
        (GROWTH, [1950, 1960], 0, 0),
        (GROWTH, [1200, 3600], None, 0),
        (GROWTH, [990, 1010], None, 0),
        (CURVE, [1950, 1960], None, 0),
    ],
)
def test_t0(system, times, t0, expected):
    data = observations(system, {"x": times, "y": [1, 2]}, t0=t0)
    assert data.time.tolist() == [time - expected for time in times]
    assert f"t0 = {expected}." in data.clock.sentence()


@pytest.mark.parametrize(
    ("system", "names", "options", "time", "observed"),
    [
        (GROWTH, ["count", "Year "], {}, "Year ", {"N": "count"}),
        (GROWTH, ["n", "when", "remark"], {}, "when", {"N": "n"}),
        (GROWTH, ["od", "Time (h)", "ph"], {"observe": " OD"}, "Time (h)", {"N": "od"}),
        (CURVE, ["rate", "S"], {}, "S", {"mu": "rate"}),
        (EPIDEMIC, ["I", "day", "S"], {}, "day", {"S": "S", "I": "I"}),
        (EPIDEMIC, ["Cases", "day", "beds"], {}, "day", {"cases": "Cases"}),
        (sd.Model.parse("T' = -k*T")._system, ["T", "t"], {}, "t", {"T": "T"}),
        (sd.Model.parse("x'' = -k*x")._system, ["t", "swing"], {}, "t", {"x": "swing"}),
    ],
)
def test_columns_are_found_where_one_reading_is_possible(system, names, options, time, observed):
    table = {name: ["a", "b"] if name == "remark" else [1, 2] for name in names}
    data = observations(system, table, **options)
    assert data.time_column == time
    assert dict(zip(data.labels, data.columns, strict=True)) == observed


@pytest.mark.parametrize(
    ("system", "table", "options", "message"),
    [
        (GROWTH, {"a": [1], "b": [1], "c": [1]}, {}, "Say which column is t"),
        (GROWTH, {"a": [5, 9, 20, 70], "b": [0, 1, 2, 3]}, {}, "Say which column is t"),
        (GROWTH, {"t": [1], "b": [1], "c": [1]}, {}, 'observe=.*by="column"'),
        (EPIDEMIC, {"t": [1], "beds": [1]}, {}, "Say what was observed"),
        (EPIDEMIC, {"t": [1], "beds": [1]}, {"observe": "beds"}, "several states"),
        (GROWTH, {"t": [1], "count": [1]}, {"observe": "cuont"}, "Did you mean 'count'"),
        (GROWTH, {"t": [1, 2], "y": [1, np.inf]}, {}, "inf in column 'y', row 1"),
        (GROWTH, {"t": [1, np.inf], "y": [1, 2]}, {}, "inf in column 't', row 1"),
        (GROWTH, {"t": [1, 2], "y": [1, "many"]}, {}, "'many' in column 'y', row 1"),
        (GROWTH, {"t": [1, -2], "y": [1, 2]}, {}, r"row 1 \(t = -2\) is earlier"),
        (GROWTH, {"t": [1, 2], "y": [1]}, {}, "differ in length"),
        (GROWTH, {"t": [1], "y": [None]}, {}, "No row"),
        (GROWTH, {"t": [], "y": []}, {}, "no rows"),
        (GROWTH, {"t": [1], "y": [1], "e": [0]}, {"sigma": "e"}, "column 'e', row 0"),
        (GROWTH, {"t": [1], "y": [1]}, {"sigma": -1}, "positive"),
        (GROWTH, {"t": ["2020-01-01"], "y": [1]}, {"t0": 3}, "dates"),
        (GROWTH, {"t": ["22:00", "23:00", "01:00"], "y": [1, 2, 3]}, {}, "next day"),
        (GROWTH, pd.DataFrame([[1, 2, 3]], columns=[*"tyy"]), {}, "Several columns"),
        (GROWTH, [1, 2], {}, "mapping of columns"),
        (CURVE, {"s": [1], "y": [1]}, {"t0": 1}, "never shifted"),
        (MAP, {"t": [0, 0.5], "y": [1, 2]}, {}, "whole steps"),
    ],
)
def test_refusals_say_what_to_do(system, table, options, message):
    with pytest.raises(sd.DataError, match=message):
        observations(system, table, **options)


def test_expressions_replicates_and_sigma():
    s, i = EPIDEMIC.states
    table = {"t": [1, 0], "a": [3, 4], "b": [2, None], "c": [7, 8], "e": [0.1, 0.2]}
    observe, sigma = {s + i: ["a", "b"], "cases": "c"}, {"S + I": "e", "cases": 5}
    data = observations(EPIDEMIC, table, observe=observe, sigma=sigma)
    assert data.quantities == (s + i, sp.Symbol("g", positive=True) * i)
    assert data.labels == ("I + S", "cases")
    assert data.quantity.tolist() == [0, 0, 0, 1, 1]
    assert data.value.tolist() == [4, 2, 3, 8, 7]
    assert data.sigma.tolist() == [0.2, 0.1, 0.1, 5, 5]


SITES = {"site": ["b10", "b2", "b2 ", "b10"], "year": [1950, 1961, 1960, 1955], "n": [1, 2, 3, 4]}


def test_groups_share_a_t0_together_and_have_their_own_apart():
    joint = observations(GROWTH, SITES, by="site")
    assert joint.groups == ("b2", "b10")
    assert joint.time.tolist() == [10, 11, 0, 5]
    parts = [x for _, x in observations_each(GROWTH, SITES, by="site")]
    assert [(x.clock.t0, x.time.tolist()) for x in parts] == [(1960, [0, 1]), (1950, [0, 5])]
    (_, first), *_ = observations_each(GROWTH, SITES, by="site", t0=1940)
    assert first.time.tolist() == [20, 21]


def test_a_bad_group_fails_alone():
    table = {"a": [1, 1, 2, 2], "b": [*"xyxy"], "t": [0, -1, 0, 0], "n": [1, 2, "?!", None]}
    results = dict(observations_each(GROWTH, table, observe="n", by=["a", "b"]))
    assert results.pop((1, "x")).value.tolist() == [1]
    assert [type(result) for result in results.values()] == [sd.DataError] * 3


def test_groups_spelt_nearly_alike_are_pointed_out():
    data = observations(GROWTH, {"g": ["Wet", "wet"], "t": [0, 1], "n": [1, 2]}, by="g")
    assert "'Wet' and 'wet'" in data.notes[-1]


def test_dates_and_durations():
    stamps = pd.date_range("2020-03-28", periods=3, freq="D", tz="Europe/Berlin")
    data = observations(GROWTH, pd.DataFrame({"n": [1, 2, 3]}, index=stamps))
    assert data.time.tolist() == [0, 1, 47 / 24]  # the clocks went forward
    assert data.clock.to_model(stamps).tolist() == data.time.tolist()
    data = observations(GROWTH, {"n": [1, 2], "after": pd.to_timedelta([90, 180], "min")})
    assert data.time.tolist() == [1.5, 3]
    assert data.clock.to_data(0.5) == np.timedelta64(30, "m")


@pytest.mark.parametrize("unit", ["hours", "days", "months", "years"])
def test_a_clock_goes_both_ways_and_through_json(unit):
    clock = Clock(**json.loads(json.dumps(dataclasses.asdict(Clock(0.0, unit, "2020-01-31")))))
    times = np.array([-3.25, 0, 1, 13.7])
    np.testing.assert_allclose(clock.to_model(clock.to_data(times)), times, atol=1e-9)
    expected = pd.Timestamp("2020-01-31") + pd.DateOffset(**{unit: 1})
    assert clock.to_data(1) == expected.to_datetime64()
