"""Trajectory: what `Model.simulate` returns."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from symdyn.core.errors import ModelError, SimulationError
from symdyn.core.inputs import in_days
from symdyn.core.names import arranged, entries_of
from symdyn.core.printing import text
from symdyn.core.start_time import since
from symdyn.core.system import System
from symdyn.core.totals import unknown_past
from symdyn.engines.contract import FINE, Array, Batch, failures_in
from symdyn.engines.observer import Observer
from symdyn.engines.simulation.cautions import (
    report_missed_jumps,
    report_negatives,
    report_underflow,
)
from symdyn.engines.simulation.checked_run import simulate

if TYPE_CHECKING:
    import pandas as pd
    import sympy as sp
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike


class Trajectory:
    """A model's values at the given times, in their order.

    `run[N]` takes a state, a defined quantity or an expression of them. `run.times` are the
    times, and `run.engine` names the engine that was used.
    """

    def __init__(
        self,
        system: System,
        times: ArrayLike,
        params: Mapping[Any, Any] | None,
        engine: str,
        rtol: float | None,
        atol: float | None,
        sensitivities: bool,
    ) -> None:
        system.require_concrete()
        _check_tolerances(rtol, atol)
        self._system, self._tolerances = system, (rtol, atol or 0.0)
        self._parameters = np.array([system.all_values(params)], dtype=float)
        self._wrt = system.parameters if sensitivities else ()
        self.times = _checked_times(in_days(times, system.drivers))
        self._elapsed = since(self.times, system.origin)
        self._grid, self._order = _grid(self._elapsed, system)
        self.engine, self._batch = simulate(
            system, self._grid, self._parameters, engine, self._wrt, *self._tolerances
        )
        report_missed_jumps(system, self._parameters[0])
        report_negatives(system, self._grid, self._batch.values[0])
        if self.engine != "exact":
            report_underflow(system, self._grid, self._parameters[0], self._batch.values[0])

    def __getitem__(self, key: Any) -> Array:
        if array := entries_of(key, self._system.symbols):
            return arranged({place: self[entry] for place, entry in array[0].items()}, array[1])
        return self._observed(self._system.quantity(key))[0][0, self._order, 0].copy()

    def sensitivity(self, key: Any, parameter: Any) -> Array:
        """The derivative of a quantity by a parameter, at each time."""
        if array := entries_of(key, self._system.symbols):
            slopes = {place: self.sensitivity(x, parameter) for place, x in array[0].items()}
            return arranged(slopes, array[1])
        column = self._system.parameters.index(self._system.parameter(parameter))
        if not self._wrt:
            raise ModelError("This run has no sensitivities. Simulate with sensitivities=True.")
        return self._observed(self._system.quantity(key))[1][0, self._order, 0, column].copy()

    def to_frame(self) -> pd.DataFrame:
        """A column for the time, each state and each defined quantity."""
        from symdyn.tables.output.named_frame import NamedFrame

        return NamedFrame({self._system.time.name: self.times, **self._series()})

    def plot(self, ax: Axes | None = None, log: bool | str = False) -> Axes:
        from symdyn.report.figures.trajectory import plot_trajectory

        label, discrete = self._system.time.name, self._system.is_discrete
        return plot_trajectory(self.times, self._series(), label, ax, log, discrete)

    def __repr__(self) -> str:
        return f"Trajectory by the engine '{self.engine}'\n{self.to_frame()}"

    def _repr_html_(self) -> str:
        from symdyn.report.html.page import frame_html

        return frame_html(self.to_frame(), self._system.symbols)

    def _series(self) -> dict[str, Array]:
        defined = [key.name for key, _ in self._system.definitions if not key.is_Symbol]
        return {
            name: self[name] for name in (*(state.name for state in self._system.visible), *defined)
        }

    def _observed(self, quantity: sp.Expr) -> tuple[Array, Array]:
        observer = Observer(self._system, [quantity], self._wrt)
        values, gradient = observer(
            self._grid,
            self._parameters,
            self._batch,
            solve=self._at_further_times,
            rtol=self._tolerances[0] or FINE.rtol,
        )
        if failed := failures_in(self.times, values[:, self._order]):
            raise SimulationError(
                f"{text(self._system.in_own_time(quantity))} is not a finite number at "
                f"{self._system.when(failed[0].time - self._system.origin)}. Leave that time out."
                + unknown_past(self._system, quantity),
                failed[0].time,
            )
        return values, gradient

    def _at_further_times(self, times: Array, parameters: Array) -> Batch:
        grid, order = _grid(times, self._system)
        _, batch = simulate(
            self._system, grid, parameters, self.engine, self._wrt, *self._tolerances
        )
        return Batch(batch.values[:, order], batch.sensitivities[:, order], {})


def _check_tolerances(rtol: float | None, atol: float | None) -> None:
    if rtol is not None and not (isinstance(rtol, numbers.Real) and 1e-14 <= float(rtol) <= 0.1):
        raise ModelError(f"rtol must be a number from 1e-14 to 0.1, not {rtol!r}.")
    if atol is not None and not (isinstance(atol, numbers.Real) and 0 <= float(atol) < math.inf):
        raise ModelError(f"atol must be a number that is not negative, not {atol!r}.")


def _checked_times(times: ArrayLike) -> Array:
    try:
        given = np.asarray(times)
        if given.dtype.kind in "mMc":
            raise TypeError
        checked = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise SimulationError("The times must be real numbers, not dates or durations.") from None
    if checked.ndim != 1 or not checked.size or not np.isfinite(checked).all():
        raise SimulationError("The times must be one sequence of finite numbers, and not empty.")
    return checked


def _grid(times: Array, system: System) -> tuple[Array, Any]:
    """Times that ascend without repeats, and the index that gives the user's order back."""
    from_zero = not system.is_explicit
    if (times[0] == 0 or not from_zero) and (times[1:] > times[:-1]).all():
        return times, slice(None)
    if from_zero and times.min() < 0:
        raise SimulationError(
            f"A simulation starts at {system.origin:.12g}, so it has no value at "
            f"{system.when(times.min())}. Give later times, or initial values at an earlier time."
        )
    grid, order = np.unique(np.append(times, [0.0] * from_zero), return_inverse=True)
    return grid, order[: len(times)]
