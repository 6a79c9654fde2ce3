from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import num2date
from scipy import stats

import symdyn as sd
from symdyn.report.figures.fit import plot_pairs

SLOPE = sd.Model.parse("y(x) = a*x")
X, Y = np.array([1.0, 2, 3, 4]), np.array([2.1, 3.9, 6.2, 7.8])
BEST, ERROR = X @ Y / (X @ X), 0.5 / np.sqrt(X @ X)


@pytest.fixture(scope="module")
def line():
    return SLOPE.fit({"x": X, "y": Y}, sigma=0.5)


def drawn(ax, label):
    return next(x for x in ax.lines if x.get_label() == label).get_xydata().T


@pytest.mark.parametrize("ax", ["x.png", Path("x.png"), True, [0, 5]])
def test_what_is_not_axes_is_refused_with_the_way_to_save(line, ax):
    run = SLOPE.simulate(X, {"a": 1})
    for plot in (line.plot, line.plot_residuals, run.plot):
        with pytest.raises(sd.SymdynError, match="savefig"):
            plot(ax)


def test_a_curve_is_smooth_over_each_decade_of_a_log_axis():
    fit = SLOPE.fit({"x": [0, 1e-3, 1, 1e3], "y": [0.1, 0, 1.1, 1e3]})
    x, _ = drawn(fit.plot(log="x").axes[0], "fit")
    assert x[0] == pytest.approx(1e-3) and (x[1:] / x[:-1]).max() < 1.05


def test_the_curve_and_its_band_on_the_users_axes(line):
    figure, ax = plt.subplots()
    assert line.plot(ax, times=[6]) is figure
    x, y = drawn(ax, "fit")
    assert (x[0], x[-1]) == (1, 6)
    np.testing.assert_allclose(y, BEST * x)
    band = next(c for c in ax.collections if c.get_label() == "95% band, curve")
    x, y = band.get_paths()[0].vertices.T
    np.testing.assert_allclose(np.abs(y / x - BEST), stats.norm.ppf(0.975) * ERROR, rtol=1e-5)


def test_the_axis_is_in_the_datas_own_time():
    model = sd.Model.parse("N(t+1) = r*N(t)")
    ax = model.fit({"year": [1950, 1951, 1953], "count": [2, 4.1, 15.9]}).plot().axes[0]
    assert drawn(ax, "fit")[0].tolist() == [1950, 1951, 1952, 1953]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("year", "count (N)")
    days = ["2020-03-01", "2020-03-02", "2020-03-04"]
    ax = model.fit({"day": days, "N": [2, 4.1, 15.9]}).plot().axes[0]
    assert [str(day.date()) for day in num2date(drawn(ax, "data")[0])] == days


def test_a_log_scale_says_what_it_cannot_show():
    ax = SLOPE.fit({"x": X, "y": [0, 3.9, 6.2, 7.8]}).plot(log=True).axes[0]
    assert ax.get_yscale() == "log"
    assert "1 at or below 0" in ax.get_legend().get_texts()[0].get_text()


def test_groups_get_their_own_curves_and_literal_labels():
    data = {"x": [*X, *X], "y": [*Y, *2 * Y], "g": [r"$\oops$"] * 4 + ["_b"] * 4}
    fit = SLOPE.fit(data, by="g", per_group=["a"])
    figure = fit.plot()
    figure.canvas.draw()
    curves = [x.get_xydata()[-1] for x in figure.axes[0].lines if x.get_linestyle() == "-"]
    np.testing.assert_allclose(curves, [[4, 4 * BEST], [4, 8 * BEST]])
    assert len(figure.axes[0].get_legend().get_texts()) == 2
    np.testing.assert_allclose(drawn(fit.plot(group="_b").axes[0], "fit")[1][-1], 8 * BEST)


def test_each_quantity_gets_a_panel_unless_one_is_given():
    fit = sd.Model.parse("u(x) = a*x\nv(x) = a + x").fit({"x": X, "u": Y, "v": X + 2.1})
    assert [ax.get_ylabel() for ax in fit.plot().axes] == ["u", "v"]
    assert [ax.get_ylabel() for ax in fit.plot(plt.subplots()[1]).axes] == ["u, v"]


def test_residuals(line):
    axes = line.plot_residuals().axes
    np.testing.assert_allclose(drawn(axes[0], "data"), [X, (Y - BEST * X) / 0.5], atol=1e-6)
    assert len(axes) == 3


def test_the_profile_of_a_linear_model_is_a_parabola(line):
    ax = line.plot_profiles().axes[0]
    a, rise = ax.lines[0].get_xydata().T
    np.testing.assert_allclose(rise, ((a - BEST) / ERROR) ** 2, atol=1e-5)
    assert drawn(ax, "95% cut-off")[1][0] == pytest.approx(stats.chi2.ppf(0.95, 1))


def test_compared_fits(line):
    level = sd.Model.parse("y(x) = c").fit({"x": X, "y": Y}, sigma=0.5)
    ax = sd.compare({"slope": line, "level": level}).plot().axes[0]
    np.testing.assert_allclose(drawn(ax, "level")[1], Y.mean())
    assert drawn(ax, "slope")[1][-1] == pytest.approx(4 * BEST)


def test_pairs():
    frame = pd.DataFrame({"a": [1.0, 2, 3], "b": [5.0, 4, 9], "still": [1.0, 1, 1]})
    axes = [ax for ax in plot_pairs(frame).axes if ax.get_visible()]
    assert len(axes) == 6
    assert axes[1].lines[0].get_xydata().tolist() == [[1, 5], [2, 4], [3, 9]]
    assert sum(bar.get_height() for bar in axes[-1].patches) == 3


@pytest.mark.filterwarnings("ignore::symdyn.SymdynWarning")
def test_a_profile_that_reaches_the_largest_float_is_drawn():
    years = np.arange(41.0)
    data = {"year": 1980 + years, "y": 50 + 400 * np.exp(-0.33 * years) + 25 * np.sin(years**2)}
    figure = sd.Model.parse("y(t) = K + A*exp(-r*t)").fit(data).plot_profiles("A")
    figure.canvas.draw()
    assert figure.axes[0].get_xlabel() == "log10(A)"


def test_draws_near_the_largest_float_are_drawn():
    figure = plot_pairs(pd.DataFrame({"a": [1e250, 1e300, 1.7e308], "b": [-1.7e308, 0, 1e308]}))
    figure.canvas.draw()
    assert [ax.get_xlabel() for ax in figure.axes[2:]] == ["log10(a)", "b in units of 1e+308"]
