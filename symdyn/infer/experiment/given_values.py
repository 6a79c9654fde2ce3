"""Where the values that the data give go: into parameters, into drivers, or row by row."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np
import sympy as sp

from symdyn.core.errors import DataError
from symdyn.core.inputs import Driver
from symdyn.core.system import System
from symdyn.engines.codegen.formulas import Formulas
from symdyn.engines.contract import Array
from symdyn.engines.inputs import Drivers, inputs_of, once_per_model
from symdyn.infer.experiment.blocks import Indices
from symdyn.infer.experiment.unknowns import Unknowns
from symdyn.tables.observations.clock import Clock
from symdyn.tables.observations.data import Observations
from symdyn.tables.observations.given import Series

_BRIEF = 1e-6  # of the span: how long a series outlasts its last row


class OnClock(Driver):
    """A driver whose times were the data's, and have been counted from t0."""


def as_run(system: System, data: Observations) -> System:
    """The model with every driver on the data's clock.

    Of the given ones it holds the largest series, from which the starts take their sizes.
    """
    system = data.driven or system
    if not system.drivers:
        return system
    drivers = {name: _on_clock(name, x, data.clock) for name, x in system.drivers}
    for given in (given for given in data.given if given.is_driver):
        largest = max(given.series, key=lambda series: float(np.abs(series.values).mean()))
        drivers[given.name] = _driver(largest, given.kind, system)
    return replace(system, drivers=tuple(drivers.items()))


def drivers_in(system: System, data: Observations, group: int) -> Drivers:
    own = {x.name: _driver(x.series[group], x.kind, system) for x in data.given if x.is_driver}
    return tuple((dict(system.drivers) | own).items())


def _driver(series: Series, kind: str, system: System) -> Driver:
    """It begins by 0 and ends with its last row, which in a map lasts for a step."""
    times, values = series.times.tolist(), series.values.tolist()
    if times[0] > 0:
        times, values = [0.0, *times], [values[0], *values]
    whole = 0.5 if kind == "step" else 1.0  # a driver in steps holds for one more interval
    extra = whole if system.is_discrete else _BRIEF * (abs(times[-1]) or 1.0)
    return Driver([*times, times[-1] + extra], [*values, values[-1]], kind)


def _is_in_data_time(driver: Driver, clock: Clock) -> bool:
    """Whether its times are dates, or numbers that lie nearer to the data's than to 0."""
    if len(driver._dates):
        return True
    if clock.is_shared or not clock.t0:
        return False
    first, last = driver.times[0], driver.times[-1]
    return 0 < first <= clock.t0 < last or min(first, clock.t0) > 1000


def _on_clock(name: str, driver: Driver, clock: Clock) -> Driver:
    if not _is_in_data_time(driver, clock):
        return driver
    dates = driver._dates
    if len(dates) and clock.origin is None:
        raise DataError(
            f"The times of the driver '{name}' are dates, but the data's are not. Give both as "
            "dates, or both as numbers."
        )
    times = clock.measure(np.asarray(dates if len(dates) else driver.times))
    return OnClock(times.tolist(), driver.values, driver.interpolation)


def by_group(data: Observations) -> dict[str, Array]:
    """A value for each group of what does not change in time; a typical one where rows differ."""
    edges = np.searchsorted(data.group, range(len(data.groups) + 1))
    return {
        x.name: x.values[edges[:-1]]
        if x.kind == "group"
        else np.array([_typical(x.values[low:high]) for low, high in pairwise(edges)])
        for x in data.given
        if not x.is_driver
    }


def _typical(values: Array) -> float:
    """One of them, so that it is a value that the parameter may take."""
    distinct = np.unique(values[values != 0])
    return float(distinct[np.abs(distinct).argsort()[len(distinct) // 2]]) if len(distinct) else 0.0


def row_by_row(
    unknowns: Unknowns,
    theta: Array,
    times: Array,
    groups: Indices,
    quantities: tuple[sp.Expr, ...],
    given: Mapping[str, Array],
) -> tuple[Array, Array]:
    """A curve's quantities by (member, row, quantity), and their gradients, in one call."""
    system = unknowns.system
    distinct, places = np.unique(groups if unknowns.differing else 0, return_inverse=True)
    parameters = unknowns.parameters(theta, distinct).reshape(len(theta), len(distinct), -1)
    columns = zip(system.parameter_names, np.moveaxis(parameters, -1, 0), strict=True)
    rest = (x[:, places.ravel()] for name, x in columns if name not in given)
    formulas = _of_rows(system, quantities, unknowns.wrt, tuple(given))
    return formulas.with_gradient(times, *given.values(), *rest, inputs=inputs_of(system))


@once_per_model
def _of_rows(
    system: System,
    quantities: tuple[sp.Expr, ...],
    wrt: tuple[sp.Symbol, ...],
    given: tuple[str, ...],
) -> Formulas:
    curves = sp.Tuple(*quantities)
    for state, rate in zip(system.states, system.rates, strict=True):
        curves = curves.replace(state.func, sp.Lambda(system.time, rate))
    rest = (x for x in system.parameters if x.name not in given)
    symbols = (system.time, *map(system.parameter, given), *rest)
    return Formulas(curves.args, symbols, wrt, system.drivers, 1 + len(given))
