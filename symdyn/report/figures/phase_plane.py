"""The phase plane of two equations, with nullclines."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from symdyn.core.system import System
from symdyn.engines.phase_space.spans import Span, lattice
from symdyn.engines.phase_space.two_states import nullcline_heights, paths_and_spans, two_of
from symdyn.engines.phase_space.vector_field import VectorField, field_for
from symdyn.report.figures.marks import draw_arrows, mark_rest
from symdyn.report.figures.style import BLUE, GREEN, RED, legend, name_axes, one_panel, typeset


def plot_phase_plane(
    system: System, params: Any, states: Any, limits: Any, starts: Any, until: float | None, ax: Any
) -> Axes:
    field = field_for(two_of(system, states), params, "phase plane", "ode", 2)
    paths, spans = paths_and_spans(field, limits, starts, until)

    ax = one_panel(ax)
    x, y = lattice(spans)
    draw_arrows(ax, x, y, *np.moveaxis(field.rates([x, y]), -1, 0))
    _draw_nullclines(ax, field, spans)
    for path in paths:
        ax.plot(*path.T, color=BLUE, marker="o", markersize=4, markevery=[0], label="solutions")
    for point, stability in field.rests:
        if all(low <= value <= high for value, (low, high) in zip(point, spans, strict=True)):
            mark_rest(ax, point[0], point[1], stability)
    ax.set(xlim=spans[0], ylim=spans[1])
    across, up = field.system.state_names
    name_axes(ax, across, up, system.symbols)
    legend(ax)
    return ax


def _draw_nullclines(ax: Axes, field: VectorField, spans: list[Span]) -> None:
    x, y, heights = nullcline_heights(field, spans)
    for index, (shade, dashes) in enumerate([(RED, "--"), (GREEN, "-.")]):
        height = heights[..., index]
        if height.count() and height.min() < 0 < height.max():
            ax.contour(x, y, height, [0], colors=shade, linestyles=dashes, linewidths=1.4)
            label = typeset(f"{field.system.state_names[index]}' = 0", field.system.symbols)
            ax.plot([], [], color=shade, linestyle=dashes, label=label)
