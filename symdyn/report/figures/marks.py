"""Equilibria and arrows, drawn the same way in every figure."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from symdyn.engines.contract import Array
from symdyn.report.figures.style import GREY, INK

_FILLS: dict[str, dict[str, Any]] = {
    "stable": {"markerfacecolor": INK},
    "unstable": {"markerfacecolor": "white"},
    "semi-stable": {"markerfacecolor": INK, "markerfacecoloralt": "white", "fillstyle": "left"},
    "neutral": {"markerfacecolor": GREY},
}
LINES: dict[str, Any] = {"stable": "-", "unstable": "--", "semi-stable": "-."}


def mark_rest(ax: Axes, across: float, up: float, stability: str) -> None:
    fill = _FILLS.get(stability, {"markerfacecolor": GREY, "marker": "s"})
    label = stability if stability in _FILLS else "undecided"
    style = {"marker": "o", "markersize": 8, "linestyle": "", "zorder": 5, **fill}
    ax.plot([across], [up], color=INK, label=label, **style)


def draw_arrows(ax: Axes, x: Array, y: Array, dx: Array, dy: Array) -> None:
    """Arrows of one length, whatever the units of the two axes."""
    with np.errstate(all="ignore"):
        length = 30 * np.hypot(dx / np.ptp(x), dy / np.ptp(y))
        dx, dy = np.ma.masked_invalid(dx / length), np.ma.masked_invalid(dy / length)
    style: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1, "pivot": "middle"}
    ax.quiver(x, y, dx, dy, color=GREY, width=0.0025, headwidth=4, **style)
