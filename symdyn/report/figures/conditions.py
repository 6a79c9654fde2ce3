"""The conditions of an experiment, and the fitted curve that suits each series."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from matplotlib.axes import Axes

from symdyn.core.errors import SimulationError, warn
from symdyn.core.totals import periods_of
from symdyn.engines.contract import Array
from symdyn.infer.experiment.scenario import Scenario, check_reach
from symdyn.infer.uncertainty.estimate import Estimate
from symdyn.infer.uncertainty.prediction import bands
from symdyn.infer.uncertainty.targets import model_times
from symdyn.report.figures.series import DataSeries, fine_times, on_axis
from symdyn.report.figures.style import literal, typeset
from symdyn.tables.observations.given import Given

MOST_CONDITIONS = 24
_ENDS = ("", "_low", "_high", "_obs_low", "_obs_high")


class Curve(NamedTuple):
    """`columns` are the fit, its band and the band for new data. Points are not to be joined."""

    x: Any
    columns: list[Array]
    is_points: bool = False

    def draw(self, ax: Axes, **style: Any) -> None:
        marks: dict[str, Any] = {
            "linestyle": "",
            "marker": "_",
            "markersize": 8,
            "markeredgewidth": 1.5,
        }
        ax.plot(self.x, self.columns[0], **style | (marks if self.is_points else {}))


def varying(fit: Estimate) -> list[Given]:
    """The given values that tell conditions apart. One that only sets the noise does not."""
    acting = sp.Tuple(*fit.system.expressions, *fit.data.quantities).free_symbols
    names = {symbol.name for symbol in acting}
    return [x for x in fit.data.given if x.name in names and np.ptp(x.values) and not x.is_driver]


def across(fit: Estimate) -> Given | None:
    """What takes the place of time on the axis, where all was observed at one time."""
    return next(iter(varying(fit)), None) if not np.ptp(fit.data.time) else None


def by_condition(fit: Estimate, shown: list[DataSeries]) -> list[DataSeries]:
    """Series that each have one curve, as far as there are few enough."""
    if across(fit):
        if fit.unknowns.per_group:
            return shown
        parts = ([x for x in shown if x.quantity == index] for index in range(len(fit.data.labels)))
        return [_joined(x) for x in parts if x]
    if not (columns := [x.values for x in varying(fit) if x.kind == "row"]):
        return shown
    levels = np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()
    if levels.max() >= min(MOST_CONDITIONS, len(levels) / 3):
        return shown
    return [
        series._replace(rows=series.rows[levels[series.rows] == level], level=level)
        for series in shown
        for level in np.unique(levels[series.rows]).tolist()
    ]


def condition_of(fit: Estimate, series: DataSeries) -> tuple[int, int]:
    """Series of one quantity and one condition share a curve."""
    return series.group * fit.experiment.differs, series.level


def values_in(fit: Estimate, series: DataSeries) -> list[str]:
    """Such as `dose = 4`, for each given value that is constant in the series."""
    return [
        f"{typeset(x.name, fit.system.symbols)} = {x.values[series.rows[0]]:.4g}"
        for x in varying(fit)
        if not np.ptp(x.values[series.rows])
    ]


def title_of(fit: Estimate, series: DataSeries) -> str:
    data, values = fit.data, values_in(fit, series)
    is_named = fit.experiment.differs and not {*data.by} <= {x.column for x in varying(fit)}
    group = literal(f"{', '.join(data.by)} {data.group_names[series.group]}", 30)
    return ": ".join(filter(None, [group * is_named, ", ".join(values[:2])]))


def curves_for(
    fit: Estimate, shown: list[DataSeries], times: Any, level: float, log: bool | str
) -> dict[tuple[int, ...], Curve]:
    """By quantity and condition. They reach out to any `times`, given as the data have them."""
    asked = None if times is None else model_times(fit.experiment, times)
    alike: dict[tuple[int, ...], list[DataSeries]] = {}
    for series in shown:
        alike.setdefault((series.quantity, *condition_of(fit, series)), []).append(series)
    solved: dict[Any, dict[str, Array]] = {}  # one solve serves all quantities
    return {key: _curve(fit, _joined(x), asked, level, log, solved) for key, x in alike.items()}


def _joined(series: list[DataSeries]) -> DataSeries:
    return series[0]._replace(rows=np.concatenate([x.rows for x in series]))


def _curve(
    fit: Estimate,
    series: DataSeries,
    asked: Array | None,
    level: float,
    log: bool | str,
    solved: dict[Any, dict[str, Array]],
) -> Curve:
    data, rows, (group, _) = fit.data, series.rows, condition_of(fit, series)
    label, others = (
        data.labels[series.quantity],
        [x for x in varying(fit) if np.ptp(x.values[rows])],
    )
    if instead := across(fit):
        rows = rows[np.argsort(instead.values[rows], kind="stable")]
        is_points = len(others) != 1 or others[0] is not instead
        return Curve(instead.values[rows], _at_rows(fit, rows, label, level), is_points)
    if others:
        return Curve(on_axis(data, data.time[rows]), _at_rows(fit, rows, label, level), True)

    def at(times: Array) -> list[Array]:
        own = {x: np.full(len(times), np.median(y[rows])) for x, y in fit.experiment.by_row.items()}
        if (key := (group, times.tobytes(), *(x[0] for x in own.values()))) not in solved:
            solved[key] = bands(fit, times, level, group, Scenario(fit.experiment, own))
        return [solved[key][label + end] for end in _ENDS]

    is_own = (data.group == group) | (not fit.experiment.differs)
    if asked is not None:
        check_reach(fit.experiment, asked, group, data.quantities)
    if periods := periods_of(fit.system, data.quantities[series.quantity]):
        observed = np.unique(data.time[is_own & (data.quantity == series.quantity)])
        return _totals(fit, observed, asked, _width(fit, periods, group), at)
    observed = np.unique(data.time[is_own])
    known = observed if asked is None else np.union1d(observed, asked)
    times = fine_times(fit.system, data, known, log)
    try:
        return Curve(on_axis(data, times), at(times))
    except SimulationError as error:
        if asked is not None:
            raise
        warn(f"The curve is drawn through the data's times only. {error}")
        return Curve(on_axis(data, observed), at(observed))


def _at_rows(fit: Estimate, rows: Any, label: str, level: float) -> list[Array]:
    data, experiment = fit.data, fit.experiment
    columns, groups = np.empty((len(_ENDS), len(rows))), data.group[rows] * experiment.differs
    for group in np.unique(groups).tolist():
        own = rows[groups == group]
        case = Scenario(experiment, {name: x[own] for name, x in experiment.by_row.items()})
        found = bands(fit, data.time[own], level, group, case)
        columns[:, groups == group] = [found[label + end] for end in _ENDS]
    return list(columns)


def _width(fit: Estimate, periods: list[sp.Expr], group: int) -> float | None:
    """The one period over which a quantity is a total, if it has just one."""
    row = fit.unknowns.parameters(fit.theta[None], group)[0]
    values = dict(zip(fit.system.parameters, row.tolist(), strict=True))
    widths = {sp.S(period.xreplace(values)) for period in periods}
    return abs(float(*widths)) if len(widths) == 1 and all(x.is_number for x in widths) else None


def _totals(
    fit: Estimate, times: Array, asked: Array | None, width: float | None, at: Any
) -> Curve:
    """A step over each period. Where periods overlap, a point at the end of each."""
    gaps = np.diff(times)
    are_steps = bool(width and (gaps > 0.9 * width).all())  # months differ in length
    stride = width if are_steps or not len(gaps) else float(np.median(gaps))
    if asked is not None and stride:
        count = min(np.ceil((asked.max() - times[-1]) / stride - 1e-9), 5000)
        later = times[-1] + stride * np.arange(1, count + 1)
        times = np.append(times, later[later <= asked.max() + 1e-9 * stride])
    columns = at(times)
    if not (are_steps and width):
        return Curve(on_axis(fit.data, times), columns, True)
    x, places = map(np.array, zip(*_corners(times, width), strict=True))
    return Curve(on_axis(fit.data, x), [np.append(y, np.nan)[places] for y in columns])


def _corners(times: Array, width: float) -> Iterator[tuple[float, int]]:
    """Each with the number of its step, or -1 for a break where a period was not observed."""
    for index, time in enumerate(times.tolist()):
        is_next = index and time - times[index - 1] < 1.1 * width
        if index and not is_next:
            yield time - width, -1
        yield times[index - 1] if is_next else time - width, index
        yield time, index
