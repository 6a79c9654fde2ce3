"""Separate fits as small panels, one to a group."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from symdyn.core.errors import SimulationError
from symdyn.core.printing import symbols_in
from symdyn.engines.contract import Array
from symdyn.infer.uncertainty.estimate import Estimate
from symdyn.report.figures.conditions import Curve, across, by_condition, curves_for
from symdyn.report.figures.series import (
    draw_values,
    observed,
    on_axis,
    quantity_label,
    series_of,
    time_label,
    value_label,
)
from symdyn.report.figures.style import (
    BLUE,
    INK,
    RED,
    colour,
    literal,
    marker,
    tidied,
    typeset,
    use_log_scale,
)
from symdyn.tables.observations.data import Observations

MOST_PANELS = 96
_WIDTH, _HEIGHT = 1.7, 1.35  # of a panel with its margins, in inches


class Panel(NamedTuple):
    title: str
    data: Observations | None  # none if the group's cells could not be read
    fit: Estimate | None  # none if it failed


def plot_groups(figure: Figure, groups: Sequence[Panel], log: bool | str) -> None:
    """All panels have the same scales, so that a blank well looks blank."""
    count = len(groups)
    columns = count if count <= 3 else 12 if count > 48 else math.ceil(math.sqrt(1.3 * count))
    rows, zoom = math.ceil(count / columns), 1.6 if count <= 12 else 1.0
    width, height = 1.0 + zoom * _WIDTH * columns, 1.2 + zoom * _HEIGHT * rows
    figure.set_size_inches(width, height)
    # Fixed margins and limits: a layout engine and shared axes take many seconds for a plate.
    margins = {"left": 0.9 / width, "right": 1 - 0.2 / width, "bottom": 0.75 / height}
    grid = figure.add_gridspec(rows, columns, top=1 - 0.6 / height, hspace=0.35, **margins)
    axes = [tidied(figure.add_subplot(grid[place])) for place in range(count)]
    points: list[Array] = []
    for ax, group in zip(axes, groups, strict=True):
        for side in "y" if log is True else log or "":
            use_log_scale(ax, side)
            getattr(ax, f"{side}axis").set_minor_formatter(NullFormatter())
        points += _draw(ax, group, log)
    drawn = [(ax, x.data) for ax, x in zip(axes, groups, strict=True) if x.data is not None]
    if not drawn:
        return
    data = drawn[0][1]
    # Only the points set the limits, since a curve that dives would flatten them.
    corners = [np.min(points, axis=0), np.max(points, axis=0)] if points else []
    for place, ax in enumerate(axes):
        if corners:
            ax.ignore_existing_data_limits = True
            ax.update_datalim(corners)
            if any(x.censored is not None for _, x in drawn):
                ax.set_ymargin(0.15)  # room for the arrows
            ax.autoscale()
        _mark_axes(ax, data, low=place + columns >= count, left=place % columns == 0)
    figure.supxlabel(time_label(data), y=0.1 / height)
    label = quantity_label(data, list(range(len(data.labels))), symbols_in([data.quantities]))
    for fit in [x.fit for x in groups if x.fit][:1]:
        label = value_label(fit, list(range(len(data.labels))))
    figure.supylabel(label, x=0.1 / width)
    if len(data.labels) > 1:
        handles, labels = drawn[0][0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="upper center", ncols=6, frameon=False, borderpad=0)


def _draw(ax: Axes, group: Panel, log: bool | str) -> list[Array]:
    """Gives the places of the data on the axes."""
    title, data, fit = group
    ax.set_title(literal(title, 22), fontsize="small", y=1, pad=3)
    if fit is None:
        ax.text(0.05, 0.95, "not fitted", color=RED, va="top", transform=ax.transAxes)
    if data is None:
        return []
    x, values = on_axis(data, data.time), data.value if fit is None else observed(fit)
    shown = (values > 0) | (ax.get_yscale() != "log")
    shown &= (data.time + data.clock.t0 > 0) | (ax.get_xscale() != "log")
    alone = len(data.labels) == 1
    for index, label in enumerate(data.labels):
        own = shown & (data.quantity == index)
        draw_values(
            ax,
            x[own],
            values[own],
            None if data.censored is None else data.censored[own],
            typeset(label, symbols_in([data.quantities])),
            marker=marker(index),
            linestyle="",
            color=INK if alone else colour(index),
            markersize=3.5 if own.sum() <= 40 else 2,
            markeredgewidth=0,
        )
    points = [point for line in ax.lines for point in np.asarray(line.get_xydata())]
    if fit and across(fit):  # all panels have time on their axis
        Curve(x, [fit.mean], True).draw(ax, color=BLUE)
    elif fit:
        with suppress(SimulationError):
            curves = curves_for(fit, by_condition(fit, series_of(fit)), None, 0.95, log)
            for (index, *_), curve in curves.items():
                curve.draw(ax, color=BLUE if alone else colour(index), linewidth=1.1)
    if not shown.all():
        words = f"{(~shown).sum()} not shown"
        ax.text(0.98, 0.04, words, ha="right", fontsize="x-small", transform=ax.transAxes)
    return points


def _mark_axes(ax: Axes, data: Observations, low: bool, left: bool) -> None:
    if data.clock.origin:
        locator = dates.AutoDateLocator(minticks=2, maxticks=5)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=low))
    for axis in [ax.yaxis] if data.clock.origin else [ax.xaxis, ax.yaxis]:
        if axis.get_scale() == "linear":
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
            axis.set_major_formatter("{x:g}")
        elif np.ptp(np.log10(axis.get_view_interval())) < 1:  # it may hold no power of ten
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    ax.minorticks_off()
    ax.tick_params(labelsize="small", labelbottom=low, labelleft=left)
