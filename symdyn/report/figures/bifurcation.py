"""Equilibria and long-run behaviour against one parameter."""

from typing import Any

from matplotlib.axes import Axes

from symdyn.core.system import System
from symdyn.engines.phase_space.bifurcation_diagram import diagram_of
from symdyn.report.figures.marks import LINES
from symdyn.report.figures.style import BLUE, GREY, INK, RED, legend, name_axes, one_panel

_SHADES = {"stable": BLUE, "unstable": RED}


def plot_bifurcation(
    system: System, parameter: Any, span: Any, params: Any, state: Any, limits: Any, ax: Any
) -> Axes:
    diagram = diagram_of(system, parameter, span, params, state, limits)
    where, levels = diagram.long_run

    ax = one_panel(ax)
    for stability, x, y in diagram.branches:
        shade, dashes = _SHADES.get(stability, GREY), LINES.get(stability, ":")
        ax.plot(x, y, color=shade, linestyle=dashes, label=stability)
    if len(where):
        dense = system.is_discrete
        dots: dict[str, Any] = {"markersize": 0.7 if dense else 2, "markeredgewidth": 0}
        ax.plot(where, levels, "o", color=INK, zorder=1, rasterized=True, **dots)
        ax.plot([], [], ".", color=INK, label="orbit" if dense else "peaks and troughs")
    ax.set(xlim=diagram.across, ylim=diagram.up)
    name_axes(ax, *diagram.names, system.symbols)
    legend(ax)
    return ax
