"""Maps, iterated for all parameter sets at once."""

from collections import deque

import numpy as np
import sympy as sp

from symdyn.core.errors import SimulationError
from symdyn.core.system import System
from symdyn.engines.codegen.driver_gaps import DriverGaps
from symdyn.engines.codegen.formulas import Formulas
from symdyn.engines.contract import Accuracy, Array, Batch, Failure, failures_in
from symdyn.engines.inputs import Inputs

_MAX_STEPS = 5_000_000


class MapEngine:
    name = "map"

    def __init__(self, system: System, wrt: tuple[sp.Symbol, ...]) -> None:
        read, known = (*system.states, *system.lags), (system.time, *system.parameters)
        self._step = Formulas(
            system.rates, (*known, *read), (*read, *wrt) if wrt else (), system.drivers
        )
        self._initial = Formulas(system.initial, known, wrt, system.drivers)
        self._history = Formulas(system.history, known, wrt, system.drivers)
        self._reads = [(int(system.delay_of(x)), system.state_index(x)) for x in read]
        self._gaps = DriverGaps(system)

    def solve(
        self, times: Array, parameters: Array, accuracy: Accuracy, inputs: Inputs | None = None
    ) -> Batch:
        steps = _whole_steps(times)
        zero, columns = np.zeros(len(parameters)), list(parameters.T)
        depth = max(delay for delay, _ in self._reads)
        recent = deque(
            [self._initial.with_gradient(zero, *columns, inputs=inputs)], maxlen=depth + 1
        )
        for back in range(1, depth + 1):
            recent.append(self._history.with_gradient(zero - back, *columns, inputs=inputs))
        kept, now = [], 0
        failures: dict[int, Failure] = {}
        with np.errstate(all="ignore"):
            _note_failures(failures, recent[0][0], now)
            for wanted in steps:
                while now < wanted:
                    recent.appendleft(self._next(zero + now, columns, recent, inputs))
                    now += 1
                    _note_failures(failures, recent[0][0], now)
                kept.append(recent[0])
        values, sensitivities = (np.stack(part, axis=1) for part in zip(*kept, strict=True))
        for row, failure in failures.items():
            values[row, times >= failure.time] = np.nan
        return Batch(values, sensitivities, self._gaps.named_in(failures, parameters, inputs))

    def _next(
        self,
        time: Array,
        columns: list[Array],
        recent: deque[tuple[Array, Array]],
        inputs: Inputs | None,
    ) -> tuple[Array, Array]:
        read = [recent[delay][0][:, state] for delay, state in self._reads]
        values, slopes = self._step.with_gradient(time, *columns, *read, inputs=inputs)
        if not slopes.shape[-1]:
            return values, slopes
        carried = np.stack([recent[delay][1][:, state] for delay, state in self._reads], axis=1)
        return values, slopes[..., : len(read)] @ carried + slopes[..., len(read) :]


def _whole_steps(times: Array) -> list[int]:
    rounded = np.rint(times)
    if (between := times[np.abs(times - rounded) > 1e-9]).size:
        raise SimulationError(
            f"A map has values at whole steps only, not at {between[0]:g}. Count time in steps."
        )
    if rounded[-1] > _MAX_STEPS:
        raise SimulationError(f"A map is iterated at most {_MAX_STEPS:,} times, the step budget.")
    return [int(step) for step in rounded]


def _note_failures(failures: dict[int, Failure], values: Array, time: int) -> None:
    if not np.isfinite(values).all():
        for row, failure in failures_in(np.array([time]), values[:, None]).items():
            failures.setdefault(row, failure)
