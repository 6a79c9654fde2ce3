"""An experiment under other given values than its data's, for predictions."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symdyn.core.errors import DataError
from symdyn.core.inputs import Driver
from symdyn.core.names import name_of, suggestion
from symdyn.core.values import checked_value
from symdyn.engines.contract import Array
from symdyn.infer.experiment.experiment import Experiment
from symdyn.infer.experiment.given_values import by_group
from symdyn.infer.experiment.unknowns import Unknowns
from symdyn.tables.columns.arrays import read_numbers
from symdyn.tables.columns.named import named_columns
from symdyn.tables.observations.data import Observations
from symdyn.tables.observations.given import Given, Series
from symdyn.tables.wording import quoted

_SOON = 1e-9  # of the span


class Scenario(NamedTuple):
    experiment: Experiment
    by_row: dict[str, Array]  # a value for each time, of what each row has its own


def scenario(experiment: Experiment, times: Array, given: Any) -> Scenario:
    """`given` is a mapping or a table. Its columns go with its own times, or else with `times`."""
    if given is None:
        return Scenario(experiment, {})
    data, system, old = experiment.data, experiment.system, experiment.unknowns
    stated, asked = _read(data, given)
    stated = times if stated is None else stated
    changed, by_row = [], {}
    for one in data.given:
        value = asked.get(one.name)
        if value is None:
            changed.append(one)
        elif one.is_driver:
            new = _new_series(data, one, value, stated)
            if not isinstance(new, Series) and all(times.max() <= x.times[-1] for x in one.series):
                raise DataError(
                    f"One number for '{one.name}' holds after the data's last row, but no time "
                    "asked for is later. To replace the data's values, give one for each time."
                )
            step = float(system.is_discrete)
            series = tuple(_continued(x, new, times.max(), step) for x in one.series)
            changed.append(replace(one, series=series))
        else:
            values = _numbers(one, value, len(stated))
            for x in np.unique(values) if one.name in old.given else ():
                checked_value(system.parameter(one.name), x)
            if (values == values[0]).all():
                changed.append(replace(one, kind="group", values=np.full(len(data), values[0])))
                continue
            is_by_row = system.is_explicit or one.kind == "row" or one.name not in old.given
            if not is_by_row or not np.array_equal(stated, times):
                raise DataError(
                    f"'{one.name}' did not change in time in the data, so give one number for it"
                    + ", or one for each time asked for" * is_by_row
                    + "."
                )
            by_row[one.name] = values
            changed.append(replace(one, kind="row"))
    data = replace(data, given=tuple(changed))
    options = old.groups, old.per_group, old.fixed, None, None, old.declared
    unknowns = Unknowns(system, *options, by_group(data))
    return Scenario(Experiment(data, unknowns, experiment.engine, experiment.space), by_row)


def own_times(data: Observations, given: Any) -> Array | None:
    """The times of a table of given values, if it has any."""
    return None if given is None else _read(data, given)[0]


def _read(data: Observations, given: Any) -> tuple[Array | None, dict[str, Any]]:
    """A table's times, if it has any, and the values by the parameter's name."""
    if not data.given:
        raise DataError("This fit took no values from columns, so leave given= out.")
    if isinstance(given, str | os.PathLike):
        from symdyn.tables.read import read_table  # pandas is slow to import

        given = read_table(given, keep_text=True)
    is_table = not isinstance(given, Mapping)
    columns = named_columns(given).columns if is_table else given
    columns = {key if isinstance(key, str) else name_of(key): x for key, x in columns.items()}
    known = {key for one in data.given for key in (one.name, one.column)}
    strangers = [key for key in columns if key not in known and key != data.time_column]
    if (strangers and not is_table) or known.isdisjoint(columns):
        key = (strangers or [data.time_column])[0]
        raise DataError(f"{quoted(key)} was not given in the fit. {suggestion(key, sorted(known))}")
    for key in (key for key in data.by if key in strangers and len(set(columns[key])) > 1):
        raise DataError(f"given= holds several groups of {quoted(key)}. Predict one at a time.")
    times = columns.get(data.time_column)
    asked = {x.name: columns.get(x.name, columns.get(x.column)) for x in data.given}
    return (
        None if times is None else np.ravel(data.clock.to_model(times)),
        {name: x for name, x in asked.items() if x is not None},
    )


def _numbers(one: Given, value: Any, count: int) -> Array:
    """Only a driver may have blanks, since it holds its value over them."""
    read = read_numbers(np.ravel(value))
    is_bad = np.isinf(read.values).any() or np.isnan(read.values).all()
    is_bad |= not one.is_driver and np.isnan(read.values).any()
    if read.unread or is_bad or len(read.values) not in (1, count):
        raise DataError(
            f"Give '{one.name}' as one finite number, or one for each of the {count} times, not "
            f"{quoted(value)}."
        )
    return np.array(np.broadcast_to(read.values, count))


def _new_series(data: Observations, one: Given, value: Any, times: Array) -> Series | float:
    if isinstance(value, Driver):
        if value.interpolation != one.kind:
            raise DataError(f"Give '{one.name}' as in the fit, with interpolation='{one.kind}'.")
        times = data.clock.to_model(value._dates if len(value._dates) else value.times)
        value = value.values
    values = _numbers(one, value, len(times))
    if np.ndim(value) == 0:
        return float(values[0])
    rows = np.unique(np.column_stack([times, values])[np.isfinite(times + values)], axis=0)
    for time in rows[1:, 0][np.diff(rows[:, 0]) == 0][:1]:
        raise DataError(f"'{one.name}' has two values at {data.clock.text(time)}. Keep one.")
    series = Series(*rows.T)
    return series if one.kind == "linear" else _held_until(series, np.nanmax(times))


def _held_until(series: Series, end: float) -> Series:
    if series.times[-1] >= end:
        return series
    return Series(np.append(series.times, end), np.append(series.values, series.values[-1]))


def _continued(old: Series, new: Series | float, end: float, step: float) -> Series:
    """A series takes over from its first time. A number holds after the data's last row."""
    if not isinstance(new, Series):
        last = old.times[-1]
        first = last + (step or _SOON * (abs(last) or 1.0))
        new = _held_until(Series(np.array([first]), np.array([new])), end)
    before = old.times < new.times[0]
    return Series(*(np.append(x[before], y) for x, y in zip(old, new, strict=True)))


def check_reach(
    experiment: Experiment, times: Array, group: int, quantities: tuple[sp.Expr, ...]
) -> None:
    """What changes in time is known only as far as its last row."""
    data, system = experiment.data, experiment.system
    for one in (one for one in data.given if one.is_driver):
        last, driver = one.series[group].times[-1], sp.Function(one.name)
        is_read_now = sp.Tuple(*quantities).has(driver)
        if not (is_read_now or sp.Tuple(*system.expressions).has(driver)):
            continue
        if times.max() > last + (system.is_discrete and not is_read_now) + _SOON * abs(last):
            raise DataError(
                f"'{one.name}' is given only up to {data.clock.text(last)}, which does not reach "
                f"{data.clock.text(times.max())}. Say how it goes on, as in "
                f"fit.predict(times, given={{'{one.name}': {one.series[group].values[-1]:g}}})."
            )
