"""Figures and reports of conditions, totals, censored values and proportions."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import symdyn as sd
from symdyn.cli import main

T, DOSES = np.tile(np.arange(1.0, 7), 3), np.repeat([10.0, 20, 40], 6)
WOBBLE = 1 + 0.05 * np.cos(2.0 * np.arange(18))
DOSED = pd.DataFrame({"t": T, "c": DOSES * np.exp(-0.3 * T) * WOBBLE, "dose": DOSES})
DOSED["subject"] = np.repeat([*"abc"], 6)
DECAY, CURVE = "c' = -k*c; c(0) = dose", "c = dose*exp(-k*t)"


def line(ax, label="fit"):
    return next(x for x in ax.lines if x.get_label() == label)


@pytest.mark.parametrize(("text", "by"), [(DECAY, "subject"), (CURVE, "subject"), (CURVE, None)])
def test_a_panel_to_a_condition(text, by, tmp_path):
    fit = sd.Model.parse(text).fit(DOSED, observe={"c": "c"}, time="t", by=by, given=["dose"])
    axes = fit.plot().axes
    for ax, dose in zip(axes, (10, 20, 40), strict=True):
        x, y = line(ax).get_xydata().T
        assert y == approx(dose * np.exp(-fit.values["k"] * x), rel=1e-6)
        assert ax.get_title().endswith(f"= {dose}")
        assert ax.get_ylim() == axes[0].get_ylim()
    assert len(fit.plot(plt.subplots()[1]).axes[0].lines) == 6
    assert "Given by the data: dose from 'dose', 10 to 40" in str(fit)
    assert "Given by the data" in fit.report(tmp_path / "fit.html").read_text(encoding="utf-8")


def test_compared_fits_stay_in_their_own_condition():
    options = {"observe": {"c": "c"}, "time": "t", "by": "subject"}
    given = sd.Model.parse(DECAY).fit(DOSED, given=["dose"], **options)
    free = sd.Model.parse("c' = -k*c").fit(DOSED, per_group="c0", **options)
    axes = sd.compare({"free": free, "given": given}).plot().axes
    for ax, subject in zip(axes, "abc", strict=True):
        assert len(ax.lines) == 3
        assert line(ax, "free").get_ydata()[0] == approx(free.values[f"c0[{subject}]"])


def test_rows_that_all_differ_are_not_joined():
    frame = DOSED.assign(dose=DOSES * WOBBLE + T / 10)
    fit = sd.Model.parse(CURVE).fit(frame, observe={"c": "c"}, time="t", given=["dose"])
    drawn, expected = line(fit.plot().axes[0]), frame.dose * np.exp(-fit.values["k"] * T)
    assert drawn.get_linestyle() == "None"
    assert sorted(drawn.get_ydata()) == approx(sorted(expected))


def test_one_time_is_drawn_against_the_given_value():
    frame = DOSED[DOSED.t == 2]
    fit = sd.Model.parse(DECAY).fit(frame, "t", {"c": "c"}, by="subject", given=["dose"])
    (ax,) = fit.plot().axes
    x, y = line(ax).get_xydata().T
    assert (ax.get_xlabel(), list(x)) == ("dose", [10, 20, 40])
    assert y == approx(x * np.exp(-2 * fit.values["k"]), rel=1e-6)


def totals(fit, t):
    k = fit.values["k"]
    return 100 * np.exp(-k * t) * np.expm1(2 * k)


@pytest.mark.parametrize(
    "total",
    ["new = Integral(k*x(s), (s, t - 2, t))", "new' = k*x; new(0) = 0; jump: new = 0 every 2"],
)
def test_totals_are_steps_over_their_periods(total):
    t = np.array([2.0, 4, 6, 10, 12])
    data = {"t": t, "new": 100 * np.exp(-0.2 * t) * np.expm1(0.4) * WOBBLE[:5]}
    fit = sd.Model.parse(f"x' = -k*x; x(0) = 100; {total}").fit(data, observe={"new": "new"})
    x, y = line(fit.plot(times=[15]).axes[0]).get_xydata().T
    ends = np.array([*t, 14])
    assert list(x[~np.isnan(y)]) == approx(np.column_stack([ends - 2, ends]).ravel())
    assert y[~np.isnan(y)] == approx(totals(fit, ends).repeat(2), rel=1e-5)
    assert np.isnan(y).sum() == 1


def test_totals_that_overlap_are_points():
    t = np.arange(2.0, 9)
    data = {"t": t, "new": 100 * np.exp(-0.2 * t) * np.expm1(0.4) * WOBBLE[:7]}
    model = sd.Model.parse("x' = -k*x; x(0) = 100; new = Integral(k*x(s), (s, t - 2, t))")
    fit = model.fit(data, observe={"new": "new"})
    drawn = line(fit.plot().axes[0])
    assert drawn.get_linestyle() == "None"
    assert drawn.get_ydata() == approx(totals(fit, t), rel=1e-5)


def test_censored_values_are_arrows_from_their_limits(tmp_path):
    data = {"t": range(8), "y": [">8", 6.4, 3.5, 2.4, 1.2, 0.9, "<0.5", "<0.5"]}
    fit = sd.Model.parse("y' = -k*y").fit(data, noise="lognormal")
    (ax,) = fit.plot(log=True).axes
    assert list(line(ax, "data").get_xdata()) == [1, 2, 3, 4, 5]
    for label, points, side in (("below", [[6, 0.5], [7, 0.5]], -1), ("above", [[0, 8]], 1)):
        arrows = line(ax, f"{label} a limit")
        assert arrows.get_xydata().tolist() == points
        assert (side * arrows.get_marker().vertices[:, 1] >= 0).all()
    assert "2 values below a limit and 1 value above a limit" in str(fit)
    assert "&lt;0.5" in fit.report(tmp_path / "fit.html").read_text(encoding="utf-8")


def test_successes_are_drawn_as_proportions(tmp_path, monkeypatch):
    x, n, dead = [1.0, 2, 4, 8, 16], np.array([20, 25, 20, 30, 10]), np.array([2, 6, 9, 21, 9])
    frame = pd.DataFrame({"x": x, "n": n, "dead": dead})
    options = {"observe": {"p": "dead"}, "given": ["n"], "noise": "binomial(n)"}
    fit = sd.Model.parse("p(x) = x/(x + e)").fit(frame, **options)
    (ax,) = fit.plot().axes
    assert line(ax, "data").get_ydata() == approx(dead / n)
    at, curve = line(ax).get_xydata().T
    assert curve == approx(at / (at + fit.values["e"]))
    assert "proportion" in ax.get_ylabel()

    monkeypatch.chdir(tmp_path)
    pd.concat([frame.assign(g="a"), frame.assign(g="b")]).to_csv("d.csv", index=False)
    flags = [
        "--observe",
        "p=dead",
        "--given",
        "n",
        "--noise",
        "binomial(n)",
        "--by",
        "g",
        "--plot",
        "out.png",
    ]
    assert main(["fit", "d.csv", "--equations", "p(x) = x/(x + e)", *flags]) == 0
    assert (tmp_path / "out.png").exists()
