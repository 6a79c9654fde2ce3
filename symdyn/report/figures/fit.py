"""Data with fitted curves, and pairs of draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from symdyn.core.errors import DataError, FitError, SimulationError, warn
from symdyn.core.printing import Symbols
from symdyn.engines.contract import Array
from symdyn.infer.uncertainty.estimate import Estimate, checked_level
from symdyn.infer.uncertainty.prediction import bands
from symdyn.infer.uncertainty.targets import model_times
from symdyn.report.figures.series import (
    MOST_NAMED,
    DataSeries,
    dots,
    fine_times,
    label_time,
    labels_of,
    on_axis,
    quantity_label,
    series_of,
)
from symdyn.report.figures.style import (
    BLUE,
    INK,
    colour,
    dashes,
    drawable,
    figure_of,
    legend,
    literal,
    new_figure,
    panels,
    tidied,
    typeset,
    use_log_scale,
)

_MOST_PAIRED = 8


def plot_fit(
    fit: Estimate, ax: Any, log: bool | str, level: float | None, times: Any, group: Any
) -> Figure:
    data, shown = fit.data, series_of(fit, group)
    level = None if level is None else checked_level(level)
    differ = fit.experiment.differs
    curves = _curves(fit, shown, times, level or 0.95, log)
    for panel, together in _laid_out(shown, ax, log):
        _draw_data(panel, fit, together)
        lines = together if differ else list({x.quantity: x for x in together}.values())
        heights = []
        for series in lines:
            at, (mean, *edges) = curves[series.quantity, series.group]
            x, alone = on_axis(data, at), len(lines) == 1
            shade = BLUE if alone else colour(together.index(series))
            panel.plot(x, mean, color=shade, linewidth=1.5, label="fit" if alone else None)
            if level and len(lines) <= MOST_NAMED:
                _draw_bands(panel, x, edges, shade, level if alone else None)
            heights.append(mean)
        _finish(panel, fit, together, heights)
    return figure_of(panel)


def plot_fits(
    fits: Any, ax: Any = None, log: bool | str = False, times: Any = None, group: Any = None
) -> Figure:
    """Fits of the same data, in a list or by name."""
    if not isinstance(fits, Mapping):
        fits = {f"{n}. {fit.model.name or 'model'}": fit for n, fit in enumerate(fits, start=1)}
    estimates = [fit._estimate for fit in fits.values()]
    if not estimates:
        raise FitError("There are no fits to draw.")
    data, shown = estimates[0].data, series_of(estimates[0], group)
    curves = [_curves(fit, series_of(fit, group), times, 0.95, log) for fit in estimates]
    for panel, together in _laid_out(shown, ax, log):
        _draw_data(panel, estimates[0], together, INK)
        columns, heights = {data.columns[series.quantity] for series in together}, []
        for index, (name, fit) in enumerate(zip(fits, estimates, strict=True)):
            own = fit.data
            for (quantity, _), (at, (mean, *_)) in curves[index].items():
                if own.columns[quantity] in columns or len(own.columns) == 1:
                    style = {"color": colour(index), "linestyle": dashes(index)}
                    panel.plot(on_axis(own, at), mean, label=literal(name, 50), **style)
                    heights.append(mean)
        _finish(panel, estimates[0], together, heights)
    return figure_of(panel)


def _laid_out(
    shown: list[DataSeries], target: Any, log: bool | str
) -> list[tuple[Axes, list[DataSeries]]]:
    """A panel for each quantity, unless one Axes is given for all."""
    if log not in (False, True, "x", "y", "xy"):
        raise FitError(f"log is True, False, 'x', 'y' or 'xy', not {log!r}.")
    if not shown:
        raise DataError("There is no group to draw.")
    quantities = sorted({series.quantity for series in shown})
    parts = [[series for series in shown if series.quantity == index] for index in quantities]
    parts = [shown] if isinstance(target, Axes) else parts
    axes = panels(target, len(parts), across=2)
    for ax in axes:
        if log in ("x", "xy"):
            use_log_scale(ax, "x")
        if log in (True, "y", "xy"):
            use_log_scale(ax, "y")
    return list(zip(axes, parts, strict=True))


def _curves(
    fit: Estimate, shown: list[DataSeries], times: Any, level: float, log: bool | str
) -> dict[tuple[int, int], tuple[Array, list[Array]]]:
    """By quantity and group: times, then the curve, its band and the band for new data."""
    data, differ = fit.data, fit.experiment.differs
    asked = np.empty(0) if times is None else model_times(fit.experiment, times)
    groups = dict.fromkeys(series.group for series in shown)
    curves: dict[tuple[int, int], tuple[Array, list[Array]]] = {}
    for group in groups if differ else [0]:
        observed = np.unique(data.time[data.group == group] if differ else data.time)
        at = fine_times(fit.system, data, np.union1d(observed, asked), log)
        try:
            found = bands(fit, at, level, group)
        except SimulationError as error:
            if times is not None:
                raise
            warn(f"The curve is drawn through the data's times only. {error}")
            at, found = observed, bands(fit, observed, level, group)
        for index, label in enumerate(data.labels):
            columns = [found[label + end] for end in ("", "_low", "_high", "_obs_low", "_obs_high")]
            curves |= {(index, each): (at, columns) for each in ([group] if differ else groups)}
    return curves


def _draw_data(
    ax: Axes, fit: Estimate, together: list[DataSeries], shade: str | None = None
) -> None:
    data, labels = fit.data, labels_of(fit.data, together, fit.system.symbols)
    count = sum(len(series.rows) for series in together)
    for index, (series, label) in enumerate(zip(together, labels, strict=True)):
        x, y = on_axis(data, data.time[series.rows]), data.value[series.rows]
        hidden = (y <= 0) & (ax.get_yscale() == "log")
        if ax.get_xscale() == "log":
            hidden |= data.time[series.rows] + data.clock.t0 <= 0
        style = dots(index, count)
        style["color"] = shade or (INK if len(together) == 1 else style["color"])
        label += f" ({hidden.sum()} at or below 0 not shown)" if hidden.any() and label else ""
        ax.plot(x[~hidden], y[~hidden], label=label, **style)
        if data.sigma is not None and count <= 500:
            sigma = data.sigma[series.rows][~hidden]
            ax.errorbar(x[~hidden], y[~hidden], sigma, fmt="none", ecolor=style["color"], lw=0.7)


def _draw_bands(ax: Axes, x: Any, edges: list[Array], shade: str, level: float | None) -> None:
    """Without a `level` the curve is one of several, and gets its own band only."""
    low, high, new_low, new_high = edges
    names = [f"{100 * level:g}% band, {of}" if level else None for of in ("curve", "new data")]
    if np.isfinite(high).any():
        ax.fill_between(x, low, high, color=shade, alpha=0.28, linewidth=0, label=names[0])
    if level and np.isfinite(new_high).any():
        ax.fill_between(x, new_low, new_high, color=shade, alpha=0.11, linewidth=0, label=names[1])


def _finish(ax: Axes, fit: Estimate, together: list[DataSeries], curves: list[Array]) -> None:
    data, quantities = fit.data, sorted({series.quantity for series in together})
    label_time(ax, data)
    ax.set_ylabel(quantity_label(data, quantities, fit.system.symbols))
    # A wide band, or a curve that dives on a log scale, must not flatten the data.
    values = np.concatenate([data.value[series.rows] for series in together])
    heights = np.concatenate([values, *curves])
    bottom, top = ax.get_ylim()
    if ax.get_yscale() != "log":
        low, high = np.nanmin(heights), np.nanmax(heights)
        limits = max(bottom, low - 0.6 * (high - low)), min(top, high + 0.6 * (high - low))
    elif (values > 0).any():
        low, high = values[values > 0].min(), np.nanmax(heights)
        room = 1.5 * (high / low) ** 0.15
        limits = max(bottom, low / room), min(top, high * room)
    else:
        limits = bottom, top
    if limits != (bottom, top) and limits[0] < limits[1]:
        ax.set_ylim(limits)
    if together[0].quantity == 0 or data.by or ax.get_yscale() == "log":  # else it is a repeat
        legend(ax)


def plot_pairs(frame: Any, ax: Any = None, symbols: Symbols | None = None) -> Figure:
    """Each column's histogram, and each pair's scatter. `ax` is a Figure or a square of axes."""
    names = list(frame.columns[:_MOST_PAIRED])
    if len(frame.columns) > len(names):
        warn(f"Only the first {len(names)} of {len(frame.columns)} parameters are drawn.")
    draws, count = frame[names].to_numpy(float), len(names)
    draws = draws[np.isfinite(draws).all(axis=1)]
    if not draws.size:
        raise FitError("There are no finite draws to show.")
    for place in range(count):
        draws[:, place], names[place] = drawable(draws[:, place], names[place])
    square, labels = _square(ax, count), [typeset(x, symbols or {}, 24) for x in names]
    is_wide = (draws.min(axis=0) > 0) & (draws.max(axis=0) > 300 * draws.min(axis=0))
    for row, column in zip(*np.tril_indices(count), strict=True):
        panel, x = square[row, column], draws[:, column]
        panel.set_xscale("log" if is_wide[column] else "linear")
        if row == column:
            spaced = np.geomspace if is_wide[column] else np.linspace
            panel.hist(
                x, np.unique(spaced(x.min(), x.max() + 1e-9 * (abs(x.max()) or 1), 31)), color=BLUE
            )
            panel.set_yticks([])
        else:
            alpha = float(np.clip(400 / len(x), 0.05, 0.6))
            panel.plot(
                x, draws[:, row], ".", color=BLUE, alpha=alpha, markeredgewidth=0, rasterized=True
            )
            panel.set_yscale("log" if is_wide[row] else "linear")
        panel.tick_params(labelbottom=row == count - 1, labelleft=column == 0, labelsize="small")
        panel.set_xlabel(labels[column] if row == count - 1 else "")
        panel.set_ylabel("" if column else labels[row] if row else "draws")
    return figure_of(panel)


def _square(target: Any, count: int) -> Any:
    if target is None or isinstance(target, Figure):
        figure = target or new_figure()
        figure.set_layout_engine("constrained")
        figure.set_size_inches(1.5 + 1.7 * count, 1.2 + 1.6 * count)
        axes = [
            tidied(ax) for ax in figure.subplots(count, count, sharex="col", squeeze=False).flat
        ]
    else:
        axes = panels(target, count * count)
    square = np.array(axes, dtype=object).reshape(count, count)
    for unused in square[np.triu_indices(count, 1)]:
        unused.set_visible(False)
    return square
