"""A fit's observations as series, each of one quantity in one group, in the data's own time."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator, ScalarFormatter
from numpy.typing import NDArray

from symdyn.core.errors import FitError
from symdyn.core.printing import Symbols
from symdyn.core.system import System
from symdyn.engines.contract import Array
from symdyn.infer.uncertainty.estimate import Estimate
from symdyn.infer.uncertainty.targets import group_index
from symdyn.report.figures.style import colour, literal, marker, typeset
from symdyn.tables.observations.data import Observations

MOST_NAMED = 7
_ARROW = Path(
    [(-0.25, 0), (0.25, 0), (0, 0), (0, 1), (-0.22, 0.65), (0, 1), (0.22, 0.65)],
    [Path.MOVETO, Path.LINETO, Path.MOVETO, Path.LINETO, Path.MOVETO, Path.LINETO, Path.LINETO],
)


class DataSeries(NamedTuple):
    quantity: int
    group: int
    rows: NDArray[np.intp]
    level: int = -1  # which set of given values its rows share, if a group's rows differ


def series_of(fit: Estimate, group: Any = None) -> list[DataSeries]:
    """`group` is one label or a list of them; by default all."""
    data = fit.data
    chosen = group if isinstance(group, list) else [group]
    groups = (
        range(len(data.groups))
        if group is None
        else [group_index(fit.experiment, x) for x in chosen]
    )
    return [
        DataSeries(quantity, index or 0, rows)
        for quantity in range(len(data.labels))
        for index in groups
        if len(rows := np.flatnonzero((data.quantity == quantity) & (data.group == index)))
    ]


def labels_of(data: Observations, together: list[DataSeries], symbols: Symbols) -> list[str]:
    """What tells apart the series of one panel; nothing if there are too many for a legend."""
    if len(together) > MOST_NAMED:
        return [""] * len(together)
    several = len({series.quantity for series in together}) > 1
    groups, names = data.group_names, [typeset(x, symbols, 40) for x in data.labels]
    parts = [
        [names[x.quantity]] * several + [literal(groups[x.group], 40)] * bool(data.by)
        for x in together
    ]
    return [", ".join(words) or "data" for words in parts]


def dots(index: int, count: int) -> dict[str, Any]:
    """The style of a series' points, among `count` points in all."""
    size = 4.5 if count <= 200 else 2.5
    style = {"marker": marker(index), "markersize": size, "linestyle": "", "color": colour(index)}
    return {**style, "markeredgewidth": 0, "rasterized": count > 5000, "zorder": 3}


def observed(fit: Estimate) -> Array:
    """The values as they are drawn: successes as proportions."""
    return fit.data.value / fit.noise.trials


def draw_values(ax: Axes, x: Any, y: Array, sides: Any, label: str | None, **style: Any) -> None:
    """A censored value is an arrow from its limit, towards where the value lies."""
    sides = np.zeros(len(y)) if sides is None else sides
    ax.plot(x[sides == 0], y[sides == 0], label=label, **style)
    for side, words in ((1, "above a limit"), (-1, "below a limit")):
        if (chosen := sides == side).any():
            shape = Path(np.array(_ARROW.vertices) * [1, side], _ARROW.codes)
            arrow: dict[str, Any] = {"marker": shape, "fillstyle": "none"}
            arrow |= {"markersize": 5 * style["markersize"], "markeredgewidth": 1}
            ax.plot(x[chosen], y[chosen], label=words if label else None, **style | arrow)


def on_axis(data: Observations, times: Array) -> NDArray[Any]:
    """Dates stay dates; durations become numbers, which Matplotlib can label."""
    return data.clock.to_data(times) if data.clock.origin else times + data.clock.t0


def fine_times(system: System, data: Observations, known: Array, log: bool | str) -> Array:
    """Even steps, and more where the data are dense. A dynamic model is shown from t0 if near."""
    first = 0.0 if not system.is_explicit and known[0] <= known[-1] - known[0] else known[0]
    even = np.linspace(first, known[-1], 5000 if system.is_discrete else 400)
    if log in ("x", "xy"):
        if data.clock.origin:
            raise FitError("Dates have no zero, so they cannot be drawn on a log scale.")
        shown = known[known + data.clock.t0 > 0]
        if len(shown):
            known, ends = shown, shown[[0, -1]] + data.clock.t0
            even = np.maximum(np.geomspace(ends[0], ends[1], len(even)) - data.clock.t0, shown[0])
    if system.is_discrete:
        return np.unique(np.rint(even))
    return np.union1d(even, np.quantile(known, np.linspace(0, 1, 300)))


def time_label(data: Observations) -> str:
    unit = f" ({data.clock.unit})" if data.clock.unit and not data.clock.origin else ""
    return literal(data.time_column) + unit


def label_time(ax: Axes, data: Observations) -> None:
    clock = data.clock
    ax.set_xlabel(time_label(data))
    formatter = ax.xaxis.get_major_formatter()
    if clock.origin:
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    elif isinstance(formatter, ScalarFormatter):
        formatter.set_useOffset(False)
        if not ((data.time + clock.t0) % 1).any():
            ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def value_label(fit: Estimate, quantities: list[int]) -> str:
    label = quantity_label(fit.data, quantities, fit.system.symbols)
    are_shares = all((fit.noise.trials[fit.noise.rows[x]] != 1).any() for x in quantities)
    return f"{label}, proportion" if are_shares else label


def quantity_label(data: Observations, quantities: list[int], symbols: Symbols) -> str:
    if len(quantities) > 1:
        return typeset(", ".join(data.labels[index] for index in quantities), symbols)
    label, column = data.labels[quantities[0]], data.columns[quantities[0]]
    name = typeset(label, symbols)
    is_same = column.casefold() == label.casefold() or ", " in column
    return name if is_same else f"{literal(column, 60)} ({name})"
