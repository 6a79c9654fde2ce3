"""Figures of one equation: direction field, phase line and cobweb."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from symdyn.core.system import System
from symdyn.engines.phase_space.one_state import (
    cobweb_orbit,
    directions,
    rate_curve,
    rests_within,
    solution_curves,
    state_span,
)
from symdyn.engines.phase_space.spans import lattice
from symdyn.engines.phase_space.vector_field import field_for
from symdyn.report.figures.marks import LINES, draw_arrows, mark_rest
from symdyn.report.figures.style import BLUE, GREY, INK, RED, legend, name_axes, one_panel, typeset


def plot_direction_field(
    system: System, params: Any, times: Any, limits: Any, starts: Any, ax: Any
) -> Axes:
    field = field_for(system, params, "direction field", "ode", 1, autonomous=False)
    during, span, clock, solutions = solution_curves(field, times, limits, starts)
    origin = system.origin

    ax = one_panel(ax)
    t, x = lattice([during, span])
    draw_arrows(ax, t + origin, x, np.ones_like(t), field.rates([x], t)[..., 0])
    for level, stability in rests_within(field, span):
        ax.axhline(level, color=RED, linestyle=LINES.get(stability, ":"), label=stability)
    for solution in solutions:
        ax.plot(clock + origin, solution, color=BLUE, label="solutions")
    ax.set(xlim=np.add(during, origin), ylim=span)
    name_axes(ax, system.time, system.state_names[0], system.symbols)
    legend(ax)
    return ax


def plot_phase_line(system: System, params: Any, limits: Any, ax: Any) -> Axes:
    field = field_for(system, params, "phase line", "ode", 1)
    span = state_span(field, limits, field.given_starts(None))
    x, rate = rate_curve(field, span)

    ax = one_panel(ax)
    ax.axhline(0, color=GREY, linewidth=1)
    ax.plot(x, rate, color=BLUE)
    for middle, speed in directions(field, span):
        ax.plot([middle], [0], ">" if speed > 0 else "<", color=RED, markersize=8)
    for level, stability in rests_within(field, span):
        mark_rest(ax, level, 0, stability)
    ax.set_xlim(span)
    name, t = (typeset(x, system.symbols) for x in (system.state_names[0], system.time))
    ax.set(xlabel=name, ylabel=f"d{name}/d{t}")
    legend(ax)
    return ax


def plot_cobweb(
    system: System, params: Any, start: float | None, steps: int, limits: Any, ax: Any
) -> Axes:
    field = field_for(system, params, "cobweb", "map", 1)
    orbit, span = cobweb_orbit(field, start, steps, limits)
    x, following = rate_curve(field, span)

    ax = one_panel(ax)
    ax.plot(span, span, color=GREY, linewidth=1)
    ax.plot(x, following, color=BLUE, label="map")
    doubled = np.repeat(orbit, 2)
    ax.plot(doubled[:-1], doubled[1:], color=RED, linewidth=0.9, label="orbit")
    ax.plot(orbit[:1], orbit[:1], "D", color=RED, markersize=4, markeredgecolor=INK, label="start")
    for level, stability in rests_within(field, span):
        mark_rest(ax, level, level, stability)
    ax.set(xlim=span, ylim=span)
    name, t = system.state_names[0], system.time
    name_axes(ax, f"{name}({t})", f"{name}({t} + 1)", system.symbols)
    legend(ax)
    return ax
