"""One quantity at one vector of parameters: its signals at any times, with their errors."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symdyn.core.system import System
from symdyn.core.totals import windows_in
from symdyn.engines import choose
from symdyn.engines.contract import FINE, Array, Batch, Cause, Engine, Failure, failures_in
from symdyn.engines.earlier_times import Paths
from symdyn.engines.inputs import inputs_of
from symdyn.engines.landmarks.signals import VALUE, signals_of

USUAL, FINEST = 1e-11, 1e-14  # relative tolerances
_MARGIN = 300  # a change is taken to be real at this many times the tolerance
_SUMMED = 1e-7  # the relative error of a window
_MOST_STEPS = 300_000


class Samples(NamedTuple):
    times: Array
    values: Array  # (signal, time)
    errors: Array

    def at(self, places: object) -> "Samples":
        return Samples(*(part[..., places] for part in self))  # type: ignore[index]


class Sampler:
    """The signal VALUE is counted from `level`."""

    def __init__(
        self,
        system: System,
        quantity: sp.Expr,
        parameters: Array,
        engine: Engine | None,
        order: int,
        level: float,
        rtol: float,
    ) -> None:
        # A level may lie far down in a tail, where a difference of running totals has no digits.
        self._summed = quantity if order == 0 and windows_in(system, [quantity]) else None
        self.system, self.order, self.level = system, order, level
        self.parameters = np.asarray(parameters, dtype=float).ravel()
        self.inputs = inputs_of(system)
        self._engine = engine or choose.prepare(system, choose.fastest(system))
        self.signals, self._rtol = signals_of(system, quantity, order), rtol
        self._birth = FINE.birth if rtol == USUAL else 1e-30
        self._start: Array | None = None  # the states' sizes at time 0, which is sampled first
        self._lagged = [self.signals.upstream.index(state) for state in self.signals.lags]
        self._lowest, self._highest = np.zeros((2, len(self.signals.upstream), 1))

    def sample(self, times: Array) -> tuple[Samples, Failure | None]:
        """At ascending times. Those from a failure on are left out."""
        states, places, failure = self._solve(times)
        read, errors = (self._read(x, places) for x in (states, self._errors(states)))
        values, errors = self.signals(times, self.parameters, self.inputs, read, errors)
        if self._summed is not None:
            values[VALUE] = self._by_quadrature(self._summed, times)
            errors[VALUE] = np.fmin(errors[VALUE], _SUMMED * abs(values[VALUE]) + 1e-250)
        values[VALUE] -= self.level
        errors[VALUE] += np.spacing(abs(self.level))
        if self.system.kind == "curve":
            failure = _undefined(times, values)
        found = Samples(times, values, errors)
        return found if failure is None else found.at(times < failure.time), failure

    def values(self, times: Array, signal: int = VALUE) -> Array:
        if self._summed is not None and signal == VALUE:
            return self._by_quadrature(self._summed, times) - self.level
        states, places, _ = self._solve(times)
        found = self.signals.value(
            signal, times, self.parameters, self.inputs, self._read(states, places)
        )
        return found - self.level * (signal == VALUE)

    def at_rest(self, time: float, states: Array) -> tuple[Array, Array]:
        """The signals and their errors if the states had long had these values."""
        read = np.append(states, states[self._lagged])[:, None]
        errors = _MARGIN * self._rtol * abs(read)
        values, errors = self.signals(np.array([time]), self.parameters, self.inputs, read, errors)
        if self._summed is not None:
            errors[VALUE] = np.fmin(errors[VALUE], _SUMMED * abs(values[VALUE]))
        values[VALUE] -= self.level
        return values[:, 0], errors[:, 0]

    def remember(self, states: Array) -> None:
        """Note the range so far, on which the solver's later errors depend."""
        self._lowest = np.fmin(self._lowest, states.min(axis=1, keepdims=True, initial=0))
        self._highest = np.fmax(self._highest, states.max(axis=1, keepdims=True, initial=0))

    def earlier(self, times: Array, states: Array) -> list[Array]:
        """The time that each lag looks back to."""
        return self.signals.earlier(times, self.parameters, states, self.inputs)

    def _solve(self, times: Array) -> tuple[Array, Any, Failure | None]:
        """The upstream states on a grid, and the places in it of the times and of each lag's."""
        signals, every = self.signals, times[None]
        if self.system.kind == "curve":
            return np.empty((0, len(times))), np.arange(len(times))[None], None
        if self._lagged:
            now = np.zeros((len(signals.upstream), 1))
            if signals.delays_follow_states:
                now = self._states(times)[0]
            every = np.array([times, *(np.clip(x, 0, times) for x in self.earlier(times, now))])
        grid, places = np.unique(np.nan_to_num(every), return_inverse=True)
        states, failure = self._states(grid)
        return states, places.reshape(every.shape), failure

    def _by_quadrature(self, quantity: sp.Expr, times: Array) -> Array:
        rtol = max(self._rtol, USUAL)
        paths = Paths(self.system, (), self.parameters[None], self._batch, rtol, self.inputs)
        return paths.read(quantity, np.zeros(len(times), dtype=np.intp), times)[0]

    def _batch(self, times: Array, parameters: Array) -> Batch:
        steps = _MOST_STEPS + len(times)
        accuracy = replace(FINE, rtol=self._rtol, birth=self._birth, max_steps=steps)
        return self._engine.solve(times, parameters, accuracy)

    def _states(self, times: Array) -> tuple[Array, Failure | None]:
        batch = self._batch(times, self.parameters[None])
        return batch.values[0].T[self.signals.upstream], batch.failures.get(0)

    def _read(self, states: Array, places: Array) -> Array:
        lags = (states[state, at] for state, at in zip(self._lagged, places[1:], strict=True))
        return np.vstack([states[:, places[0]], *lags])

    def _errors(self, states: Array) -> Array:
        """As the engines control them: see `Accuracy`."""
        lowest = np.fmin(np.fmin.accumulate(states, axis=1), self._lowest)
        highest = np.fmax(np.fmax.accumulate(states, axis=1), self._highest)
        sizes, largest = abs(states), np.maximum(highest, -lowest)
        if self.system.kind == "map":
            return _MARGIN * FINEST * sizes + 1e-295
        signed = (lowest < 0) & (highest > 0)
        if self._start is None:
            self._start = sizes[:, :1]
        floor = self._birth * self._start.max(initial=1e-30)
        newborn = ((self._start == 0) & (largest < floor)) * np.minimum(floor, 1e12 * largest)
        scale = np.maximum(np.where(signed, largest, sizes), newborn)
        return _MARGIN * self._rtol * scale + 1e-270 * largest + 1e-295  # type: ignore[no-any-return]


def _undefined(times: Array, values: Array) -> Failure | None:
    """Where a curve ends. At 0 it may have only a limit, as x*log(x) has."""
    failure = failures_in(times[1:], values[None, VALUE, 1:, None]).get(0)
    if failure is None or failure.cause == Cause.BLOW_UP:
        return failure
    before = abs(values[:, times < failure.time][:, -1])
    overflows = np.isinf(values[:, times == failure.time]).any() and (before > 1e200).any()
    return failure._replace(cause=Cause.BUDGET) if overflows else failure
