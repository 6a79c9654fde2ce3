"""Data with fitted curves, and pairs of draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from symdyn.core.errors import DataError, FitError, warn
from symdyn.core.printing import Symbols
from symdyn.engines.contract import Array
from symdyn.infer.uncertainty.estimate import Estimate, checked_level
from symdyn.report.figures.conditions import (
    MOST_CONDITIONS,
    Curve,
    across,
    by_condition,
    condition_of,
    curves_for,
    title_of,
    values_in,
    varying,
)
from symdyn.report.figures.series import (
    MOST_NAMED,
    DataSeries,
    dots,
    draw_values,
    label_time,
    labels_of,
    observed,
    on_axis,
    series_of,
    value_label,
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

Panels = list[tuple[Axes, list[DataSeries]]]


def plot_fit(
    fit: Estimate, ax: Any, log: bool | str, level: float | None, times: Any, group: Any
) -> Figure:
    level = None if level is None else checked_level(level)
    shown = by_condition(fit, series_of(fit, group))
    curves = curves_for(fit, shown, times, level or 0.95, log)
    laid_out = _laid_out(fit, shown, ax, log)
    for panel, together in laid_out:
        _draw_data(panel, fit, together)
        lines = {(x.quantity, *condition_of(fit, x)): x for x in together}
        for key, series in lines.items():
            curve, alone = curves[key], len(lines) == 1
            shade = BLUE if alone else colour([x is series for x in together].index(True))
            curve.draw(panel, color=shade, linewidth=1.5, label="fit" if alone else None)
            if level and len(lines) <= MOST_NAMED:
                _draw_bands(panel, curve, shade, level if alone else None)
        _finish(panel, fit, together, [curves[key].columns[0] for key in lines])
    return _with_legends(fit, laid_out, ax)


def plot_fits(
    fits: Any, ax: Any = None, log: bool | str = False, times: Any = None, group: Any = None
) -> Figure:
    """Fits of the same data, in a list or by name."""
    if not isinstance(fits, Mapping):
        fits = {f"{n}. {fit.model.name or 'model'}": fit for n, fit in enumerate(fits, start=1)}
    estimates = [fit._estimate for fit in fits.values()]
    if not estimates:
        raise FitError("There are no fits to draw.")
    series = [by_condition(fit, series_of(fit, group)) for fit in estimates]
    curves = [curves_for(*pair, times, 0.95, log) for pair in zip(estimates, series, strict=True)]
    # The fit that tells most conditions apart lays out the panels.
    leader = max(range(len(estimates)), key=lambda i: len(varying(estimates[i])))
    first = estimates[leader]
    laid_out = _laid_out(first, series[leader], ax, log)
    for panel, together in laid_out:
        _draw_data(panel, first, together, INK)
        columns, heights = {first.data.columns[x.quantity] for x in together}, []
        rows = np.concatenate([first.data.row[x.rows] for x in together])
        for index, (name, fit) in enumerate(zip(fits, estimates, strict=True)):
            own, style = fit.data, {"color": colour(index), "linestyle": dashes(index)}
            if getattr(across(fit), "column", None) != getattr(across(first), "column", None):
                warn(
                    f"The fit of '{name}' is not drawn, as it has another variable. Plot it alone."
                )
                continue
            for key in dict.fromkeys(
                (x.quantity, *condition_of(fit, x))
                for x in series[index]
                if own.columns[x.quantity] in columns or len(own.columns) == 1
                if not panel.get_title() or np.isin(own.row[x.rows], rows).any()
            ):
                curves[index][key].draw(panel, label=literal(name, 50), **style)
                heights.append(curves[index][key].columns[0])
        _finish(panel, first, together, heights)
    return _with_legends(first, laid_out, ax)


def _laid_out(fit: Estimate, shown: list[DataSeries], target: Any, log: bool | str) -> Panels:
    """A panel for each quantity and each condition, unless one Axes is given for all."""
    if log not in (False, True, "x", "y", "xy"):
        raise FitError(f"log is True, False, 'x', 'y' or 'xy', not {log!r}.")
    if not shown:
        raise DataError("There is no group to draw.")
    keys = [(x.quantity, *condition_of(fit, x)) for x in shown]
    has_conditions = varying(fit) or (fit.data.driven and fit.experiment.differs)
    is_split = has_conditions and not across(fit) and len(set(keys)) <= MOST_CONDITIONS
    parts: dict[Any, list[DataSeries]] = {}
    for key, series in zip(keys, shown, strict=True):
        place = () if isinstance(target, Axes) else key if is_split else key[0]
        parts.setdefault(place, []).append(series)
    count = len(parts)
    axes = panels(target, count, across=3 + (count > 9) if is_split else 2)
    for ax, (place, together) in zip(axes, parts.items(), strict=True):
        if is_split and place:
            ax.set_title(title_of(fit, together[0]), fontsize="medium")
        if log in ("x", "xy"):
            use_log_scale(ax, "x")
        if log in (True, "y", "xy"):
            use_log_scale(ax, "y")
    return list(zip(axes, parts.values(), strict=True))


def _draw_data(
    ax: Axes, fit: Estimate, together: list[DataSeries], shade: str | None = None
) -> None:
    data, labels = fit.data, labels_of(fit.data, together, fit.system.symbols)
    count, instead = sum(len(series.rows) for series in together), across(fit)
    if len(together) == 1 and (ax.get_title() or (instead and not fit.unknowns.per_group)):
        labels = ["data"]
    for index, (series, label) in enumerate(zip(together, labels, strict=True)):
        rows = series.rows
        if label and series.level >= 0 and not ax.get_title():
            label = ", ".join([label] * (label != "data") + values_in(fit, series))
        hidden = (observed(fit)[rows] <= 0) & (ax.get_yscale() == "log")
        if ax.get_xscale() == "log":
            hidden |= (instead.values if instead else data.time + data.clock.t0)[rows] <= 0
        style, rows = dots(index, count), rows[~hidden]
        style["color"] = shade or (INK if len(together) == 1 else style["color"])
        label += f" ({hidden.sum()} at or below 0 not shown)" if hidden.any() and label else ""
        x = instead.values[rows] if instead else on_axis(data, data.time[rows])
        y, sides = observed(fit)[rows], None if data.censored is None else data.censored[rows]
        draw_values(ax, x, y, sides, label, **style)
        if data.sigma is not None and count <= 500:
            sigma = data.sigma[rows] if sides is None else data.sigma[rows] * (sides == 0)
            ax.errorbar(x, y, sigma, fmt="none", ecolor=style["color"], lw=0.7)


def _draw_bands(ax: Axes, curve: Curve, shade: str, level: float | None) -> None:
    """Without a `level` the curve is one of several, and gets its own band only."""
    _, *edges = curve.columns
    for (low, high), of, alpha in ((edges[:2], "curve", 0.28), (edges[2:], "new data", 0.11)):
        if np.isfinite(high).any() and (level or of == "curve"):
            name = f"{100 * level:g}% band, {of}" if level else ""
            if curve.is_points:
                ax.vlines(curve.x, low, high, color=shade, alpha=alpha, linewidth=5, label=name)
            else:
                ax.fill_between(
                    curve.x, low, high, color=shade, alpha=alpha, linewidth=0, label=name
                )


def _finish(ax: Axes, fit: Estimate, together: list[DataSeries], curves: list[Array]) -> None:
    if instead := across(fit):
        ax.set_xlabel(literal(instead.column))
    else:
        label_time(ax, fit.data)
    ax.set_ylabel(value_label(fit, sorted({series.quantity for series in together})))
    # A wide band, or a curve that dives on a log scale, must not flatten the data.
    values = np.concatenate([observed(fit)[series.rows] for series in together])
    heights = np.concatenate([values, *curves])
    if fit.data.censored is not None:
        ax.set_ymargin(0.1)  # room for the arrows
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


def _with_legends(fit: Estimate, laid_out: Panels, target: Any) -> Figure:
    """A legend wherever it is no repeat. The conditions of a quantity get the same scale."""
    titled = [(ax, together[0].quantity) for ax, together in laid_out if ax.get_title()]
    for quantity in {quantity for _, quantity in titled}:
        limits = [ax.get_ylim() for ax, own in titled if own == quantity]
        for ax in (ax for ax, own in titled if own == quantity):
            ax.set_ylim(np.min(limits), np.max(limits))
    figure = figure_of(laid_out[0][0])
    if len(titled) > 2 and (target is None or isinstance(target, Figure)):  # too small to hold one
        pairs = (zip(*ax.get_legend_handles_labels(), strict=True) for ax, _ in laid_out)
        entries = {label: handle for pair in pairs for handle, label in pair}
        style: dict[str, Any] = {"ncols": 5, "fontsize": "small", "frameon": False}
        figure.legend(entries.values(), entries, loc="outside upper center", **style)
        return figure
    seen: set[str] = set()
    for ax, together in laid_out:
        labels = set(ax.get_legend_handles_labels()[1])
        is_own = together[0].quantity == 0 or fit.data.by or ax.get_yscale() == "log"
        if not labels <= seen or (is_own and not titled):
            legend(ax)
        seen |= labels
    return figure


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
