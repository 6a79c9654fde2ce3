import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest

import symdyn as sd
from symdyn.report.figures.trajectory import plot_trajectory

LOGISTIC = sd.Model.parse("N' = r*N*(1 - N/K)")
HARVEST = sd.Model.parse("P' = 0.4*P*(1 - P/10000) - f")
MAP = sd.Model.parse("N(t+1) = r*(1 - N(t)/K)*N(t)")
PREY = sd.Model.parse("x' = x*(2 - y)\ny' = y*(x - 3)")
SIR = sd.Model.parse("S' = -S*I\nI' = S*I - I\nR' = I\nS(0) = 3\nI(0) = 0.01\nR(0) = 0")


def drawn(ax, label):
    return np.vstack([line.get_xydata() for line in ax.lines if line.get_label() == label]).T


def test_direction_field_on_the_users_axes():
    _, ax = plt.subplots()
    before = dict(mpl.rcParams)
    assert LOGISTIC.plot_direction_field({"r": 0.2, "K": 1e6}, starts=[1e4], ax=ax) is ax
    t, size = drawn(ax, "solutions")
    np.testing.assert_allclose(size, 1e6 / (1 + 99 * np.exp(-0.2 * t)), rtol=1e-4)
    arrows = ax.collections[0]
    np.testing.assert_allclose(arrows.V / arrows.U, 0.2 * arrows.Y * (1 - arrows.Y / 1e6))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("t", "N")
    assert dict(mpl.rcParams) == before


def test_direction_field_of_a_forced_equation():
    ax = sd.Model.parse("y' = t - y").plot_direction_field(times=5, starts=0)
    t, y = drawn(ax, "solutions")
    np.testing.assert_allclose(y, t - 1 + np.exp(-t), atol=1e-4)


def test_phase_line_marks_equilibria_and_directions():
    ax = HARVEST.plot_phase_line({"f": 400})
    assert drawn(ax, "unstable")[0] == pytest.approx([5000 - 1000 * 15**0.5])
    assert drawn(ax, "stable")[0] == pytest.approx([5000 + 1000 * 15**0.5])
    assert [line.get_marker() for line in ax.lines if line.get_marker() in "<>"] == [*"<><"]


def test_without_equilibria_the_window_holds_the_slowest_place():
    low, high = HARVEST.plot_phase_line({"f": 1200}).get_xlim()
    assert low < 5000 < high < 20000


def test_cobweb_follows_the_orbit():
    ax = MAP.plot_cobweb({"r": 2, "K": 100}, start=10, steps=2)
    np.testing.assert_allclose(
        drawn(ax, "orbit"), [[10, 10, 18, 18, 29.52], [10, 18, 18, 29.52, 29.52]]
    )


def test_phase_plane_keeps_the_invariant_and_draws_nullclines():
    ax = PREY.plot_phase_plane(starts=[{"y": 1, "x": 2}])
    x, y = drawn(ax, "solutions")
    assert (x[0], y[0]) == pytest.approx((2, 1))
    assert np.ptp(x - 3 * np.log(x) + y - 2 * np.log(y)) < 1e-3
    x, y = ax.collections[1].get_paths()[0].vertices.T
    assert np.abs(x * (2 - y)).max() < 1e-3
    assert drawn(ax, "neutral").ravel().tolist() == [3, 2]


def test_phase_plane_of_two_states_that_stand_alone():
    _, infected = drawn(SIR.plot_phase_plane(), "solutions")
    assert infected.max() == pytest.approx(2.01 - np.log(3), rel=1e-3)


def test_bifurcation_of_a_flow_has_its_fold():
    ax = HARVEST.plot_bifurcation("f", (0, 1200))
    for label, side in (("stable", 1), ("unstable", -1)):
        f, level = drawn(ax, label)
        np.testing.assert_allclose(level[:-1], 5000 + side * np.sqrt(25e6 - 25e3 * f[:-1]), 1e-6)
        assert (f[-1], level[-1]) == pytest.approx((1000, 5000), rel=3e-3)


def test_bifurcation_of_a_map_has_its_two_cycle():
    ax = MAP.plot_bifurcation("r", (2.5, 3.4), {"K": 1, "N0": 0.2})
    assert drawn(ax, "stable")[0].max() == pytest.approx(3, abs=2e-3)
    r, level = max(ax.lines, key=lambda line: len(line.get_xdata())).get_xydata().T
    r, level = r[r > 3.1], level[r > 3.1]
    np.testing.assert_allclose(abs(2 * r * level - r - 1), np.sqrt((r - 3) * (r + 1)), 1e-6)


def test_bifurcation_with_a_delay_loses_stability_at_a_quarter_period():
    model = sd.Model.parse("N' = N*(1 - N(t - tau))")
    ax = model.plot_bifurcation("tau", (1, 2))
    assert drawn(ax, "stable")[0].max() == pytest.approx(np.pi / 2, abs=0.01)


@pytest.mark.parametrize("params", [None, {"X0": 7}])
def test_region_with_an_expression_for_an_axis(params):
    model = sd.Model.parse("N' = r*N*(1 - N/(b*X))\nX' = -a*N")
    ax = model.plot_region("b*X0 > N0", {"N0/X0": (0, 1), "b": (0, 2)}, params)
    region = ax.collections[0].get_paths()[0]
    assert region.contains_points([(0.5, 0.51), (0.5, 0.49)]).tolist() == [True, False]
    assert ax.get_xlabel() == "N0/X0"


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: PREY.plot_phase_line(), "in 1 state"),
        (lambda: LOGISTIC.plot_cobweb(), "map"),
        (lambda: LOGISTIC.plot_phase_line({"r": 1}), "No value is given for K"),
        (lambda: HARVEST.plot_phase_line({"f": 1}, limits=(2, 1)), "pair"),
        (lambda: sd.Model.parse("y' = t - y").plot_phase_line(), "change with t"),
        (lambda: SIR.plot_phase_plane(states=["I", "R"]), "also depend on S"),
        (lambda: PREY.plot_phase_plane(starts=[1, 2, 3]), "one number for each"),
        (lambda: HARVEST.plot_bifurcation("f", (-1, 1)), "real: f"),
        (lambda: LOGISTIC.plot_region("r > N0", {"r": 1, "K": 1}), "given for N0"),
        (lambda: LOGISTIC.plot_region("r + K", {"r": 1, "K": 1}), "needs a condition"),
    ],
)
def test_refusals_leave_no_figure_behind(draw, message):
    with pytest.raises(sd.ModelError, match=message):
        draw()
    assert not plt.get_fignums()


def test_a_trajectory_is_drawn_in_order_with_literal_labels():
    ax = plot_trajectory([2, 0, 1], {"_a": [4, 1, 2], r"$\oops$": [1, 1, 1]}, "$t^$", log=True)
    ax.figure.canvas.draw()  # either name would raise if it were read as mathematics
    assert ax.lines[0].get_ydata().tolist() == [1, 2, 4]
    assert len(ax.get_legend().get_texts()) == 2
    assert ax.get_yscale() == "log"


@pytest.mark.parametrize(
    ("text", "stability"),
    [
        ("x' = y; y' = a - x + u; u' = v; v' = -u", "unstable"),  # it grows as t sin t
        ("x' = y; y' = a - x", "neutral"),
        ("x' = (x - a)^2", "semi-stable"),
        ("x' = Max(x - a, 2*(a - x))", "semi-stable"),
    ],
)
def test_bifurcation_judges_a_branch_on_the_border_of_stability(text, stability):
    ax = sd.Model.parse(text).plot_bifurcation("a", (1, 2))
    assert {line.get_label() for line in ax.lines} == {stability}


def test_bifurcation_sees_higher_terms_change_the_stability():
    model = sd.Model.parse("x(t+1) = -x + (a - 1)*x^3")  # twice: x - 2 (a - 1) x^3
    ax = model.plot_bifurcation("a", (0.5, 2), limits=(-1, 1))
    values, levels = drawn(ax, "stable")
    assert values[abs(levels) < 1e-9].min() == pytest.approx(1, abs=0.005)
