"""States against time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from symdyn.report.figures.style import (
    COLOURS,
    colour,
    dashes,
    legend,
    name_axes,
    one_panel,
    typeset,
    use_log_scale,
)

_MOST_NAMED = 14


def plot_trajectory(
    times: ArrayLike,
    series: Mapping[str, ArrayLike],
    time_label: str,
    ax: Any = None,
    log: bool | str = False,
    discrete: bool = False,
) -> Axes:
    """Further calls on the same axes go on through the colours."""
    ax = one_panel(ax)
    symbols = {name: (sp.Symbol(name),) for name in (*series, time_label)}
    order = np.argsort(np.ravel(times), kind="stable")
    dots = {"marker": "o", "markersize": 3, "linewidth": 0.8} if discrete or len(order) == 1 else {}
    for index, (name, values) in enumerate(series.items(), start=len(ax.lines)):
        style: dict[str, Any] = {"linestyle": dashes(index // len(COLOURS)), **dots}
        heights = np.ravel(values)[order]
        label = typeset(name, symbols)
        ax.plot(np.ravel(times)[order], heights, color=colour(index), label=label, **style)
    name_axes(ax, time_label, ", ".join(series) if len(series) <= 4 else "value", symbols)
    if log in ("x", "xy"):
        use_log_scale(ax, "x")
    if log and log != "x":
        ax.set_yscale("log", nonpositive="mask")
    if discrete and ax.get_xscale() != "log":
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if 1 < len(series) <= _MOST_NAMED:
        legend(ax)
    return ax
