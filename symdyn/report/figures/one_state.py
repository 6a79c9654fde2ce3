"""Figures of one equation: direction field, phase line and cobweb."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from symdyn.core.errors import ModelError
from symdyn.core.system import System
from symdyn.engines.contract import Array
from symdyn.engines.phase_space.vector_field import (
    Flow,
    Span,
    checked_span,
    flow_for,
    padded,
    window,
)
from symdyn.report.figures.marks import LINES, draw_arrows, lattice, mark_rest
from symdyn.report.figures.style import BLUE, GREY, INK, RED, legend, name_axes, one_panel

_MAX_STEPS = 10_000


def _state_span(flow: Flow, limits: Any, starts: Array | None) -> Span:
    if limits is not None:
        return checked_span(limits, "limits")
    levels = sorted((rest.point[0] for rest in flow.rests), key=abs)[:7] or _bottleneck(flow)
    return padded(window([*levels, *(() if starts is None else starts.flat)]))


def _bottleneck(flow: Flow) -> list[float]:
    """Without equilibria, the scale shows in where the flow is slowest."""
    sizes = np.geomspace(1e-15, 1e15, 601)
    speeds = np.abs(flow.rates([sizes])[:, 0])
    place = int(np.nan_to_num(speeds, nan=np.inf).argmin())
    return [1.6 * sizes[place]] if speeds[place] < 0.999 * min(speeds[0], speeds[-1]) else []


def _rests_within(flow: Flow, span: Span) -> list[tuple[float, str]]:
    return [(x.point[0], x.stability) for x in flow.rests if span[0] <= x.point[0] <= span[1]]


def plot_direction_field(
    system: System,
    params: Any = None,
    times: Any = None,
    limits: Any = None,
    starts: Any = None,
    ax: Any = None,
) -> Axes:
    flow = flow_for(system, params, "direction field", "ode", 1, autonomous=False)
    given = flow.given_starts(starts)
    span = _state_span(flow, limits, given)
    origin = system.origin
    during = _crossing_time(flow, span) if times is None else checked_span(times, "times", origin)
    if during[0] < 0:
        raise ModelError(f"Solutions start at {origin:.12g}, so times cannot begin before it.")
    clock = np.linspace(*during, 500)
    if starts is None or given is None:
        spread = span[0] + (span[1] - span[0]) * np.array([[0.08], [0.3], [0.52], [0.74], [0.96]])
        given = spread if given is None else np.vstack([given, spread])
    solutions = flow.solutions(given, clock)[..., 0]
    if limits is None and not flow.is_autonomous:  # nothing else says where the solutions go
        span = padded(
            window([*span, *np.nanmedian(solutions[:, :: len(clock) // 10], axis=0)], 0.1)
        )

    ax = one_panel(ax)
    t, x = lattice([during, span])
    draw_arrows(ax, t + origin, x, np.ones_like(t), flow.rates([x], t)[..., 0])
    for level, stability in _rests_within(flow, span):
        ax.axhline(level, color=RED, linestyle=LINES.get(stability, ":"), label=stability)
    for solution in solutions:
        ax.plot(clock + origin, solution, color=BLUE, label="solutions")
    ax.set(xlim=np.add(during, origin), ylim=span)
    name_axes(ax, system.time, system.state_names[0])
    legend(ax)
    return ax


def _crossing_time(flow: Flow, span: Span) -> Span:
    """Long enough to cross the window at a usual speed."""
    speeds = np.abs(flow.rates([np.linspace(*span, 101)]))
    speeds = speeds[np.isfinite(speeds) & (speeds > 0)]
    return 0.0, 1.3 * (span[1] - span[0]) / float(np.median(speeds)) if len(speeds) else 10.0


def plot_phase_line(system: System, params: Any = None, limits: Any = None, ax: Any = None) -> Axes:
    flow = flow_for(system, params, "phase line", "ode", 1)
    span = _state_span(flow, limits, flow.given_starts(None))
    x = np.linspace(*span, 801)
    rate, rests = flow.rates([x])[:, 0], _rests_within(flow, span)

    ax = one_panel(ax)
    ax.axhline(0, color=GREY, linewidth=1)
    _plot_between_poles(ax, x, rate, None)
    edges = np.unique([*span, *(level for level, _ in rests), *_sign_changes(x, rate)])
    middles = ((edges[1:] + edges[:-1]) / 2)[np.diff(edges) > 0.03 * (span[1] - span[0])]
    for middle, speed in zip(middles, flow.rates([middles])[:, 0], strict=True):
        if abs(speed) > 0:
            ax.plot([middle], [0], ">" if speed > 0 else "<", color=RED, markersize=8)
    for level, stability in rests:
        mark_rest(ax, level, 0, stability)
    ax.set_xlim(span)
    name = system.state_names[0]
    name_axes(ax, name, f"d{name}/d{system.time}")
    legend(ax)
    return ax


def _sign_changes(x: Array, rate: Array) -> Array:
    return x[1:][np.sign(rate[1:]) * np.sign(rate[:-1]) < 0]


def _plot_between_poles(ax: Axes, x: Array, y: Array, label: str | None) -> None:
    """A pole would set the scale, and be drawn as a crossing of the axis."""
    sizes = np.abs(y[np.isfinite(y)])
    if not len(sizes):
        raise ModelError("The equation has no real value in this range. Choose other limits.")
    usual = np.quantile(sizes, 0.95)
    shown = np.where(np.abs(y) > 4 * usual, np.nan, y) if usual else y
    ax.plot(x, shown, color=BLUE, label=label)


def plot_cobweb(
    system: System,
    params: Any = None,
    start: float | None = None,
    steps: int = 40,
    limits: Any = None,
    ax: Any = None,
) -> Axes:
    flow = flow_for(system, params, "cobweb", "map", 1)
    if not (isinstance(steps, int | np.integer) and 0 < steps <= _MAX_STEPS):
        raise ModelError(f"steps is a whole number from 1 to {_MAX_STEPS:,}, not {steps!r}.")
    first = flow.given_starts(start)
    if first is None:
        first = np.array([[0.1 * _state_span(flow, limits, None)[1]]])
    orbit = flow.solutions(first[:1], np.arange(steps + 1.0))[0, :, 0]
    orbit = orbit[np.isfinite(orbit)]
    runs_away = len(orbit) <= steps or abs(orbit[-1]) > 2 * np.abs(orbit[: steps // 2 + 1]).max()
    span = _state_span(flow, limits, orbit[:6] if runs_away else orbit)
    x = np.linspace(*span, 801)

    ax = one_panel(ax)
    ax.plot(span, span, color=GREY, linewidth=1)
    _plot_between_poles(ax, x, flow.rates([x])[:, 0], "map")
    doubled = np.repeat(orbit, 2)
    ax.plot(doubled[:-1], doubled[1:], color=RED, linewidth=0.9, label="orbit")
    ax.plot(orbit[:1], orbit[:1], "D", color=RED, markersize=4, markeredgecolor=INK, label="start")
    for level, stability in _rests_within(flow, span):
        mark_rest(ax, level, level, stability)
    ax.set(xlim=span, ylim=span)
    name, t = system.state_names[0], system.time
    name_axes(ax, f"{name}({t})", f"{name}({t} + 1)")
    legend(ax)
    return ax
