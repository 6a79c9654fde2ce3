"""Equilibria and long-run behaviour against one parameter."""

from typing import Any

import numpy as np
import sympy as sp
from matplotlib.axes import Axes

from symdyn.core.errors import ModelError
from symdyn.core.system import System, checked_value
from symdyn.engines.contract import Array
from symdyn.engines.phase_space.equilibrium_branches import Point, chains, points_of, stretches
from symdyn.engines.phase_space.vector_field import Flow, checked_span, padded, window
from symdyn.report.figures.marks import LINES
from symdyn.report.figures.style import BLUE, GREY, INK, RED, legend, name_axes, one_panel

_SHADES = {"stable": BLUE, "unstable": RED}


def plot_bifurcation(
    system: System,
    parameter: Any,
    span: Any,
    params: Any = None,
    state: Any = None,
    limits: Any = None,
    ax: Any = None,
) -> Axes:
    varied, across = system.parameter(parameter), checked_span(span, "span")
    for end in across:
        checked_value(varied, end)
    shown, fixed = 0 if state is None else system.state_index(state), system.given_values(params)
    up = None if limits is None else checked_span(limits, "limits")
    count = 150 if system.kind == "dde" else 600
    # The middles of equal steps, since the ends and round values are often degenerate.
    values = across[0] + (across[1] - across[0]) * (np.arange(count) + 0.4871) / count
    sweep = Flow(system, {**fixed, varied: values[:, None]})
    if system.is_explicit or not sweep.is_autonomous:
        raise ModelError(
            f"A bifurcation diagram needs dynamics that do not change with {system.time}."
        )
    seeds, box = _seeds(sweep, varied, values, shown, up)
    scale = box[:, 1] - box[:, 0]
    columns = points_of(sweep, np.broadcast_to(seeds, (count, *seeds.shape)), scale)
    where, levels = _long_run(sweep, varied, columns, shown)

    ax = one_panel(ax)
    for chain in chains(columns, scale):
        for stability, part in stretches(chain):
            x, y = values[[p.column for p in part]], [p.state[shown] for p in part]
            shade, dashes = _SHADES.get(stability, GREY), LINES.get(stability, ":")
            ax.plot(x, y, color=shade, linestyle=dashes, label=stability)
    if len(where):
        dense = system.is_discrete
        dots: dict[str, Any] = {"markersize": 0.7 if dense else 2, "markeredgewidth": 0}
        ax.plot(where, levels, "o", color=INK, zorder=1, rasterized=True, **dots)
        ax.plot([], [], ".", color=INK, label="orbit" if dense else "peaks and troughs")
    extremes = np.quantile(levels, [0.001, 0.999]) if len(levels) else ()
    ax.set(xlim=across, ylim=up or padded(window([*box[shown], *extremes], 0), 0.06))
    name_axes(ax, varied, system.state_names[shown])
    legend(ax)
    return ax


def _seeds(
    sweep: Flow, varied: sp.Symbol, values: Array, shown: int, up: Any
) -> tuple[Array, Array]:
    """Starts for Newton's method, and each state's span, from the equilibria at a few values."""
    system, count = sweep.system, len(sweep.system.states)
    samples = np.quantile(values, [0.02, 0.2, 0.4, 0.6, 0.8, 1.0])
    flows = (Flow(system, {**sweep.values, varied: float(f"{x:.4g}")}) for x in samples)
    rests = np.reshape([rest.point for flow in flows for rest in flow.rests], (-1, count))
    if not len(rests) and up is None:
        raise ModelError(
            f"No isolated equilibrium was found in this span of {varied}. Choose another span, or "
            "give limits= to search between."
        )
    box = np.array([window(_ordinary(rests[:, index]), 0) for index in range(count)])
    box[shown] = up or box[shown]
    scattered = np.random.default_rng(0).uniform(-0.1, 1.1, (40, count))
    return np.vstack([np.unique(rests, axis=0), box[:, 0] + scattered * np.ptp(box, axis=1)]), box


def _ordinary(levels: Array) -> Array:
    """The levels without those of a branch on its way to infinity."""
    positive = levels[levels > 0]
    usual = positive if len(positive) else np.abs(levels[levels != 0])
    if not len(usual):
        return levels
    reach = np.quantile(usual, 0.75)
    return levels[(levels >= -1.5 * reach) & (levels <= 4 * reach)]


def _long_run(
    sweep: Flow, varied: sp.Symbol, columns: list[list[Point]], shown: int
) -> tuple[Array, Array]:
    """A map's orbit, or a flow's peaks and troughs around an unstable focus, after transients."""
    is_map, values = sweep.system.is_discrete, sweep.values[varied][:, 0]
    points = [
        max(near, key=lambda point: point.state.sum())
        for column in columns
        if (near := [p for p in column if is_map or (p.stability == "unstable" and p.frequency)])
    ]
    if is_map and sweep.start is not None:
        starts = np.broadcast_to(sweep.start, (len(values), 1, len(sweep.system.states)))[:, 0]
    elif points:
        points = points if is_map else points[:: 1 + len(points) // 150]
        values = values[[point.column for point in points]]
        starts = 0.93 * np.array([point.state for point in points])
    else:
        return np.empty(0), np.empty(0)
    if is_map:
        times = np.arange(1000.0, 1200.0)
    else:
        period = 2 * np.pi / np.median([point.frequency for point in points])
        times = period * np.linspace(100, 115, 3000)
    runs = Flow(sweep.system, {**sweep.values, varied: values}).solutions(starts, times)[..., shown]
    kept = np.abs(runs) < 1e6 * np.abs(starts).max()  # not an orbit that has escaped
    if not is_map:
        rise = np.sign(np.diff(runs, axis=1))
        runs, kept = runs[:, 1:-1], kept[:, 1:-1] & (rise[:, 1:] * rise[:, :-1] < 0)
    return np.broadcast_to(values[:, None], runs.shape)[kept], runs[kept]
