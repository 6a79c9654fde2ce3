"""Figures that check a fit: residuals and profiles."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter
from scipy.special import ndtri

from symdyn.core.errors import FitError
from symdyn.core.printing import Symbols
from symdyn.infer.uncertainty.estimate import Estimate
from symdyn.infer.uncertainty.intervals import ProfileCurve, profile_curve
from symdyn.infer.uncertainty.targets import target_for
from symdyn.report.figures.conditions import across
from symdyn.report.figures.series import dots, label_time, labels_of, on_axis, series_of
from symdyn.report.figures.style import (
    BLUE,
    GREY,
    RED,
    drawable,
    figure_of,
    legend,
    literal,
    name_axes,
    panels,
)

MOST_PROFILES = 12
_RESIDUAL = "residual (standard deviations)"


def plot_residuals(fit: Estimate, ax: Any = None) -> Figure:
    data, shown = fit.data, series_of(fit)
    residuals = np.zeros(fit.n) if fit.is_exact and data.sigma is None else fit.residuals
    axes = panels(ax, 1 if isinstance(ax, Axes) else 3)
    quantiles = ndtri((np.argsort(np.argsort(residuals)) + 0.5) / fit.n)
    instead = across(fit)
    first = instead.values if instead else on_axis(data, data.time)
    places = [first, fit.mean / fit.noise.trials, quantiles]
    labels = labels_of(data, shown, fit.system.symbols)
    for panel, x, name in zip(axes, places, ["", "fitted value", "normal quantile"], strict=False):
        for index, (series, label) in enumerate(zip(shown, labels, strict=True)):
            panel.plot(x[series.rows], residuals[series.rows], label=label, **dots(index, fit.n))
        if x is quantiles:
            panel.axline((0, 0), slope=1, color=GREY, linewidth=1)
        else:
            panel.axhline(0, color=GREY, linewidth=1)
        name_axes(panel, name, _RESIDUAL)
    if instead:
        axes[0].set_xlabel(literal(instead.column))
    else:
        label_time(axes[0], data)
    if len(shown) > 1:
        legend(axes[-1])
    return figure_of(axes[0])


def plot_profiles(
    fit: Estimate, parameters: Any = None, level: float = 0.95, ax: Any = None
) -> Figure:
    if parameters is None:
        parameters = fit.unknowns.names[:MOST_PROFILES]
    keys = list(parameters) if isinstance(parameters, list | tuple) else [parameters]
    if not keys:
        raise FitError("Name at least one parameter to profile.")
    for key in keys:
        fit.unknowns.refuse_fixed(key)
    return draw_profiles(profiles_of(fit, keys, level), fit.system.symbols, level, ax)


def profiles_of(fit: Estimate, keys: list[Any], level: float) -> dict[str, ProfileCurve]:
    targets = [target_for(fit.experiment, key) for key in keys]
    return {target.label: profile_curve(fit, target, level) for target in targets}


def draw_profiles(
    curves: dict[str, ProfileCurve], symbols: Symbols, level: float, ax: Any
) -> Figure:
    axes = panels(ax, len(curves))
    for panel, (name, (tried, rises, cutoff)) in zip(axes, curves.items(), strict=True):
        values, label = drawable(tried, name)
        best = int(np.argmin(rises))
        panel.plot(values, rises, color=BLUE, marker="o", markevery=[best], markersize=5)
        if np.isfinite(cutoff):
            panel.axhline(cutoff, color=RED, linestyle="--", label=f"{100 * level:g}% cut-off")
            panel.set_ylim(min(rises[best], 0) - 0.06 * cutoff, 1.7 * cutoff)
        if min(values) > 0 and max(values) > 30 * min(values):
            panel.set_xscale("log")
            panel.xaxis.set_minor_formatter(NullFormatter())
        else:
            panel.locator_params(axis="x", nbins=5)
        name_axes(panel, label, "rise in deviance", symbols)
    legend(axes[0])
    return figure_of(axes[0])
