"""The part of a plane of parameters in which a condition holds."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from symdyn.core.printing import text
from symdyn.core.system import System
from symdyn.engines.phase_space.parameter_region import region_of
from symdyn.report.figures.style import BLUE, legend, name_axes, one_panel, typeset


def plot_region(system: System, condition: Any, spans: Any, params: Any, ax: Any) -> Axes:
    condition, sides, limits, x, y, inside = region_of(system, condition, spans, params)

    ax = one_panel(ax)
    shade = to_rgba(BLUE, 0.3)
    ax.contourf(x, y, inside, [0.5, 1.5], colors=[shade])
    if inside.min() < inside.max():
        ax.contour(x, y, inside, [0.5], colors=BLUE, linewidths=1.5)
    nowhere = "" if inside.any() else " (nowhere here)"
    label = typeset(text(condition), system.symbols) + nowhere
    ax.fill([], [], facecolor=shade, edgecolor=BLUE, label=label)
    ax.set(xlim=limits[0], ylim=limits[1])
    name_axes(ax, text(sides[0]), text(sides[1]), system.symbols)
    legend(ax)
    return ax
