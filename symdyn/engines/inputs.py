"""The drivers' series, which reach compiled code when it runs.

Code and caches know only each driver's name and interpolation, so new measurements compile nothing.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, lru_cache, wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from symdyn.core.errors import ModelError
from symdyn.core.inputs import Driver
from symdyn.core.system import System

Drivers = tuple[tuple[str, Driver], ...]
Rest = ParamSpec("Rest")
Built = TypeVar("Built")

TABLES_PER_DRIVER = 3
_FAR = 1e300


class Inputs:
    """For each driver three tables: where each straight piece starts, its value there, its slope.

    The first piece and the last lie outside the measurements, and are NaN.
    """

    def __init__(self, drivers: Drivers = ()) -> None:
        self.drivers = drivers
        self.tables = [table for _, driver in drivers for table in _tables(driver)]
        self._declared = {name: driver.interpolation for name, driver in drivers}

    def with_series(self, series: Mapping[str, Driver]) -> "Inputs":
        """The same with other measurements for these drivers. Make it once, for many calls."""
        return self.replaced_by(Inputs(tuple((dict(self.drivers) | dict(series)).items())))

    def replaced_by(self, given: "Inputs | None") -> "Inputs":
        """The inputs of a call, which must suit code that was compiled for these."""
        if given is None:
            return self
        if [*given._declared.items()] != [*self._declared.items()]:
            raise ModelError(f"The model's drivers are {self._declared}, not {given._declared}.")
        return given

    def entry(self, number: int, row: Any) -> Any:
        return self.tables[number].take(np.int64(row), mode="clip")

    def row(self, number: int, time: Any) -> Any:
        """The last measured time belongs to the piece that it ends."""
        starts = self.tables[number]
        return np.searchsorted(starts, time, side="right") - 1 - (time == starts[-2])

    @cached_property
    def lists(self) -> list[list[float]]:
        """The tables for code that works on floats."""
        return [table.tolist() for table in self.tables]


def _tables(driver: Driver) -> list[NDArray[np.float64]]:
    is_step = driver.interpolation == "step"
    starts = np.array((-_FAR, *driver.times, *(driver._end,) * is_step, _FAR))
    values, slopes = np.full((2, len(starts) - 1), np.nan)
    measured = np.array(driver.values)
    if is_step:
        values[1:-1], slopes[1:-1] = measured, 0.0
    else:
        values[1:-1] = measured[:-1]
        slopes[1:-1] = (measured[1:] - measured[:-1]) / (starts[2:-1] - starts[1:-2])
    return [starts, values, slopes]


@lru_cache(maxsize=128)
def inputs_of(system: System) -> Inputs:
    """A system's own series."""
    return Inputs(system.drivers)


def once_per_model(
    build: Callable[Concatenate[System, Rest], Built],
) -> Callable[Concatenate[System, Rest], Built]:
    """Remember what is built, for all systems that differ only in their drivers' measurements."""
    remembered: Any = lru_cache(maxsize=256)(build)

    @wraps(build, updated=())
    def recall(system: System, /, *rest: Rest.args, **named: Rest.kwargs) -> Built:
        return remembered(_unmeasured(system) if system.drivers else system, *rest, **named)  # type: ignore[no-any-return]

    return recall


@lru_cache(maxsize=128)
def _unmeasured(system: System) -> System:
    """Its stand-in series cover no time that is ever asked for, so they cannot pass for data."""
    never = (-_FAR / 2, -_FAR / 2.5), (0, 0)
    drivers = tuple((name, Driver(*never, x.interpolation)) for name, x in system.drivers)
    return replace(system, drivers=drivers)
