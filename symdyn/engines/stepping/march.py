"""Drive a library's stepper from stop to stop, and collect the values asked for."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np
import sympy as sp

from symdyn.core.system import System
from symdyn.engines.codegen.smooth_pieces import program_of
from symdyn.engines.contract import ON_TIME, SAME_INSTANT, Accuracy, Array, Batch, Cause, Failure
from symdyn.engines.inputs import Inputs, inputs_of
from symdyn.engines.stepping.functions import functions_of
from symdyn.engines.stepping.run import Run, Segment, Stopped

_SAMPLES = 8
_MAX_IDLE_EVENTS = 200


class Stalled(Exception):
    """The step has shrunk to nothing, or the rates are not numbers."""

    def __init__(self, time: float, z: Array) -> None:
        self.time, self.z = time, z


class Stepper(Protocol):
    def restart(self, stop: float) -> None:
        """Begin afresh from the run's time, state and modes; never step beyond `stop`."""

    def retreat(self, length: float) -> None:
        """Drop the last step, and go on from the run's time with one of this length."""

    def advance(self, wanted: float) -> tuple[float, float, Array, Segment]:
        """Step on, at most until a step covers `wanted`.

        Returns the last step's start and end, the state at its end, and its interpolant.
        """


class SteppingEngine(ABC):
    """An engine that makes one run after another."""

    def __init__(self, system: System, wrt: tuple[sp.Symbol, ...]) -> None:
        self._functions, self._own = functions_of(program_of(system)), inputs_of(system)
        self._wrt = [system.parameters.index(parameter) for parameter in wrt]

    @abstractmethod
    def _fill(self, run: Run, output: Array, times: Array, accuracy: Accuracy) -> None:
        """Write one run's full states into rows, or raise Stopped."""

    def solve(
        self, times: Array, parameters: Array, accuracy: Accuracy, inputs: Inputs | None = None
    ) -> Batch:
        functions, wrt, inputs = self._functions, self._wrt, self._own.replaced_by(inputs)
        functions.program.check_drivers(inputs, times[-1])
        n, k = len(functions.program.states), len(wrt)
        fill = partial(self._fill, times=times, accuracy=accuracy)
        output = np.full((len(parameters), len(times), n * (k + 1)), np.nan)
        failures: dict[int, Failure] = {}
        with np.errstate(all="ignore"):
            for row, values in enumerate(parameters.tolist()):
                run = partial(Run, functions, values, inputs, wrt, float(times[-1]), accuracy.rtol)
                try:
                    if not _is_sure(run(wary=False), fill, output[row]):
                        fill(run(wary=True), output[row])
                except Stopped as stopped:
                    failures[row] = stopped.failure
                    output[row, times >= stopped.failure.time] = np.nan
        return Batch(output[..., :n], output[..., n:].reshape(*output.shape[:2], n, k), failures)


def _is_sure(run: Run, fill: Callable[[Run, Array], None], output: Array) -> bool:
    """Make a run the quick way. Returns whether its outcome stands."""
    if not np.isfinite(run.z[: run.n]).all():
        raise Stopped(Cause.NOT_A_NUMBER, 0.0, _first_not_finite(run.z[: run.n]))
    try:
        fill(run, output)
    except Stopped as stopped:
        if stopped.failure.cause == Cause.BUDGET or not _has_leapt(run):
            raise
        return False
    return not _has_leapt(run)


def _has_leapt(run: Run) -> bool:
    return run.trail is not None and run.trail.has_leap(run.functions, run.parameters, run.inputs)


def march(run: Run, stepper: Stepper, times: Array, output: Array, max_events: int) -> None:
    wanted, idle, last_event = [*times.tolist(), math.inf], 0, -math.inf
    start_size = np.abs(run.z[: run.n]).max()
    for event in range(max_events):
        while wanted[run.written] <= run.t * (1 + ON_TIME):  # at a jump, the value before it
            output[run.written] = run.z
            run.written += 1
        if run.written == len(times):
            if run.program.triggered and event:
                _fire_at_end(run, times, output)
            return
        idle = idle + 1 if run.t - last_event < 1e-9 * run.end else 0
        if idle > _MAX_IDLE_EVENTS + 6 * len(run.program.guards):
            raise run.endless()
        stop, last_event = run.settle(starting=event == 0), run.t
        _rewrite(run, times, output)
        if stop - run.t <= 16 * run.tick():
            run.t = stop
            continue
        try:
            stepper.restart(stop)
            _stretch(run, stepper, stop, wanted, output)
        except Stalled as stalled:
            run.t, run.z = stalled.time, stalled.z
            if not _cross_undefined_edge(run):
                raise _diagnosis(run, start_size) from None
    raise Stopped(Cause.BUDGET, run.t)


def _rewrite(run: Run, times: Array, output: Array) -> None:
    """The value at the instant of a jump on a condition is the one after it."""
    after, run.after_firing = run.after_firing, None
    if after is not None:
        first = int(np.searchsorted(times, run.t * (1 - SAME_INSTANT)))
        output[first : run.written] = after
        if not np.isfinite(after[: run.n]).all():
            time = min(run.t, times[min(first, len(times) - 1)])
            raise Stopped(Cause.NOT_A_NUMBER, time, _first_not_finite(after[: run.n]))


def _fire_at_end(run: Run, times: Array, output: Array) -> None:
    """Coast an instant further, where a driver may have ended."""
    coast = SAME_INSTANT / 2 * run.t
    beyond = run.z + coast * np.nan_to_num(run.rates(run.t, run.z))
    run.t, run.z = run.t + coast, beyond
    run.settle(starting=False)
    _rewrite(run, times, output)


def _stretch(run: Run, stepper: Stepper, stop: float, wanted: list[float], output: Array) -> None:
    """Integrate until the stop or a watched switch."""
    watching, signs = bool(run.program.watched.plain) or run.varying, _denominators(run)
    if run.trail:
        run.trail.stretches.append((run.t, run.modes.copy()))
        run.trail.add(run.t, run.z, run.n)
    while True:
        start, end, z, segment = stepper.advance(wanted[run.written])
        if run.delays:
            run.remember(start, end - start, segment)
        crossing = _first_crossing(run, max(start, run.t), end, segment) if watching else None
        began, reached = run.t, end if crossing is None else crossing
        if run.wary and run.program.levels and run.leaps(reached, segment):
            run.forget_last_step()
            stepper.retreat((reached - began) / 4)
            continue
        run.t, run.z = (end, z) if crossing is None else (crossing, segment(crossing))
        if run.trail:
            run.trail.add(run.t, run.z, run.n)
        if run.varying:
            run.delays_at(run.t, run.z[: run.n].tolist())
        if signs and crossing is None:
            signs = check_poles(run, began, signs)
        while wanted[run.written] < run.t * (1 - 4e-15):
            output[run.written] = segment(wanted[run.written])
            run.written += 1
        if crossing is not None or run.t >= stop:
            return


def _denominators(run: Run) -> list[float]:
    return run.functions.poles.values(*run.bare_point(run.t, run.z[: run.n].tolist()))


def check_poles(run: Run, began: float, before: list[float]) -> list[float]:
    """The denominators now. One that has changed sign since `began` ends the run."""
    now = _denominators(run)
    for old, new, state in zip(before, now, run.functions.pole_states, strict=False):
        if min(old, new) < 0 < max(old, new) and abs(old - new) > 1e-200:
            raise Stopped(Cause.SINGULAR, began + (run.t - began) * old / (old - new), state)
    return now


def _first_crossing(run: Run, start: float, end: float, segment: Segment) -> float | None:
    def violated(time: float) -> bool:
        return any(margin < 0 for margin in run.margins(time, segment(time)))

    width = (end - start) / _SAMPLES
    times = [*(start + sample * width for sample in range(_SAMPLES)), end]
    margins = np.array([run.margins(time, segment(time)) for time in times])
    suspects = [times[row + 1] for row in np.flatnonzero((margins[1:] < 0).any(axis=1))[:1]]
    bend, tilt = np.diff(margins, 2, axis=0), margins[:-2] - margins[2:]
    for row, guard in np.argwhere(np.abs(tilt) < 2 * bend):  # a dip between samples
        suspects.append(times[row + 1] + width * tilt[row, guard] / (2 * bend[row, guard]))
    high = min(filter(violated, suspects), default=None)
    low = start if high is None else max(start, high - width)
    while high is not None and high - low > 1e-15 * max(high, width):
        middle = (low + high) / 2
        low, high = (low, middle) if violated(middle) else (middle, high)
    return high


def _cross_undefined_edge(run: Run) -> bool:
    """Coast over a switch beyond which the present rates are undefined, as sqrt(N) is at 0."""
    slope, coast = np.asarray(run.rates(run.t, run.z)), run.tick()
    while run.program.watched.plain and coast < 1e-6 * run.end:
        if any(margin < 0 for margin in run.margins(run.t + coast, run.z + coast * slope)):
            run.t, run.z = run.t + coast, run.z + coast * slope
            return True
        coast *= 2
    return False


def _diagnosis(run: Run, start_size: float) -> Stopped:
    states, slope = run.z[: run.n], np.asarray(run.rates(run.t, run.z))[: run.n]
    if np.abs(states).max() > 1e280:
        return Stopped(Cause.BLOW_UP, run.t, np.abs(states).argmax())
    if not np.isfinite(slope).all():
        return Stopped(Cause.NOT_A_NUMBER, run.t, _first_not_finite(slope))
    growth = np.nan_to_num(slope / states, posinf=0, neginf=0)
    state = int(np.abs(growth).argmax())
    if growth[state] * run.t > 1e6 and abs(states[state]) > 8 * start_size:
        return Stopped(Cause.BLOW_UP, run.t, state)
    ahead = 1e-9 * run.end
    beyond = np.asarray(run.rates(run.t + ahead, run.z + ahead * np.resize(slope, len(run.z))))
    if not np.isfinite(beyond[: run.n]).all():
        return Stopped(Cause.NOT_A_NUMBER, run.t, _first_not_finite(beyond[: run.n]))
    return Stopped(Cause.SINGULAR, run.t, state)


def _first_not_finite(values: Array) -> int:
    return int(np.argmin(np.isfinite(values)))
